"""Products with the sparse design. Sums run in float32 within a chunk, float64 across."""

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined, kernel
from ._design import Design
from ._lanes import WIDTH, Lanes, add_to, load, splat, store


@helper
def new_panel(n_rows: int) -> NDArray:
    """Return zeroed float32 rows of ``WIDTH`` values, each within one cache line."""
    buffer = np.zeros((n_rows + 1) * WIDTH, np.float32)
    skip = (-np.int64(buffer.ctypes.data) // 4) % WIDTH
    return buffer[skip : skip + n_rows * WIDTH].reshape(n_rows, WIDTH)


@helper
def in_chunk(design: Design, chunk: int, by_cell: NDArray) -> NDArray:
    """Return the part of a vector over cells that falls in one chunk."""
    return by_cell[chunk * design.chunk_size : (chunk + 1) * design.chunk_size]


@kernel
def combine_columns(design: Design, columns: NDArray, coef: NDArray, out: NDArray) -> None:
    """Set ``out = design[:, columns] @ coef``."""
    out[:] = 0
    for chunk in range(len(design.starts)):
        part = in_chunk(design, chunk, out)
        for position in range(len(columns)):
            factor = np.float32(coef[position])
            if factor == 0:
                continue
            start, stop = design.starts[chunk, columns[position]], design.starts[chunk, columns[position] + 1]
            rows, values = design.rows[start:stop], design.values[start:stop]
            if len(rows) == len(part):
                for cell in range(len(part)):
                    part[cell] += factor * values[cell]
            else:
                for entry in range(len(rows)):
                    part[rows[entry]] += factor * values[entry]


def dense_columns(design: Design, columns: NDArray[np.int64]) -> NDArray[np.float32]:
    """Return some columns as a table of columns x cells."""
    table = np.empty((len(columns), design.n_cells), np.float32)
    for column, row in zip(columns, table, strict=True):
        combine_columns(design, np.array([column], np.int64), np.ones(1), row)
    return table


@kernel
def column_sums_by_label(design: Design, labels: NDArray, n_labels: int) -> NDArray:
    """Return each column's sum over the cells of each label, as columns x labels."""
    out = np.zeros((len(design.scales), n_labels))
    for chunk in range(len(design.starts)):
        part = in_chunk(design, chunk, labels)
        for column in range(len(out)):
            for entry in range(design.starts[chunk, column], design.starts[chunk, column + 1]):
                out[column, part[design.rows[entry]]] += design.values[entry]
    return out


@kernel
def gene_means(design: Design, vectors: NDArray) -> NDArray:
    """Return ``genes.T @ vectors.T / n_cells`` for up to ``WIDTH`` vectors, in one pass over the genes."""
    out, panel = np.zeros((design.n_genes, WIDTH)), new_panel(design.chunk_size)
    for chunk in range(len(design.starts)):
        _fill_panel(design, chunk, vectors, panel)
        for gene in range(design.n_genes):
            add_to(out, gene, _column_times_panel(design, chunk, gene, panel) * (1 / design.n_cells))
    return out


@kernel
def gene_moments(design: Design, vectors: NDArray) -> tuple[NDArray, NDArray]:
    """Return `gene_means`, and from the same pass the means of ``((gene - its mean) * vector)**2``."""
    means, squares = np.zeros((design.n_genes, WIDTH)), np.zeros((design.n_genes, WIDTH))
    panel = new_panel(design.chunk_size)
    for chunk in range(len(design.starts)):
        everywhere = splat(0)
        for cell in range(_fill_panel(design, chunk, vectors, panel)):
            everywhere += load(panel, cell) * load(panel, cell)
        for gene in range(design.n_genes):
            products, square, cross = _column_moments(design, chunk, gene, panel)
            centre = design.centres[gene]
            add_to(means, gene, products * (1 / design.n_cells))
            add_to(squares, gene, (square - 2 * centre * cross + centre * centre * everywhere) * (1 / design.n_cells))
    return means, squares


@kernel
def column_products(design: Design, out: NDArray) -> None:
    """Add ``design.T @ design`` to ``out``, columns x panels x ``WIDTH``, on and below the diagonal at least."""
    n_columns, n_panels = len(design.scales), out.shape[1]
    panel = new_panel(design.chunk_size)
    for chunk in range(len(design.starts)):
        for first in range(0, n_columns, WIDTH):
            for cell in range(design.chunk_size):
                store(panel, cell, splat(0))
            for column in range(first, min(first + WIDTH, n_columns)):
                for entry in range(design.starts[chunk, column], design.starts[chunk, column + 1]):
                    panel[design.rows[entry], column - first] = design.values[entry]
            for column in range(first, n_columns):
                add_to(out, column * n_panels + first // WIDTH, _column_times_panel(design, chunk, column, panel))


@inlined
def _column_moments(design: Design, chunk: int, column: int, panel: NDArray) -> tuple[Lanes, Lanes, Lanes]:
    """Return the sums of ``x v``, ``x^2 v^2`` and ``x v^2``, for the column ``x`` and the panel's ``v``."""
    start, stop = design.starts[chunk, column], design.starts[chunk, column + 1]
    rows, values = design.rows[start:stop], design.values[start:stop]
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
def _fill_panel(design: Design, chunk: int, vectors: NDArray, panel: NDArray) -> int:
    """Put one chunk of each vector in a lane of the panel; return the number of cells."""
    first = chunk * design.chunk_size
    size = min(design.chunk_size, design.n_cells - first)
    for cell in range(size):
        for lane in range(len(vectors)):
            panel[cell, lane] = vectors[lane, np.uint64(first + cell)]
    return size


@inlined
def _column_times_panel(design: Design, chunk: int, column: int, panel: NDArray) -> Lanes:
    start, stop = design.starts[chunk, column], design.starts[chunk, column + 1]
    rows, values = design.rows[start:stop], design.values[start:stop]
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
