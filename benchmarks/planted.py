"""False discoveries and power where the changes are known. Run as ``python -m benchmarks.planted``."""

import logging
import warnings
from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .helpers.common import AS_THEY_ARE, run_experiments, seeds

RUNS = 20
_MODULE_SIZE, _N_MODULES = 8, 4


def from_the_model(n_donors: int, n_cells: int, seed: int) -> ad.AnnData:
    """Draw 60 genes with four cliques of eight; in disease the first clique's weights are halved."""
    module = np.minimum(np.arange(60) // _MODULE_SIZE, _N_MODULES)
    theta = 0.04 * (module[:, None] == module) * (module < _N_MODULES) * (1 - np.eye(60))
    healthy = bd.sim.BDGM(theta, alpha=-0.3 - 1.8 * theta.sum(axis=1))
    lost = theta * (module == 0) / 2
    diseased = replace(healthy, theta=theta - lost, alpha=healthy.alpha + 1.8 * lost.sum(axis=1))
    sides = []
    for number, (condition, base) in enumerate((("control", healthy), ("disease", diseased))):
        drawn = bd.sim.two_conditions(
            None, n_cells, n_donors=n_donors, n_changed=0, donor_spread=0.01, base=base, rng=2 * seed + number
        )
        sides.append(drawn[drawn.obs["condition"] == condition])
    adata = ad.concat(sides)
    adata.var["program"] = pd.Categorical(np.array(["less coherent", "second", "third", "fourth", None])[module])
    adata.var["rewired"] = module == 0
    return adata


def score(adata: ad.AnnData) -> dict[str, float]:
    """Return power and the share of false discoveries. A module is known by the program of most of its genes."""
    genes = bd.get.rewiring(adata).query("padj <= 0.05")["gene"]
    is_true = adata.var["rewired"][genes]
    membership = bd.get.membership(adata)
    programs = adata.var["program"].astype(object).fillna("none")[membership["target"]]
    program_of = programs.groupby(membership["source"].to_numpy()).agg(lambda names: names.mode()[0])
    changed = bd.get.module_differences(adata, fdr=0.05)
    found = set(zip(changed["module"].map(program_of), changed["test"], strict=True))
    # In the model, weaker weights also move the clique's means.
    true = {("less coherent", "coherence"), ("loses genes", "coherence"), ("more active", "activity")}
    true |= set() if "total_counts" in adata.obs else {("less coherent", "activity")}
    return {
        "network": bd.get.overview(adata)["pval"].item() <= 0.05,
        "weakened module": ("less coherent", "coherence") in found,
        "rewired genes": is_true.sum() / adata.var["rewired"].sum(),
        "false modules": len(found - true) / max(len(found), 1),
        "false genes": np.sum(~is_true) / max(len(genes), 1),
    }


def power(pilot: bool) -> pd.DataFrame:
    designs = [("log-normal", donors, cells) for donors in (3, 5, 8, 16) for cells in (30, 100, 300)]
    designs += [("the model", 4, 100), ("the model", 8, 100)]
    rows = []
    for source, n_donors, n_cells in designs:
        runs = []
        for seed in seeds(3 if pilot else RUNS, pilot):
            if source == "the model":
                adata, options = from_the_model(n_donors, n_cells, seed), AS_THEY_ARE
            else:
                adata, options = bd.sim.changed_programs(100, n_cells, n_donors=n_donors, rng=seed), {}
            bd.tl.bridge(adata, groupby="condition", sample_key="donor", **options)
            bd.tl.compare(adata, "disease", "control")
            runs.append(score(adata))
        means = pd.DataFrame(runs).mean().round(2)
        rows.append({"counts from": source, "donors a group": n_donors, "cells a donor": n_cells, **means})
    return pd.DataFrame(rows)


def changed_pairs(pilot: bool) -> pd.DataFrame:
    designs = {
        "8 against 8": {},
        "8 paired, 0.035 more between samples": {"paired": True, "sample_spread": 0.035},
        "3 against 3": {"n_donors": 3},
        "8 against 8, half of the changes flip 0.1 to -0.1": {"change": 0.2},
        "8 against 8, nothing changed": {"n_changed": 0},
    }
    rows = []
    for name, design in designs.items():
        runs = []
        for seed in seeds(3 if pilot else RUNS, pilot):
            adata = bd.sim.two_conditions(rng=seed, **design)
            bd.tl.bridge(adata, groupby="condition", sample_key="donor", **AS_THEY_ARE)
            truth = pd.DataFrame(adata.varp["true_delta"].toarray(), adata.var_names, adata.var_names).stack()
            for unit in ("cell", "donor"):
                bd.tl.compare(adata, "disease", "control", unit=unit)
                runs.append((unit, bd.get.differences(adata, fdr=0.05), truth))
        scores = pd.DataFrame({"test by": unit} | _score_pairs(found, truth) for unit, found, truth in runs)
        means = scores.groupby("test by", sort=False).mean()
        rows += [{"donors": name, "test by": unit, **row} for unit, row in means.iterrows()]
    return pd.DataFrame(rows)


def _score_pairs(found: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    real = truth[pd.MultiIndex.from_frame(found[["gene_a", "gene_b"]])].to_numpy() != 0
    return {"true found": real.sum(), "false discoveries": np.sum(~real) / max(len(real), 1)}


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    run_experiments(__doc__, {run.__name__: run for run in (power, changed_pairs)})
