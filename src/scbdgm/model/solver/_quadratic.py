"""Small dense algebra: the penalised quadratic problem inside each Newton step, and the inverse of a Hessian."""

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined

_MAX_SWEEPS = 500
# Sweeps end once no gradient moves by this share of its tolerance. The next pass checks the result.
_SETTLED = 0.3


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
    step = np.empty(size)
    _eliminate(matrix, damping, n_free)
    for pivot in range(n_free):
        add_multiple(slope[pivot + 1 :], -slope[pivot] / matrix[pivot, pivot], matrix[pivot][pivot + 1 :])
    _descend_coordinates(matrix, slope, moved, l1, tolerances, n_free)
    for k in range(size - 1, -1, -1):
        if k >= n_free:
            step[k] = moved[k] - coef[k]
        else:  # substitute back
            step[k] = -(slope[k] + dot(matrix[k][k + 1 :], step[k + 1 :])) / matrix[k, k]
    return step


@helper
def invert(covariance: NDArray, damping: float) -> NDArray:
    """Return the inverse, with the diagonal raised by the share ``damping``. NumPy's takes seconds to compile."""
    size = len(covariance)
    upper, inverse, factors = covariance.copy(), np.zeros((size, size)), np.empty(size)
    _eliminate(upper, damping, size)
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            factors[k] = -upper[j, k] / upper[j, j]
        _add_rows(inverse, j, factors, j + 1, size, j + 1)
        inverse[j, j] = 1 / upper[j, j]
        for k in range(j + 1, size):
            inverse[j, j] += factors[k] * inverse[j, k]
            inverse[k, j] = inverse[j, k]
    return inverse


@helper
def _eliminate(matrix: NDArray, damping: float, n_free: int) -> None:
    """Do Gaussian elimination of the first ``n_free`` coordinates; the others keep their Schur complement."""
    factors = np.empty(len(matrix))
    for j in range(len(matrix)):
        least_curvature = damping * abs(matrix[j, j]) + 1e-30
        # The matrix is symmetric, so only the upper triangle is worked on.
        for pivot in range(min(j, n_free)):
            factors[pivot] = -matrix[pivot, j] / matrix[pivot, pivot]
        _add_rows(matrix, j, factors, 0, min(j, n_free), j)
        matrix[j, j] = max(matrix[j, j], 0.0) + least_curvature
        for k in range(n_free, j):
            matrix[j, k] = matrix[k, j]


@inlined
def _add_rows(matrix: NDArray, target: int, factors: NDArray, first: int, last: int, column: int) -> None:
    """Do ``matrix[target, column:] += factors[first:last] @ matrix[first:last, column:]``, four rows at a time."""
    sums, rest = matrix[target][column:], last - (last - first) % 4
    for row in range(first, rest, 4):
        a, b, c, d = factors[row], factors[row + 1], factors[row + 2], factors[row + 3]
        for k in range(len(sums)):
            at = np.uint64(column + k)
            sums[k] += a * matrix[row, at] + b * matrix[row + 1, at] + c * matrix[row + 2, at] + d * matrix[row + 3, at]
    for row in range(rest, last):
        add_multiple(sums, factors[row], matrix[row][column:])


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
                settled &= abs(change) * matrix[k, k] <= _SETTLED * tolerances[k]
                add_multiple(slope[first:], change, matrix[k][first:])
        if settled:
            return
