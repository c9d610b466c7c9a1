"""The penalised quadratic problem inside each Newton step."""

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined

_MAX_SWEEPS = 500


@inlined
def dot(first: NDArray, second: NDArray) -> float:
    """Return the inner product over the length of ``first``. NumPy's would call BLAS, and is slow to compile."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@inlined
def add_multiple(target: NDArray, factor: float, vector: NDArray) -> None:
    """Do ``target += factor * vector`` without a temporary array."""
    for k in range(len(target)):
        target[k] += factor * vector[k]


@helper
def solve_quadratic(
    hessian: NDArray, gradient: NDArray, coef: NDArray, l1: NDArray, tolerances: NDArray, damping: float
) -> NDArray:
    """Minimise ``gradient @ step + step @ hessian @ step / 2 + l1 @ |coef + step|``.

    The leading coordinates that carry no penalty are eliminated exactly. That centres the
    others implicitly, so coordinate descent on them needs few sweeps. The diagonal of
    ``hessian`` is raised by the share ``damping``.
    """
    size, n_free = len(coef), 0
    while n_free < size and l1[n_free] == 0:
        n_free += 1
    matrix, slope, moved = hessian.copy(), gradient.copy(), coef.copy()
    least_curvature, step = np.empty(size), np.empty(size)
    for k in range(size):
        least_curvature[k] = damping * abs(hessian[k, k]) + 1e-30
        matrix[k, k] += least_curvature[k]

    _eliminate(matrix, slope, least_curvature, n_free)
    _descend_coordinates(matrix, slope, moved, l1, tolerances, n_free)
    for k in range(size - 1, -1, -1):
        if k >= n_free:
            step[k] = moved[k] - coef[k]
        else:  # substitute back
            step[k] = -(slope[k] + dot(matrix[k][k + 1 :], step[k + 1 :])) / matrix[k, k]
    return step


@inlined
def _eliminate(matrix: NDArray, slope: NDArray, least_curvature: NDArray, n_free: int) -> None:
    """Do Gaussian elimination of the first ``n_free`` coordinates; the others keep their Schur complement."""
    for j in range(len(slope)):
        # The matrix is symmetric, so only the upper triangle is worked on.
        for pivot in range(min(j, n_free)):
            factor = matrix[pivot, j] / matrix[pivot, pivot]
            slope[j] -= factor * slope[pivot]
            add_multiple(matrix[j][j:], -factor, matrix[pivot][j:])
        matrix[j, j] = max(matrix[j, j], least_curvature[j])
        for k in range(n_free, j):
            matrix[j, k] = matrix[k, j]


@inlined
def _descend_coordinates(
    matrix: NDArray, slope: NDArray, coef: NDArray, l1: NDArray, tolerances: NDArray, first: int
) -> None:
    """Solve the lasso in the coordinates from ``first`` on, keeping ``slope`` in step with ``coef``."""
    for _ in range(_MAX_SWEEPS):
        settled = True
        for k in range(first, len(coef)):
            # The minimum in one coordinate: soft_threshold(H_kk coef_k - slope_k, l1_k) / H_kk
            unpenalised = matrix[k, k] * coef[k] - slope[k]
            value = np.copysign(max(abs(unpenalised) - l1[k], 0.0), unpenalised) / matrix[k, k]
            change = value - coef[k]
            if change != 0:
                coef[k] = value
                settled &= abs(change) * matrix[k, k] <= 0.1 * tolerances[k]
                add_multiple(slope[first:], change, matrix[k][first:])
        if settled:
            return
