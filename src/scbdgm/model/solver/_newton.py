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


@kernel
def _penalty_at(coef: NDArray, step: NDArray, length: float, l1: NDArray, l2: NDArray) -> float:
    total = 0.0
    for a in range(len(coef)):
        value = coef[a] + length * step[a]
        total += l1[a] * abs(value) + l2[a] * value * value / 2
    return total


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
    start, move = np.empty_like(cells.eta), np.empty_like(cells.eta)
    hessian, step = np.empty((0, 0)), np.zeros(size)
    slack, previous, no_l2 = np.empty(size), np.zeros(size), np.zeros(size)
    loss = evaluate(response, cells.eta, weights, cells.slope, cells.curvature)
    last_worst, trusted, damping = np.inf, False, _LEAST_DAMPING

    for iteration in range(control.max_iter + 1):
        gradient = column_means(design, columns, cells.slope)
        noise = noise_levels(cells)
        worst = 0.0
        for a in range(size):
            gradient[a] += l2[a] * coef[a]
            slack[a] = allowed_violation(l1[a], design.scales[columns[a]], noise, control.tol)
            centred = gradient[a] - design.centres[columns[a]] * gradient[0]
            worst = max(worst, violation(centred, coef[a], l1[a]) / slack[a])
            previous[a] = gradient[a] - previous[a]
        if worst <= 1:
            return True
        if iteration == control.max_iter or control.cancelled[0]:
            break

        if not (trusted and worst < 0.8 * last_worst and secant_update(hessian, step, previous)):
            hessian = weighted_gram(design, columns, cells.curvature)
            for a in range(size):
                hessian[a, a] += l2[a]
        step = newton_step(hessian, gradient, coef, l1, slack, damping)
        promise = _penalty_at(coef, step, 1.0, l1, no_l2) - _penalty_at(coef, step, 0.0, l1, no_l2)
        for a in range(size):
            promise += gradient[a] * step[a]
        if not -1e9 < promise < 0:
            # Rounding has left the Hessian indefinite.
            trusted, damping = False, min(100 * damping, 1.0)
            continue
        combine_columns(design, columns, step, move)
        longest = np.float32(0)
        for cell in range(len(move)):
            start[cell] = cells.eta[cell]
            longest = max(longest, abs(move[cell]))

        length = min(1.0, _LONGEST_MOVE / float(longest))
        ceiling = loss * (1 + _LOSS_NOISE) + _penalty_at(coef, step, 0.0, l1, l2)
        for _ in range(_MAX_HALVINGS):
            for cell in range(len(move)):
                cells.eta[cell] = start[cell] + np.float32(length) * move[cell]
            loss = evaluate(response, cells.eta, weights, cells.slope, cells.curvature)
            if loss + _penalty_at(coef, step, length, l1, l2) <= ceiling:
                break
            length /= 2
        for a in range(size):
            step[a] *= length
            coef[a] += step[a]
            previous[a] = gradient[a]
        last_worst, trusted = worst, length == 1
        # A step cut short came from a nearly flat direction; damping lets the others progress.
        damping = min(10 * damping, 1.0) if length < 0.1 else max(damping / 10, _LEAST_DAMPING)
    return False
