"""The penalised quadratic problem inside each Newton step."""

import numpy as np
from numpy.typing import NDArray

from ..._jit import kernel

_MAX_SWEEPS = 500


@kernel
def newton_step(
    hessian: NDArray, gradient: NDArray, coef: NDArray, penalty: NDArray, slack: NDArray, damping: float
) -> NDArray:
    """Minimise ``gradient @ d + d @ hessian @ d / 2 + penalty @ |coef + d|`` over the step ``d``.

    The leading coordinates that carry no penalty are eliminated exactly. That centres the
    others implicitly, so coordinate descent on them needs few sweeps. The diagonal of
    ``hessian`` is raised by the share ``damping``.
    """
    size, n_free = len(coef), 0
    while n_free < size and penalty[n_free] == 0:
        n_free += 1
    matrix, slope = hessian.copy(), gradient.copy()
    for a in range(size):
        matrix[a, a] = matrix[a, a] * (1 + damping) + 1e-30
    for a in range(n_free):
        matrix[a, a] = max(matrix[a, a], damping * hessian[a, a] + 1e-30)
        for b in range(a + 1, size):
            factor = matrix[a, b] / matrix[a, a]
            slope[b] -= factor * slope[a]
            for c in range(size):
                matrix[b, c] -= factor * matrix[a, c]

    moved, free_slope = coef.copy(), slope[:n_free].copy()
    for _ in range(_MAX_SWEEPS):
        settled = True
        for a in range(n_free, size):
            curvature = max(matrix[a, a], damping * hessian[a, a] + 1e-30)
            pull = moved[a] * curvature - slope[a]
            value = np.copysign(max(abs(pull) - penalty[a], 0.0), pull) / curvature
            change = value - moved[a]
            if change != 0:
                moved[a] = value
                settled &= abs(change) * curvature <= 0.1 * slack[a]
                for b in range(size):
                    slope[b] += change * matrix[a, b]
        if settled:
            break

    step = np.empty(size)
    for a in range(size - 1, -1, -1):
        if a >= n_free:
            step[a] = moved[a] - coef[a]
        else:
            total = free_slope[a]
            for b in range(a + 1, size):
                total += matrix[a, b] * step[b]
            step[a] = -total / matrix[a, a]
    return step


@kernel
def secant_update(hessian: NDArray, step: NDArray, gradient_change: NDArray) -> bool:
    """Correct ``hessian`` in place by the BFGS rule; return False where the step shows no curvature."""
    size = len(step)
    predicted = np.zeros(size)
    seen = expected = 0.0
    for a in range(size):
        for b in range(size):
            predicted[a] += hessian[a, b] * step[b]
        seen += gradient_change[a] * step[a]
        expected += predicted[a] * step[a]
    if not seen > 0.01 * expected > 0:
        return False
    for a in range(size):
        gain, drop = gradient_change[a] / seen, predicted[a] / expected
        for b in range(size):
            hessian[a, b] += gain * gradient_change[b] - drop * predicted[b]
    return True
