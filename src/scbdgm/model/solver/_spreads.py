"""What the covariates leave of each gene's variation."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..kernels._products import cross_products

# A direction of the covariates with less variance than this is rounding noise.
_UNRESOLVED = 3e-7


def find_spreads(
    levels: sparse.csr_matrix, covariates: sparse.csr_matrix, indicators: NDArray, scales: NDArray
) -> NDArray:
    """Return `Problem.spreads`. The strata's ``indicators`` are covariates; ``scales`` are the regressors'."""
    n_cells, n_genes = levels.shape
    others = np.setdiff1d(np.arange(1, covariates.shape[1]), indicators)
    on_free = (covariates.T @ covariates[:, np.append(others, 0)]).toarray()
    moments = np.hstack([cross_products(covariates, levels), on_free]) / n_cells  # the last column has the means

    # The strata are orthogonal already. The first is what the others leave of the intercept.
    by_stratum = np.vstack([moments[0] - moments[indicators].sum(axis=0), moments[indicators]])
    on_strata = by_stratum[:, :-1] / np.sqrt(np.maximum(by_stratum[:, -1:], 1 / n_cells))

    # The other covariates, scaled alike, give what the strata leave of them.
    own_scales = scales[n_genes + others]
    left = (moments[others, :-1] - on_strata[:, n_genes:].T @ on_strata) / own_scales[:, None]
    variances, directions = np.linalg.eigh(left[:, n_genes:] / own_scales)
    resolved = variances > _UNRESOLVED
    on_others = (directions[:, resolved] / np.sqrt(variances[resolved])).T @ left

    squares = scales[:n_genes] ** 2
    unexplained = squares - (np.vstack([on_strata, on_others])[:, :n_genes] ** 2).sum(axis=0)
    return np.sqrt(np.where(unexplained > 1e-5 * squares, unexplained, 0))
