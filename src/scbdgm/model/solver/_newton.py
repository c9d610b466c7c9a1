"""Proximal Newton iterations for one node on a fixed set of columns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined
from ._hessian import LEAST_DAMPING, MAX_SECANTS, Hessian, newton_step, secant_update, sum_hessian
from ._objective import Objective, Point, assess, penalty

# What float32 can resolve, relative to the loss.
_LOSS_NOISE = 2e-6
# A longer move of any cell's predictor could land on a plateau of the bounded loss.
_LONGEST_MOVE = 6.0
# Each stratum is held to this on its own, so that one small donor does not shorten the step of all.
_LONGEST_INTERCEPT_MOVE = 2.0
_MAX_HALVINGS = 20
# Summing the Hessian anew costs a pass over the cells for every so many columns, so a large one is kept for longer.
_COLUMNS_PER_PASS = 10
# A fit that needs more Hessians than this is a hard one, and gets exact ones.
_ROUGH_HESSIANS = 2


class Control(NamedTuple):
    """When the solver stops."""

    tol: float  # as a share of the penalty
    free_tol: float  # where there is none, as a share of the gradient's sampling error
    max_iter: int
    cancelled: NDArray[np.bool_]  # one flag, which another thread may set


@inlined
def violation(gradient: float, coef: float, l1: float) -> float:
    """Return how far one coordinate is from its optimality (KKT) condition."""
    if coef == 0:
        return max(abs(gradient) - l1, 0.0)
    return abs(gradient + np.copysign(l1, coef))


@inlined
def allowed_violation(l1: float, scale: float, noise: tuple[float, float], control: Control) -> float:
    """Return the tolerance for a column with this penalty and scale."""
    sampling_error, rounding_error = noise
    return max(control.tol * l1 if l1 > 0 else control.free_tol * sampling_error * scale, rounding_error * scale)


@helper
def minimise(objective: Objective, coef: NDArray, control: Control) -> tuple[bool, Point]:
    """Improve ``coef`` in place; return whether it converged, and the last point.

    The curvature is summed over cells once, and then kept by secant updates for as long as it gives good steps.
    """
    point, tolerances = assess(objective, coef), np.empty(len(coef))
    distance = _distance_from_optimum(objective, coef, point, control, tolerances)
    damping, n_steps, n_hessians = LEAST_DAMPING, 0, 0

    while distance > 1 and n_steps < control.max_iter and not control.cancelled[0]:
        hessian, n_poor_steps = sum_hessian(objective, n_hessians < _ROUGH_HESSIANS), 0
        n_hessians += 1
        _regularise(hessian, objective.l2, point.gradient, tolerances, damping)
        for n_secants in range(min(MAX_SECANTS, control.max_iter - n_steps)):
            n_steps += 1
            step = newton_step(hessian, point.gradient, coef, objective.l1, tolerances, damping)
            if not _descends(coef, point.gradient, objective.l1, step):
                damping = min(100 * damping, 1.0)  # rounding has left the Hessian indefinite
                break

            last_gradient, last_distance = point.gradient, distance
            length, point = _search_line(objective, coef, step, point.loss)
            distance = _distance_from_optimum(objective, coef, point, control, tolerances)
            # A step cut short came from a nearly flat direction; damping lets the others progress.
            damping = min(10 * damping, 1.0) if length < 0.1 else max(damping / 10, LEAST_DAMPING)

            n_poor_steps += distance > last_distance / 2
            progressing = length == 1 and distance > 1 and n_poor_steps <= len(hessian.within) // _COLUMNS_PER_PASS
            if not (progressing and secant_update(hessian, n_secants, step, last_gradient, point.gradient)):
                break
    return distance <= 1, point


@inlined
def _distance_from_optimum(
    objective: Objective, coef: NDArray, point: Point, control: Control, tolerances: NDArray
) -> float:
    """Fill in each coordinate's tolerance, and return the largest KKT violation as a multiple of its own."""
    distance = 0.0
    for k in range(len(coef)):
        tolerances[k] = allowed_violation(objective.l1[k], objective.scales[k], point.noise, control)
        # mean(slope * (x_k - mean(x_k))): the gradient for the method's centred predictors
        centred = point.gradient[k] - objective.centres[k] * point.mean_slope
        distance = max(distance, violation(centred, coef[k], objective.l1[k]) / tolerances[k])
    return distance


@inlined
def _regularise(hessian: Hessian, l2: NDArray, gradient: NDArray, tolerances: NDArray, damping: float) -> None:
    """Add the l2 penalty's curvature, and restrain the intercepts."""
    n_strata = len(hessian.diagonal)
    for k in range(len(hessian.within)):
        hessian.within[k, k] += l2[n_strata + k]
    for stratum in range(n_strata):
        # Where a donor never shows the gene, the intercept would fall for ever; the tolerance slows it to a halt.
        curvature = hessian.diagonal[stratum] * (1 + damping) + tolerances[stratum]
        hessian.diagonal[stratum] = max(curvature, abs(gradient[stratum]) / _LONGEST_INTERCEPT_MOVE)


@inlined
def _descends(coef: NDArray, gradient: NDArray, l1: NDArray, step: NDArray) -> bool:
    """Tell whether ``gradient @ step + l1 @ (|coef + step| - |coef|)`` is negative, and not absurdly so."""
    change = 0.0
    for k in range(len(coef)):
        change += gradient[k] * step[k] + l1[k] * (abs(coef[k] + step[k]) - abs(coef[k]))
    return -1e9 < change < 0


@helper
def _search_line(objective: Objective, coef: NDArray, step: NDArray, loss: float) -> tuple[float, Point]:
    """Shorten the step until the objective does not rise, and move ``coef``; return the length and the new point."""
    # The likelihood is a difference of terms of about 1, however small it is.
    rounding = _LOSS_NOISE * (loss + 0.5 * objective.response.likelihood)
    ceiling = loss + rounding + penalty(coef, objective.l1, objective.l2)
    start, length, n_trials = coef.copy(), 1.0, 0
    while True:
        for k in range(len(coef)):
            coef[k] = start[k] + length * step[k]
        point = assess(objective, coef)
        n_trials += 1
        if n_trials == 1 and point.longest_move > _LONGEST_MOVE:
            length = _LONGEST_MOVE / point.longest_move
        elif point.loss + penalty(coef, objective.l1, objective.l2) <= ceiling or n_trials > _MAX_HALVINGS:
            return length, point
        else:
            length /= 2
