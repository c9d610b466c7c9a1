"""Error rates and findings of the comparison on real cells. Run as ``python -m benchmarks.rewiring``."""

import logging
import warnings
from collections import defaultdict

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .helpers.common import real_cells, run_experiments, seeds
from .helpers.studies import COMPARISONS, NULLS, chosen_genes

RUNS = 20
KINDS = {
    "activity": "n_activity",
    "coherence": "n_coherence",
    "links": "n_links",
    "genes": "n_genes",
    "pairs": "n_pairs",
}


def findings(adata: ad.AnnData) -> dict[str, float]:
    [row] = bd.get.overview(adata).head(1).to_dict("records")
    return {"network": row["pval"]} | {kind: int(row[column]) for kind, column in KINDS.items()}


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
            clean |= {kind: f"{np.sum(counts == 0)} ({counts.max()})" for kind, counts in table.items()}
            rows.append({"null": null.name, "cells": null.cells, "unit": unit} | clean)
            if null.changes_expression:
                rows[-1]["activity"] = "no null"
    return pd.DataFrame(rows)


def described_findings(adata: ad.AnnData) -> dict[str, object]:
    sizes = {
        "genes fitted": int(adata.var["bridge_used"].sum()),
        "modules": bd.get.membership(adata)["source"].nunique(),
    }
    return (
        sizes | findings(adata) | {"first genes": ", ".join(bd.get.rewiring(adata).query("padj <= 0.05")["gene"][:4])}
    )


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
            rows.append({"by donor": described} | described_findings(adata))
    memory = real_cells("COVID-19 memory CD8 and B")
    bd.tl.bridge(memory, n_genes=300, groupby="cell_type", sample_key="donor")
    bd.tl.compare(memory, "CD8_Mem", "B_Mem")
    rows.append({"by donor": "COVID-19, memory CD8 against memory B cells"} | described_findings(memory))
    return pd.DataFrame(rows).rename(columns={"network": "network p"})


def cell_types(_: bool) -> pd.DataFrame:
    """Run the default study of all COVID-19 cell types, on all genes."""
    adata = real_cells("COVID-19")
    bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
    bd.tl.compare(adata, "Severe", "HC")
    tested = bd.get.overview(adata).query("skipped == ''")
    donors = tested["n_donors_group"].astype(str) + " / " + tested["n_donors_reference"].astype(str)
    counts = {kind: tested[column].astype(int) for kind, column in KINDS.items()}
    return pd.DataFrame(
        {"cell type": tested["within"], "patients / controls": donors, "network padj": tested["padj"]} | counts
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    run_experiments(__doc__, {run.__name__: run for run in (nulls, real_comparisons, cell_types)})
