"""Do the tests of single edges keep their error rates? Run as ``python -m benchmarks.error_rates``."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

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


def deep_table(seed: int, mean: float, noise: float, spread: float, n_pairs: int = 0) -> ad.AnnData:
    """Return 300 rows of 60 deep genes beside 500 others. Planted pairs are neighbours, and correlate by about 0.5."""
    rng = np.random.default_rng(seed)
    means = mean * np.exp(np.r_[rng.normal(0, 0.5, 60), rng.normal(-2, 1, 500)])
    biology = rng.normal(0, noise, (300, 560))
    paired = slice(2 * n_pairs)
    biology[:, paired] += np.repeat(rng.normal(size=(300, n_pairs)), 2, axis=1) * np.sqrt(noise**2 + 1 / means[paired])
    return ad.AnnData(rng.poisson(np.exp(rng.normal(0, spread, (300, 1)) + biology) * means).astype(np.float32))


def metacells(real: ad.AnnData, seed: int, sizes: tuple[int, int]) -> ad.AnnData:
    """Sum cells whose genes were made independent into 200 rows, each of a number of cells between ``sizes``."""
    rng = np.random.default_rng(seed)
    row = np.repeat(np.arange(200), np.exp(rng.uniform(*np.log(sizes), 200)).round().astype(int))
    null = bd.sim.independent_genes(real.X[rng.integers(real.n_obs, size=len(row))], rng=seed)
    return ad.AnnData(sparse.csr_matrix((np.ones(len(row), np.float32), (row, np.arange(len(row))))) @ null.X)


def _deep_run(null: ad.AnnData, planted: ad.AnnData | None, seed: int) -> dict[str, float]:
    genes = null.var_names[:60]
    bd.tl.bridge(null, genes)
    pairs = bd.get.pairs(null)
    run = {"p < .05": (pairs["pval"] < 0.05).mean(), "significant": np.sum(pairs["padj"] <= 0.05)}
    null.obs["half"] = np.random.default_rng(seed).permutation(np.resize(["a", "b"], null.n_obs))
    bd.tl.bridge(null, genes, groupby="half")
    bd.tl.compare(null, "a", "b", unit="cell")
    changes = bd.get.differences(null, fdr=None)
    run["halves: findings"] = sum(np.sum(table["padj"] <= 0.05) for table in (changes, bd.get.rewiring(null)))
    if planted is not None:
        bd.tl.bridge(planted, genes)
        edges = bd.get.edges(planted, fdr=0.05)
        ends = edges[["gene_a", "gene_b"]].to_numpy(int) // 2
        run["of 20 pairs found"] = np.sum((ends[:, 0] == ends[:, 1]) & (ends[:, 0] < 20))
    return run


def deep_counts(pilot: bool) -> pd.DataFrame:
    rows, runs = [], seeds(3 if pilot else 10, pilot)
    for mean, noise, spread in product((30, 300, 30_000), (0, 0.15), (0.3, 1)):
        case = {"counts": f"{mean:,}, {'overdispersed' if noise else 'Poisson'}", "depths": f"log sd {spread}"}
        tables = {seed: [deep_table(seed, mean, noise, spread, n_pairs) for n_pairs in (0, 20)] for seed in runs}
        rows.append(case | summarise([_deep_run(*tables[seed], seed) for seed in runs]))
    real = real_cells("Kang ctrl monocytes")
    real = real[:, np.argsort(-np.ravel(real.X.mean(axis=0)))[:1000]].copy()
    for sizes in ((20, 40), (5, 200)):
        case = {"counts": "sums of monocytes", "depths": f"{sizes[0]} to {sizes[1]} cells"}
        rows.append(case | summarise([_deep_run(metacells(real, seed, sizes), None, seed) for seed in runs]))
    return pd.DataFrame(rows)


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
    tables = independent_genes, spike_ins, harder_nulls, deep_counts, known_edges
    run_experiments(__doc__, {run.__name__: run for run in tables})
