"""Are the modules large, repeatable and meaningful, beside Hotspot's? Run as ``python -m benchmarks.modules``."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse, stats
from sklearn.metrics import adjusted_rand_score

import scbdgm as bd

from .helpers.common import data_folder, gene_set, run_experiments, seeds
from .helpers.pairs import upper
from .quality import halves, peer_input, peer_result, shuffled_cells

DATA_SETS = ("pbmc3k", "Kang ctrl", "Kang stim")
NULL_RUNS = 5


def variable_genes(name: str, pilot: bool) -> ad.AnnData:
    return gene_set(shuffled_cells(name), "variable", 500, pilot=pilot)


def our_modules(adata: ad.AnnData, seed: int = 0) -> np.ndarray:
    """Return the number of each gene's module, or -1."""
    bd.tl.modules(adata, rng=seed)
    return adata.var["bridge_module"].cat.codes.to_numpy()


def hotspot_modules(adata: ad.AnnData) -> np.ndarray:
    return peer_result("Hotspot", *peer_input(adata))["modules"]


def agreement(one: np.ndarray, other: np.ndarray) -> float:
    """Return the adjusted Rand index among the genes that both assign."""
    both = (one >= 0) & (other >= 0)
    return adjusted_rand_score(one[both], other[both]) if both.any() else np.nan


def hallmark_enrichment(modules: np.ndarray, genes: pd.Index) -> dict[str, object]:
    """Test each module for each Hallmark set, with the given genes as background."""
    lines = (data_folder() / "reference" / "hallmark.gmt").read_text().splitlines()
    sets = np.array([genes.isin(line.split("\t")[2:]) for line in lines], int)
    sets = sets[sets.sum(axis=1) >= 3]
    members = np.equal.outer(np.unique(modules[modules >= 0]), modules).astype(int)
    pval = stats.hypergeom.sf(members @ sets.T - 1, len(genes), sets.sum(axis=1), members.sum(axis=1)[:, None])
    enriched = stats.false_discovery_control(pval, axis=None).reshape(pval.shape) <= 0.05
    share_a_set, share_a_module = upper(sets.T @ sets) > 0, upper(members.T @ members) > 0
    return {
        "modules with a Hallmark set": int(enriched.any(axis=1).sum()),
        "Hallmark sets found": int(enriched.any(axis=0).sum()),
        "pairs in one set, over chance": share_a_set[share_a_module].mean() / share_a_set.mean(),
    }


def module_quality(pilot: bool) -> pd.DataFrame:
    rows = []
    for name in DATA_SETS:
        adata = variable_genes(name, pilot)
        parts = halves(adata)
        for cells in (adata, *parts):
            bd.tl.bridge(cells)
        for method, find in (("scbdgm", our_modules), ("Hotspot", hotspot_modules)):
            modules = find(adata)
            rows.append(
                {
                    "500 variable genes": name,
                    "method": method,
                    "modules": len(np.unique(modules[modules >= 0])),
                    "genes in them": int(np.sum(modules >= 0)),
                    "ARI of halves": agreement(*map(find, parts)) if find is our_modules else np.nan,
                }
                | hallmark_enrichment(modules, adata.var_names)
            )
    return pd.DataFrame(rows)


def module_stability(pilot: bool) -> pd.DataFrame:
    rows = []
    for name in DATA_SETS:
        adata = variable_genes(name, pilot)
        bd.tl.bridge(adata)
        first, *others = (our_modules(adata, seed) for seed in seeds(4, pilot))
        with_module = 0
        for seed in seeds(NULL_RUNS, pilot):
            null = bd.sim.independent_genes(adata, "total_counts", rng=seed)
            null.obs["total_counts"] = null.obs["library_size"]
            bd.tl.bridge(null)
            with_module += np.any(our_modules(null) >= 0)
        rows.append(
            {
                "500 variable genes": name,
                "lowest ARI with three other seeds": min(agreement(first, other) for other in others),
                "runs on independent genes with a module": f"{with_module} of {NULL_RUNS}",
            }
        )
    return pd.DataFrame(rows)


def independent_cells(kind: str, spread: float, median: int, seed: int) -> ad.AnnData:
    """Draw 3,000 cells x 2,000 genes that share nothing but depth and, for some kinds, the ``label`` of a cell."""
    rng, shape = np.random.default_rng(seed), (3000, 2000)
    means, labels = np.exp(rng.normal(0, 1.7, shape[1])), rng.choice(5, shape[0], p=np.arange(1, 6) / 15)
    rates = median * means / means.sum() * rng.lognormal(0, spread, (shape[0], 1))
    if kind in ("cell types", "batches"):
        effects = rng.normal(0, 1.5 if kind == "cell types" else 0.4, (5, shape[1]))
        effects *= rng.random(effects.shape) < (0.2 if kind == "cell types" else 1)
        rates = rates * np.exp(effects + rng.normal(0, 0.5, (5, 1)))[labels]
    counts = rng.poisson(rates * rng.gamma(10, 0.1, shape))
    if kind == "reads":  # molecules differ in their reads, and so do cells
        counts = rng.poisson(rng.gamma(1.5 * counts + 1e-12, 1 / 1.5) * rng.lognormal(np.log(50), 0.4, (shape[0], 1)))
    return ad.AnnData(sparse.csr_matrix(counts.astype(np.float32)), obs={"label": pd.Categorical(labels)})


def module_nulls(pilot: bool) -> pd.DataFrame:
    cases = [("UMIs", spread, median) for spread in (0.3, 0.6, 0.9) for median in (1000, 20_000)]
    cases += [("cell types", 0.5, 5000), ("batches", 0.5, 5000), ("reads", 0.4, 8000)]
    rows = []
    for kind, spread, median in cases:
        with_module = 0
        for seed in seeds(20, pilot):
            adata = independent_cells(kind, spread, median, seed)
            bd.tl.bridge(adata, n_genes=300, covariates="label" if kind in ("cell types", "batches") else None)
            with_module += np.any(our_modules(adata) >= 0)
        rows.append((kind, spread, median, int(with_module)))
    return pd.DataFrame(rows, columns=["counts", "spread of log depth", "molecules", "of 20 runs with a module"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_experiments(__doc__, {run.__name__: run for run in (module_quality, module_stability, module_nulls)})
