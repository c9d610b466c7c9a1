"""A group's levels with its covariates regressed out, and their covariances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._parallel._runner import Runner
from ..model.kernels._products import cross_products
from ._cell_means import in_chunks, split_work

_CELLS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class ResidualLevels:
    """Cells x genes. Thinned levels enter by their mean and their variance over all thinnings."""

    means: sparse.csr_matrix
    variances: sparse.csr_matrix | None
    covariates: sparse.csr_matrix
    coef: NDArray[np.float32]
    inflation: NDArray[np.float32]  # by cell; makes up for what the regression takes from a residual

    @classmethod
    def fit(
        cls,
        means: sparse.csr_matrix,
        variances: sparse.csr_matrix | None,
        covariates: sparse.csr_matrix,
        samples: NDArray,
    ) -> "ResidualLevels":
        """Regress on independent ``covariates``, which hold an intercept for each of the ``samples``."""
        sizes, (n_cells, n_covariates) = np.bincount(samples), covariates.shape
        coef = np.linalg.solve(cross_products(covariates, covariates), cross_products(covariates, means))
        leverage = 1 / sizes[samples] + max(n_covariates - len(sizes), 0) / n_cells
        inflation = 1 / np.sqrt(np.maximum(1 - leverage, 0.1))
        return cls(
            means, variances, covariates.astype(np.float32), coef.astype(np.float32), inflation.astype(np.float32)
        )

    def rows(self, cells: NDArray[np.int64]) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Return some cells' residuals, and the variances that thinning adds to them."""
        residuals = self.means[cells].toarray().astype(np.float32, copy=False)
        residuals -= self.covariates[cells] @ self.coef
        residuals *= self.inflation[cells, None]
        return residuals, np.zeros_like(residuals) if self.variances is None else self.variances[cells].toarray()

    def thinning_variances(self) -> NDArray[np.float64] | float:
        """Return each gene's sum over cells of the variance that thinning adds."""
        return 0.0 if self.variances is None else np.ones(self.variances.shape[0]) @ self.variances

    def products(self, parts: Sequence[NDArray[np.int64]], runner: Runner) -> NDArray[np.float32]:
        """Return genes x genes sums of products for each set of cells."""
        tasks = [(number, cells) for number, part in enumerate(parts) for cells in split_work([part])]
        totals = np.zeros((len(parts), self.coef.shape[1], self.coef.shape[1]), np.float32)
        sums = runner.map(_sum_products, self, [cells for _, cells in tasks], "Correlating genes")
        for (number, _), products in zip(tasks, sums, strict=True):
            totals[number] += products
        return totals


def as_correlation(products: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return correlations, and each gene's factor to unit scale. A gene that does not vary has zeros."""
    squares = np.diag(products).astype(np.float64)
    factors = np.divide(1, np.sqrt(squares), out=np.zeros(len(squares)), where=squares > 1e-4)
    correlation = products * np.outer(factors, factors)
    np.fill_diagonal(correlation, 1)
    return correlation, factors


def _sum_products(levels: ResidualLevels, cells: NDArray, cancelled: NDArray) -> NDArray[np.float32]:
    products = np.zeros((levels.coef.shape[1],) * 2, np.float32)
    for chunk in in_chunks(cells, _CELLS_AT_ONCE):
        if cancelled[0]:
            break
        residuals, variances = levels.rows(chunk)
        products += residuals.T @ residuals
        # Genes are thinned independently, so that noise is on the diagonal alone.
        products[np.diag_indices_from(products)] += variances.sum(axis=0)
    return products
