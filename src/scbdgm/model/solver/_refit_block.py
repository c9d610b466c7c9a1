"""Refits a block of nodes on their neighbours, and gives each neighbour an estimate and variances.

All rest on ``f``, the part of a neighbour that the other predictors do not explain, and on each cell's residual ``e``
(expected minus observed) and variance ``v``.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined
from ..kernels._regressors import Regressors
from ..kernels._tile_products import sum_moments
from ..kernels._tiles import Layout, Runs
from ._block import Block, node_at
from ._hessian import LEAST_DAMPING, sum_hessian
from ._newton import Control, minimise
from ._objective import Objective, build_objective, put_coef, take_coef
from ._quadratic import dot, invert

# A weak ridge keeps a weight finite where two genes never meet. The closing Newton step ignores it.
_PRIOR_SD = 0.5
# A large refit, of many neighbours or cells, stops sooner, which the closing step makes up for.
_MANY_NEIGHBOURS, _MANY_CELLS, _LOOSE_TOL = 20, 50_000, 0.1
# Its variances take each f from so many terms. In real cells that moves z by about 1%, and by a few times that where
# dozens of predictors explain a neighbour in equal parts.
_MAIN_TERMS = 10
_TINY, _LEAST_LEFT_OUT = 1e-12, 1e-3


class Estimates(NamedTuple):
    """What refits show in some ``samples``. The last four have a row for each neighbour of one node after another."""

    samples: Runs
    pearson: NDArray[np.float64]  # by node: observed over expected residual variance
    estimate: NDArray[np.float64]  # by sample
    information: NDArray[np.float64]  # by sample
    sandwich: NDArray[np.float64]  # each sample's part of the variance of all samples' estimate
    leverage: NDArray[np.float64]

    @classmethod
    def zeros(cls, samples: Runs, n_nodes: int, n_neighbours: int) -> "Estimates":
        """Return tables for `refit_block` to fill."""
        estimate, information, sandwich = np.zeros((3, n_neighbours, samples.labels.max(initial=0) + 1))
        return cls(samples, np.zeros(n_nodes), estimate, information, sandwich, np.zeros(n_neighbours))


@helper
def refit_block(
    regressors: Regressors,
    layout: Layout,
    block: Block,
    penalties: NDArray,
    control: Control,
    out: Estimates,
    room: NDArray,
) -> NDArray:
    """Refit each node on the genes whose ``penalties`` are zero, and fill ``out``; return which converged."""
    converged, candidates = np.empty(len(block.genes), np.bool_), np.empty(regressors.n_genes, np.int64)
    ridge, first = 1 / (_PRIOR_SD * _PRIOR_SD * regressors.n_cells), 0
    for row in range(len(block.genes)):
        converged[row] = False
        if control.cancelled[0]:
            continue
        size = 0
        for gene in range(regressors.n_genes):
            candidates[size] = gene
            size += penalties[row, gene] == 0
        is_large = size > _MANY_NEIGHBOURS or regressors.n_cells > _MANY_CELLS
        tol = _LOOSE_TOL if is_large else control.tol
        node, neighbours = node_at(block, row), candidates[:size]
        objective, room = build_objective(regressors, layout, node, neighbours, penalties[row], ridge, room)
        coef = take_coef(objective.columns, objective.n_strata, block.coef[row])
        converged[row] = minimise(objective, coef, Control(tol, tol, control.max_iter, control.cancelled))[0]
        put_coef(objective.columns, objective.n_strata, coef, block.coef[row])
        out.pearson[row] = _estimate_neighbours(objective, coef[len(coef) - size :], is_large, out, first)
        first += size
    return converged


@helper
def _estimate_neighbours(objective: Objective, weights: NDArray, is_large: bool, out: Estimates, first: int) -> float:
    """Give each sample one Newton step from the fitted ``weights``, for each neighbour on its own.

    Fill the rows of ``out`` from ``first`` on, and return the node's ``pearson``.
    """
    hessian, cells = sum_hessian(objective, False), objective.cells
    n_samples, size = out.estimate.shape[1], len(hessian.within)
    inverse = invert(hessian.within, LEAST_DAMPING)
    terms, factors = _isolate(hessian.within, inverse, min(size, _MAIN_TERMS) if is_large else size)
    sums = sum_moments(
        objective.predictors, hessian.means, terms, factors, cells.slope, cells.curvature, out.samples, n_samples
    )
    shares = _shares(sums.informations)

    for neighbour, weight in enumerate(weights):
        k, row = size - len(weights) + neighbour, first + neighbour
        # Sums of e f and the sum of v f^2 are exact. The terms only say how the latter is spread.
        exact, approximate = objective.n_cells / inverse[k, k], _TINY
        for sample in range(n_samples):
            approximate += sums.informations[sample, k]
        # The terms that were left out are also in a sample where all the main ones are zero.
        left_out = _TINY if terms.shape[1] == size else max(approximate - exact, _LEAST_LEFT_OUT * exact)
        for sample in range(n_samples):
            own = exact * (sums.informations[sample, k] + left_out * shares[sample]) / (approximate + left_out)
            out.information[row, sample] = own + _TINY
            score = dot(inverse[k], sums.scores[sample]) / inverse[k, k]
            out.estimate[row, sample] = weight - score / (own + _TINY)
            out.sandwich[row, sample] = sums.squared_scores[sample, k] / approximate / exact
        out.leverage[row] = sums.squared_informations[k] / approximate / approximate

    expected = _TINY
    for variance in hessian.diagonal:
        expected += variance * objective.n_cells
    return dot(cells.slope, cells.slope) / expected


@helper
def _shares(table: NDArray) -> NDArray:
    """Return each row's share of the table's sum."""
    shares, whole = np.zeros(len(table)), _TINY
    for row in range(len(table)):
        for value in table[row]:
            shares[row] += value
        whole += shares[row]
    for row in range(len(table)):
        shares[row] /= whole
    return shares


@helper
def _isolate(within: NDArray, inverse: NDArray, n_terms: int) -> tuple[NDArray, NDArray]:
    """Return, for each predictor's ``f``, which predictors are its terms, and their factors."""
    size = len(within)
    terms, factors = np.empty((size, n_terms), np.int64), np.empty((size, n_terms))
    importance, among_terms = np.empty(size), np.empty((n_terms, n_terms))
    for k in range(size):
        if n_terms == size:
            for other in range(size):
                terms[k, other], factors[k, other] = other, inverse[k, other] / inverse[k, k]
            continue
        for other in range(size):
            importance[other] = np.inf if other == k else inverse[k, other] * inverse[k, other] * within[other, other]
        _pick_largest(importance, terms[k])
        # The terms that stay take over what they can from the others.
        for i in range(n_terms):
            for j in range(n_terms):
                among_terms[i, j] = within[terms[k, i], terms[k, j]]
        solved = invert(among_terms, LEAST_DAMPING)
        for term in range(n_terms):
            factors[k, term] = solved[0, term] / solved[0, 0]
    return terms, factors


@inlined
def _pick_largest(values: NDArray, positions: NDArray) -> None:
    """Fill in the positions of the largest values, in descending order, and overwrite those values."""
    for rank in range(len(positions)):
        best = 0
        for position in range(len(values)):
            if values[position] > values[best]:
                best = position
        positions[rank], values[best] = best, -1.0
