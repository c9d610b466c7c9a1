"""The two nodewise losses, with their slope and curvature in each cell's linear predictor ``eta``.

Score matching gives the paper's ``H_j + 1`` and its Gauss-Newton curvature, which is positive and equals the true
curvature in expectation. Pseudo-likelihood gives the negative conditional log-likelihood, whose slope is the
expected minus the observed level and whose curvature is the conditional variance.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit import helper, inlined
from .kernels._elementary import exp, log
from .kernels._lanes import WIDTH, Lanes, if_positive, larger, load, magnitude, smaller, splat, store, total
from .kernels._regressors import Regressors
from .kernels._tiles import ROWS, new_table

Loss = Literal["score_matching", "pseudolikelihood"]

# Beyond this the losses are flat or straight, and their squares would leave the range of float32.
_ETA_LIMIT = 20.0
_NEGLIGIBLE = -40.0
# With more levels, the variance from raw moments would cancel in float32.
_MOST_POLYNOMIAL_LEVELS = 32
# Vectors a power of two apart would compete for the same lines of the cache.
_GAP = 5 * WIDTH


class Response(NamedTuple):
    """One gene as the outcome of its nodewise fit. Level x has probability proportional to ``b(x) exp(eta x)``.

    The base measure ``b = exp(-psi)`` is tilted so that ``b(0) = b(R) = 1``, and ``tilt`` is added to eta in return.
    """

    likelihood: bool  # pseudo-likelihood, or else score matching
    by_cell: tuple[NDArray[np.float32], NDArray[np.float32]]  # x and log b(x), or else t(x) and 1 / t(x - 1)
    base: NDArray[np.float32]  # b by level
    log_base: NDArray[np.float32]
    tilt: float


class Cells(NamedTuple):
    """A node's state in every cell. Slope and curvature include the cell's weight."""

    eta: NDArray[np.float32]
    slope: NDArray[np.float32]
    curvature: NDArray[np.float32]
    scratch: NDArray[np.float32]  # for one tile


class Vectors(NamedTuple):
    """All that a node's fit holds by place."""

    weights: NDArray[np.float32]
    response: tuple[NDArray[np.float32], NDArray[np.float32]]
    cells: Cells


# Each loss is taken in several loops over the rows. The processor overlaps the rows of a short loop, but in one long
# loop it would wait for each step in turn.
@inlined
def _score_matching(response: Response, weights: NDArray, cells: Cells, first: int, last: int) -> Lanes:
    """Sum ``s(x)^2 + (1 - s(x - 1))^2``, given ``up = t(x)`` and ``down = 1 / t(x - 1)``, zero at the ends."""
    for row in range(first, last):
        store(cells.scratch, row - first, exp(smaller(larger(load(cells.eta, row), -_ETA_LIMIT), _ETA_LIMIT)))
    losses = splat(0)
    for row in range(first, last):
        rate, weight = load(cells.scratch, row - first), load(weights, row)
        odds_up, down = rate * load(response.by_cell[0], row), load(response.by_cell[1], row)
        not_up, inverse = 1 / (1 + odds_up), 1 / (down + rate)
        go_up, go_down = odds_up * not_up, down * inverse  # s(x) and 1 - s(x - 1)
        change_up, change_down = go_up * not_up, go_down * rate * inverse  # ds / d eta = s (1 - s)
        losses += weight * (go_up * go_up + go_down * go_down)
        store(cells.slope, row, 2 * weight * (go_up * change_up - go_down * change_down))
        store(cells.curvature, row, 2 * weight * (change_up * change_up + change_down * change_down))
    return losses


@inlined
def _few_level_likelihood(response: Response, weights: NDArray, cells: Cells, first: int, last: int) -> Lanes:
    """Sum ``log(sum_l b(l) exp(eta l)) - eta x - log b(x)``, with one exponential for each cell.

    The inner sum is a polynomial in ``r = exp(-|eta|)``, if levels count down from the bound where eta is positive.
    """
    base, bound = response.base, len(response.base) - 1
    for row in range(first, last):
        eta = load(cells.eta, row) + response.tilt
        store(cells.scratch, row - first, exp(0 - smaller(magnitude(eta), 1.5 * _ETA_LIMIT)))
    losses = splat(0)
    for row in range(first, last):
        eta, r, weight = load(cells.eta, row) + response.tilt, load(cells.scratch, row - first), load(weights, row)
        # Horner's rule for the polynomial p(r), its derivative, and half its second derivative.
        p, derivative, second = splat(1), splat(0), splat(0)
        for level in range(1, len(base)):
            second = second * r + derivative
            derivative = derivative * r + p
            p = p * r + if_positive(eta, base[level], base[np.uint64(bound - level)])
        ratio, x = r / p, load(response.by_cell[0], row)
        mean, observed = derivative * ratio, if_positive(eta, bound - x, x)
        losses += weight * (magnitude(eta) * observed - load(response.by_cell[1], row))
        store(cells.slope, row, weight * if_positive(eta, observed - mean, mean - observed))
        store(cells.curvature, row, weight * larger(2 * second * r * ratio + mean - mean * mean, 0))
        store(cells.scratch, row - first, p)
    for row in range(first, last):
        losses += load(weights, row) * log(load(cells.scratch, row - first))
    return losses


@inlined
def _many_level_likelihood(response: Response, weights: NDArray, cells: Cells, first: int, last: int) -> Lanes:
    """Sum the same with an exponential for each level. Levels count from x, so that moments do not cancel."""
    log_base, losses = response.log_base, splat(0)
    for row in range(first, last):
        eta, x, weight = load(cells.eta, row) + response.tilt, load(response.by_cell[0], row), load(weights, row)
        peak = splat(-np.inf)
        for level in range(len(log_base)):
            peak = larger(peak, (level - x) * eta + log_base[level])
        mass = gaps = squares = splat(0)
        for level in range(len(log_base)):
            gap = level - x
            share = exp(larger(gap * eta + log_base[level] - peak, _NEGLIGIBLE))
            mass += share
            gaps += share * gap
            squares += share * gap * gap
        mean = gaps / mass
        losses += weight * (peak + log(mass) - load(response.by_cell[1], row))
        store(cells.slope, row, weight * mean)
        store(cells.curvature, row, weight * larger(squares / mass - mean * mean, 0))
    return losses


@inlined
def evaluate_rows(response: Response, weights: NDArray, cells: Cells, first: int, last: int) -> float:
    """Return the weighted sum of losses over at most a tile's rows of lanes, and fill their slope and curvature."""
    if not response.likelihood:
        return total(_score_matching(response, weights, cells, first, last))
    if len(response.base) <= _MOST_POLYNOMIAL_LEVELS:
        return total(_few_level_likelihood(response, weights, cells, first, last))
    return total(_many_level_likelihood(response, weights, cells, first, last))


def new_vectors(weights: NDArray) -> Vectors:
    """Return room for one node after another, given the cells' weights by place.

    It is made outside the kernels, because NumPy asks the system for large pages, which a million cells need.
    """
    table = new_table((5, len(weights) + _GAP), np.float32)[:, : len(weights)]
    return Vectors(
        weights, (table[0], table[1]), Cells(table[2], table[3], table[4], new_table((ROWS, WIDTH), np.float32))
    )


@helper
def place_response(
    regressors: Regressors, gene: int, log_ratio: NDArray, likelihood: bool, places: NDArray, by_place: tuple
) -> Response:
    """Write the response into two vectors ``by_place``; ``log_ratio`` is ``log t(x)`` for levels below the bound."""
    bound, tilt = len(log_ratio), 0.0
    for level in range(bound):
        tilt += log_ratio[level] / bound
    base, log_base = np.empty(bound + 1, np.float32), np.empty(bound + 1, np.float32)
    first_by_level, second_by_level = np.empty(bound + 1, np.float32), np.empty(bound + 1, np.float32)
    log_b = 0.0
    for level in range(bound + 1):
        base[level], log_base[level] = np.exp(log_b), log_b
        if likelihood:
            first_by_level[level], second_by_level[level] = level, log_b
        else:
            first_by_level[level] = np.exp(log_ratio[level]) if level < bound else 0
            second_by_level[level] = np.exp(-log_ratio[level - 1]) if level > 0 else 0
        log_b += log_ratio[level] - tilt if level < bound else 0

    first, second = by_place
    for place in range(len(first)):
        first[place], second[place] = first_by_level[0], second_by_level[0]
    for chunk in range(len(regressors.starts)):
        own_places = places[chunk * regressors.chunk_size :]
        for entry in range(regressors.starts[chunk, gene], regressors.starts[chunk, gene + 1]):
            place, observed = own_places[regressors.rows[entry]], np.uint32(regressors.values[entry])
            first[place], second[place] = first_by_level[observed], second_by_level[observed]
    return Response(likelihood, (first, second), base, log_base, tilt)
