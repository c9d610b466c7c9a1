"""Do the tests of single edges keep their error rates? Run as ``python -m benchmarks.error_rates``."""

import warnings
from collections import defaultdict
from collections.abc import Iterator

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .helpers.common import AS_THEY_ARE, gene_set, real_cells, run_experiments, seeds

RUNS = 20


def null_rates(adata: ad.AnnData, genes: pd.Index | None = None, **options: object) -> dict[str, float]:
    bd.tl.bridge(adata, genes, **options)
    pairs = bd.get.pairs(adata)
    detected = pd.Series(adata.X.getnnz(axis=0) / adata.n_obs, adata.var_names)
    rarer = np.minimum(detected[pairs["gene_a"]].to_numpy(), detected[pairs["gene_b"]].to_numpy())
    return {
        "p < .05, common": (pairs["pval"] < 0.05)[rarer > 0.1].mean(),
        "p < .05, rare": (pairs["pval"] < 0.05)[(rarer >= 0.01) & (rarer <= 0.1)].mean(),
        "significant": np.sum(pairs["padj"] <= 0.05),
    }


def summarise(runs: list[dict[str, float]]) -> dict[str, object]:
    table = pd.DataFrame(runs)
    found = table.pop("significant")
    return {**table.mean(), "runs with no edge": f"{np.sum(found == 0)} of {len(runs)}", "most edges": int(found.max())}


def null_of_subset(real: ad.AnnData, seed: int) -> ad.AnnData:
    """Make some genes independent, and store the total of a transcriptome whose other genes are Poisson."""
    null = bd.sim.independent_genes(real, "total_counts", rng=seed)
    share_of_others = 1 - real.X.sum() / real.obs["total_counts"].sum()
    others = np.random.default_rng(seed).poisson(share_of_others * null.obs.pop("library_size"))
    null.obs["total_counts"] = np.ravel(null.X.sum(axis=1)) + others
    return null


def null_forms(null: ad.AnnData, variable: pd.Index, seed: int) -> Iterator[tuple[str, str, ad.AnnData, pd.Index]]:
    """Yield one independent transcriptome in the forms in which users have their data."""
    means = np.ravel(null.X.mean(axis=0))
    abundant = null.var_names[np.argsort(-means)[:100]]
    expressed = np.random.default_rng(seed).permutation(null.var_names[means > 0.1])
    yield "whole transcriptome", "200 variable", null, variable
    yield "whole transcriptome", "100 most abundant", null, abundant
    for name, genes in (("200 variable", variable), ("100 most abundant", abundant), ("100 random", expressed[:100])):
        subset = null[:, genes].copy()
        subset.obs["total_counts"] = np.ravel(null.X.sum(axis=1))
        yield "subset with its total", name, subset, genes
    for name, genes in (
        ("50 random", expressed[:50]),
        ("300 random", expressed[:300]),
        ("100 most abundant", abundant),
    ):
        yield "panel alone", name, null[:, genes].copy(), genes


def independent_genes(pilot: bool) -> pd.DataFrame:
    runs = defaultdict(list)
    for name in ("Kang stim",) if pilot else ("Kang ctrl monocytes", "pbmc3k"):
        real = real_cells(name)
        variable = gene_set(real, "variable", 200, pilot=pilot).var_names
        for n_cells in (3_000, 10_000):
            for seed in seeds(4 if pilot else RUNS, pilot):
                margins = real.X[np.random.default_rng(seed).integers(real.n_obs, size=n_cells)]
                null = ad.AnnData(bd.sim.independent_genes(margins, rng=seed).X, var=real.var[[]])
                for form, kind, adata, genes in null_forms(null, variable, seed):
                    runs[name, form, kind, n_cells].append(null_rates(adata, genes))
    columns = ("margins", "data", "genes", "cells")
    return pd.DataFrame(dict(zip(columns, case, strict=True)) | summarise(runs[case]) for case in sorted(runs))


def spike_ins(_: bool) -> pd.DataFrame:
    rows = []
    for name in ("Zheng spike-ins", "Klein spike-ins"):
        adata = real_cells(name)
        bd.tl.bridge(adata)
        z = bd.get.pairs(adata, fdr=0.05)["z"]
        fitted = int(bd.get.summary(adata)["n_genes"].sum())
        rows.append(
            {"droplets": name, "spike-ins fitted": fitted, "edges at FDR 5%": len(z), "negative": int(np.sum(z < 0))}
        )
    return pd.DataFrame(rows)


def harder_nulls(pilot: bool) -> pd.DataFrame:
    pbmc = gene_set(real_cells("pbmc3k"), "variable", 200, pilot=pilot)
    types = {name: pbmc[pbmc.obs["cell_type"] == name] for name in ("CD4 T", "CD14 Monocytes")}
    wide = gene_set(real_cells("Kang ctrl monocytes"), "random", 600, pilot=pilot)[:300]
    narrow = gene_set(real_cells("Kang ctrl"), "random", 60, pilot=pilot)
    many = ad.concat([narrow] * 30, index_unique="-")

    panel = ad.concat([narrow[:, :50]] * 10, index_unique="-")

    def panel_alone(seed: int) -> ad.AnnData:
        return ad.AnnData(bd.sim.independent_genes(panel, "total_counts", rng=seed).X)

    def mixture(seed: int) -> ad.AnnData:
        return ad.concat(
            {name: null_of_subset(cells, seed) for name, cells in types.items()}, label="type", index_unique="-"
        )

    cases = {
        "two cell types, as a covariate": (RUNS, lambda seed: null_rates(mixture(seed), covariates="type")),
        "two cell types, ignored": (RUNS, lambda seed: null_rates(mixture(seed))),
        "300 cells, 600 genes": (RUNS, lambda seed: null_rates(null_of_subset(wide, seed))),
        f"{many.n_obs:,} cells, 60 genes": (5, lambda seed: null_rates(null_of_subset(many, seed))),
        f"{panel.n_obs:,} cells, a panel of 50 alone": (5, lambda seed: null_rates(panel_alone(seed))),
    }
    return pd.DataFrame(
        {"independent genes in": name, **summarise([run(seed) for seed in seeds(count, pilot)])}
        for name, (count, run) in cases.items()
    )


def known_edges(pilot: bool) -> pd.DataFrame:
    rows = []
    for name, family, dispersion in (("BNB1", "nb", 1), ("BNB2", "nb", 2), ("Poisson", "poisson", 1)):
        model = bd.sim.scenario_a(150, family=family, dispersion=dispersion)
        samples = [model.sample(1000, rng=seed) for seed in seeds(RUNS, pilot)]
        given = {"family": family, "dispersion": dispersion if family == "nb" else "auto"}
        for label, options in (("given", given), ("default", {})):
            runs = pd.DataFrame(_recovery(ad.AnnData(counts), model, options) for counts in samples)
            rows.append({"Scenario A": name, "family and r": label, **runs.mean()})
    return pd.DataFrame(rows)


def _recovery(adata: ad.AnnData, model: bd.sim.BDGM, options: dict) -> dict[str, float]:
    bd.tl.bridge(adata, **AS_THEY_ARE, **options)
    found = bd.sim.recovery(bd.get.adjacency(adata, fdr=0.05, values="estimate"), model.theta)
    pairs = bd.get.pairs(adata)
    truth = np.ravel(model.theta[pairs["gene_a"].astype(int), pairs["gene_b"].astype(int)])
    covered = np.abs(pairs["estimate"] - truth) <= 1.96 * pairs["se"]
    return {
        "TPR": found.tpr,
        "false discoveries": found.fdp,
        "l1 error": found.l1,
        "coverage, true edges": covered[truth != 0].mean(),
        "coverage, other pairs": covered[truth == 0].mean(),
    }


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Left out")
    run_experiments(__doc__, {run.__name__: run for run in (independent_genes, spike_ins, harder_nulls, known_edges)})
