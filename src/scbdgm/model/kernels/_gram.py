"""The weighted products of a node's predictors with each other.

They are taken in whole numbers of 16 bits, which x86 processors multiply nearly twice as fast as floats. Each slab of a
predictor is scaled to one length and rounded. That adds a ten-millionth to its variance, much as float32 would.
"""

from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..._jit import helper
from ._lanes import WIDTH, load, splat, sqrt, store
from ._products import new_panel
from ._tile_products import by_predictor, centre_predictor
from ._tiles import ROWS, Predictors

_SLAB = 2 * ROWS
# Rows from one predictor to the next. At a power of two they would compete for the same lines of the cache.
_STRIDE = _SLAB + 2
# No value exceeds a vector's length, and no inner product its square, so nothing overflows.
_LENGTH = 32_000
# Nine sums and their factors fit the sixteen registers of AVX2.
_BLOCK = 3
_SHORT, _LONG = ir.IntType(16), ir.IntType(32)


@helper
def centred_gram(predictors: Predictors, weights: NDArray, means: NDArray, n_tiles: int) -> NDArray:
    """Return ``Z.T @ diag(weights) @ Z`` for ``Z = X - means[stratum]``, over the first tiles."""
    size, own_means = len(predictors.slots), by_predictor(means)
    padded = size + _BLOCK - 1  # the last blocks reach beyond the predictors
    rounded, products = np.empty((padded, _STRIDE * WIDTH), np.int16), np.empty((padded, padded), np.int32)
    skip = np.int64(rounded.ctypes.data) // 32 % 2  # rows before the start of a cache line
    roots, centred, units, gram = new_panel(_SLAB), new_panel(_SLAB), np.empty(size), np.zeros((size, size))
    for first in range(0, n_tiles * ROWS, _SLAB):
        n_rows = min(_SLAB, n_tiles * ROWS - first)
        for row in range(n_rows):
            store(roots, row, sqrt(load(weights, first + row)))
        for k in range(size):
            squares = centre_predictor(predictors, k, first, own_means[k], roots[:n_rows], centred)
            units[k] = np.sqrt(squares + 1e-30) / _LENGTH
            scale = splat(1 / units[k])
            for row in range(n_rows):
                store(rounded, k * _STRIDE + skip + row, load(centred, row) * scale)
        for left in range(0, size, _BLOCK):
            for right in range(0, left + 1, _BLOCK):
                _multiply_block(rounded, left, right, skip * WIDTH, (skip + n_rows) * WIDTH, products)
        for j in range(size):
            for k in range(j + 1):
                gram[j, k] += products[j, k] * units[j] * units[k]
    for j in range(size):
        for k in range(j):
            gram[k, j] = gram[j, k]
    return gram


def _type_block(_: Any, table: Any, left: Any, right: Any, start: Any, stop: Any, out: Any) -> Any:
    """Set the block of ``out = table[:, start:stop] @ table[:, start:stop].T`` at row ``left`` and column ``right``."""
    return types.none(types.int16[:, ::1], *[types.intp] * 4, types.int32[:, ::1]), _build_block


def _build_block(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write the loop in LLVM IR, as wide as the processor's registers. Each of the lanes would take two of AVX2's."""
    _, left, right, start, stop, _ = arguments
    _, _, features = context.codegen().magic_tuple()
    width, index = (32 if "+avx512bw" in features else 16), start.type
    shorts, longs = ir.VectorType(_SHORT, width), ir.VectorType(_LONG, width // 2)
    lefts, rights = ([builder.add(first, index(k)) for k in range(_BLOCK)] for first in (left, right))

    def locate(argument: int, *position: Any) -> Any:
        array = context.make_array(signature.args[argument])(context, builder, arguments[argument])
        return cgutils.get_item_pointer(context, builder, signature.args[argument], array, position)

    def read(rows: list, column: Any) -> list:
        return [builder.load(builder.bitcast(locate(0, row, column), shorts.as_pointer()), align=2) for row in rows]

    sums = {pair: cgutils.alloca_once_value(builder, longs(None)) for pair in product(range(_BLOCK), repeat=2)}
    with cgutils.for_range_slice(builder, start, stop, index(width)) as (column, _):
        x, y = read(lefts, column), read(rights, column)
        for (j, k), total in sums.items():
            builder.store(builder.add(builder.load(total), _products_in_pairs(builder, x[j], y[k])), total)
    name = f"llvm.vector.reduce.add.v{longs.count}i32"
    add_up = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_LONG, [longs]), name)
    for (j, k), total in sums.items():
        builder.store(builder.call(add_up, [builder.load(total)]), locate(-1, lefts[j], rights[k]))
    return context.get_dummy_value()


def _products_in_pairs(builder: Any, one: Any, other: Any) -> Any:
    """Multiply, and add neighbours. LLVM knows this pattern as one instruction."""
    size = one.type.count
    products = builder.mul(*(builder.sext(x, ir.VectorType(_LONG, size)) for x in (one, other)))
    picks = (ir.VectorType(_LONG, size // 2)(list(range(first, size, 2))) for first in (0, 1))
    return builder.add(*(builder.shuffle_vector(products, products, pick) for pick in picks))


_multiply_block: Any = intrinsic(_type_block)
