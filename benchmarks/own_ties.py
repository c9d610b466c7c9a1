"""Is a rewired gene one whose own ties changed? Run as ``python -m benchmarks.own_ties``."""

import logging
import warnings

import anndata as ad
import numpy as np
import pandas as pd
from scipy import stats

import scbdgm as bd

from .helpers.common import run_experiments
from .helpers.plantings import DULL, EIGHT, REWIRING, SOURCES, population
from .rewiring_peers import fisher_z

# The test of genes was tuned on seeds below 10.
FIRST_SEED, SHUFFLES, PANEL = 100, 100, 70


def seeds(count: int, pilot: bool) -> range:
    return range(max(count // 5, 1)) if pilot else range(FIRST_SEED, FIRST_SEED + count)


def compared(adata: ad.AnnData, genes: list[str] | None = None) -> pd.Series:
    """Compare side "a" with side "b" as a user would, and return the overview."""
    bd.tl.bridge(adata, genes, groupby="side", sample_key="donor")
    bd.tl.compare(adata, "a", "b")
    return bd.get.overview(adata).iloc[0]


def genes_by_fisher(adata: ad.AnnData) -> pd.Index:
    """Name the genes for which Simes's rule finds a changed correlation, at FDR 5%."""
    pvals = np.ones((adata.n_vars, adata.n_vars))
    pvals[np.triu_indices(adata.n_vars, 1)] = np.nan_to_num(fisher_z(adata), nan=1)
    by_gene = stats.false_discovery_control(np.minimum(pvals, pvals.T), axis=1).min(axis=1)
    return adata.var_names[stats.false_discovery_control(by_gene) <= 0.05]


def planted(name: str, alteration: str, seed: int) -> tuple[ad.AnnData, pd.Index]:
    """Return a population with one half altered, and the genes whose own ties changed."""
    cells, rng = population(name), np.random.default_rng([seed, list(SOURCES).index(name)])
    counts, is_altered = cells.counts.copy(), rng.random(len(cells.counts)) < 0.5
    changed = (REWIRING | DULL)[alteration](counts, np.flatnonzero(is_altered), cells, rng)
    adata = cells.as_anndata(counts, side=np.where(is_altered, "a", "b"))
    return adata, cells.genes[[] if changed is None else changed]


def planted_run(name: str, alteration: str, seed: int) -> dict[str, int]:
    cells, (adata, truth) = population(name), planted(name, alteration, seed)
    overview = compared(adata)
    ours, fishers = bd.get.rewiring(adata).query("padj <= 0.05")["gene"], genes_by_fisher(adata)
    strong = truth.intersection(cells.members.query("weight >= 0.2")["target"])
    return {
        "planted": len(truth),
        "found": ours.isin(truth).sum(),
        "others": np.sum(~ours.isin(truth)),
        "planted, of weight 0.2 or more": len(strong),
        "of those found": ours.isin(strong).sum(),
        "runs with others": (~ours.isin(truth)).any(),
        "runs with a coherence": overview["n_coherence"] > 0,
        "runs with a link": overview["n_links"] > 0,
        "Fisher's z: found": fishers.isin(truth).sum(),
        "Fisher's z: others": np.sum(~fishers.isin(truth)),
    }


def plantings(pilot: bool) -> pd.DataFrame:
    rows = []
    for alteration in REWIRING | DULL:
        runs = pd.DataFrame(planted_run(name, alteration, seed) for name in EIGHT for seed in seeds(3, pilot))
        rows.append({"one half of each donor's cells": alteration} | runs.sum().astype(int).to_dict())
        print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


def panel_run(name: str, alteration: str, seed: int) -> dict[str, int]:
    """Fit the planted genes and random others. The AnnData keeps all 300."""
    adata, truth = planted(name, alteration, seed)
    others = np.random.default_rng(seed).choice(adata.var_names.difference(truth), PANEL - len(truth), replace=False)
    compared(adata, [*truth, *others])
    rewired, n_kept = bd.get.rewiring(adata).query("padj <= 0.05")["gene"], 0
    if len(rewired):
        compared(adata)
        n_kept = np.sum(bd.get.rewiring(adata).set_index("gene")["pval"][rewired] < 0.01)
    return {
        "planted": len(truth),
        "found": rewired.isin(truth).sum(),
        "others": np.sum(~rewired.isin(truth)),
        "of both, p < 0.01 among 300 genes": n_kept,
    }


def planted_panels(pilot: bool) -> pd.DataFrame:
    rows = []
    for alteration in REWIRING | DULL:
        runs = pd.DataFrame(panel_run(name, alteration, seed) for name in EIGHT for seed in seeds(1, pilot))
        rows.append({"one half of each donor's cells": alteration} | runs.sum().astype(int).to_dict())
        print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


def shuffles(pilot: bool) -> pd.DataFrame:
    rows = []
    for name in ("astrocytes", "COVID-19 monocytes", "OneK1K"):
        cells = population(name)
        donors = np.flatnonzero(np.bincount(cells.donor) >= 20)
        for n_first in (len(donors) // 2, 4):
            runs = []
            for seed in seeds(SHUFFLES, pilot):
                is_first = np.isin(cells.donor, np.random.default_rng(seed).choice(donors, n_first, replace=False))
                runs.append(has_findings(compared(cells.as_anndata(side=np.where(is_first, "a", "b")))))
            rows.append({"cells": name, "donors against the rest": n_first} | pd.DataFrame(runs).sum().to_dict())
            print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


def has_findings(overview: pd.Series) -> dict[str, bool]:
    kinds = [kind for kind in ("activity", "coherence", "links", "genes", "pairs") if pd.notna(overview[f"n_{kind}"])]
    return {"network": overview["padj"] <= 0.05} | {kind: overview[f"n_{kind}"] > 0 for kind in kinds}


def changed_edges(pilot: bool) -> pd.DataFrame:
    """Look for the genes at the ends of the edges that `sim.two_conditions` changes."""
    rows = []
    for name, design in {"8 against 8": {}, "3 against 3": {"n_donors": 3}}.items():
        runs = []
        for seed in seeds(20, pilot):
            adata = bd.sim.two_conditions(rng=seed, **design)
            bd.tl.bridge(adata, groupby="condition", sample_key="donor", qc=False, normalize=False, adjust_depth=False)
            bd.tl.compare(adata, "disease", "control")
            truth = adata.var_names[adata.varp["true_delta"].getnnz(axis=0) > 0]
            found = bd.get.rewiring(adata).query("padj <= 0.05")["gene"].isin(truth)
            runs.append({"share found": found.sum() / len(truth), "share false": np.sum(~found) / max(len(found), 1)})
        rows.append({"donors": name} | pd.DataFrame(runs).mean().to_dict())
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    run_experiments(__doc__, {run.__name__: run for run in (plantings, planted_panels, changed_edges, shuffles)})
