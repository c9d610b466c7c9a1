"""The two nodewise losses, with their slope and curvature in each cell's linear predictor ``eta``."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit import kernel
from .kernels._design import MAX_CHUNK, Design
from .kernels._elementary import exp, f32, log
from .kernels._products import combine_columns

Loss = Literal["score_matching", "pseudolikelihood"]

# Beyond this the score-matching loss is flat, and its squares would leave the range of float32.
_ETA_LIMIT = f32(20)
_NEGLIGIBLE = f32(-40)
_TILE = 512


class Response(NamedTuple):
    """One gene as the outcome of its nodewise fit."""

    likelihood: bool  # pseudo-likelihood, or else score matching
    levels: NDArray[np.float32]
    up: NDArray[np.float32]  # t(x) by cell, zero at the bound
    down: NDArray[np.float32]  # 1 / t(x - 1) by cell, zero at level 0
    log_base: NDArray[np.float32]  # -psi by level


@kernel
def build_response(design: Design, gene: int, log_ratio: NDArray, likelihood: bool) -> Response:
    """Look up what the loss needs of each cell; ``log_ratio`` runs from level 0 to below the bound."""
    bound = len(log_ratio)
    ratio_up, ratio_down = np.zeros(bound + 1, f32), np.zeros(bound + 1, f32)
    log_base = np.zeros(bound + 1, f32)
    total = 0.0
    for level in range(bound):
        ratio_up[level] = np.exp(log_ratio[level])
        ratio_down[level + 1] = np.exp(-log_ratio[level])
        total += log_ratio[level]
        log_base[level + 1] = total
    levels, up, down = (
        np.empty(design.n_cells, f32),
        np.empty(design.n_cells, f32),
        np.empty(design.n_cells, f32),
    )
    combine_columns(design, np.full(1, gene), np.ones(1), levels)
    for cell in range(design.n_cells):
        observed = np.uint32(levels[cell])
        up[cell], down[cell] = ratio_up[observed], ratio_down[observed]
    return Response(likelihood, levels, up, down, log_base)


@kernel
def _score_matching(
    up: NDArray, down: NDArray, eta: NDArray, weights: NDArray, slope: NDArray, curvature: NDArray
) -> float:
    total = f32(0)
    for cell in range(len(eta)):
        rate = exp(min(max(eta[cell], -_ETA_LIMIT), _ETA_LIMIT))
        odds_up = rate * up[cell]
        not_up, inverse = f32(1) / (f32(1) + odds_up), f32(1) / (down[cell] + rate)
        go_up, go_down = odds_up * not_up, down[cell] * inverse  # s(x) and 1 - s(x - 1)
        spread_up, spread_down = go_up * not_up, go_down * rate * inverse
        twice = f32(2) * weights[cell]
        total += weights[cell] * (go_up * go_up + go_down * go_down)
        slope[cell] = twice * (go_up * spread_up - go_down * spread_down)
        curvature[cell] = twice * (spread_up * spread_up + spread_down * spread_down)
    return float(total)


@kernel
def _pseudolikelihood(
    levels: NDArray, log_base: NDArray, eta: NDArray, weights: NDArray, slope: NDArray, curvature: NDArray
) -> float:
    # Levels count from the observed one, so that the moments do not cancel in float32.
    size = len(eta)
    peak, mass = np.full(size, f32(-np.inf)), np.zeros(size, f32)
    for level in range(len(log_base)):
        base = log_base[level]
        for cell in range(size):
            peak[cell] = max(peak[cell], (f32(level) - levels[cell]) * eta[cell] + base)
    slope[:] = 0
    curvature[:] = 0
    for level in range(len(log_base)):
        base = log_base[level]
        for cell in range(size):
            gap = f32(level) - levels[cell]
            share = exp(max(gap * eta[cell] + base - peak[cell], _NEGLIGIBLE))
            mass[cell] += share
            slope[cell] += share * gap
            curvature[cell] += share * gap * gap
    for cell in range(size):
        peak[cell] -= log_base[np.uint32(levels[cell])]
    total = f32(0)
    for cell in range(size):
        mean = slope[cell] / mass[cell]
        total += weights[cell] * (peak[cell] + log(mass[cell]))
        slope[cell] = weights[cell] * mean
        curvature[cell] = weights[cell] * max(curvature[cell] / mass[cell] - mean * mean, f32(0))
    return float(total)


@kernel
def evaluate(response: Response, eta: NDArray, weights: NDArray, slope: NDArray, curvature: NDArray) -> float:
    """Return the weighted mean loss, and fill each cell's weighted ``slope`` and ``curvature``.

    Score matching gives the paper's ``H_j + 1`` and its Gauss-Newton curvature, which is positive and
    equals the true curvature in expectation. Pseudo-likelihood gives the negative conditional
    log-likelihood and the conditional variance.
    """
    total = 0.0
    step = _TILE if response.likelihood else MAX_CHUNK
    for first in range(0, len(eta), step):
        part = slice(first, first + step)
        cells = eta[part], weights[part], slope[part], curvature[part]
        if response.likelihood:
            total += _pseudolikelihood(response.levels[part], response.log_base, *cells)
        else:
            total += _score_matching(response.up[part], response.down[part], *cells)
    return total / len(eta)
