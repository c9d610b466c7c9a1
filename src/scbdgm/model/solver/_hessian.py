"""A node's Hessian, kept in a form whose cost grows only linearly with the number of strata.

Strata share no cells, so the block ``A`` of their intercepts is diagonal. With ``M`` the predictors' weighted means
by stratum, and ``S`` their weighted covariance within strata,

    H = [[A, A M], [M' A, S + M' A M]].

In the variables ``intercepts + M @ weights`` and ``weights``, that is the two separate blocks ``A`` and ``S``.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined
from ..kernels._gram import centred_gram
from ..kernels._tile_products import stratum_sums
from ..kernels._tiles import TILE
from ._objective import Objective
from ._quadratic import add_multiple, dot, solve_quadratic

MAX_SECANTS = 20
# The sums are as precise as float32: a direction flatter than this, relatively, is rounding noise.
LEAST_DAMPING = 2e-6
_CELLS_PER_PREDICTOR = 5
# Predictors that coincide in the preview may differ elsewhere, so its correlations are lowered by this share.
_SHRINKAGE = 0.02


class Hessian(NamedTuple):
    """Secant updates keep the form, but add terms of rank one: ``A^-1 = 1 / diagonal - Q' diag(gains) Q``."""

    diagonal: NDArray[np.float64]
    means: NDArray[np.float64]  # M, strata x predictors
    within: NDArray[np.float64]  # S
    corrections: NDArray[np.float64]  # Q, with two rows for each update
    gains: NDArray[np.float64]  # zero for rows not yet used


@helper
def sum_hessian(objective: Objective, is_rough: bool) -> Hessian:
    """Return the Hessian of the loss, without penalties, from the curvature in ``objective.cells``.

    A rough one takes the correlations in ``S``, which are most of the work, from the preview if that is large enough.
    """
    n_cells, n_strata = objective.n_cells, objective.n_strata
    predictors, curvature = objective.predictors, objective.cells.curvature
    diagonal, means, squares = stratum_sums(predictors, curvature, n_strata)
    size = means.shape[1]
    between = np.zeros(size)  # the diagonal of M' A M
    for stratum in range(n_strata):
        for k in range(size):
            means[stratum, k] /= diagonal[stratum] + 1e-30
            between[k] += diagonal[stratum] * means[stratum, k] * means[stratum, k]
        diagonal[stratum] /= n_cells

    is_rough = is_rough and predictors.n_preview_tiles * TILE > _CELLS_PER_PREDICTOR * size
    within = centred_gram(predictors, curvature, means, predictors.n_preview_tiles if is_rough else predictors.n_tiles)
    if is_rough:
        _rescale(within, squares, between, predictors.n_preview_tiles / predictors.n_tiles)
    for j in range(size):
        within[j, j] += LEAST_DAMPING * between[j] + 1e-30 * n_cells
        for k in range(size):
            within[j, k] /= n_cells
    return Hessian(diagonal, means, within, np.empty((2 * MAX_SECANTS, n_strata)), np.zeros(2 * MAX_SECANTS))


@inlined
def _rescale(within: NDArray, squares: NDArray, between: NDArray, share: float) -> None:
    """Give the sums over a ``share`` of the cells the diagonal that all cells have."""
    for j in range(len(within)):
        variance = max(squares[j] - between[j], LEAST_DAMPING * squares[j])
        factor = np.sqrt(variance / (within[j, j] + _SHRINKAGE * share * variance + 1e-30))
        for k in range(len(within)):
            within[j, k] *= factor
            within[k, j] *= factor
        within[j, j] = variance


@helper
def newton_step(
    hessian: Hessian, gradient: NDArray, coef: NDArray, l1: NDArray, tolerances: NDArray, damping: float
) -> NDArray:
    """Minimise ``gradient @ step + step @ H @ step / 2 + l1 @ |coef + step|``."""
    n_strata, size = hessian.means.shape
    own_step, within_gradient = _split(hessian, gradient)
    rest = coef[n_strata:], l1[n_strata:], tolerances[n_strata:]
    weight_step = solve_quadratic(hessian.within, within_gradient, *rest, damping)
    step = np.empty(len(coef))
    for k in range(size):
        step[n_strata + k] = weight_step[k]
    for stratum in range(n_strata):
        step[stratum] = -own_step[stratum] - dot(hessian.means[stratum], weight_step)
    return step


@helper
def secant_update(
    hessian: Hessian, n_earlier: int, step: NDArray, old_gradient: NDArray, new_gradient: NDArray
) -> bool:
    """Correct ``hessian`` after a move by the whole of its own `newton_step`.

    This is the BFGS rule, ``H += y y' / (y @ step) - p p' / (p @ step)``, for the observed change ``y`` of the
    gradient and the predicted one, ``p = H @ step``. Return False where the step shows no curvature.
    """
    n_strata, size = hessian.means.shape
    observed, predicted = np.empty(len(step)), np.empty(len(step))
    for k in range(len(step)):
        observed[k] = new_gradient[k] - old_gradient[k]
    for k in range(size):
        predicted[n_strata + k] = dot(hessian.within[k], step[n_strata:])
    for stratum in range(n_strata):
        predicted[stratum] = -old_gradient[stratum]  # the step was meant to cancel it
        add_multiple(predicted[n_strata:], predicted[stratum], hessian.means[stratum])
    seen, expected = dot(observed, step), dot(predicted, step)
    if not seen > 0.01 * expected > 0:
        return False
    _add_outer_product(hessian, 2 * n_earlier, observed, seen)
    _add_outer_product(hessian, 2 * n_earlier + 1, predicted, -expected)
    return True


@helper
def _add_outer_product(hessian: Hessian, row: int, vector: NDArray, divisor: float) -> None:
    """Add ``vector vector' / divisor`` to H, by the Sherman-Morrison formula."""
    n_strata, size = hessian.means.shape
    solved, within = _split(hessian, vector)
    gain = 1 / (divisor + dot(solved, vector))
    hessian.gains[row] = gain
    for stratum in range(n_strata):
        hessian.corrections[row, stratum] = solved[stratum]
        add_multiple(hessian.means[stratum], gain * solved[stratum], within)
    for k in range(size):
        add_multiple(hessian.within[k], gain * within[k], within)


@helper
def _split(hessian: Hessian, vector: NDArray) -> tuple[NDArray, NDArray]:
    """Return ``A^-1 u`` and ``v - M' u``, for a vector of ``u`` over strata and ``v`` over predictors."""
    n_strata = len(hessian.diagonal)
    solved, within = np.empty(n_strata), np.zeros(len(vector) - n_strata)
    add_multiple(within, 1.0, vector[n_strata:])
    for stratum in range(n_strata):
        solved[stratum] = vector[stratum] / hessian.diagonal[stratum]
        add_multiple(within, -vector[stratum], hessian.means[stratum])
    for row, gain in enumerate(hessian.gains):
        if gain != 0:
            add_multiple(solved, -gain * dot(hessian.corrections[row], vector), hessian.corrections[row])
    return solved, within
