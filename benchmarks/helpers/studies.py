"""The comparisons of real cells that the benchmarks run: true ones, and nulls in which any finding is false."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import anndata as ad
import numpy as np

import scbdgm as bd

from .common import in_half, real_cells

N_GENES = 300


@cache
def chosen_genes(name: str, pilot: bool, groupby: str | None = None) -> ad.AnnData:
    """Return real cells with the genes that ``select_genes`` takes from one half of all."""
    half = real_cells(name)
    half = half[:, in_half(half, pilot)].copy()
    return half[:, bd.pp.select_genes(half, N_GENES, groupby=groupby)].copy()


def with_sides(adata: ad.AnnData, in_first: np.ndarray) -> ad.AnnData:
    adata = adata.copy()
    adata.obs["side"] = np.where(in_first, "a", "b")
    return adata


def thinned(adata: ad.AnnData, by_cell: np.ndarray, by_gene: np.ndarray, rng: np.random.Generator) -> ad.AnnData:
    """Keep each molecule with probability ``by_cell``, and those of side "a" with ``by_gene`` too."""
    counts, entries = adata.X, np.diff(adata.X.indptr)
    others = adata.obs["total_counts"].to_numpy(int) - np.ravel(counts.sum(axis=1)).astype(int)
    of_gene = np.where(np.repeat(adata.obs["side"] == "a", entries), by_gene[counts.indices], 1)
    counts.data = rng.binomial(counts.data.astype(int), np.repeat(by_cell, entries) * of_gene)
    counts.eliminate_zeros()
    adata.obs["total_counts"] = rng.binomial(others, by_cell) + np.ravel(counts.sum(axis=1))
    return adata


def random_split(
    share: float = 0.5, depth: float = 1, share_of_genes: float = 0
) -> Callable[[ad.AnnData, int], ad.AnnData]:
    def split(real: ad.AnnData, seed: int) -> ad.AnnData:
        rng = np.random.default_rng(seed)
        first = rng.permutation(real.n_obs) < share * real.n_obs
        by_gene = np.where(rng.permutation(real.n_vars) < share_of_genes * real.n_vars, 0.25, 1)
        return thinned(with_sides(real, first), np.where(first, depth, 1.0), by_gene, rng)

    return split


def shuffled_diagnoses(real: ad.AnnData, seed: int) -> ad.AnnData:
    diagnosis = real.obs.groupby("donor", observed=True)["condition"].first()
    patients = diagnosis.index[np.random.default_rng(seed).permutation(diagnosis.to_numpy() == "Severe")]
    return with_sides(real, real.obs["donor"].isin(patients))


def split_donors(real: ad.AnnData, seed: int) -> ad.AnnData:
    """Take one of the 35 splits of seven or eight donors; successive seeds give different ones."""
    donors = sorted(real.obs["donor"].unique())
    splits = list(combinations(donors[:7], 4))
    return with_sides(real, real.obs["donor"].isin(splits[np.random.default_rng(0).permutation(35)[seed % 35]]))


@dataclass(frozen=True)
class Null:
    """Makes sides "a" and "b" that do not differ in their dependence."""

    name: str
    cells: str
    make: Callable[[ad.AnnData, int], ad.AnnData]
    units: tuple[str, ...]
    changes_expression: bool = False


NULLS = (
    Null("random halves", "Kang ctrl monocytes", random_split(), ("cell", "donor")),
    Null("a tenth of the cells", "Kang ctrl monocytes", random_split(share=0.1), ("cell",)),
    Null("halves, one at a third of the depth", "Kang ctrl monocytes", random_split(depth=1 / 3), ("cell", "donor")),
    Null(
        "a quarter of the cells at a third of the depth",
        "Kang ctrl monocytes",
        random_split(0.25, 1 / 3),
        ("cell", "donor"),
    ),
    Null(
        "30% of genes thinned to a quarter",
        "Kang ctrl monocytes",
        random_split(share_of_genes=0.3),
        ("cell", "donor"),
        True,
    ),
    Null("shuffled diagnoses", "COVID-19 monocytes", shuffled_diagnoses, ("donor",)),
    Null("4 against 4 donors", "Kang ctrl monocytes", split_donors, ("donor",)),
    Null("4 against 3 donors", "Perez T cells", split_donors, ("donor",)),
)
# Cells, group, reference, covariates of the fit.
COMPARISONS = (
    ("Kang monocytes", "stim", "ctrl", None),
    ("COVID-19 monocytes", "Severe", "HC", None),
    ("AML and healthy", "AML", "healthy", "cell_type"),
)
