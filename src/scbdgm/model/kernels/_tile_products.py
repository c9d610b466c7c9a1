"""Products with a node's predictors ``X``, a tile at a time. Sums run in float32 within a tile, float64 across.

Vectors over cells are by place. Sums are often spread over four variables, because each addition must wait for
the one before it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined
from ._lanes import WIDTH, Lanes, add_to, if_positive, load, smaller, splat, sqrt, store, total
from ._products import new_panel
from ._tiles import ROWS, TILE, Predictors, Runs, fetch_ahead, locate_predictor, read_predictor

Four = tuple[Lanes, Lanes, Lanes, Lanes]
Three = tuple[Any, Any, Any]
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)


@inlined
def predict_tile(predictors: Predictors, tile: int, intercepts: NDArray, coef: NDArray, eta: NDArray) -> None:
    """Set ``eta = intercepts[stratum] + X @ coef`` in one tile."""
    strata = predictors.strata
    for run in range(strata.first_in_tile[tile], strata.first_in_tile[tile + 1]):
        intercept = splat(intercepts[strata.labels[run]])
        for row in range(strata.edges[run] // WIDTH, strata.edges[run + 1] // WIDTH):
            store(eta, row, intercept)
    for first in range(tile * ROWS, (tile + 1) * ROWS, 4):
        sums = _load_four(eta, first)
        for k in range(len(coef)):
            if coef[k] != 0:
                x = _read_four(predictors, locate_predictor(predictors, k), first)
                sums = _add_multiple(sums, splat(coef[k]), x)
        _store_four(eta, first, sums)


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
    for tile in range(predictors.n_tiles):
        _add_stratum_sums(predictors, tile, weights, sizes, sums, squares)
    return sizes, sums, squares


@helper
def centred_gram(predictors: Predictors, weights: NDArray, means: NDArray, n_tiles: int) -> NDArray:
    """Return ``Z.T @ diag(weights) @ Z`` for ``Z = X - means[stratum]``, over the first tiles."""
    size = len(predictors.slots)
    padded = size + 3  # the last blocks reach beyond the predictors
    centred, roots, gram = new_panel(padded * ROWS), new_panel(ROWS), np.zeros((padded, padded))
    by_predictor = centred.reshape(padded, TILE)
    for tile in range(n_tiles):
        for row in range(ROWS):
            store(roots, row, sqrt(load(weights, tile * ROWS + row)))
        _centre_tile(predictors, tile, means, roots, centred)
        for left in range(0, size, 4):
            for right in range(0, min(left + 4, size), 3):
                _add_gram_block(by_predictor, left, right, gram)
    symmetric = np.empty((size, size))
    for j in range(size):
        for k in range(j + 1):
            symmetric[j, k] = symmetric[k, j] = gram[j, k]
    return symmetric


class Moments(NamedTuple):
    """Sums over cells, for each predictor. With ``Z = X - means[stratum]``, its ``f`` is ``Z[:, terms] @ factors``."""

    scores: NDArray[np.float64]  # slope Z, by sample
    informations: NDArray[np.float64]  # curvature f^2, by sample
    squared_scores: NDArray[np.float64]  # (slope f)^2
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
    sums = Moments(np.zeros((n_samples, size)), np.zeros((n_samples, size)), np.zeros(size), np.zeros(size))
    centred, ones, combined = new_panel(size * ROWS), new_panel(ROWS), new_panel(ROWS)
    for row in range(ROWS):
        store(ones, row, splat(1))
    for tile in range(predictors.n_tiles):
        _centre_tile(predictors, tile, means, ones, centred)
        for k in range(size):
            _combine(centred, terms[k], factors[k], combined)
            for run in range(samples.first_in_tile[tile], samples.first_in_tile[tile + 1]):
                places = samples.edges[run], samples.edges[run + 1]
                moments = _run_moments(centred[k * ROWS :], combined, slope, curvature, tile, places)
                sums.scores[samples.labels[run], k] += total(moments[0])
                sums.informations[samples.labels[run], k] += total(moments[1])
                sums.squared_scores[k] += total(moments[2])
                sums.squared_informations[k] += total(moments[3])
    return sums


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
                x, w = _read_four(predictors, handle, row), _load_four(weights, row)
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
def _add_gram_block(tile: NDArray, left: int, right: int, gram: NDArray) -> None:
    """Add the products of four predictors with three others.

    Twelve sums and their factors just fill the sixteen registers of AVX2, where lanes would take two each.
    """
    zero = np.float32(0)
    a = b = c = d = (zero, zero, zero)
    for place in range(TILE):
        x = tile[right, place], tile[right + 1, place], tile[right + 2, place]
        a, b = _add_three(a, tile[left, place], x), _add_three(b, tile[left + 1, place], x)
        c, d = _add_three(c, tile[left + 2, place], x), _add_three(d, tile[left + 3, place], x)
    for k in range(3):
        gram[left, right + k] += a[k]
        gram[left + 1, right + k] += b[k]
        gram[left + 2, right + k] += c[k]
        gram[left + 3, right + k] += d[k]


@inlined
def _add_three(sums: Three, factor: float, x: Three) -> Three:
    return sums[0] + factor * x[0], sums[1] + factor * x[1], sums[2] + factor * x[2]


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
    return load(array, row), load(array, row + 1), load(array, row + 2), load(array, row + 3)


@inlined
def _store_four(array: NDArray, row: int, four: Four) -> None:
    store(array, row, four[0])
    store(array, row + 1, four[1])
    store(array, row + 2, four[2])
    store(array, row + 3, four[3])


@inlined
def _add_multiple(sums: Four, factor: Lanes, x: Four) -> Four:
    return sums[0] + factor * x[0], sums[1] + factor * x[1], sums[2] + factor * x[2], sums[3] + factor * x[3]
