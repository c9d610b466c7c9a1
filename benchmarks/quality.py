"""How good are the top edges, beside the peers'? Run as ``python -m benchmarks.quality``."""

import os
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import anndata as ad
import joblib
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import squareform
from sklearn.covariance import graphical_lasso
from sklearn.metrics import average_precision_score

import scbdgm as bd

from .helpers.common import (
    AS_THEY_ARE,
    gene_set,
    real_cells,
    run_experiments,
    run_peer,
    seeds,
)
from .helpers.pairs import in_string, over_pairs, partial_correlation, pearson, top, upper

DATA_SETS = ("pbmc3k", "Kang stim", "Kang ctrl monocytes", "AML", "COVID-19")
GENE_SETS = (("variable", 200), ("variable", 500), ("random", 300))
MAX_CELLS = 3000
TOPS = (100, 300)
SLOW_PEERS = {"gglasso": "graphical lasso, eBIC", "GRNBoost2": "GRNBoost2"}
# The peers take most of the time, and their results depend only on the counts.
remembered = joblib.Memory(Path(tempfile.gettempdir(), "scbdgm-peers"), verbose=0).cache

# A method's scores over the upper triangle, in each order that it offers. Higher is better, and zero is no edge.
Orders = dict[str, list[np.ndarray]]


@remembered
def peer_result(method: str, counts: np.ndarray, sizes: np.ndarray) -> dict:
    return run_peer(method, ad.AnnData(counts, obs={"library_size": sizes}))


@remembered
def fixed_graphical_lasso(correlation: np.ndarray) -> np.ndarray:
    return partial_correlation(graphical_lasso(correlation, alpha=0.08, tol=1e-3, enet_tol=1e-5)[1])


def peer_input(adata: ad.AnnData) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts and library sizes of the cells that our fit used."""
    used = adata[adata.obs["bridge_used"]]
    return used.to_df().to_numpy(), used.obs["library_size"].to_numpy(float)


def rankings(adata: ad.AnnData, **options: object) -> Orders:
    bd.tl.bridge(adata, **options)
    pairs, edges = bd.get.pairs(adata), bd.get.edges(adata)
    ours = {
        "scbdgm, `get.pairs`": over_pairs(adata, pairs, pairs["score"]),
        "scbdgm, `get.edges`": over_pairs(adata, edges, edges["score"]),
        "scbdgm, pairs by z": over_pairs(adata, pairs, pairs["z"].abs()),
    }
    counts, sizes = peer_input(adata)
    correlation = pearson(counts, sizes)
    peers = {
        "Pearson": correlation,
        "partial correlation": partial_correlation(np.linalg.inv(correlation + 1e-6 * np.eye(adata.n_vars))),
        "graphical lasso, penalty 0.08": fixed_graphical_lasso(correlation),
    }
    for method in os.environ.get("SCBDGM_SLOW_PEERS", "").split():
        peers[SLOW_PEERS[method]] = peer_result(method, counts, sizes)["scores"]
    by_sign_and_size = {method: [upper(matrix), np.abs(upper(matrix))] for method, matrix in peers.items()}
    return {method: [scores] for method, scores in ours.items()} | by_sign_and_size


def in_best_order(counts: dict[str, dict[str, np.ndarray]], title: str) -> pd.DataFrame:
    """Tabulate method -> data set -> orders x tops, taking for each top the order with the higher total."""
    rows = []
    for method, by_data in counts.items():
        total = sum(by_data.values())
        best = total.argmax(axis=0), np.arange(len(TOPS))
        cells = {name: " / ".join(map(str, found[best])) for name, found in ({"all": total} | by_data).items()}
        rows.append({title: method} | cells)
    return pd.DataFrame(rows)


@cache
def shuffled_cells(name: str, count: int | None = None) -> ad.AnnData:
    adata = real_cells(name)
    return adata[np.random.default_rng(0).permutation(adata.n_obs)[:count]].copy()


def halves(adata: ad.AnnData) -> list[ad.AnnData]:
    return [adata[start::2].copy() for start in (0, 1)]


def real_cases(pilot: bool) -> Iterator[tuple[str, ad.AnnData]]:
    for name in DATA_SETS:
        cells = shuffled_cells(name, MAX_CELLS)
        for kind, size in GENE_SETS:
            yield name, gene_set(cells, kind, size, pilot=pilot)


def string_hits(pilot: bool) -> pd.DataFrame:
    hits: dict[str, dict] = defaultdict(lambda: defaultdict(int))
    for name, adata in real_cases(pilot):
        known = in_string(adata.var_names)
        for method, orders in rankings(adata).items():
            hits[method][name] += np.array([[known[top(scores, size)].sum() for size in TOPS] for scores in orders])
    return in_best_order(hits, "STRING pairs in the top 100 / 300")


def overlap_of_halves(pilot: bool) -> pd.DataFrame:
    shared: dict[str, dict] = defaultdict(dict)
    for name in DATA_SETS:
        one, other = map(rankings, halves(gene_set(shuffled_cells(name, MAX_CELLS), "variable", 200, pilot=pilot)))
        for method in one:
            shared[method][name] = np.array(
                [
                    [len(np.intersect1d(top(first, size), top(second, size))) for size in TOPS]
                    for first, second in zip(one[method], other[method], strict=True)
                ]
            )
    return in_best_order(shared, "shared by both halves' top 100 / 300")


def known_graphs(pilot: bool) -> pd.DataFrame:
    runs = []
    for seed in seeds(5, pilot):
        for name, model in (
            ("Scenario A", bd.sim.scenario_a(100)),
            ("all negative", bd.sim.all_negative(100, n_edges=60, rng=seed)),
        ):
            # A constant library size for the peers, because these counts have no depth to remove.
            adata = ad.AnnData(model.sample(500, rng=seed), obs={"library_size": np.full(500, 1e4)})
            runs.append((name, model.theta, rankings(adata, **AS_THEY_ARE)))
        adata = bd.sim.poisson_lognormal(100, 2000, rng=seed)
        adata.obs["total_counts"] = adata.obs["library_size"]
        truth = adata.varp["true_partial_correlation"]
        runs.append(("Poisson log-normal with depth", truth, rankings(adata)))
    table = pd.DataFrame(
        (name, method, order, average_precision_score(upper(sparse.csr_matrix(truth).toarray()) != 0, scores))
        for name, truth, by_method in runs
        for method, orders in by_method.items()
        for order, scores in enumerate(orders)
    ).set_axis(["data", "method", "order", "precision"], axis=1)
    means = table.pivot_table(values="precision", index=["method", "order"], columns="data", sort=False)
    return means.groupby("method", sort=False).max().reset_index(names="average precision")


def signs_in_other_half(adata: ad.AnnData) -> np.ndarray:
    """For each edge that is significant in one half of the cells, tell whether the other half has its sign."""
    found, tested = [], []
    for half in halves(adata):
        bd.tl.bridge(half)
        edges, pairs = bd.get.edges(half, fdr=0.05), bd.get.pairs(half)
        found.append(over_pairs(half, edges, edges["z"]))
        tested.append(over_pairs(half, pairs, pairs["z"]))
    return (np.array(found) * tested[::-1])[np.array(found) != 0] > 0


def discoveries(pilot: bool) -> pd.DataFrame:
    counts, signs = defaultdict(list), defaultdict(list)
    for name, adata in real_cases(pilot):
        signs[name].extend(signs_in_other_half(adata))
        bd.tl.bridge(adata)
        edges = bd.get.edges(adata)
        is_significant = edges["padj"] <= 0.05
        counts[name].append([is_significant.sum(), np.sum(edges["padj_bh"] <= 0.05), is_significant[:25].sum()])
    columns = ["edges with `padj` ≤ 0.05", "with `padj_bh` ≤ 0.05", "significant among the 3 x 25 first rows"]
    table = pd.DataFrame([np.sum(rows, axis=0) for rows in counts.values()], list(counts), columns)
    table["same sign in the other half"] = [np.mean(same) for same in signs.values()]
    return table.reset_index(names="data")


def dense_modules(pilot: bool) -> pd.DataFrame:
    """Five modules of 20 genes, in which 30% of the pairs are edges, and 100 genes without any."""
    together = np.pad(np.kron(np.eye(5, dtype=bool), np.ones((20, 20), bool)), (0, 100))
    rows = []
    for weight, n_cells in ((0.03, 3000), (0.03, 10_000), (0.05, 1000), (0.05, 3000), (0.08, 1000)):
        runs = []
        for seed in seeds(5, pilot):
            is_edge = upper(together) & (np.random.default_rng(seed).random(len(upper(together))) < 0.3)
            model = bd.sim.BDGM(weight * squareform(is_edge), np.full(200, -1.0))
            adata = ad.AnnData(model.sample(n_cells, rng=seed))
            bd.tl.bridge(adata, **AS_THEY_ARE)
            pairs = bd.get.pairs(adata)
            weighted, plain = (over_pairs(adata, pairs, pairs[name] <= 0.05) > 0 for name in ("padj", "padj_bh"))
            inside = weighted & upper(together)
            runs.append(
                {
                    "edges found": weighted[is_edge].mean(),
                    "found by `padj_bh`": plain[is_edge].mean(),
                    "false discoveries": np.sum(weighted & ~is_edge) / max(weighted.sum(), 1),
                    "false inside modules": np.sum(inside & ~is_edge) / max(inside.sum(), 1),
                }
            )
        rows.append({"weight": weight, "cells": f"{n_cells:,}", **pd.DataFrame(runs).mean()})
    return pd.DataFrame(rows)


def choice_of_defaults(_: bool) -> pd.DataFrame:
    """Repeat the comparison by which the defaults were chosen; always on the tuning half of the genes."""
    variants: list[dict] = [
        {},
        {"dispersion": 1},
        {"family": "poisson"},
        {"max_count": 3},
        {"max_count": 10},
        {"lam_factor": 0.8},
        {"lam_factor": 1.2},
        {"loss": "pseudolikelihood"},
    ]
    totals = np.zeros((len(variants), len(TOPS) + 1), int)
    for name in DATA_SETS:
        adata = gene_set(shuffled_cells(name, MAX_CELLS), "variable", 200, pilot=True)
        known = in_string(adata.var_names)
        for total, options in zip(totals, variants, strict=True):
            bd.tl.bridge(adata, **options)
            edges = bd.get.edges(adata)
            scores = over_pairs(adata, edges, edges["score"])
            total += [*(known[top(scores, size)].sum() for size in TOPS), np.sum(edges["padj"] <= 0.05)]
    table = pd.DataFrame(totals, columns=[*(f"STRING pairs in the top {size}" for size in TOPS), "edges at FDR 5%"])
    labels = [", ".join(f"`{name}={value!r}`" for name, value in options.items()) or "defaults" for options in variants]
    table.insert(0, "setting", labels)
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    experiments = (
        string_hits,
        overlap_of_halves,
        known_graphs,
        discoveries,
        dense_modules,
        choice_of_defaults,
    )
    run_experiments(__doc__, {run.__name__: run for run in experiments})
