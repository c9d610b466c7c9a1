"""Products with the sparse regressors. Sums run in float32 within a chunk, float64 across."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._jit import helper, inlined, kernel
from ._lanes import WIDTH, Lanes, add_to, load, splat, store
from ._regressors import Regressors


@helper
def new_panel(n_rows: int) -> NDArray:
    """Return zeroed float32 rows of ``WIDTH`` values, each within one cache line."""
    buffer = np.zeros((n_rows + 1) * WIDTH, np.float32)
    skip = (-np.int64(buffer.ctypes.data) // 4) % WIDTH
    return buffer[skip : skip + n_rows * WIDTH].reshape(n_rows, WIDTH)


@inlined
def combine_columns(regressors: Regressors, columns: NDArray, coef: NDArray, out: NDArray) -> None:
    """Set ``out = regressors[:, columns] @ coef``, for regressors of one chunk."""
    for cell in range(regressors.n_cells):
        out[cell] = 0
    for position, column in enumerate(columns):
        start, stop = regressors.starts[0, column], regressors.starts[0, column + 1]
        rows, values, factor = regressors.rows[start:stop], regressors.values[start:stop], np.float32(coef[position])
        if len(rows) == regressors.n_cells:
            for cell in range(len(rows)):
                out[cell] += factor * values[cell]
        else:
            for entry in range(len(rows)):
                out[rows[entry]] += factor * values[entry]


@helper
def gene_means(regressors: Regressors, vectors: NDArray) -> NDArray:
    """Return ``genes.T @ vectors.T / n_cells`` for up to ``WIDTH`` vectors, in one pass over the genes."""
    out, panel = np.zeros((regressors.n_genes, WIDTH)), new_panel(regressors.chunk_size)
    for chunk in range(len(regressors.starts)):
        _fill_panel(regressors, chunk, vectors, panel)
        for gene in range(regressors.n_genes):
            add_to(out, gene, _column_times_panel(regressors, chunk, gene, panel) * (1 / regressors.n_cells))
    return out


@helper
def gene_moments(regressors: Regressors, vectors: NDArray) -> tuple[NDArray, NDArray]:
    """Return `gene_means`, and from the same pass the means of ``((gene - its mean) * vector)**2``."""
    means, squares = np.zeros((regressors.n_genes, WIDTH)), np.zeros((regressors.n_genes, WIDTH))
    panel = new_panel(regressors.chunk_size)
    for chunk in range(len(regressors.starts)):
        everywhere = splat(0)
        for cell in range(_fill_panel(regressors, chunk, vectors, panel)):
            everywhere += load(panel, cell) * load(panel, cell)
        for gene in range(regressors.n_genes):
            products, square, cross = _column_moments(regressors, chunk, gene, panel)
            centre = regressors.centres[gene]
            add_to(means, gene, products * (1 / regressors.n_cells))
            add_to(
                squares, gene, (square - 2 * centre * cross + centre * centre * everywhere) * (1 / regressors.n_cells)
            )
    return means, squares


@kernel
def column_products(regressors: Regressors, out: NDArray) -> None:
    """Add the regressors' products to ``out``, columns x panels x ``WIDTH``, on and below the diagonal at least."""
    n_columns, n_panels = len(regressors.scales), out.shape[1]
    panel = new_panel(regressors.chunk_size)
    for chunk in range(len(regressors.starts)):
        for first in range(0, n_columns, WIDTH):
            for cell in range(regressors.chunk_size):
                store(panel, cell, splat(0))
            for column in range(first, min(first + WIDTH, n_columns)):
                for entry in range(regressors.starts[chunk, column], regressors.starts[chunk, column + 1]):
                    panel[regressors.rows[entry], column - first] = regressors.values[entry]
            for column in range(first, n_columns):
                add_to(out, column * n_panels + first // WIDTH, _column_times_panel(regressors, chunk, column, panel))


@inlined
def _column_moments(regressors: Regressors, chunk: int, column: int, panel: NDArray) -> tuple[Lanes, Lanes, Lanes]:
    """Return the sums of ``x v``, ``x^2 v^2`` and ``x v^2``, for the column ``x`` and the panel's ``v``."""
    start, stop = regressors.starts[chunk, column], regressors.starts[chunk, column + 1]
    rows, values = regressors.rows[start:stop], regressors.values[start:stop]
    products = square = cross = splat(0)
    for pair in range(len(rows) // 2):
        one, other = load(panel, rows[2 * pair]), load(panel, rows[2 * pair + 1])
        first, second = values[2 * pair] * one, values[2 * pair + 1] * other
        products += first + second
        square += first * first + second * second
        cross += first * one + second * other
    for entry in range(len(rows) // 2 * 2, len(rows)):
        one = load(panel, rows[entry])
        first = values[entry] * one
        products += first
        square += first * first
        cross += first * one
    return products, square, cross


@inlined
def _fill_panel(regressors: Regressors, chunk: int, vectors: NDArray, panel: NDArray) -> int:
    """Put one chunk of each vector in a lane of the panel; return the number of cells."""
    first = chunk * regressors.chunk_size
    size = min(regressors.chunk_size, regressors.n_cells - first)
    for cell in range(size):
        for lane in range(len(vectors)):
            panel[cell, lane] = vectors[lane, np.uint64(first + cell)]
    return size


@inlined
def _column_times_panel(regressors: Regressors, chunk: int, column: int, panel: NDArray) -> Lanes:
    start, stop = regressors.starts[chunk, column], regressors.starts[chunk, column + 1]
    rows, values = regressors.rows[start:stop], regressors.values[start:stop]
    # Four sums, because each addition must wait for the one before it.
    a = b = c = d = splat(0)
    for quad in range(len(rows) // 4):
        entry = 4 * quad
        a += values[entry] * load(panel, rows[entry])
        b += values[entry + 1] * load(panel, rows[entry + 1])
        c += values[entry + 2] * load(panel, rows[entry + 2])
        d += values[entry + 3] * load(panel, rows[entry + 3])
    for entry in range(len(rows) // 4 * 4, len(rows)):
        a += values[entry] * load(panel, rows[entry])
    return a + b + c + d


def cross_products(first: sparse.csr_matrix, second: sparse.csr_matrix) -> NDArray[np.float64]:
    """Return ``first.T @ second``, several times as fast as by SciPy's sparse result."""
    products = np.zeros((first.shape[1], second.shape[1]))
    one, other = ((table.indptr, table.indices, table.data) for table in (first.tocsr(), second.tocsr()))
    _add_products(one, other, products)
    return products


@kernel
def _add_products(first: tuple, second: tuple, products: NDArray) -> None:
    (starts, rows, factors), (second_starts, all_columns, all_values) = first, second
    for cell in range(len(starts) - 1):
        entries = slice(second_starts[cell], second_starts[cell + 1])
        columns, values = all_columns[entries], all_values[entries]
        for entry in range(starts[cell], starts[cell + 1]):
            sums, factor = products[rows[entry]], np.float64(factors[entry])
            for k in range(len(columns)):
                sums[np.uint32(columns[k])] += factor * values[k]
