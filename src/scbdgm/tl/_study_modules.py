"""One set of modules for a study, from the correlations inside all its subsets and groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._input._rows import evenly_by_depth
from .._input._tables import as_float, row_slices, slice_rows
from .._parallel._runner import Runner
from .._samples._cells import SampledCells
from ..model.inference._correlation import CONSTANT, Correlations, scaled_inverse
from ..model.inference._modules import find_modules, name_modules
from ..model.kernels._products import cross_products
from ..pp._adjustment import covariate_table
from ..pp._reload import FittedCells, fitted_genes
from ._subset_jobs import SubsetJobs

# More cells of one group would add little, and drown the programs of rarer cell types.
_MOST_CELLS = 10_000


class _Sums(NamedTuple):
    """Over some cells."""

    products: NDArray[np.float32]  # of the residuals
    noise: NDArray[np.float32]  # the products of their expected squares
    n_detected: NDArray[np.float64]
    weighted_shares: NDArray[np.float64]
    n_cells: int

    @classmethod
    def of(cls, logged: sparse.csr_matrix, covariates: sparse.csr_matrix) -> _Sums:
        inverse = scaled_inverse((covariates.T @ covariates).toarray())
        coef = (inverse @ cross_products(covariates, logged)).astype(np.float32)
        products, squares = np.zeros((logged.shape[1],) * 2, np.float32), np.zeros_like(coef)
        logged, covariates = as_float(logged, np.float32), as_float(covariates, np.float32)
        for rows in row_slices(logged.shape[0]):
            residuals, own = slice_rows(logged, rows).toarray(), slice_rows(covariates, rows)
            residuals -= own @ coef
            products += residuals.T @ residuals
            squares += own.T @ np.square(residuals, out=residuals)
        noise, seen = squares.T @ (inverse @ squares).astype(np.float32), logged.getnnz(axis=0).astype(np.float64)
        return cls(products, noise, seen, seen**2 / logged.shape[0], logged.shape[0] - covariates.shape[1])

    def plus(self, other: _Sums) -> _Sums:
        """Add to its tables in place."""
        return _Sums(*map(iadd, self, other))

    def correlations(self) -> Correlations:
        n_cells, variances = max(self.n_cells, 1), np.diag(self.products).astype(np.float64)
        variances = np.where(variances > CONSTANT, variances, np.inf)
        scales = np.outer(variances, variances)
        matrix = np.clip(self.products / np.sqrt(scales), -1, 1)
        np.fill_diagonal(matrix, 1)
        # A marker of one cell type is as well detected as it is there.
        shares = self.weighted_shares / self.n_detected.clip(1)
        return Correlations(matrix, n_cells, shares.clip(1 / n_cells), np.maximum(n_cells * self.noise / scales, 1))


def study_modules(jobs: SubsetJobs) -> _store.Modules:
    """Find modules among all genes that any subset fitted. Which group or subset a cell is in favours no module.

    The fit's own correlations cover only each subset's genes, and give smaller and less repeatable modules.
    """
    genes = all_fitted_genes(jobs.subsets)
    positions = genes.pop("position").to_numpy()
    by_subset = jobs.run(_sum_subset, dict.fromkeys(jobs.subsets, positions), "Correlating subsets")
    sums = reduce(_Sums.plus, filter(None, by_subset))
    members = name_modules(find_modules(sums.correlations()), genes["label"].to_numpy())
    return replace(_store.Modules.of(genes, members), are_shared=True)


def all_fitted_genes(subsets: Sequence[_store.Subset]) -> pd.DataFrame:
    """Return the genes of all subsets by name, with their ``position`` in ``var``."""
    tables = [subset.genes.astype(object).assign(position=fitted_genes(subset), fitted=True) for subset in subsets]
    return pd.concat(tables).drop_duplicates("name").sort_values("name", ignore_index=True)


def _sum_subset(cells: FittedCells, subset: _store.Subset, genes: NDArray, _: Runner) -> _Sums | None:
    if not subset.networks:
        return None
    obs, by_network = cells.obs_as_fitted, cells.by_network(subset, subset.networks)
    members = [evenly_by_depth(own, cells.depth, obs.index, _MOST_CELLS) for own in by_network]
    sampled = SampledCells.of(cells, members)
    logged = sparse.vstack([sampled.logged(*chunk) for chunk in sampled.read(genes, "Correlating genes")], format="csr")

    def sum_group(number: int) -> _Sums:
        own = sampled.samples == number
        covariates = covariate_table(obs, sampled.positions[own], sampled.size[own], None, subset.settings)
        return _Sums.of(logged[own], sparse.hstack([np.ones((own.sum(), 1)), covariates], format="csr"))

    return reduce(_Sums.plus, map(sum_group, range(len(members))))
