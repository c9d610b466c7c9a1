"""Draws the pictures of the README and of docs/plots.md. Run as ``python -m benchmarks.figures``."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

import scbdgm as bd

from .helpers.common import real_cells

FOLDER = Path(__file__).parents[1] / "docs" / "_static"


def comparison() -> Figure:
    adata = real_cells("Kang monocytes")
    bd.tl.bridge(adata, n_genes=300, groupby="condition", sample_key="donor")
    bd.tl.compare(adata, "stim", "ctrl")
    figure, (left, middle, right) = plt.subplots(
        1, 3, figsize=(13, 4.4), width_ratios=[3, 2.4, 1], layout="constrained"
    )
    bd.pl.modules(adata, "stim", color="coherence", ax=left, caption=False)
    bd.pl.rewiring(adata, top=12, ax=middle, caption=False)
    bd.pl.donors(adata, "ISG15", test="coupling", ax=right, caption=False)
    return figure


def network() -> Figure:
    adata = real_cells("pbmc3k")
    bd.tl.bridge(adata, n_genes=500)
    bd.tl.modules(adata)
    return bd.pl.network(adata, show=False).figure


def overview() -> Figure:
    adata = real_cells("COVID-19")
    bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
    bd.tl.compare(adata, "Severe", "HC")
    return bd.pl.overview(adata, show=False).figure


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    comparison().savefig(FOLDER / "comparison.png", dpi=110)
    network().savefig(FOLDER / "plots-network.png", dpi=90)
    overview().savefig(FOLDER / "plots-overview.png", dpi=90)
