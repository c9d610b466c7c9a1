"""Error rates and findings of the comparison on real cells. Run as ``python -m benchmarks.rewiring``."""

import logging
import warnings
from collections import defaultdict

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .helpers.common import data_folder, real_cells, run_experiments, seeds
from .helpers.studies import COMPARISONS, NULLS, chosen_genes, split_donors

RUNS = 20
LEVELS = {"activity": "n_activity", "coherence": "n_coherence", "genes": "n_genes", "pairs": "n_pairs"}


def findings(adata: ad.AnnData) -> dict[str, float]:
    [row] = bd.get.overview(adata).head(1).to_dict("records")
    return {"network": row["pval"]} | {level: int(row[column]) for level, column in LEVELS.items()}


def nulls(pilot: bool) -> pd.DataFrame:
    rows = []
    for null in NULLS:
        real, runs = chosen_genes(null.cells, pilot), defaultdict(list)
        for seed in seeds(6 if pilot else RUNS, pilot):
            adata = null.make(real, seed)
            bd.tl.bridge(adata, groupby="side", sample_key="donor")
            for unit in null.units:
                bd.tl.compare(adata, "a", "b", unit=unit)
                runs[unit].append(findings(adata))
        for unit, found in runs.items():
            table = pd.DataFrame(found)
            clean = {"network": str(np.sum(table.pop("network") > 0.05))}
            clean |= {level: f"{np.sum(counts == 0)} ({counts.max()})" for level, counts in table.items()}
            rows.append({"null": null.name, "cells": null.cells, "unit": unit} | clean)
            if null.changes_expression:
                rows[-1]["activity"] = "no null"
    return pd.DataFrame(rows)


def real_comparisons(pilot: bool) -> pd.DataFrame:
    rows = []
    for name, group, reference, covariate in COMPARISONS:
        adata = chosen_genes(name, pilot, "condition").copy()
        for adjusted in [None, ["batch", "age_interval"]] if "batch" in adata.obs else [None]:
            bd.tl.bridge(adata, groupby="condition", sample_key="donor", covariates="sample" if adjusted else covariate)
            bd.tl.compare(adata, group, reference, covariates=adjusted)
            described = f"{name}, {group} against {reference}" + (
                ", adjusted for sample, batch and age" if adjusted else ""
            )
            sizes = {"genes fitted": adata.n_vars, "modules": bd.get.module_differences(adata)["module"].nunique()}
            first = ", ".join(bd.get.rewiring(adata).query("padj <= 0.05")["gene"][:4])
            rows.append({"by donor": described} | sizes | findings(adata) | {"first genes": first})
    return pd.DataFrame(rows).rename(columns={"network": "network p"})


def interferon(pilot: bool) -> pd.DataFrame:
    """Report the interferon module of the Kang monocytes, and how the genes' z repeat in other donors."""
    real = chosen_genes("Kang monocytes", pilot, "condition")

    def compared(cells: np.ndarray) -> ad.AnnData:
        adata = real[cells].copy()
        bd.tl.bridge(adata, groupby="condition", sample_key="donor")
        bd.tl.compare(adata, "stim", "ctrl")
        return adata

    adata = compared(np.ones(real.n_obs, bool))
    lines = (data_folder() / "reference" / "hallmark.gmt").read_text().splitlines()
    [known] = [line.split("\t")[2:] for line in lines if line.startswith("HALLMARK_INTERFERON_ALPHA")]
    membership = bd.get.membership(adata)
    n_known = membership["target"].isin(known).groupby(membership["source"], observed=True).sum()
    tests = bd.get.module_differences(adata).set_index(["module", "test"]).loc[n_known.idxmax()]
    figures = {
        "module richest in Hallmark's interferon alpha genes": n_known.idxmax(),
        "its genes of that set": f"{n_known.max()} of {tests['n_genes'].max()}",
    } | {
        f"its {row.Index}, stim / ctrl": f"{row.value_group:.2f} / {row.value_reference:.2f}, padj {row.padj:.1g}"
        for row in tests.itertuples()
    }
    genes = bd.get.rewiring(adata)
    figures["correlation of the genes' z with their change in expression"] = (
        f"{genes['z'].corr(genes['expression_change']):.2f}"
    )
    agreement = []
    for seed in seeds(5, pilot):
        first = (split_donors(real, seed).obs["side"] == "a").to_numpy()
        one, other = (bd.get.rewiring(compared(cells)).set_index("gene")["z"] for cells in (first, ~first))
        agreement.append(one.corr(other))
    figures["correlation of the genes' z between four and four donors, five splits"] = ", ".join(
        f"{r:.2f}" for r in agreement
    )
    return pd.Series(figures).rename_axis("Kang monocytes").reset_index(name="result")


def cell_types(_: bool) -> pd.DataFrame:
    """Run the default study of all COVID-19 cell types, on all genes."""
    adata = real_cells("COVID-19")
    bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
    bd.tl.compare(adata, "Severe", "HC")
    tested = bd.get.overview(adata).query("skipped == ''")
    donors = tested["n_donors_group"].astype(str) + " / " + tested["n_donors_reference"].astype(str)
    counts = {level: tested[column].astype(int) for level, column in LEVELS.items()}
    return pd.DataFrame(
        {"cell type": tested["within"], "patients / controls": donors, "network padj": tested["padj"]} | counts
    )


def seeds_of_thinning(pilot: bool) -> pd.DataFrame:
    """Compare two seeds on all cells and 100 genes, where pairs differ by cell."""
    rows = []
    for name, groups in (("COVID-19", ("Severe", "HC")), ("Kang", ("stim", "ctrl"))):
        adata = chosen_genes(name, pilot, "condition")[:, :100].copy()
        bd.tl.bridge(adata, groupby="condition")
        found = []
        for seed in seeds(2, pilot):
            bd.tl.compare(adata, *groups, unit="cell", rng=seed)
            table = bd.get.differences(adata, fdr=0.05)
            found.append(set(zip(table["gene_a"], table["gene_b"], strict=True)))
        counts = {"first seed": len(found[0]), "second seed": len(found[1]), "both": len(found[0] & found[1])}
        rows.append({"pairs that differ, by cell": f"{name}, {' against '.join(groups)}"} | counts)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    run_experiments(
        __doc__, {run.__name__: run for run in (nulls, real_comparisons, interferon, cell_types, seeds_of_thinning)}
    )
