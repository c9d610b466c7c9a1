"""Partial correlations under a ridge penalty, and the two things made of them: scores and weights of p-values."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import spotrf, spotri

from ._pairs import upper

# In units of a gene's variance, for a gene that is detected in every cell.
_RIDGE = 2.0
# The share of the error budget that is spread evenly, and so the least weight that a pair can get.
_EVEN_SHARE = 0.5
# Ratios of the weaker sign's size to the stronger's. Chance alone gives ones above the second, which count as 1.
_IMBALANCED, _BALANCED = 0.7, 0.8


def ridge_inverse(correlation: NDArray, ridge: NDArray | float) -> NDArray[np.float32]:
    """Return ``(correlation + diag(ridge))^-1``. By Cholesky's method that takes a third of the usual time."""
    # The ridge makes single precision enough. The matrix is symmetric, and its transpose has LAPACK's layout.
    matrix = np.array(correlation.T, np.float32, order="F")
    matrix[np.diag_indices_from(matrix)] += ridge
    factor, has_failed = spotrf(matrix, lower=True)
    if has_failed:  # the correlations of genes that hardly vary are rounding noise, and need not be definite
        return np.linalg.inv(matrix).astype(np.float32, copy=False)
    lower, _ = spotri(factor, lower=True, overwrite_c=True)
    return np.where(np.tri(len(lower), dtype=bool).T, lower.T, lower)


class RidgeNetwork:
    """The network ``P = (correlation + diag(ridge))^-1``.

    A ridge shares weight among the genes of a family, where the lasso picks a few. It is
    ``2 / detected^(1/4)``, for each gene's share of cells with a count: a rare gene is mostly sampling noise.
    """

    def __init__(self, correlation: NDArray, detected: NDArray) -> None:
        self.correlation = correlation
        self.ridge = _RIDGE / detected**0.25
        self.precision = ridge_inverse(correlation, self.ridge)

    @cached_property
    def partial(self) -> NDArray[np.float32]:
        """The partial correlations ``W_jk = -P_jk / sqrt(P_jj P_kk)``, with a zero diagonal."""
        scales = np.sqrt(np.diag(self.precision))
        partial = np.outer(-scales, scales)
        np.divide(self.precision, partial, out=partial)
        np.fill_diagonal(partial, 0)
        return partial

    def shared_neighbours(self, n_cells: int) -> NDArray[np.float32]:
        """Return ``W @ W``, less what a pair's own correlation puts there: the other genes' prediction of its edge.

        Two genes that correlate by chance also have alike chance correlations with all others, the more so the
        fewer cells there are per gene. Left in, that would count a pair's noise twice.
        """
        diagonal = np.diag(self.precision)
        # tau = sum_l (P C P)_ll / P_ll / n, where P C P = P - P diag(ridge) P.
        tau = np.sum(1 - self.precision**2 @ self.ridge.astype(np.float32) / diagonal) / n_cells
        # For unrelated genes, E[(W @ W)_jk | C_jk] = tau (sqrt(P_jj P_kk) C_jk - (P_jj + P_kk) W_jk).
        partial, diagonal = self.partial, (tau * diagonal).astype(np.float32)
        shared = partial @ partial.T
        shared += np.add.outer(diagonal, diagonal) * partial
        shared -= np.outer(np.sqrt(diagonal), np.sqrt(diagonal)) * self.correlation.astype(np.float32)
        return shared


def score_pairs(partial: NDArray, z: NDArray) -> NDArray[np.floating]:
    """Return each pair's score: the size of its ``partial`` correlation, or zero if its test points the other way.

    Where one sign dominates a network, pairs of the other are more often noise or by-products. They are
    discounted by the ratio of the two signs' mean sizes among their strongest pairs, as many as there are genes.
    """
    values = upper(partial)
    ordered = np.sort(values)
    positive = ordered[-len(partial) :].clip(min=0).mean()
    negative = -ordered[: len(partial)].clip(max=0).mean()
    ratios = np.array([negative, positive]) / max(positive, negative, 1e-30)
    of_negative, of_positive = np.interp(ratios, [0, _IMBALANCED, _BALANCED], [0, _IMBALANCED, 1]).astype(values.dtype)
    discount = np.where(values > 0, of_positive, of_negative)
    return np.abs(values) * discount * (values * z > 0)


def weigh_pairs(shared_neighbours: NDArray, z: NDArray) -> NDArray[np.float32]:
    """Return the weight of each pair's p-value.

    Half of the error budget goes to the pairs by their rank in ``|shared_neighbours|``, in proportion to
    ``1 / (rank + 2 n_genes)^2``. A pair whose test has the other sign forfeits its part, so the weights average
    1 at most.
    """
    predicted = upper(shared_neighbours)
    by_rank = (np.arange(len(predicted), dtype=np.float32) + 2 * len(shared_neighbours)) ** -2
    priority = np.empty_like(by_rank)
    priority[np.argsort(-np.abs(predicted))] = by_rank / by_rank.mean(dtype=np.float64)
    return _EVEN_SHARE + (1 - _EVEN_SHARE) * priority * (predicted * z > 0)
