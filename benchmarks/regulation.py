"""Do edges find the regulatory graphs of others' simulators? Run as ``python -m benchmarks.regulation``."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

from .helpers.common import data_folder, run_experiments
from .helpers.fits import Fit, by_pair, fit
from .helpers.graphical_lasso import at_pairs, peers_rankings

FILES = {"Harissa": "harissa_trees50", "SERGIO": "sergio_ds6", "BEELINE": "beeline_gsd"}


class Run(NamedTuple):
    """The counts from one graph, and what the methods make of them."""

    adata: ad.AnnData
    found: Fit
    truth: pd.Index  # pairs, without direction
    published: dict[str, pd.DataFrame]  # genes x genes, with direction


@cache
def runs_of(name: str, pilot: bool) -> list[Run]:
    whole = ad.read_h5ad(data_folder() / "truth" / f"{FILES[name]}.h5ad")
    graphs = whole.uns["edges"].rename(columns={"source": "gene_a", "target": "gene_b"}).query("gene_a != gene_b")
    labels = whole.obs["run"].to_numpy() if "run" in whole.obs else np.zeros(whole.n_obs)
    runs = []
    for number, label in enumerate(np.unique(labels)[: 1 if pilot else None]):
        adata = ad.AnnData(whole.X[labels == label], var=whole.var[[]])
        graph = graphs[graphs["run"] == label] if "run" in graphs else graphs
        published = {
            method: pd.DataFrame(np.abs(scores[number]), whole.var_names, whole.var_names)
            for method, scores in whole.uns.get("published_scores", {}).items()
        }
        runs.append(Run(adata, fit(adata), by_pair(graph).index.unique(), published))
    return runs


def rankings(run: Run) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Yield each method's scores of the pairs, for each of its settings."""
    pairs = run.found.pairs
    yield "chance", [np.zeros(len(pairs))]
    yield "scbdgm, by `score`", [pairs["score"].to_numpy()]
    yield "scbdgm, by `pval_direct`", [-pairs["pval_direct"].to_numpy()]
    for method, tables in peers_rankings(run.adata).items():
        yield method, [at_pairs(table, pairs) for table in tables]
    for method, directed in run.published.items():
        undirected = directed + directed.T, np.maximum(directed, directed.T)
        yield f"{method}, as published", [at_pairs(table, pairs) for table in undirected]


def regulatory_graphs(pilot: bool) -> pd.DataFrame:
    columns = {}
    for name in FILES:
        by_method = defaultdict(list)
        for run in runs_of(name, pilot):
            is_true = run.found.pairs.index.isin(run.truth)
            for method, settings in rankings(run):
                by_method[method].append([average_precision_score(is_true, scores) for scores in settings])
        columns[name] = {method: np.mean(runs, axis=0).max() for method, runs in by_method.items()}
    return pd.DataFrame(columns).reset_index(names="average precision")


def regulation_by_kind(pilot: bool) -> pd.DataFrame:
    rows = []
    for name in FILES:
        runs = runs_of(name, pilot)
        edges = pd.concat(run.found.edges.assign(is_true=run.found.edges.index.isin(run.truth)) for run in runs)
        n_true = sum(len(run.truth) for run in runs)
        for kind in ("direct", "state"):
            is_true = edges.loc[edges["evidence"] == kind, "is_true"]
            rows.append(
                {
                    "graphs of": name,
                    "`evidence`": kind,
                    "edges": len(is_true),
                    "share that is true": is_true.mean(),
                    "share of the true edges": is_true.sum() / n_true,
                }
            )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_experiments(__doc__, {run.__name__: run for run in (regulatory_graphs, regulation_by_kind)})
