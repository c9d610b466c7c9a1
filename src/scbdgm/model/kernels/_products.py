"""Products with chosen columns of the design. Sums run in float32 within a chunk, float64 across."""

import numpy as np
from numpy.typing import NDArray

from ..._jit import kernel
from ._design import Design
from ._lanes import WIDTH, load, splat, store


@kernel
def new_panel(n_rows: int) -> NDArray:
    """Return a zeroed panel whose rows each lie within one cache line."""
    buffer = np.zeros((n_rows + 1) * WIDTH, np.float32)
    skip = (-np.int64(buffer.ctypes.data) // 4) % WIDTH
    return buffer[skip : skip + n_rows * WIDTH].reshape(n_rows, WIDTH)


@kernel
def in_chunk(design: Design, chunk: int, by_cell: NDArray) -> NDArray:
    """Return the part of a vector over cells that falls in one chunk."""
    return by_cell[chunk * design.chunk_size : (chunk + 1) * design.chunk_size]


@kernel
def pack_columns(design: Design, columns: NDArray, n_genes: int) -> Design:
    """Copy some columns, ``n_genes`` of them genes, side by side, where the processor can stream them."""
    starts = np.empty((len(design.starts), len(columns) + 1), np.uint64)
    centres, scales = np.empty(len(columns)), np.empty(len(columns))
    size = np.uint64(0)
    for position, column in enumerate(columns):
        centres[position], scales[position] = design.centres[column], design.scales[column]
    for chunk in range(len(starts)):
        for position, column in enumerate(columns):
            starts[chunk, position] = size
            size += design.starts[chunk, column + 1] - design.starts[chunk, column]
        starts[chunk, -1] = size
    rows, values = np.empty(np.int64(size), np.uint16), np.empty(np.int64(size), np.float32)
    for chunk in range(len(starts)):
        for position, column in enumerate(columns):
            source, target = design.starts[chunk, column], starts[chunk, position]
            for entry in range(starts[chunk, position + 1] - target):
                rows[target + entry], values[target + entry] = (
                    design.rows[source + entry],
                    design.values[source + entry],
                )
    return Design(design.n_cells, n_genes, design.chunk_size, starts, rows, values, centres, scales)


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
def column_means(design: Design, columns: NDArray, vector: NDArray) -> NDArray:
    """Return ``design[:, columns].T @ vector / n_cells``."""
    out = np.zeros(len(columns))
    for chunk in range(len(design.starts)):
        part = in_chunk(design, chunk, vector)
        for position in range(len(columns)):
            start, stop = design.starts[chunk, columns[position]], design.starts[chunk, columns[position] + 1]
            rows, values = design.rows[start:stop], design.values[start:stop]
            total = np.float32(0)
            if len(rows) == len(part):
                for cell in range(len(part)):
                    total += part[cell] * values[cell]
            else:
                for entry in range(len(rows)):
                    total += part[rows[entry]] * values[entry]
            out[position] += total / design.n_cells
    return out


@kernel
def _add_panel_means(design: Design, chunk: int, columns: NDArray, panel: NDArray, out: NDArray) -> None:
    """Add one chunk's share of ``design[:, columns].T @ panel / n_cells`` to ``out``."""
    sums = np.empty((1, WIDTH), np.float32)
    for position in range(len(columns)):
        start, stop = design.starts[chunk, columns[position]], design.starts[chunk, columns[position] + 1]
        rows, values = design.rows[start:stop], design.values[start:stop]
        # Four sums, because each addition must wait for the one before it.
        a = b = c = d = splat(0)
        for quad in range(len(rows) // 4):
            entry = 4 * quad
            a = a + splat(values[entry]) * load(panel, rows[entry])
            b = b + splat(values[entry + 1]) * load(panel, rows[entry + 1])
            c = c + splat(values[entry + 2]) * load(panel, rows[entry + 2])
            d = d + splat(values[entry + 3]) * load(panel, rows[entry + 3])
        for entry in range(len(rows) // 4 * 4, len(rows)):
            a = a + splat(values[entry]) * load(panel, rows[entry])
        store(sums, 0, (a + b + c + d) * splat(1 / design.n_cells))
        for lane in range(WIDTH):
            out[position, lane] += sums[0, lane]


@kernel
def gene_means(design: Design, vectors: NDArray) -> NDArray:
    """Return ``genes.T @ vectors.T / n_cells`` for up to ``WIDTH`` vectors, in one pass over the genes."""
    out = np.zeros((design.n_genes, WIDTH))
    genes = np.arange(design.n_genes)
    panel = new_panel(design.chunk_size)
    for chunk in range(len(design.starts)):
        first = chunk * design.chunk_size
        for cell in range(min(design.chunk_size, design.n_cells - first)):
            for lane in range(len(vectors)):
                panel[cell, lane] = vectors[lane, first + cell]
        _add_panel_means(design, chunk, genes, panel, out)
    return out


@kernel
def gene_product_variances(design: Design, vectors: NDArray) -> NDArray:
    """Return the mean of ``((gene - its mean) * vector)**2`` for each gene and up to ``WIDTH`` vectors."""
    out = np.zeros((design.n_genes, WIDTH))
    panel, sums = new_panel(design.chunk_size), np.empty((2, WIDTH), np.float32)
    for chunk in range(len(design.starts)):
        everywhere = splat(0)
        for cell in range(min(design.chunk_size, design.n_cells - chunk * design.chunk_size)):
            for lane in range(len(vectors)):
                panel[cell, lane] = vectors[lane, chunk * design.chunk_size + cell] ** 2
            everywhere = everywhere + load(panel, cell)
        store(sums, 0, everywhere)
        for gene in range(design.n_genes):
            centre = np.float32(design.centres[gene])
            # (x - centre)**2 is centre**2 in every cell, plus this where x is not zero.
            detected = splat(0)
            for entry in range(design.starts[chunk, gene], design.starts[chunk, gene + 1]):
                value = design.values[entry]
                detected = detected + splat(value * (value - centre - centre)) * load(panel, design.rows[entry])
            store(sums, 1, detected)
            for lane in range(WIDTH):
                out[gene, lane] += (centre * centre * sums[0, lane] + sums[1, lane]) / design.n_cells
    return out


@kernel
def weighted_gram(design: Design, columns: NDArray, weights: NDArray) -> NDArray:
    """Return ``A.T @ diag(weights) @ A / n_cells`` for ``A = design[:, columns]``."""
    size = len(columns)
    gram = np.empty((size, size))
    panel = new_panel(design.chunk_size)
    for left in range(0, size, WIDTH):
        width = min(WIDTH, size - left)
        strip = np.zeros((size - left, WIDTH))
        for chunk in range(len(design.starts)):
            part = in_chunk(design, chunk, weights)
            for cell in range(len(part)):
                store(panel, cell, splat(0))
            for lane in range(width):
                column = columns[left + lane]
                for entry in range(design.starts[chunk, column], design.starts[chunk, column + 1]):
                    cell = design.rows[entry]
                    panel[cell, lane] = part[cell] * design.values[entry]
            _add_panel_means(design, chunk, columns[left:], panel, strip)
        for lane in range(width):
            for row in range(left + lane, size):
                gram[row, left + lane] = gram[left + lane, row] = strip[row - left, lane]
    return gram
