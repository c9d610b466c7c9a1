"""Products with a node's predictors ``X``, a tile at a time. Sums run in float32 within a tile, float64 across.

Vectors over cells are by place. Sums are often spread over four variables, because each addition must wait for
the one before it.
"""

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined, kernel
from ._lanes import WIDTH, Lanes, add_to, if_positive, load, pair_sums, smaller, splat, sqrt, store, total
from ._products import new_panel
from ._tiles import ROWS, Predictors, Runs, fetch_ahead, locate_predictor, read_predictor

Four = tuple[Lanes, Lanes, Lanes, Lanes]
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


@inlined
def predict_tile(predictors: Predictors, tile: int, intercepts: NDArray, coef: NDArray, eta: NDArray) -> None:
    """Set ``eta = intercepts[stratum] + X @ coef`` in one tile."""
    strata = predictors.strata
    for run in range(strata.first_in_tile[tile], strata.first_in_tile[tile + 1]):
        intercept = splat(intercepts[strata.labels[run]])
        for row in range(strata.edges[run] // WIDTH, strata.edges[run + 1] // WIDTH):
            store(eta, row, intercept)
    for first in range(tile * ROWS, (tile + 1) * ROWS, 8):
        low, high = _load_four(eta, first, 1), _load_four(eta, first + 4, 1)
        for k in range(len(coef)):
            if coef[k] != 0:
                handle = locate_predictor(predictors, k)
                low = _add_multiple(low, splat(coef[k]), _read_four(predictors, handle, first))
                high = _add_multiple(high, splat(coef[k]), _read_four(predictors, handle, first + 4))
        _store_four(eta, first, low)
        _store_four(eta, first + 4, high)


@inlined
def add_tile_products(predictors: Predictors, tile: int, vector: NDArray, by_stratum: NDArray, lanes: NDArray) -> None:
    """Add one tile's sums of ``vector`` to ``by_stratum``, and its ``X.T @ vector`` to the rows of ``lanes``."""
    strata = predictors.strata
    for run in range(strata.first_in_tile[tile], strata.first_in_tile[tile + 1]):
        by_stratum[strata.labels[run]] += _run_total(strata, run, vector)
    for first in range(tile * ROWS, (tile + 1) * ROWS, 16):
        a, b = _load_four(vector, first, 1), _load_four(vector, first + 4, 1)
        c, d = _load_four(vector, first + 8, 1), _load_four(vector, first + 12, 1)
        for k in range(len(lanes)):
            handle = locate_predictor(predictors, k)
            low = _dot_four(predictors, handle, first, a) + _dot_four(predictors, handle, first + 4, b)
            high = _dot_four(predictors, handle, first + 8, c) + _dot_four(predictors, handle, first + 12, d)
            add_to(lanes, k, low + high)


@helper
def stratum_sums(predictors: Predictors, weights: NDArray, n_strata: int) -> tuple[NDArray, NDArray, NDArray]:
    """Return each stratum's sum of ``weights``, its ``X.T @ weights``, and ``X.T**2 @ weights`` over all strata."""
    size = len(predictors.slots)
    sizes, sums, squares = np.zeros(n_strata), np.zeros((n_strata, size)), np.zeros(size)
    for tile in range(predictors.n_tiles):
        _add_stratum_sums(predictors, tile, weights, sizes, sums, squares)
    return sizes, sums, squares


@helper
def centred_gram(predictors: Predictors, weights: NDArray, means: NDArray, n_tiles: int) -> NDArray:
    """Return ``Z.T @ diag(weights) @ Z`` for ``Z = X - means[stratum]``, over the first tiles."""
    size = len(predictors.slots)
    n_quads = (size + 3) // 4
    centred, roots = new_panel(4 * n_quads * ROWS), new_panel(ROWS)
    blocks = np.zeros((n_quads, n_quads, 4, 4))
    for tile in range(n_tiles):
        for row in range(ROWS):
            store(roots, row, sqrt(load(weights, tile * ROWS + row)))
        _centre_tile(predictors, tile, means, roots, centred)
        _add_gram_blocks(centred, blocks)
    gram = np.empty((size, size))
    for j in range(size):
        for k in range(j + 1):
            gram[j, k] = gram[k, j] = blocks[j // 4, k // 4, j % 4, k % 4]
    return gram


def combination_moments(
    predictors: Predictors, means: NDArray, factors: NDArray, slope: NDArray, curvature: NDArray, samples: Runs
) -> NDArray:
    """For each ``f`` in ``(X - means[stratum]) @ factors``, sum by sample ``slope f``, ``curvature f^2``, and squares.

    The result is 4 x samples x combinations.
    """
    size, n_combinations = factors.shape
    n_quads, n_samples = -(-n_combinations // 4), samples.labels.max() + 1
    padded = np.zeros((size, 4 * n_quads), np.float32)
    padded[:, :n_combinations] = factors
    quads = np.ascontiguousarray(padded.reshape(size, n_quads, 4).transpose(1, 0, 2))
    sums = np.zeros((n_samples, 4 * n_quads, 4))
    _sum_moments(predictors, means, quads, slope, curvature, samples, sums)
    return sums[:, :n_combinations].transpose(2, 0, 1)


@kernel
def _sum_moments(
    predictors: Predictors,
    means: NDArray,
    quads: NDArray,
    slope: NDArray,
    curvature: NDArray,
    samples: Runs,
    sums: NDArray,
) -> None:
    n_quads, size, _ = quads.shape
    centred, ones, combined = new_panel(size * ROWS), new_panel(ROWS), new_panel(4 * ROWS)
    for row in range(ROWS):
        store(ones, row, splat(1))
    for tile in range(predictors.n_tiles):
        _centre_tile(predictors, tile, means, ones, centred)
        for quad in range(n_quads):
            _combine_four(centred, quads, quad, combined)
            for run in range(samples.first_in_tile[tile], samples.first_in_tile[tile + 1]):
                moments = _run_moments(combined, slope, curvature, tile, samples.edges[run], samples.edges[run + 1])
                add_to(sums, samples.labels[run] * n_quads + quad, moments)


@inlined
def _add_stratum_sums(
    predictors: Predictors, tile: int, weights: NDArray, sizes: NDArray, sums: NDArray, squares: NDArray
) -> None:
    strata = predictors.strata
    for run in range(strata.first_in_tile[tile], strata.first_in_tile[tile + 1]):
        stratum, first, last = strata.labels[run], strata.edges[run] // WIDTH, strata.edges[run + 1] // WIDTH
        sizes[stratum] += _run_total(strata, run, weights)
        remainder = last - (last - first) % 4
        for k in range(len(predictors.slots)):
            handle = locate_predictor(predictors, k)
            linear = square = splat(0)
            for row in range(first, remainder, 4):
                fetch_ahead(predictors, handle, row)
                x, w = _read_four(predictors, handle, row), _load_four(weights, row, 1)
                weighted = x[0] * w[0], x[1] * w[1], x[2] * w[2], x[3] * w[3]
                linear += (weighted[0] + weighted[1]) + (weighted[2] + weighted[3])
                square += _dot(weighted, x)
            for row in range(remainder, last):
                value = read_predictor(predictors, handle, row)
                linear += value * load(weights, row)
                square += value * load(weights, row) * value
            sums[stratum, k] += total(linear)
            squares[k] += total(square)


@inlined
def _centre_tile(predictors: Predictors, tile: int, means: NDArray, scale: NDArray, out: NDArray) -> None:
    """Write one tile of ``(X - means[stratum]) * scale``, a predictor after the other."""
    strata, tile_row = predictors.strata, tile * ROWS
    for run in range(strata.first_in_tile[tile], strata.first_in_tile[tile + 1]):
        stratum, first, last = strata.labels[run], strata.edges[run] // WIDTH, strata.edges[run + 1] // WIDTH
        for k in range(len(predictors.slots)):
            handle, mean = locate_predictor(predictors, k), splat(means[stratum, k])
            for row in range(first, last):
                fetch_ahead(predictors, handle, row)
                centred = read_predictor(predictors, handle, row) - mean
                store(out, k * ROWS + row - tile_row, centred * load(scale, row - tile_row))


@inlined
def _add_gram_blocks(tile: NDArray, blocks: NDArray) -> None:
    """Add the products of four predictors with four others, for each block of the lower triangle."""
    zero = splat(0)
    for left in range(len(blocks)):
        for right in range(left + 1):
            a = b = c = d = (zero, zero, zero, zero)
            for row in range(ROWS):
                x, y = _load_four(tile, 4 * left * ROWS + row, ROWS), _load_four(tile, 4 * right * ROWS + row, ROWS)
                a, b = _add_multiple(a, x[0], y), _add_multiple(b, x[1], y)
                c, d = _add_multiple(c, x[2], y), _add_multiple(d, x[3], y)
            # Four rounds of pairwise sums leave the total of each of the sixteen in a lane of its own.
            add_to(blocks, left * len(blocks) + right, _fold((_fold(a), _fold(b), _fold(c), _fold(d))))


@inlined
def _combine_four(tile: NDArray, quads: NDArray, quad: int, out: NDArray) -> None:
    """Set ``out = (tile @ quads[quad]).T``: four combinations of the predictors."""
    zero, factors = splat(0), quads[quad]
    for row in range(0, ROWS, 4):
        a = b = c = d = (zero, zero, zero, zero)
        for k in range(len(factors)):
            x = _load_four(tile, k * ROWS + row, 1)
            a, b = _add_multiple(a, splat(factors[k, 0]), x), _add_multiple(b, splat(factors[k, 1]), x)
            c, d = _add_multiple(c, splat(factors[k, 2]), x), _add_multiple(d, splat(factors[k, 3]), x)
        _store_four(out, row, a)
        _store_four(out, ROWS + row, b)
        _store_four(out, 2 * ROWS + row, c)
        _store_four(out, 3 * ROWS + row, d)


@inlined
def _run_moments(combined: NDArray, slope: NDArray, curvature: NDArray, tile: int, start: int, stop: int) -> Lanes:
    """Return four moments of each of four combinations, over the places from ``start`` up to ``stop``."""
    zero = splat(0)
    a = b = c = d = (zero, zero, zero, zero)
    for row in range(start // WIDTH, (stop + WIDTH - 1) // WIDTH):
        lanes = load(_LANE_NUMBERS, 0)
        inside = smaller(lanes - (start - 1 - row * WIDTH), (stop - row * WIDTH) - lanes)
        e, v = if_positive(inside, load(slope, row), 0), if_positive(inside, load(curvature, row), 0)
        f = _load_four(combined, row - tile * ROWS, ROWS)
        a, b = _add_moments(a, f[0], e, v), _add_moments(b, f[1], e, v)
        c, d = _add_moments(c, f[2], e, v), _add_moments(d, f[3], e, v)
    return _fold((_fold(a), _fold(b), _fold(c), _fold(d)))


@inlined
def _add_moments(sums: Four, f: Lanes, slope: Lanes, curvature: Lanes) -> Four:
    score, information = slope * f, curvature * f * f
    return sums[0] + score, sums[1] + information, sums[2] + score * score, sums[3] + information * information


@inlined
def _run_total(runs: Runs, run: int, vector: NDArray) -> float:
    sums = splat(0)
    for row in range(runs.edges[run] // WIDTH, runs.edges[run + 1] // WIDTH):
        sums += load(vector, row)
    return total(sums)


@inlined
def _read_four(predictors: Predictors, handle: tuple[bool, int], row: int) -> Four:
    is_float, offset = handle
    return _load_four(predictors.floats, offset + row, 1) if is_float else _load_four(predictors.bytes, offset + row, 1)


@inlined
def _dot_four(predictors: Predictors, handle: tuple[bool, int], row: int, vector: Four) -> Lanes:
    fetch_ahead(predictors, handle, row)
    return _dot(_read_four(predictors, handle, row), vector)


@inlined
def _dot(x: Four, y: Four) -> Lanes:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]


@inlined
def _load_four(array: NDArray, row: int, step: int) -> Four:
    return load(array, row), load(array, row + step), load(array, row + 2 * step), load(array, row + 3 * step)


@inlined
def _store_four(array: NDArray, row: int, four: Four) -> None:
    store(array, row, four[0])
    store(array, row + 1, four[1])
    store(array, row + 2, four[2])
    store(array, row + 3, four[3])


@inlined
def _add_multiple(sums: Four, factor: Lanes, x: Four) -> Four:
    return sums[0] + factor * x[0], sums[1] + factor * x[1], sums[2] + factor * x[2], sums[3] + factor * x[3]


@inlined
def _fold(four: Four) -> Lanes:
    return pair_sums(pair_sums(four[0], four[1]), pair_sums(four[2], four[3]))
