"""One set of modules for a study, from the correlations inside all its subsets and groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._input._rows import evenly_by_depth
from .._input._tables import row_slices
from .._parallel._runner import Runner
from .._samples._cells import SampledCells
from ..model.inference._correlation import Correlations, scaled_inverse
from ..model.inference._modules import find_modules, name_modules
from ..model.kernels._products import cross_products
from ..pp._adjustment import covariate_table
from ..pp._reload import FittedCells, fitted_genes
from ._subset_jobs import SubsetJobs

# More cells of one group would add little, and drown the programs of rarer cell types.
_MOST_CELLS = 10_000


@dataclass
class _Sums:
    """What `Correlations.of_sums` takes, over some groups."""

    products: NDArray[np.float64]
    noise: NDArray[np.float64]
    n_detected: NDArray[np.float64]
    weighted_shares: NDArray[np.float64]
    n_cells: int = 0

    @classmethod
    def empty(cls, n_genes: int) -> _Sums:
        return cls(np.zeros((n_genes, n_genes)), np.zeros((n_genes, n_genes)), np.zeros(n_genes), np.zeros(n_genes))

    def add(self, other: _Sums) -> None:
        self.products += other.products
        self.noise += other.noise
        self.n_detected += other.n_detected
        self.weighted_shares += other.weighted_shares
        self.n_cells += other.n_cells

    def add_group(self, logged: sparse.csr_matrix, covariates: sparse.csr_matrix) -> None:
        inverse = scaled_inverse((covariates.T @ covariates).toarray())
        coef = inverse @ cross_products(covariates, logged)
        squares = np.zeros_like(coef)
        for rows in row_slices(logged.shape[0]):
            residuals = (logged[rows].toarray() - covariates[rows] @ coef).astype(np.float32)
            self.products += residuals.T @ residuals
            squares += covariates[rows].T @ residuals**2
        self.noise += squares.T @ inverse @ squares
        seen = logged.getnnz(axis=0)
        self.n_detected += seen
        self.weighted_shares += seen**2 / logged.shape[0]
        self.n_cells += logged.shape[0] - covariates.shape[1]


def study_modules(jobs: SubsetJobs) -> _store.Modules:
    """Find modules among all genes that any subset fitted. Which group or subset a cell is in favours no module."""
    genes = all_fitted_genes(jobs.subsets)
    positions = genes.pop("position").to_numpy()
    sums = _Sums.empty(len(genes))
    for own in jobs.run(_sum_subset, dict.fromkeys(jobs.subsets, positions), "Correlating subsets"):
        sums.add(own)
    # A marker of one cell type is as well detected as it is there.
    shares = sums.weighted_shares / sums.n_detected.clip(1)
    correlations = Correlations.of_sums(sums.products, sums.noise, max(sums.n_cells, 1), shares)
    members = name_modules(find_modules(correlations), genes["label"].to_numpy())
    return replace(_store.Modules.of(genes, members), are_shared=True)


def all_fitted_genes(subsets: Sequence[_store.Subset]) -> pd.DataFrame:
    """Return the genes of all subsets by name, with their ``position`` in ``var``."""
    tables = [subset.genes.astype(object).assign(position=fitted_genes(subset), fitted=True) for subset in subsets]
    return pd.concat(tables).drop_duplicates("name").sort_values("name", ignore_index=True)


def _sum_subset(cells: FittedCells, subset: _store.Subset, genes: NDArray, _: Runner) -> _Sums:
    sums, obs = _Sums.empty(len(genes)), cells.obs_as_fitted
    if not subset.networks:
        return sums
    by_network = cells.by_network(subset, subset.networks)
    members = [evenly_by_depth(own, cells.depth, obs.index, _MOST_CELLS) for own in by_network]
    sampled = SampledCells.of(cells, members)
    logged = sparse.vstack([sampled.logged(*chunk) for chunk in sampled.read(genes, "Correlating genes")], format="csr")
    for number in range(len(members)):
        own = sampled.samples == number
        covariates = covariate_table(obs, sampled.positions[own], sampled.size[own], None, subset.settings)
        sums.add_group(logged[own], sparse.hstack([np.ones((own.sum(), 1)), covariates], format="csr"))
    return sums
