"""The paper's section 6, on the bone marrow of van Galen et al. (2019) and the leukemia panel."""

import time
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from anndata import AnnData
from threadpoolctl import threadpool_limits

import scbdgm as bd

from ._figures import save
from ._run import Outcome, recorded

DISPERSIONS = (1, 2)
N_CONTROLS = 5


def analyse(path: Path, figures: Path) -> Outcome:
    """Fit both conditions with each dispersion, run the controls and draw the figures."""
    start, log = time.process_time(), []
    with threadpool_limits(1):
        adata = _panel_counts(path)
        for r in DISPERSIONS:
            with recorded(log, graph="both conditions", model=f"BNB{r}"):
                _fit(adata, groupby="condition", dispersion=r, key_added=f"r{r}")
        rows = [_describe(adata, group, r) for group in ("AML", "healthy") for r in DISPERSIONS]
        for draw in range(N_CONTROLS):
            for name, control in _controls(adata, np.random.default_rng(draw)):
                with recorded(log, graph=name, model="BNB1", repeat=draw):
                    _fit(control)
                rows.append({"group": name, "r": 1, "draw": draw, **_sizes(bd.get.summary(control).iloc[0])})
    _draw(adata, figures)
    return Outcome(pd.DataFrame(rows), pd.DataFrame(log), time.process_time() - start)


def _panel_counts(path: Path) -> AnnData:
    adata = bd.io.read_counts(path)
    adata.obs["library_size"] = np.ravel(adata.X.sum(axis=1))
    return adata[:, bd.datasets.leukemia_panel()].copy()


def _fit(adata: AnnData, **options: object) -> None:
    bd.tl.bridge(adata, adata.var_names, library_size="library_size", recipe="paper", n_jobs=1, **options)


def _controls(adata: AnnData, rng: np.random.Generator) -> Iterator[tuple[str, AnnData]]:
    """Yield data that show how much of the AML network's density its size and depth alone explain."""
    aml = adata[adata.obs["condition"] == "AML"]
    n_healthy = adata.n_obs - aml.n_obs
    yield "AML cut to the healthy group's size", aml[rng.choice(aml.n_obs, n_healthy, replace=False)].copy()
    yield "AML with genes made independent", bd.sim.independent_genes(aml, "library_size", rng=rng)


def _sizes(summary: pd.Series) -> dict[str, object]:
    labels = {"n_cells": "cells", "n_genes": "genes", "n_edges": "edges", "n_significant": "significant at FDR 5%"}
    return {label: summary[name] for name, label in labels.items()}


def _describe(adata: AnnData, group: str, r: int) -> dict[str, object]:
    key = f"r{r}"
    summary = bd.get.summary(adata, key=key).set_index("group").loc[group]
    mine, other = (_edges(adata, group, each) for each in (r, *set(DISPERSIONS) - {r}))
    shared = mine.join(other, how="inner", rsuffix="_other")
    degree = bd.get.hubs(adata, group, fdr=None, key=key).set_index("gene")["degree"]
    tested = bd.get.hubs(adata, group, key=key).set_index("gene")["degree"]
    rank = degree.rank(method="min", ascending=False)
    return {
        "group": group,
        "r": r,
        **_sizes(summary),
        "negative edges": (mine["weight"] < 0).sum(),
        "edges shared with the other r": len(shared),
        "significant under both r": (shared[["padj", "padj_other"]].max(axis=1) <= 0.05).sum(),
        "correlation of shared weights": round(shared["weight"].corr(shared["weight_other"]), 2),
        "R": bd.get.genes(adata, group, key=key)["max_count"].max(),
        "λ": summary["lam"],
        "genes not converged": summary["n_unconverged"],
        "hubs by all edges": _top(degree),
        "hubs by significant edges": _top(tested),
        "rank by degree of SOS1, AKT3": ", ".join(f"{rank.get(gene, np.nan):g}" for gene in ("SOS1", "AKT3")),
        "weight of KRAS with MAPK1": mine["weight"].get(("KRAS", "MAPK1"), 0.0),
    }


def _edges(adata: AnnData, group: str, r: int) -> pd.DataFrame:
    edges = bd.get.edges(adata, group, key=f"r{r}")
    pairs = np.sort(edges[["gene_a", "gene_b"]].to_numpy(object), axis=1)
    return edges.set_index(pd.MultiIndex.from_arrays(pairs.T, names=["first", "second"]))


def _top(degree: pd.Series) -> str:
    return ", ".join(f"{gene} ({count})" for gene, count in degree[degree > 0].head(3).items()) or "none"


def _draw(adata: AnnData, figures: Path) -> None:
    drawn = {
        f"networks_r{r}": bd.pl.compare(adata, "AML", "healthy", fdr=None, key=f"r{r}", show=False) for r in DISPERSIONS
    }
    drawn["library_size"] = bd.pl.library_size(
        adata, groupby="condition", qc=(1 / 20, 2), library_size="library_size", show=False
    )
    drawn["cv"] = bd.pl.cv(adata, key="r1", show=False)
    for name, plot in drawn.items():
        save(plot.figure, figures / f"{name}.png")
        plt.close(plot.figure)
