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
def gene_product_variances(design: Design, vectors: NDArray) -> NDArray:
    """Return the mean of ``((gene - its mean) * vector)**2`` for each gene and up to ``WIDTH`` vectors."""
    out, panel = np.zeros((design.n_genes, WIDTH)), new_panel(design.chunk_size)
    for chunk in range(len(design.starts)):
        everywhere = splat(0)
        for cell in range(_fill_panel(design, chunk, vectors, panel)):
            square = load(panel, cell) * load(panel, cell)
            store(panel, cell, square)
            everywhere += square
        for gene in range(design.n_genes):
            centre = np.float32(design.centres[gene])
            # (x - centre)**2 is centre**2 in every cell, plus this where x is not zero.
            detected = splat(0)
            for entry in range(design.starts[chunk, gene], design.starts[chunk, gene + 1]):
                value = design.values[entry]
                detected += value * (value - centre - centre) * load(panel, design.rows[entry])
            add_to(out, gene, (centre * centre * everywhere + detected) * (1 / design.n_cells))
    return out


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
