"""Products with a node's predictors ``X``, a tile at a time. Sums run in float32 within a tile, float64 across.

Vectors over cells are by place. Sums are often spread over four variables, because each addition must wait for
the one before it.
"""

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined, kernel
from ._lanes import WIDTH, Lanes, add_to, load, pair_sums, splat, sqrt, store, total
from ._products import new_panel
from ._tiles import ROWS, TILE, Predictors, Runs, fetch_ahead, locate, read

Four = tuple[Lanes, Lanes, Lanes, Lanes]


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
                handle = locate(predictors, k)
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
    for k in range(len(lanes)):
        handle = locate(predictors, k)
        a = b = c = d = splat(0)
        for quad in range(ROWS // 4):
            row = tile * ROWS + 4 * quad
            fetch_ahead(predictors, handle, row)
            x, v = _read_four(predictors, handle, row), _load_four(vector, row, 1)
            a, b, c, d = a + x[0] * v[0], b + x[1] * v[1], c + x[2] * v[2], d + x[3] * v[3]
        add_to(lanes, k, (a + b) + (c + d))


@helper
def stratum_sums(predictors: Predictors, weights: NDArray, n_strata: int) -> tuple[NDArray, NDArray]:
    """Return each stratum's sum of ``weights``, and its ``X.T @ weights`` as strata x predictors."""
    sizes, sums = np.zeros(n_strata), np.zeros((n_strata, len(predictors.slots)))
    for tile in range(predictors.n_tiles):
        _add_stratum_sums(predictors, tile, weights, sizes, sums)
    return sizes, sums


@helper
def centred_gram(predictors: Predictors, weights: NDArray, means: NDArray) -> NDArray:
    """Return ``Z.T @ diag(weights) @ Z`` for ``Z = X - means[stratum]``."""
    size = len(predictors.slots)
    n_quads = (size + 3) // 4
    centred, roots = new_panel(4 * n_quads * ROWS), new_panel(ROWS)
    blocks = np.zeros((n_quads, n_quads, 4, 4))
    for tile in range(predictors.n_tiles):
        for row in range(ROWS):
            store(roots, row, sqrt(load(weights, tile * ROWS + row)))
        _centre_tile(predictors, tile, means, roots, centred)
        _add_gram_blocks(centred, blocks)
    gram = np.empty((size, size))
    for j in range(size):
        for k in range(j + 1):
            gram[j, k] = gram[k, j] = blocks[j // 4, k // 4, j % 4, k % 4]
    return gram


@kernel
def combination_moments(
    predictors: Predictors, means: NDArray, factors: NDArray, slope: NDArray, curvature: NDArray, samples: Runs
) -> NDArray:
    """For each ``f`` in ``(X - means[stratum]) @ factors``, sum by sample ``slope f``, ``curvature f^2``, and squares.

    The result is 4 x samples x combinations.
    """
    size, n_combinations = factors.shape
    n_samples = 0
    for sample in samples.labels:
        n_samples = max(n_samples, sample + 1)
    out = np.zeros((4, n_samples, n_combinations))
    quads = np.zeros(((n_combinations + 3) // 4, size, 4), np.float32)
    for k in range(size):
        for j in range(n_combinations):
            quads[j // 4, k, j % 4] = factors[k, j]
    centred, ones, combined = new_panel(size * ROWS), new_panel(ROWS), new_panel(4 * ROWS).reshape(4, TILE)
    ones[:] = 1
    for tile in range(predictors.n_tiles):
        _centre_tile(predictors, tile, means, ones, centred)
        for quad in range(len(quads)):
            _combine_four(centred, quads, quad, combined)
            _add_moments(combined, 4 * quad, slope, curvature, samples, tile, out)
    return out


@inlined
def _add_stratum_sums(predictors: Predictors, tile: int, weights: NDArray, sizes: NDArray, sums: NDArray) -> None:
    strata = predictors.strata
    for run in range(strata.first_in_tile[tile], strata.first_in_tile[tile + 1]):
        stratum, first, last = strata.labels[run], strata.edges[run] // WIDTH, strata.edges[run + 1] // WIDTH
        sizes[stratum] += _run_total(strata, run, weights)
        for k in range(len(predictors.slots)):
            handle, products = locate(predictors, k), splat(0)
            for row in range(first, last):
                fetch_ahead(predictors, handle, row)
                products += read(predictors, handle, row) * load(weights, row)
            sums[stratum, k] += total(products)


@inlined
def _centre_tile(predictors: Predictors, tile: int, means: NDArray, scale: NDArray, out: NDArray) -> None:
    """Write one tile of ``(X - means[stratum]) * scale``, a predictor after the other."""
    strata, tile_row = predictors.strata, tile * ROWS
    for run in range(strata.first_in_tile[tile], strata.first_in_tile[tile + 1]):
        stratum, first, last = strata.labels[run], strata.edges[run] // WIDTH, strata.edges[run + 1] // WIDTH
        for k in range(len(predictors.slots)):
            handle, mean = locate(predictors, k), splat(means[stratum, k])
            for row in range(first, last):
                fetch_ahead(predictors, handle, row)
                centred = read(predictors, handle, row) - mean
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
    zero = splat(0)
    for row in range(0, ROWS, 4):
        a = b = c = d = (zero, zero, zero, zero)
        factors = quads[quad]
        for k in range(len(factors)):
            x = _load_four(tile, k * ROWS + row, 1)
            a, b = _add_multiple(a, splat(factors[k, 0]), x), _add_multiple(b, splat(factors[k, 1]), x)
            c, d = _add_multiple(c, splat(factors[k, 2]), x), _add_multiple(d, splat(factors[k, 3]), x)
        _store_four(out, row, a)
        _store_four(out, ROWS + row, b)
        _store_four(out, 2 * ROWS + row, c)
        _store_four(out, 3 * ROWS + row, d)


@inlined
def _add_moments(
    combined: NDArray, first: int, slope: NDArray, curvature: NDArray, samples: Runs, tile: int, out: NDArray
) -> None:
    for run in range(samples.first_in_tile[tile], samples.first_in_tile[tile + 1]):
        sample, start, stop = samples.labels[run], samples.edges[run], samples.edges[run + 1]
        slopes, curvatures = slope[start:stop], curvature[start:stop]
        for j in range(first, min(first + 4, out.shape[2])):
            f = combined[j - first][start - tile * TILE :]
            scores = informations = score_squares = information_squares = np.float32(0)
            for cell in range(len(slopes)):
                score, information = slopes[cell] * f[cell], curvatures[cell] * f[cell] * f[cell]
                scores += score
                informations += information
                score_squares += score * score
                information_squares += information * information
            out[0, sample, j] += scores
            out[1, sample, j] += informations
            out[2, sample, j] += score_squares
            out[3, sample, j] += information_squares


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
