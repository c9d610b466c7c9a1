"""Proximal Newton iterations for one node on a fixed set of columns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import kernel
from .._losses import Response, evaluate
from ..kernels._design import Design
from ..kernels._products import column_means, combine_columns, pack_columns, weighted_gram
from ._quadratic import newton_step, secant_update

# What float32 can resolve, relative to the loss and to its curvature.
_LOSS_NOISE = 2e-6
_GRADIENT_NOISE = 2e-6
# A longer move of any cell's predictor could land on a plateau of the bounded loss.
_LONGEST_MOVE = 6.0
_MAX_HALVINGS = 20
# A larger design does not stay in the cache, and its scattered columns are slow to fetch again and again.
_CACHED_ENTRIES = 3_000_000
# The Hessian is summed in float32: a direction flatter than this, relatively, is rounding noise.
_LEAST_DAMPING = 2e-6


class Control(NamedTuple):
    """When the solver stops."""

    tol: float
    max_iter: int
    cancelled: NDArray[np.bool_]  # one flag, which another thread may set


class Cells(NamedTuple):
    """A node's state in every cell, kept in step with its coefficients."""

    eta: NDArray[np.float32]
    slope: NDArray[np.float32]
    curvature: NDArray[np.float32]


@kernel
def violation(gradient: float, coef: float, penalty: float) -> float:
    """Return how far one coordinate is from its optimality (KKT) condition."""
    if coef == 0:
        return max(abs(gradient) - penalty, 0.0)
    return abs(gradient + np.copysign(penalty, coef))


@kernel
def noise_levels(cells: Cells) -> tuple[float, float]:
    """Return the sampling error and the rounding error of a gradient along a column of unit scale."""
    squares = curvature = 0.0
    for cell in range(len(cells.eta)):
        squares += cells.slope[cell] * cells.slope[cell]
        curvature += cells.curvature[cell]
    return np.sqrt(squares) / len(cells.eta), _GRADIENT_NOISE * curvature / len(cells.eta) + 1e-10


@kernel
def allowed_violation(penalty: float, scale: float, noise: tuple[float, float], tol: float) -> float:
    """Return ``tol`` times the penalty or, without one, times the gradient's sampling error."""
    return max(tol * (penalty if penalty > 0 else noise[0] * scale), noise[1] * scale)


class _Objective(NamedTuple):
    """One node's problem: minimise ``mean(weights * loss(eta)) + l1 @ |coef| + l2 @ coef**2 / 2``."""

    design: Design
    columns: NDArray[np.int64]  # eta = design[:, columns] @ coef
    response: Response
    weights: NDArray[np.float32]
    l1: NDArray[np.float64]
    l2: NDArray[np.float64]


@kernel
def minimise(
    design: Design,
    response: Response,
    weights: NDArray,
    columns: NDArray,
    coef: NDArray,
    l1: NDArray,
    l2: NDArray,
    cells: Cells,
    control: Control,
) -> bool:
    """Improve ``coef`` and ``cells`` in place; return whether they converged.

    ``columns`` lists the intercept, the covariates, then genes. The curvature is summed over cells once
    and then kept by secant updates for as long as it gives good steps.
    """
    size, n_free = len(columns), len(design.scales) - design.n_genes
    if len(design.values) > _CACHED_ENTRIES:
        design, columns = pack_columns(design, columns, size - n_free), np.arange(size)
    objective = _Objective(design, columns, response, weights, l1, l2)
    loss = evaluate(response, cells.eta, weights, cells.slope, cells.curvature)
    hessian, step, last_gradient = np.empty((0, 0)), np.zeros(size), np.zeros(size)
    last_distance, took_full_step, damping = np.inf, False, _LEAST_DAMPING

    for iteration in range(control.max_iter + 1):
        gradient = column_means(design, columns, cells.slope) + l2 * coef
        distance, tolerances = _distance_from_optimum(objective, coef, gradient, cells, control.tol)
        if distance <= 1:
            return True
        if iteration == control.max_iter or control.cancelled[0]:
            break

        progressing = took_full_step and distance < 0.8 * last_distance
        if not (progressing and secant_update(hessian, step, gradient - last_gradient)):
            hessian = _summed_hessian(objective, cells)
        step = newton_step(hessian, gradient, coef, l1, tolerances, damping)
        if not _descends(objective, coef, gradient, step):
            # Rounding has left the Hessian indefinite.
            took_full_step, damping = False, min(100 * damping, 1.0)
            continue

        length, loss = _search_line(objective, coef, step, loss, cells)
        step *= length
        coef += step
        last_gradient, last_distance, took_full_step = gradient, distance, length == 1
        # A step cut short came from a nearly flat direction; damping lets the others progress.
        damping = min(10 * damping, 1.0) if length < 0.1 else max(damping / 10, _LEAST_DAMPING)
    return False


@kernel
def _distance_from_optimum(
    objective: _Objective, coef: NDArray, gradient: NDArray, cells: Cells, tol: float
) -> tuple[float, NDArray]:
    """Return the largest KKT violation as a multiple of its tolerance, and each coordinate's tolerance."""
    design, noise = objective.design, noise_levels(cells)
    distance, tolerances = 0.0, np.empty(len(coef))
    for k, column in enumerate(objective.columns):
        tolerances[k] = allowed_violation(objective.l1[k], design.scales[column], noise, tol)
        # mean(slope * (x_k - mean(x_k))): the gradient for the method's centred predictors
        centred = gradient[k] - design.centres[column] * gradient[0]
        distance = max(distance, violation(centred, coef[k], objective.l1[k]) / tolerances[k])
    return distance, tolerances


@kernel
def _summed_hessian(objective: _Objective, cells: Cells) -> NDArray:
    """Return ``X.T @ diag(curvature) @ X / n + diag(l2)``."""
    hessian = weighted_gram(objective.design, objective.columns, cells.curvature)
    for k in range(len(hessian)):
        hessian[k, k] += objective.l2[k]
    return hessian


@kernel
def _descends(objective: _Objective, coef: NDArray, gradient: NDArray, step: NDArray) -> bool:
    """Tell whether ``gradient @ step + l1 @ (|coef + step| - |coef|)`` is negative, and not absurdly so."""
    change = 0.0
    for k in range(len(coef)):
        change += gradient[k] * step[k] + objective.l1[k] * (abs(coef[k] + step[k]) - abs(coef[k]))
    return -1e9 < change < 0


@kernel
def _search_line(objective: _Objective, coef: NDArray, step: NDArray, loss: float, cells: Cells) -> tuple[float, float]:
    """Halve the step until the objective does not rise; move ``cells`` there, and return the length and loss."""
    start, move = cells.eta.copy(), np.empty_like(cells.eta)
    combine_columns(objective.design, objective.columns, step, move)
    longest = np.float32(0)
    for cell in range(len(move)):
        longest = max(longest, abs(move[cell]))

    length = min(1.0, _LONGEST_MOVE / float(longest))
    ceiling = loss * (1 + _LOSS_NOISE) + _penalty(objective, coef, step, 0.0)
    for _ in range(_MAX_HALVINGS):
        for cell in range(len(move)):
            cells.eta[cell] = start[cell] + np.float32(length) * move[cell]
        loss = evaluate(objective.response, cells.eta, objective.weights, cells.slope, cells.curvature)
        if loss + _penalty(objective, coef, step, length) <= ceiling:
            break
        length /= 2
    return length, loss


@kernel
def _penalty(objective: _Objective, coef: NDArray, step: NDArray, length: float) -> float:
    """Return ``l1 @ |c| + l2 @ c**2 / 2`` at ``c = coef + length * step``."""
    total = 0.0
    for k in range(len(coef)):
        value = coef[k] + length * step[k]
        total += objective.l1[k] * abs(value) + objective.l2[k] * value * value / 2
    return total
