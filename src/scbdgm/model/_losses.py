"""The two nodewise losses, with their slope and curvature in each cell's linear predictor ``eta``.

Score matching gives the paper's ``H_j + 1`` and its Gauss-Newton curvature, which is positive and equals the true
curvature in expectation. Pseudo-likelihood gives the negative conditional log-likelihood, whose slope is the
expected minus the observed level and whose curvature is the conditional variance.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._jit import helper, inlined, kernel
from .kernels._design import Design
from .kernels._elementary import exp, log
from .kernels._lanes import WIDTH, Lanes, if_positive, larger, load, magnitude, smaller, splat, store, total
from .kernels._products import new_panel
from .kernels._tiles import ROWS

Loss = Literal["score_matching", "pseudolikelihood"]

# Beyond this the losses are flat or straight, and their squares would leave the range of float32.
_ETA_LIMIT = 20.0
_NEGLIGIBLE = -40.0
# With more levels, the variance from raw moments would cancel in float32.
_MOST_POLYNOMIAL_LEVELS = 32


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


@inlined
def _score_matching(eta: Lanes, up: Lanes, down: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return ``s(x)^2 + (1 - s(x - 1))^2``, given ``up = t(x)`` and ``down = 1 / t(x - 1)``, zero at the ends."""
    rate = exp(smaller(larger(eta, -_ETA_LIMIT), _ETA_LIMIT))
    odds_up = rate * up
    not_up, inverse = 1 / (1 + odds_up), 1 / (down + rate)
    go_up, go_down = odds_up * not_up, down * inverse  # s(x) and 1 - s(x - 1)
    change_up, change_down = go_up * not_up, go_down * rate * inverse  # ds / d eta = s (1 - s)
    loss = go_up * go_up + go_down * go_down
    slope = 2 * (go_up * change_up - go_down * change_down)
    return loss, slope, 2 * (change_up * change_up + change_down * change_down)


@inlined
def _few_level_likelihood(eta: Lanes, x: Lanes, base: NDArray) -> tuple[Lanes, Lanes, Lanes]:
    """Return ``log(sum_l b(l) exp(eta l)) - eta x``, from one exponential.

    The sum is a polynomial in ``r = exp(-|eta|)``, if levels count down from the bound where eta is positive.
    """
    bound = len(base) - 1
    r = exp(0 - smaller(magnitude(eta), 1.5 * _ETA_LIMIT))
    # Horner's rule for the polynomial p(r), its derivative, and half its second derivative.
    p, first, second = splat(1), splat(0), splat(0)
    for level in range(1, len(base)):
        second = second * r + first
        first = first * r + p
        p = p * r + if_positive(eta, base[level], base[np.uint64(bound - level)])
    ratio = r / p
    mean = first * ratio
    variance = 2 * second * r * ratio + mean - mean * mean
    observed = if_positive(eta, bound - x, x)
    slope = if_positive(eta, observed - mean, mean - observed)
    return log(p) + magnitude(eta) * observed, slope, larger(variance, 0)


@inlined
def _many_level_likelihood(eta: Lanes, x: Lanes, log_base: NDArray) -> tuple[Lanes, Lanes, Lanes]:
    """Return the same from an exponential for each level. Levels count from x, so that moments do not cancel."""
    peak = splat(-np.inf)
    for level in range(len(log_base)):
        peak = larger(peak, (level - x) * eta + log_base[level])
    mass = first = second = splat(0)
    for level in range(len(log_base)):
        gap = level - x
        share = exp(larger(gap * eta + log_base[level] - peak, _NEGLIGIBLE))
        mass += share
        first += share * gap
        second += share * gap * gap
    mean = first / mass
    return peak + log(mass), mean, larger(second / mass - mean * mean, 0)


@inlined
def evaluate_rows(response: Response, weights: NDArray, cells: Cells, first: int, last: int) -> float:
    """Return the weighted sum of losses over some rows of lanes, and fill their slope and curvature."""
    losses = splat(0)
    for row in range(first, last):
        eta, one, other = load(cells.eta, row), load(response.by_cell[0], row), load(response.by_cell[1], row)
        if not response.likelihood:
            loss, slope, curvature = _score_matching(eta, one, other)
        elif len(response.base) <= _MOST_POLYNOMIAL_LEVELS:
            loss, slope, curvature = _few_level_likelihood(eta + response.tilt, one, response.base)
            loss -= other
        else:
            loss, slope, curvature = _many_level_likelihood(eta + response.tilt, one, response.log_base)
            loss -= other
        weight = load(weights, row)
        losses += weight * loss
        store(cells.slope, row, weight * slope)
        store(cells.curvature, row, weight * curvature)
    return total(losses)


@kernel
def evaluate(response: Response, eta: NDArray, weights: NDArray, slope: NDArray, curvature: NDArray) -> float:
    """Return the weighted mean loss, and fill each cell's weighted ``slope`` and ``curvature``."""
    n_rows = len(response.by_cell[0]) // WIDTH
    padded, padded_weights = new_cells(n_rows * WIDTH), new_vector(n_rows * WIDTH)
    for cell in range(len(eta)):
        padded.eta[cell], padded_weights[cell] = eta[cell], weights[cell]
    loss = 0.0
    for first in range(0, n_rows, ROWS):
        loss += evaluate_rows(response, padded_weights, padded, first, min(first + ROWS, n_rows))
    for cell in range(len(eta)):
        slope[cell], curvature[cell] = padded.slope[cell], padded.curvature[cell]
    return loss / len(eta)


@kernel
def build_response(design: Design, gene: int, log_ratio: NDArray, likelihood: bool) -> Response:
    """Look up what `evaluate` needs of each cell; ``log_ratio`` is ``log t(x)`` from level 0 to below the bound."""
    places = np.empty(design.n_cells, np.uint32)
    for cell in range(design.n_cells):
        places[cell] = cell
    return place_response(design, gene, log_ratio, likelihood, places, (design.n_cells + WIDTH - 1) // WIDTH * WIDTH)


@helper
def place_response(
    design: Design, gene: int, log_ratio: NDArray, likelihood: bool, places: NDArray, n_places: int
) -> Response:
    """Return the response with each cell at the given place."""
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

    first, second = new_vector(n_places), new_vector(n_places)
    first[:] = first_by_level[0]  # the second is zero at level 0
    for chunk in range(len(design.starts)):
        own_places = places[chunk * design.chunk_size :]
        for entry in range(design.starts[chunk, gene], design.starts[chunk, gene + 1]):
            place, observed = own_places[design.rows[entry]], np.uint32(design.values[entry])
            first[place], second[place] = first_by_level[observed], second_by_level[observed]
    return Response(likelihood, (first, second), base, log_base, tilt)


@helper
def new_vector(n_places: int) -> NDArray:
    """Return zeros for a whole number of rows of lanes."""
    return new_panel(n_places // WIDTH).reshape(n_places)


@helper
def new_cells(n_places: int) -> Cells:
    """Return room for a node's state."""
    return Cells(new_vector(n_places), new_vector(n_places), new_vector(n_places))
