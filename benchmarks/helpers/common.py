"""Data, gene sets and result tables that the benchmarks share."""

import argparse
import os
import re
import subprocess
import tempfile
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd

RESULTS = Path(__file__).parents[1] / "results"
PAGES = [*RESULTS.parents[1].glob("docs/*.md"), *RESULTS.parent.glob("*.md")]
# Defaults were chosen on seeds from here on and on the tuning half of the genes; reports use neither.
PILOT_SEED = 1000
AS_THEY_ARE = {"qc": False, "normalize": False, "adjust_depth": False}


def data_folder() -> Path:
    if not (folder := os.environ.get("SCBDGM_TEST_DATA")):
        raise SystemExit("Set SCBDGM_TEST_DATA to the folder of public data; see docs/contributing.md.")
    return Path(folder)


@cache
def _read(name: str) -> ad.AnnData:
    adata = ad.read_h5ad(data_folder() / "counts" / f"{name}.h5ad")
    # What `scanpy.pp.calculate_qc_metrics` stores, and so what a user's subset of genes has.
    if "total_counts" not in adata.obs:
        adata.obs["total_counts"] = np.ravel(adata.X.sum(axis=1))
    adata.obs["library_size"] = adata.obs["total_counts"]  # for the peers
    return adata


def real_cells(name: str) -> ad.AnnData:
    """Return a named set of real cells, with ``obs["total_counts"]``."""
    file, query = {
        "pbmc3k": ("pbmc3k", "library_size > 0"),
        "Kang ctrl": ("kang2018_ifnb", "condition == 'ctrl'"),
        "Kang stim": ("kang2018_ifnb", "condition == 'stim'"),
        "Kang monocytes": ("kang2018_ifnb", "cell_type == 'CD14 Mono'"),
        "Kang ctrl monocytes": ("kang2018_ifnb", "cell_type == 'CD14 Mono' and condition == 'ctrl'"),
        "Kang": ("kang2018_ifnb", "library_size > 0"),
        "COVID-19": ("liu2021_covid_pbmc", "library_size > 0"),
        "COVID-19 monocytes": ("liu2021_covid_pbmc", "cell_type == 'Mono_Classical'"),
        "COVID-19 memory CD8 and B": ("liu2021_covid_pbmc", "cell_type in ('CD8_Mem', 'B_Mem')"),
        "Perez T cells": ("perez2022_healthy_tcells", "library_size > 0"),
        "Papalexi": ("papalexi2021_perturb", "library_size > 0"),
        "Zheng spike-ins": ("zheng2017_ercc", "library_size > 0"),
        "Klein spike-ins": ("klein2015_ercc", "library_size > 0"),
        "AML": ("vangalen2019_aml", "condition == 'AML'"),
        "AML and healthy": ("vangalen2019_aml", "library_size > 0"),
    }[name]
    adata = _read(file)
    return adata[adata.obs.eval(query).to_numpy()].copy()


def in_half(adata: ad.AnnData, pilot: bool) -> np.ndarray:
    """Mark the reporting half of the genes, or with ``pilot`` the tuning half."""
    return np.array([zlib.crc32(name.encode()) % 2 != pilot for name in adata.var_names])


def gene_set(adata: ad.AnnData, kind: str, size: int, *, pilot: bool = False) -> ad.AnnData:
    """Keep ``size`` "variable" or "random" genes from the reporting half, or with ``pilot`` the tuning half."""
    import scanpy as sc

    detected = np.ravel((adata.X > 0).mean(axis=0))
    pool = adata[:, in_half(adata, pilot) & (detected >= (0.01 if kind == "variable" else 0.05))].copy()
    if kind == "random":
        return pool[:, np.random.default_rng(0).permutation(pool.n_vars)[:size]].copy()
    logged = ad.AnnData(pool.X.multiply(1e4 / pool.obs["library_size"].to_numpy()[:, None]).tocsr().log1p())
    variability = sc.pp.highly_variable_genes(logged, inplace=False)["dispersions_norm"].to_numpy()
    return pool[:, np.argsort(-variability)[:size]].copy()


def dispersed_genes(adata: ad.AnnData, size: int) -> list[str]:
    """Return the genes whose normalised counts have the highest variance over mean. They have many neighbours.

    Genes detected in under 3% of cells are left out, as are ribosomal and mitochondrial ones.
    """
    normalised = adata.X.multiply(1e4 / adata.obs["library_size"].to_numpy()[:, None]).tocsr()
    mean = np.ravel(normalised.mean(axis=0))
    dispersion = (np.ravel(normalised.power(2).mean(axis=0)) - mean**2) / mean.clip(1e-12)
    is_eligible = (np.ravel((adata.X > 0).mean(axis=0)) >= 0.03) & ~adata.var_names.str.match(r"RP[SL]\d|RPLP|RPSA|MT-")
    return list(pd.Series(dispersion, adata.var_names)[is_eligible].nlargest(size).index)


def save_table(name: str, table: pd.DataFrame, folder: Path = RESULTS) -> None:
    """Print a table, save it as Markdown, and put it into the pages that show it."""
    cells = table.map(_format)
    rows = [list(table.columns), ["---"] * table.shape[1], *cells.to_numpy().tolist()]
    text = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.md").write_text(text)
    print(f"\n{name}\n{text}", flush=True)
    if "pilot" not in folder.parts:
        refresh_pages()


def refresh_pages() -> None:
    """Copy each saved table to where a page marks its place, so that it reads on a repository page too."""
    for page in PAGES:
        if (fresh := with_fresh_tables(old := page.read_text())) != old:
            page.write_text(fresh)


def with_fresh_tables(page: str) -> str:
    def fill(marked: re.Match) -> str:
        saved = RESULTS / f"{marked[1]}.md"
        return f"<!-- table: {marked[1]} -->\n\n{saved.read_text()}\n<!-- end -->" if saved.exists() else marked[0]

    return re.sub(r"(?s)<!-- table: (\S+) -->.*?<!-- end -->", fill, page)


def _format(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def run_experiments(description: str | None, experiments: dict[str, Callable[[bool], pd.DataFrame]]) -> None:
    """Run the experiments named on the command line; each takes ``pilot`` and returns its table."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", nargs="+", choices=list(experiments), default=list(experiments))
    parser.add_argument(
        "--pilot", action="store_true", help="use the tuning seeds and genes, and keep the results apart"
    )
    arguments = parser.parse_args()
    for name in arguments.only:
        save_table(name, experiments[name](arguments.pilot), RESULTS / "pilot" if arguments.pilot else RESULTS)


def seeds(count: int, pilot: bool) -> range:
    return range(PILOT_SEED * pilot, PILOT_SEED * pilot + count)


def run_peer(method: str, adata: ad.AnnData, n_nodes: int | None = None, timeout: float | None = None) -> dict:
    """Run a method of peers.py on one thread, in the environment that ``SCBDGM_PEER_PYTHON`` names."""
    if not (python := os.environ.get("SCBDGM_PEER_PYTHON")):
        raise SystemExit("Set SCBDGM_PEER_PYTHON to a Python with benchmarks/helpers/peers.txt installed.")
    one_thread = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "counts.npz"), Path(folder, "out.npz")
        np.savez(source, counts=adata.to_df().to_numpy(), library_size=adata.obs["library_size"].to_numpy(float))
        command = [python, Path(__file__).with_name("peers.py"), method, source, target, *filter(None, [n_nodes])]
        subprocess.run(
            list(map(str, command)), env=os.environ | one_thread, stdout=subprocess.DEVNULL, timeout=timeout, check=True
        )
        with np.load(target) as saved:
            return {name: saved[name][()] for name in saved}
