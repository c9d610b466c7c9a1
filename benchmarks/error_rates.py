"""Do the tests of single edges keep their error rates? Run as ``python -m benchmarks.error_rates``."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .common import AS_THEY_ARE, gene_set, real_cells, run_experiments, seeds

RUNS = 20


def null_rates(adata: ad.AnnData, **options: object) -> dict[str, float]:
    bd.tl.bridge(adata, library_size="library_size", **options)
    pairs, edges = bd.get.pairs(adata), bd.get.edges(adata)
    common = adata.var_names[np.ravel((adata.X > 0).mean(axis=0)) > 0.1]
    both = pairs["gene_a"].isin(common) & pairs["gene_b"].isin(common)
    return {
        "p < .05, common genes": np.mean(pairs["pval"][both] < 0.05),
        "p < .05, rarer genes": np.mean(pairs["pval"][~both] < 0.05),
        "selected edges": len(edges),
        "significant": np.sum(pairs["padj"] <= 0.05),
    }


def summarise(runs: list[dict[str, float]]) -> dict[str, object]:
    table = pd.DataFrame(runs)
    clean = f"{np.sum(table.pop('significant') == 0)} of {len(runs)}"
    return {**table.mean(), "runs with no pair at FDR 5%": clean}


def independent_genes(pilot: bool) -> pd.DataFrame:
    rows = []
    for name in ("pbmc3k", "Kang ctrl", "AML"):
        for kind in ("variable", "random"):
            real = gene_set(real_cells(name), kind, 200, pilot=pilot)
            nulls = (bd.sim.independent_genes(real, "library_size", rng=seed) for seed in seeds(RUNS, pilot))
            rows.append({"margins and depths": name, "200 genes": kind, **summarise([*map(null_rates, nulls)])})
    return pd.DataFrame(rows)


def harder_nulls(pilot: bool) -> pd.DataFrame:
    pbmc = gene_set(real_cells("pbmc3k"), "variable", 200, pilot=pilot)
    types = {name: pbmc[pbmc.obs["cell_type"] == name] for name in ("CD4 T", "CD14 Monocytes")}
    wide = gene_set(real_cells("Kang ctrl monocytes"), "random", 600, pilot=pilot)[:300]
    narrow = gene_set(real_cells("Kang ctrl"), "random", 60, pilot=pilot)
    many = ad.concat([narrow] * 30, index_unique="-")

    def null(real: ad.AnnData, seed: int) -> ad.AnnData:
        return bd.sim.independent_genes(real, "library_size", rng=seed)

    def mixture(seed: int) -> ad.AnnData:
        return ad.concat({name: null(cells, seed) for name, cells in types.items()}, label="type", index_unique="-")

    cases = {
        "two cell types, as a covariate": (RUNS, lambda seed: null_rates(mixture(seed), covariates="type")),
        "two cell types, ignored": (RUNS, lambda seed: null_rates(mixture(seed))),
        "300 cells, 600 genes": (RUNS, lambda seed: null_rates(null(wide, seed))),
        f"{many.n_obs:,} cells, 60 genes": (5, lambda seed: null_rates(null(many, seed))),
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
    run_experiments(
        __doc__, {"independent_genes": independent_genes, "harder_nulls": harder_nulls, "known_edges": known_edges}
    )
