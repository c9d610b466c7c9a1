"""Draws the pictures of the README and the docs. Run as ``python -m benchmarks.figures``, with Chromium installed."""

import shutil
import tempfile
import warnings
from pathlib import Path

from anndata import AnnData
from playwright.sync_api import sync_playwright

import scbdgm as bd

from .helpers.common import data_folder, real_cells

FOLDER = Path(__file__).parents[1] / "docs" / "_static"


def compared(name: str, group: str, reference: str) -> AnnData:
    adata = real_cells(name)
    bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
    bd.tl.compare(adata, group, reference)
    bd.tl.label_modules(adata, bd.io.read_gene_sets(data_folder() / "reference" / "hallmark.gmt"))
    return adata


def draw_network() -> None:
    adata = real_cells("pbmc3k")
    bd.tl.bridge(adata, n_genes=500)
    bd.tl.modules(adata)
    bd.pl.network(adata, show=False).figure.savefig(FOLDER / "plots-network.png", dpi=90)


def draw_comparison() -> None:
    figure = bd.pl.compare(compared("Kang", "stim", "ctrl"), within="CD14 Mono", top=32, show=False)
    figure.savefig(FOLDER / "comparison.png", dpi=150)


def draw_report(adata: AnnData) -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        bd.io.write_report(adata, file := Path(folder, "report.html"))
        offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page(viewport={"width": 1366, "height": 860})
        page.goto(file.as_uri(), wait_until="networkidle")
        page.screenshot(path=FOLDER / "report.png")


def draw_study(adata: AnnData) -> None:
    members = bd.get.membership(adata, within="Mono_Classical")
    module = members.query("target == 'HLA-DRA'")["source"].item()
    plots = {
        "plots-overview": bd.pl.overview(adata, top=20, show=False),
        "plots-donors": bd.pl.donors(adata, module, color="batch", within="Mono_Classical", show=False),
        "plots-gene": bd.pl.gene(adata, "HLA-DRA", within="Mono_Classical", show=False),
    }
    for name, plot in plots.items():
        plot.figure.savefig(FOLDER / f"{name}.png", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    draw_network()
    draw_comparison()
    study = compared("COVID-19", "Severe", "HC")
    draw_study(study)
    draw_report(study)
