"""How closely a gene follows its neighbours, and a module's genes each other, in each sample of two groups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._parallel._runner import Runner
from ..model.inference._ridge import ridge_inverse
from ._cell_means import Moments, sample_values, sum_terms
from ._regression import SampleValues
from ._residual_levels import ResidualLevels, as_correlation

N_FOLDS = 5
_RIDGE = 2.0


@dataclass(frozen=True)
class CouplingInput:
    """One group's levels, with each cell's sample and fold."""

    levels: ResidualLevels
    samples: NDArray[np.int64]
    folds: NDArray[np.int64]

    @cached_property
    def cells_by_fold(self) -> list[NDArray[np.int64]]:
        """The cells of each fold; some may have none."""
        return [np.flatnonzero(self.folds == fold) for fold in range(N_FOLDS)]


@dataclass(frozen=True, eq=False)
class _Weights:
    folds: NDArray[np.int64]  # by cell
    neighbours: list[NDArray[np.float32]]  # by fold; column j predicts gene j
    members: sparse.csr_matrix  # genes x modules, scaled to unit variance


def coupling_and_coherence(
    groups: Sequence[CouplingInput], members: sparse.csr_matrix, runner: Runner
) -> tuple[tuple[SampleValues, SampleValues], tuple[SampleValues, SampleValues]]:
    """Return two groups' samples x genes couplings, and their samples x modules coherences.

    ``members`` is genes x modules, with a one for each member.
    """
    by_group = [group.levels.products(group.cells_by_fold, runner) for group in groups]
    by_fold, n_cells = by_group[0] + by_group[1], sum(len(group.samples) for group in groups)
    total = by_fold.sum(axis=0)
    to_unit = as_correlation(total)[1] * np.sqrt(n_cells)
    # Weights that had seen a cell would predict it too well, and more so in the noisier group.
    neighbours = [(neighbour_weights(total - held_out) * to_unit[:, None]).astype(np.float32) for held_out in by_fold]
    scaled = sparse.csr_matrix(sparse.diags(to_unit) @ members, dtype=np.float32)

    def sum_group(group: CouplingInput) -> list[Moments]:
        shared = group.levels, _Weights(group.folds, neighbours, scaled)
        return sum_terms(_terms, shared, group.samples, group.cells_by_fold, runner)

    couplings, coherences = zip(*map(sum_group, groups), strict=True)
    noise = [
        (np.diag(products.sum(axis=0)) - group.levels.thinning_variances()) * to_unit**2 / len(group.samples)
        for group, products in zip(groups, by_group, strict=True)
    ]
    prediction_variance = sum(moments.sums[2].sum(axis=0) for moments in couplings) / n_cells
    shared = _variance_through_weights(noise[0], noise[1], n_cells) / np.maximum(prediction_variance, 1e-12)
    first, second = sample_values(couplings[0], couplings[1], correlation)
    sizes = np.ravel((scaled != 0).sum(axis=0))
    return (
        (replace(first, shared_variance=shared / 2), replace(second, shared_variance=shared / 2)),
        sample_values(coherences[0], coherences[1], lambda means: cronbach_alpha(means, sizes)),
    )


def neighbour_weights(products: NDArray) -> NDArray:
    """Return the ridge regression of each standardised gene on all others, as columns."""
    precision = ridge_inverse(as_correlation(products)[0], _RIDGE)
    weights = -precision / np.diag(precision)
    np.fill_diagonal(weights, 0)
    return weights


def _variance_through_weights(first: NDArray, second: NDArray, n_cells: int) -> NDArray[np.float64]:
    """Return the variance that a difference of covariances with the prediction gains because weights are estimated.

    A cell enters twice: in its own fold, and in the other folds' weights. The second effect cancels between
    groups whose levels vary alike. For genes' variances ``a`` and ``b`` in the two groups, what remains is
    ``sum_k (a_j a_k - b_j b_k)^2 (d weight / d correlation / n)^2``.
    """
    imbalance = first**2 * (first @ first) - 2 * first * second * (first @ second) + second**2 * (second @ second)
    return np.maximum(imbalance, 0) * N_FOLDS / (N_FOLDS - 1) / ((1 + _RIDGE) * n_cells) ** 2


def correlation(means: NDArray) -> tuple[NDArray, NDArray]:
    """Return ``xy / sqrt(xx yy)`` and its gradient, from the means of ``xy``, ``xx`` and ``yy``."""
    product, first, second = means
    scale = 1 / np.sqrt(np.where(np.minimum(first, second) > 1e-9, first * second, np.nan))
    value = product * scale
    return value, np.array([scale, -value / (2 * first), -value / (2 * second)])


def cronbach_alpha(means: NDArray, sizes: NDArray) -> tuple[NDArray, NDArray]:
    """Return ``k / (k - 1) (1 - sum of variances / variance of the sum)`` and its gradient."""
    of_genes, of_sum = means
    factor = np.where(sizes > 1, sizes / (sizes - 1), np.nan)
    return factor * (1 - of_genes / of_sum), factor * np.array([-1 / of_sum, of_genes / of_sum**2])


def _terms(shared: tuple[ResidualLevels, _Weights], cells: NDArray[np.int64]) -> list[list[NDArray]]:
    """Return the cells' expected products over all thinnings, for the couplings and for the coherences."""
    levels, by_fold = shared
    residuals, noise = levels.rows(cells)
    weights, members = by_fold.neighbours[by_fold.folds[cells[0]]], by_fold.members
    squares, prediction = residuals**2 + noise, residuals @ weights
    coupling = [residuals * prediction, squares, prediction**2 + noise @ weights**2]
    coherence = [squares @ members.power(2), (residuals @ members) ** 2 + noise @ members.power(2)]
    return [coupling, coherence]
