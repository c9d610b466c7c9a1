"""The sparse table of predictors that all nodes share."""

from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# A panel of this many rows (256 kB) stays in the level-2 cache however many cells there are.
MAX_CHUNK = 4096


class Regressors(NamedTuple):
    """Columns of genes, then the intercept, then covariates; stored by column within chunks of cells.

    Genes are not centred, so they stay sparse. Centring only moves the intercept and adds a term to
    each gradient, and the solver does both.
    """

    n_cells: int
    n_genes: int
    chunk_size: int
    starts: NDArray[np.uint64]  # chunks x (columns + 1): where each column's entries begin
    rows: NDArray[np.uint16]  # counted from the chunk's first cell
    values: NDArray[np.float32]
    centres: NDArray[np.float64]  # a gene's mean; zero for the other columns
    scales: NDArray[np.float64]  # root mean square of each column

    def chunk(self, index: int) -> "Regressors":
        """Return one chunk of cells as regressors of their own, without copying."""
        size = min(self.chunk_size, self.n_cells - index * self.chunk_size)
        return self._replace(n_cells=size, chunk_size=size, starts=self.starts[index : index + 1])

    def n_entries(self) -> NDArray[np.uint64]:
        """Return in how many cells each column is not zero."""
        return np.diff(self.starts).sum(axis=0)


def count_chunks(n_cells: int) -> int:
    """Return one, or an even number: that many equal chunks share out well between threads."""
    return 1 if n_cells <= MAX_CHUNK else 2 * ceil(n_cells / (2 * MAX_CHUNK))


def build_regressors(levels: sparse.csr_matrix, covariates: sparse.csr_matrix) -> Regressors:
    """Lay out cells x genes ``levels`` and ``covariates``, whose first column is the intercept."""
    n_cells, n_genes = levels.shape
    n_columns = n_genes + covariates.shape[1]
    chunk_size = ceil(n_cells / count_chunks(n_cells))
    firsts = range(0, n_cells, chunk_size)
    starts = np.empty((len(firsts), n_columns + 1), np.uint64)
    rows = np.empty(levels.nnz + covariates.nnz, np.uint16)
    values = np.empty(len(rows), np.float32)
    sums, squares = np.zeros(n_columns), np.zeros(n_columns)
    filled = 0
    for chunk, first in enumerate(firsts):
        for table, offset in ((levels, 0), (covariates, n_genes)):
            part = table[first : first + chunk_size].tocsc()
            entries = slice(filled, filled + part.nnz)
            starts[chunk, offset : offset + len(part.indptr)] = filled + part.indptr.astype(np.int64)
            rows[entries], values[entries] = part.indices, part.data
            filled += part.nnz
            present = np.flatnonzero(np.diff(part.indptr))
            sums[offset + present] += np.add.reduceat(values[entries], part.indptr[present], dtype=np.float64)
            squares[offset + present] += np.add.reduceat(values[entries] ** 2, part.indptr[present], dtype=np.float64)
    sums[n_genes:] = 0
    return Regressors(n_cells, n_genes, chunk_size, starts, rows, values, sums / n_cells, np.sqrt(squares / n_cells))
