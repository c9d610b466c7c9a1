"""One node's objective on a fixed set of columns, and the pass over the cells that evaluates it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined
from .._losses import Cells, Response, Vectors, evaluate_rows, place_response
from ..kernels._lanes import WIDTH, larger, load, magnitude, prefetch, splat, store, total
from ..kernels._products import new_panel
from ..kernels._regressors import Regressors
from ..kernels._tile_products import Active, add_tile_products, list_active, predict_tile
from ..kernels._tiles import AHEAD, ROWS, Layout, Predictors, select_predictors

# What float32 can resolve of a gradient, relative to the curvature.
_GRADIENT_NOISE = 2e-6
# With fewer cells, fetching their vectors ahead only costs time.
_CELLS_IN_CACHE = 100_000


class Node(NamedTuple):
    """The gene that is fitted, and how."""

    gene: int
    log_ratio: NDArray[np.float64]  # log t(x) from level 0 to below the bound
    likelihood: bool  # pseudo-likelihood, or else score matching
    vectors: Vectors  # overwritten by the next node's objective


class Objective(NamedTuple):
    """Minimise ``mean(weights * loss(eta)) + l1 @ |coef| + l2 @ coef**2 / 2``.

    ``coef`` holds an intercept for each stratum, then the weights of the covariates and genes ``X``, and
    ``eta = intercepts[stratum] + X @ weights``. The arrays below run over it too.
    """

    n_cells: int
    n_strata: int
    predictors: Predictors
    response: Response
    weights: NDArray[np.float32]
    cells: Cells  # as the latest `assess` left them
    columns: NDArray[np.int64]  # in the regressors
    centres: NDArray[np.float64]
    scales: NDArray[np.float64]
    l1: NDArray[np.float64]
    l2: NDArray[np.float64]


class Point(NamedTuple):
    """What a pass over the cells shows at some coefficients."""

    loss: float  # without the penalties
    gradient: NDArray[np.float64]  # of the loss and the l2 penalty
    mean_slope: float  # the gradient in an intercept common to all cells
    noise: tuple[float, float]  # the sampling and the rounding error of a gradient along a column of unit scale
    longest_move: float  # of any cell's eta since the pass before


@helper
def build_objective(
    regressors: Regressors, layout: Layout, node: Node, genes: NDArray, l1: NDArray, l2: float, room: NDArray
) -> tuple[Objective, NDArray]:
    """Return the objective on the free columns and ``genes``, and the ``room`` of `select_predictors`.

    ``l1`` has a penalty for every gene, and ``l2`` is one for all.
    """
    n_strata = len(layout.stratum_columns)
    n_free = n_strata + len(layout.covariate_columns)
    size = n_free + len(genes)
    columns = np.empty(size, np.int64)
    centres, scales, l1_by_column, l2_by_column = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for k in range(size):
        if k < n_strata:
            columns[k] = layout.stratum_columns[k]
            scales[k] = np.sqrt(max(layout.stratum_sizes[k], 1) / regressors.n_cells)
        else:
            columns[k] = layout.covariate_columns[k - n_strata] if k < n_free else genes[k - n_free]
            centres[k], scales[k] = regressors.centres[columns[k]], regressors.scales[columns[k]]
        if k >= n_free:
            l1_by_column[k], l2_by_column[k] = l1[columns[k]], l2

    predictors, room = select_predictors(regressors, layout, columns[n_strata:], room)
    weights, by_place, cells = node.vectors
    response = place_response(regressors, node.gene, node.log_ratio, node.likelihood, layout.places, by_place)
    data = regressors.n_cells, n_strata, predictors, response, weights, cells
    return Objective(*data, columns, centres, scales, l1_by_column, l2_by_column), room


@helper
def take_coef(columns: NDArray, n_strata: int, by_column: NDArray) -> NDArray:
    """Return an objective's ``coef``. By regressor, a stratum has only its difference from the first."""
    coef = np.empty(len(columns))
    for k, column in enumerate(columns):
        coef[k] = by_column[column] + (coef[0] if 0 < k < n_strata else 0.0)
    return coef


@helper
def put_coef(columns: NDArray, n_strata: int, coef: NDArray, by_column: NDArray) -> None:
    """Undo `take_coef`."""
    for k, column in enumerate(columns):
        by_column[column] = coef[k] - (coef[0] if 0 < k < n_strata else 0.0)


@helper
def assess(objective: Objective, coef: NDArray) -> Point:
    """Evaluate the loss and its gradient, and update ``objective.cells``, in one pass over the cells."""
    n_cells, n_strata = objective.n_cells, objective.n_strata
    rounded, gradient = np.empty(len(coef), np.float32), np.zeros(len(coef))
    for k in range(len(coef)):
        rounded[k] = coef[k]
    products, scratch = np.zeros((len(coef) - n_strata, WIDTH)), new_panel(ROWS)
    loss, squared_slope, curvature = _pass_over_tiles(
        objective, rounded, list_active(objective.predictors, rounded[n_strata:]), gradient, products, scratch
    )

    longest_move = 0.0
    for lane in range(WIDTH):
        longest_move = max(longest_move, scratch[0, lane])
        for k in range(len(products)):
            gradient[n_strata + k] += products[k, lane]
    mean_slope = 0.0
    for k in range(len(coef)):
        gradient[k] = gradient[k] / n_cells + objective.l2[k] * coef[k]
        mean_slope += gradient[k] if k < n_strata else 0.0
    noise = np.sqrt(squared_slope) / n_cells, _GRADIENT_NOISE * curvature / n_cells + 1e-10
    return Point(loss / n_cells, gradient, mean_slope, noise, longest_move)


@inlined
def _pass_over_tiles(
    objective: Objective, coef: NDArray, active: Active, by_stratum: NDArray, products: NDArray, scratch: NDArray
) -> tuple[float, float, float]:
    """Return the sums of loss, squared slope and curvature; leave the longest moves in the first row of ``scratch``.

    All steps for a tile follow each other while it is in the cache, so the table is fetched once.
    """
    predictors, cells = objective.predictors, objective.cells
    first_response, second_response = objective.response.by_cell
    loss = squared_slope = curvature = 0.0
    longest_moves = splat(0)
    for tile in range(predictors.n_tiles):
        first = tile * ROWS
        for row in range(ROWS):
            store(scratch, row, load(cells.eta, first + row))
        predict_tile(predictors, tile, coef, active, cells.eta)
        loss += evaluate_rows(objective.response, objective.weights, cells, first, first + ROWS)
        add_tile_products(predictors, tile, cells.slope, by_stratum, products)

        squares = curvatures = splat(0)
        for row in range(first, first + ROWS):
            squares += load(cells.slope, row) * load(cells.slope, row)
            curvatures += load(cells.curvature, row)
            longest_moves = larger(longest_moves, magnitude(load(cells.eta, row) - load(scratch, row - first)))
        squared_slope += total(squares)
        curvature += total(curvatures)
        if objective.n_cells > _CELLS_IN_CACHE:
            for vector in (cells.eta, cells.slope, cells.curvature, objective.weights, first_response, second_response):
                for row in range(first, first + ROWS):
                    prefetch(vector, row + AHEAD)
    store(scratch, 0, longest_moves)
    return loss, squared_slope, curvature


@inlined
def penalty(coef: NDArray, l1: NDArray, l2: NDArray) -> float:
    """Return ``l1 @ |coef| + l2 @ coef**2 / 2``."""
    value = 0.0
    for k in range(len(coef)):
        value += l1[k] * abs(coef[k]) + l2[k] * coef[k] * coef[k] / 2
    return value
