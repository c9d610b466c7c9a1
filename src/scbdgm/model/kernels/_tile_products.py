"""Products with a node's predictors ``X``, a tile at a time. Sums run in float32 within a tile, float64 across.

Vectors over cells are by place. Sums are often spread over four variables, because each addition must wait for
the one before it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined
from ._lanes import WIDTH, Lanes, add_to, if_positive, load, smaller, splat, store, total
from ._products import new_panel
from ._tiles import ROWS, Predictors, Runs, fetch_ahead, locate_predictor

Four = tuple[Lanes, Lanes, Lanes, Lanes]
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


class Active(NamedTuple):
    """The predictors whose coefficient is not zero: first those of floats, then those of bytes."""

    n_floats: int
    first_rows: NDArray[np.int64]
    coef: NDArray[np.float32]


@helper
def list_active(predictors: Predictors, coef: NDArray) -> Active:
    """Sort the active predictors by their table. One loop for both would not keep its sums in registers."""
    first_rows, factors, size, n_floats = np.empty(len(coef), np.int64), np.empty(len(coef), np.float32), 0, 0
    for wants_floats in (True, False):
        n_floats = size
        for k in range(len(coef)):
            is_float, first_row = locate_predictor(predictors, k)
            if coef[k] != 0 and is_float == wants_floats:
                first_rows[size], factors[size] = first_row, coef[k]
                size += 1
    return Active(n_floats, first_rows[:size], factors[:size])


@inlined
def predict_tile(predictors: Predictors, tile: int, intercepts: NDArray, active: Active, eta: NDArray) -> None:
    """Set ``eta = intercepts[stratum] + X @ coef`` in one tile."""
    for row in range(tile * ROWS, (tile + 1) * ROWS, 4):
        sums = _of_strata(intercepts, predictors.row_strata, row)
        for k in range(active.n_floats):
            sums = _add_multiple(sums, splat(active.coef[k]), _load_four(predictors.floats, active.first_rows[k] + row))
        for k in range(max(active.n_floats, 0), len(active.coef)):  # as in `_of_strata`
            sums = _add_multiple(sums, splat(active.coef[k]), _load_four(predictors.bytes, active.first_rows[k] + row))
        _store_four(eta, row, sums)


@inlined
def add_tile_products(predictors: Predictors, tile: int, vector: NDArray, by_stratum: NDArray, lanes: NDArray) -> None:
    """Add one tile's sums of ``vector`` to ``by_stratum``, and its ``X.T @ vector`` to the rows of ``lanes``."""
    strata = predictors.strata
    for run in range(strata.first_in_tile[tile], strata.first_in_tile[tile + 1]):
        by_stratum[strata.labels[run]] += _run_total(strata, run, vector)
    zero = splat(0)
    for k in range(len(lanes)):
        handle, sums = locate_predictor(predictors, k), (zero, zero, zero, zero)
        for row in range(tile * ROWS, (tile + 1) * ROWS, 4):
            fetch_ahead(predictors, handle, row)
            sums = _add_products(sums, _read_four(predictors, handle, row), _load_four(vector, row))
        add_to(lanes, k, (sums[0] + sums[1]) + (sums[2] + sums[3]))


@helper
def stratum_sums(predictors: Predictors, weights: NDArray, n_strata: int) -> tuple[NDArray, NDArray, NDArray]:
    """Return each stratum's sum of ``weights``, its ``X.T @ weights``, and ``X.T**2 @ weights`` over all strata."""
    size = len(predictors.slots)
    sizes, sums, squares = np.zeros(n_strata), np.zeros((n_strata, size)), np.zeros(size)
    in_run = new_panel(ROWS)
    for tile in range(predictors.n_tiles):
        _add_stratum_sums(predictors, tile, weights, in_run, sizes, sums, squares)
    return sizes, sums, squares


@helper
def by_predictor(means: NDArray) -> NDArray:
    """Return strata x predictors means as `centre_predictor` takes them, a row for each predictor."""
    rows = np.empty((means.shape[1], len(means)), np.float32)
    for k in range(len(rows)):
        for stratum in range(len(means)):
            rows[k, stratum] = means[stratum, k]
    return rows


@inlined
def centre_predictor(predictors: Predictors, k: int, first: int, means: NDArray, scale: NDArray, out: NDArray) -> float:
    """Write ``(x - means[stratum]) * scale`` for the rows from ``first`` on, and return its sum of squares."""
    handle, squares = locate_predictor(predictors, k), splat(0)
    for row in range(0, len(scale), 4):
        fetch_ahead(predictors, handle, first + row)
        x, m = _read_four(predictors, handle, first + row), _of_strata(means, predictors.row_strata, first + row)
        z = _multiply((x[0] - m[0], x[1] - m[1], x[2] - m[2], x[3] - m[3]), _load_four(scale, row))
        squares += _dot(z, z)
        _store_four(out, row, z)
    return total(squares)


class Moments(NamedTuple):
    """Sums over cells, for each predictor. With ``Z = X - means[stratum]``, its ``f`` is ``Z[:, terms] @ factors``."""

    scores: NDArray[np.float64]  # slope Z, by sample
    informations: NDArray[np.float64]  # curvature f^2, by sample
    squared_scores: NDArray[np.float64]  # (slope f)^2, by sample
    squared_informations: NDArray[np.float64]  # (curvature f^2)^2


@helper
def sum_moments(
    predictors: Predictors,
    means: NDArray,
    terms: NDArray,
    factors: NDArray,
    slope: NDArray,
    curvature: NDArray,
    samples: Runs,
    n_samples: int,
) -> Moments:
    """Return the moments, given a row of ``terms`` and of ``factors`` for each predictor."""
    size = len(terms)
    by_sample = n_samples, size
    sums = Moments(np.zeros(by_sample), np.zeros(by_sample), np.zeros(by_sample), np.zeros(size))
    centred, ones, combined = new_panel(size * ROWS), new_panel(ROWS), new_panel(ROWS)
    own_means = by_predictor(means)
    for row in range(ROWS):
        store(ones, row, splat(1))
    for tile in range(predictors.n_tiles):
        for k in range(size):
            centre_predictor(predictors, k, tile * ROWS, own_means[k], ones, centred[k * ROWS :])
        for k in range(size):
            _combine(centred, terms[k], factors[k], combined)
            for run in range(samples.first_in_tile[tile], samples.first_in_tile[tile + 1]):
                places = samples.edges[run], samples.edges[run + 1]
                moments = _run_moments(centred[k * ROWS :], combined, slope, curvature, tile, places)
                sums.scores[samples.labels[run], k] += total(moments[0])
                sums.informations[samples.labels[run], k] += total(moments[1])
                sums.squared_scores[samples.labels[run], k] += total(moments[2])
                sums.squared_informations[k] += total(moments[3])
    return sums


@inlined
def _add_stratum_sums(
    predictors: Predictors,
    tile: int,
    weights: NDArray,
    in_run: NDArray,
    sizes: NDArray,
    sums: NDArray,
    squares: NDArray,
) -> None:
    strata = predictors.strata
    for run in range(strata.first_in_tile[tile], strata.first_in_tile[tile + 1]):
        stratum, start, stop = strata.labels[run], strata.edges[run] // WIDTH, strata.edges[run + 1] // WIDTH
        sizes[stratum] += _run_total(strata, run, weights)
        # Rows are read in fours, so those just outside the run get no weight.
        first = start // 4 * 4
        n_rows = (stop - first + 3) // 4 * 4
        for row in range(n_rows):
            store(in_run, row, load(weights, first + row) if start <= first + row < stop else splat(0))
        for k in range(len(predictors.slots)):
            handle = locate_predictor(predictors, k)
            linear = square = splat(0)
            for row in range(0, n_rows, 4):
                fetch_ahead(predictors, handle, first + row)
                x = _read_four(predictors, handle, first + row)
                weighted = _multiply(x, _load_four(in_run, row))
                linear += (weighted[0] + weighted[1]) + (weighted[2] + weighted[3])
                square += _dot(weighted, x)
            sums[stratum, k] += total(linear)
            squares[k] += total(square)


@inlined
def _of_strata(values: NDArray, row_strata: NDArray, row: int) -> Four:
    """Return the values of four rows' strata."""
    row = max(row, 0)  # spares the checks for a negative index
    a, b, c, d = row_strata[row], row_strata[row + 1], row_strata[row + 2], row_strata[row + 3]
    return splat(values[a]), splat(values[b]), splat(values[c]), splat(values[d])


@inlined
def _multiply(x: Four, y: Four) -> Four:
    return x[0] * y[0], x[1] * y[1], x[2] * y[2], x[3] * y[3]


@inlined
def _combine(tile: NDArray, terms: NDArray, factors: NDArray, out: NDArray) -> None:
    """Set ``out = factors @ tile[terms]``."""
    zero = splat(0)
    for row in range(0, ROWS, 4):
        sums = zero, zero, zero, zero
        for term in range(len(terms)):
            sums = _add_multiple(sums, splat(factors[term]), _load_four(tile, terms[term] * ROWS + row))
        _store_four(out, row, sums)


@inlined
def _run_moments(z: NDArray, f: NDArray, slope: NDArray, curvature: NDArray, tile: int, run: tuple[int, int]) -> Four:
    """Return the four `Moments` over a run of places. ``z`` and ``f`` begin with the tile."""
    start, stop = run
    scores = informations = squared_scores = squared_informations = splat(0)
    for row in range(start // WIDTH, (stop + WIDTH - 1) // WIDTH):
        e, v = load(slope, row), load(curvature, row)
        if row * WIDTH < start or (row + 1) * WIDTH > stop:
            lanes = load(_LANE_NUMBERS, 0)
            inside = smaller(lanes - (start - 1 - row * WIDTH), (stop - row * WIDTH) - lanes)
            e, v = if_positive(inside, e, 0), if_positive(inside, v, 0)
        combined = load(f, row - tile * ROWS)
        score, information = e * combined, v * combined * combined
        scores += e * load(z, row - tile * ROWS)
        informations += information
        squared_scores += score * score
        squared_informations += information * information
    return scores, informations, squared_scores, squared_informations


@inlined
def _run_total(runs: Runs, run: int, vector: NDArray) -> float:
    sums = splat(0)
    for row in range(runs.edges[run] // WIDTH, runs.edges[run + 1] // WIDTH):
        sums += load(vector, row)
    return total(sums)


@inlined
def _read_four(predictors: Predictors, handle: tuple[bool, int], row: int) -> Four:
    is_float, offset = handle
    return _load_four(predictors.floats, offset + row) if is_float else _load_four(predictors.bytes, offset + row)


@inlined
def _add_products(sums: Four, x: Four, y: Four) -> Four:
    return sums[0] + x[0] * y[0], sums[1] + x[1] * y[1], sums[2] + x[2] * y[2], sums[3] + x[3] * y[3]


@inlined
def _dot(x: Four, y: Four) -> Lanes:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]


@inlined
def _load_four(array: NDArray, row: int) -> Four:
    row &= -4  # it is a multiple of four already, but now the compiler knows
    return load(array, row), load(array, row | 1), load(array, row | 2), load(array, row | 3)


@inlined
def _store_four(array: NDArray, row: int, four: Four) -> None:
    store(array, row, four[0])
    store(array, row + 1, four[1])
    store(array, row + 2, four[2])
    store(array, row + 3, four[3])


@inlined
def _add_multiple(sums: Four, factor: Lanes, x: Four) -> Four:
    return sums[0] + factor * x[0], sums[1] + factor * x[1], sums[2] + factor * x[2], sums[3] + factor * x[3]
