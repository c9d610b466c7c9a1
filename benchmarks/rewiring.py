"""Error rates and power of the comparison. Run as ``python -m benchmarks.rewiring``."""

import logging
import warnings
from itertools import combinations

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .common import AS_THEY_ARE, gene_set, real_cells, run_experiments, seeds

RUNS = 20
N_GENES = 100


def count_differences(adata: ad.AnnData, in_first: np.ndarray, unit: str | None = None, **options: object) -> int:
    adata.obs["side"] = np.where(in_first, "a", "b")
    bd.tl.bridge(adata, groupby="side", library_size="library_size", **options)
    bd.tl.compare(adata, "a", "b", unit=unit)
    return len(bd.get.differences(adata, fdr=0.05))


def thinned(adata: ad.AnnData, cells: np.ndarray, share: float, rng: np.random.Generator) -> ad.AnnData:
    """Keep each molecule of the marked cells with probability ``share``, those of other genes too."""
    result, kept = adata.copy(), np.where(cells, share, 1.0)
    others = adata.obs["library_size"].to_numpy() - np.ravel(adata.X.sum(axis=1))
    result.X.data = rng.binomial(adata.X.data, np.repeat(kept, np.diff(adata.X.indptr)))
    result.obs["library_size"] = rng.binomial(others, kept) + np.ravel(result.X.sum(axis=1))
    return result


def random_splits(pilot: bool) -> pd.DataFrame:
    rows = []
    for name, kind in (("Kang ctrl", "variable"), ("Kang ctrl", "random"), ("pbmc3k", "variable"), ("AML", "variable")):
        real = gene_set(real_cells(name), kind, N_GENES, pilot=pilot)
        for split, share, depth in (("halves", 1 / 2, 1), ("1:10", 1 / 11, 1), ("a third of the depth", 1 / 2, 1 / 3)):
            found = []
            for seed in seeds(RUNS, pilot):
                rng = np.random.default_rng(seed)
                first = rng.permutation(real.n_obs) < share * real.n_obs
                found.append(count_differences(thinned(real, first, depth, rng), first))
            clean = f"{found.count(0)} of {RUNS}"
            rows.append({"cells": name, "genes": kind, "split": split, "no difference": clean, "most": max(found)})
    return pd.DataFrame(rows)


def donor_splits(pilot: bool) -> pd.DataFrame:
    rows = []
    for name in ("Kang ctrl", "Kang ctrl monocytes"):
        real = gene_set(real_cells(name), "variable", N_GENES, pilot=pilot)
        first, *others = real.obs["donor"].unique()
        sides = [real.obs["donor"].isin([first, *three]).to_numpy() for three in combinations(others, 3)]
        for unit in ("donor", "cell"):
            found = np.array([count_differences(real, side, unit, sample_key="donor") for side in sides])
            few = f"{np.sum(found <= 1)} of {len(found)}"
            rows.append({"cells": name, "unit": unit, "at most one difference": few, "most": int(found.max())})
    return pd.DataFrame(rows)


def simulated_donors(pilot: bool) -> pd.DataFrame:
    designs = {
        "8 against 8": {},
        "8 paired, 0.035 more between samples": {"paired": True, "sample_spread": 0.035},
        "3 against 3": {"n_donors": 3},
        "8 against 8, nothing changed": {"n_changed": 0},
    }
    rows = []
    for name, design in designs.items():
        runs = []
        for seed in seeds(RUNS, pilot):
            adata = bd.sim.two_conditions(rng=seed, **design)
            bd.tl.bridge(adata, groupby="condition", sample_key="donor", **AS_THEY_ARE)
            truth = pd.DataFrame(adata.varp["true_delta"].toarray(), adata.var_names, adata.var_names).stack()
            for unit in ("donor", "cell"):
                bd.tl.compare(adata, "disease", "control", unit=unit)
                found = bd.get.differences(adata, fdr=0.05)
                real = truth[pd.MultiIndex.from_frame(found[["gene_a", "gene_b"]])].to_numpy() != 0
                runs.append(
                    {"unit": unit, "true found": real.sum(), "false discoveries": np.sum(~real) / max(len(real), 1)}
                )
        means = pd.DataFrame(runs).groupby("unit", sort=False).mean()
        rows += [{"donors": name, "unit": unit, **row} for unit, row in means.iterrows()]
    return pd.DataFrame(rows)


def real_comparisons(pilot: bool) -> pd.DataFrame:
    monocytes, marrow = real_cells("Kang monocytes"), real_cells("AML and healthy")
    panel = marrow[:, marrow.var_names.isin(bd.datasets.leukemia_panel())].copy()
    cases = [("marrow", "leukemia panel", panel, ("AML", "healthy"), "cell_type")]
    for name, cells, groups, covariate in (
        ("marrow", marrow, ("AML", "healthy"), "cell_type"),
        ("Kang CD14 monocytes", monocytes, ("stim", "ctrl"), None),
    ):
        abundant = cells[:, np.argsort(np.ravel(cells.X.sum(axis=0)))[-N_GENES:]].copy()
        cases.append((name, "200 variable", gene_set(cells, "variable", 200, pilot=pilot), groups, covariate))
        cases.append((name, f"{N_GENES} most abundant", abundant, groups, covariate))
    rows = []
    for name, genes, adata, groups, covariate in cases:
        bd.tl.bridge(adata, groupby="condition", sample_key="donor", covariates=covariate, library_size="library_size")
        for unit in ("cell", "donor"):
            bd.tl.compare(adata, *groups, unit=unit)
            tested = bd.get.differences(adata)
            found = tested[tested["padj"] <= 0.05]
            rows.append(
                {
                    "comparison": f"{name}, {' against '.join(groups)}",
                    "genes": genes,
                    "unit": unit,
                    "pairs tested": len(tested),
                    "at FDR 5%": len(found),
                    "first": "; ".join(f"{row.gene_a}-{row.gene_b} {row.change}" for row in found.head(3).itertuples()),
                }
            )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Left out|.* genes are untestable")
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    run_experiments(
        __doc__, {run.__name__: run for run in (random_splits, donor_splits, simulated_donors, real_comparisons)}
    )
