"""Weighted least squares of many features on one design, from sums that can be taken a few rows at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class LeastSquares(NamedTuple):
    """By feature."""

    effect: NDArray[np.float64]  # of the design's first column
    variance: NDArray[np.float64]  # of the effect
    cochran_q: NDArray[np.float64]  # the weighted sum of squared residuals
    q_per_spread: NDArray[np.float64]  # how much its expectation grows per unit of variance between rows


def count_sums(size: int) -> int:
    """Return how many sums a feature has, for a design with ``size`` columns."""
    return 2 * size**2 + size + 2


def weighted_sums(values: NDArray, weights: NDArray, design: NDArray) -> NDArray[np.float64]:
    """Return X'WX, X'W^2X, X'Wy, y'Wy and tr(W) as sums x features, for rows x features of ``y`` and ``W``."""
    outer = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1).T
    weighted = weights * values
    squares = np.einsum("rf,rf->f", weighted, values)
    return np.vstack([outer @ weights, outer @ weights**2, design.T @ weighted, squares, weights.sum(axis=0)])


def solve_sums(sums: NDArray, size: int) -> LeastSquares:
    """Fit each feature, given its `weighted_sums` over all rows."""
    gram, squared_gram = sums[: 2 * size**2].reshape(2, size, size, sums.shape[1])
    cross, squares, trace = sums[2 * size**2 : -2], sums[-2], sums[-1]
    jitter = 1e-12 * np.trace(gram) + 1e-200  # where rows without weight leave it singular
    inverse = _inverses(gram + jitter * np.eye(size)[:, :, None])
    coef = np.einsum("abf,bf->af", inverse, cross)  # b = (X'WX)^-1 X'Wy
    # Q = y'Wy - b'(2 X'Wy - X'WX b), in which an error of b counts only squared.
    explained = np.einsum("af,af->f", coef, 2 * cross - np.einsum("abf,bf->af", gram, coef))
    q_per_spread = trace - np.einsum("abf,abf->f", inverse, squared_gram)  # tr(W) - tr((X'WX)^-1 X'W^2X)
    return LeastSquares(coef[0], inverse[0, 0], np.maximum(squares - explained, 0), q_per_spread)


def _inverses(matrices: NDArray) -> NDArray[np.float64]:
    """Invert positive definite size x size x features."""
    if len(matrices) > 2:
        return np.linalg.inv(matrices.transpose(2, 0, 1)).transpose(1, 2, 0)
    # Without covariates, a call of LAPACK for each feature would take longer than all the rest.
    if len(matrices) == 1:
        return 1 / matrices
    (first, between), (_, second) = matrices
    slope = between / second
    variance = 1 / (first - slope * between)
    return np.array([[variance, -slope * variance], [-slope * variance, 1 / second + slope**2 * variance]])
