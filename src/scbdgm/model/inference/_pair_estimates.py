"""A bias-corrected estimate and a variance for every pair of genes.

A selected pair gets its two nodes' refitted weights, averaged. Any other pair gets one Newton step from
zero: the summed product of the two genes' residuals, over the summed product of their variances. For
all pairs at once those sums are matrix products, taken chunk by chunk of cells.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._parallel._runner import Runner
from ..solver._problem import Problem
from ._pairs import pair_index, upper
from ._refit import RefittedPairs, refit_nodes
from ._residual_products import sum_products

_LEAST_INFORMATION = 1e-12


@dataclass(frozen=True)
class PairEstimates:
    """Arrays over all pairs; the estimate is NaN where a gene does not vary."""

    estimate: NDArray[np.float64]
    sandwich: NDArray[np.float64]  # the estimate's variance as the residuals show it
    model_based: NDArray[np.float64]  # and as the model predicts it
    third_moment: NDArray[np.float64]  # of the estimate, as the residuals show it
    selected: RefittedPairs
    converged: NDArray[np.bool_]  # by gene


def robust_variance(sandwich: NDArray, model_based: NDArray) -> NDArray[np.float64]:
    """Return the sandwich. It collapses where two rare genes never meet, so a low one is averaged with the model's."""
    return np.maximum(sandwich, np.sqrt((sandwich**2 + model_based**2) / 2))


def estimate_pairs(
    problem: Problem,
    support: sparse.csr_matrix,
    runner: Runner,
    samples: NDArray | None = None,
    *,
    start: sparse.csr_matrix | None = None,
) -> PairEstimates:
    """Estimate all pairs, given the symmetric ``support``.

    ``samples`` numbers each cell's sample from 0. The refits begin at ``start``, which only saves time.
    """
    n_genes = problem.regressors.n_genes
    samples = np.zeros(problem.regressors.n_cells, np.int64) if samples is None else samples
    refits = refit_nodes(problem, support, samples, runner, start=start)
    pearson, converged = np.full(n_genes, np.nan), np.ones(n_genes, bool)
    pearson[refits.genes], converged[refits.genes] = refits.pearson, refits.converged

    coef = sparse.identity(n_genes, format="csr")[:, refits.genes] @ refits.coef
    scores, information, squares, cubes = sum_products(problem, coef, runner)
    information += _LEAST_INFORMATION
    model_based = upper(np.outer(pearson, pearson)) / information
    estimate = np.where(np.isnan(model_based), np.nan, scores / information)
    sandwich, third_moment = squares / information**2, cubes / (information**2 * information)

    selected = refits.by_pair()
    places = pair_index(selected.first, selected.second, n_genes)
    estimate[places], model_based[places] = selected.overall, selected.model_based
    sandwich[places] = selected.sandwich.sum(axis=0)
    return PairEstimates(estimate, sandwich, model_based, third_moment, selected, converged)
