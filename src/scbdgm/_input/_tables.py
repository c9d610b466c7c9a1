"""Works on a sparse table of many cells without copying it whole."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

_ROWS_AT_ONCE = 2048
# So many entries, and what is made of them, stay in the processor's cache.
_ENTRIES_IN_CACHE = 1 << 19


def rows_in_cache(n_rows: int, n_entries: int) -> int:
    """Return how many rows of a sparse table to work on at once."""
    return max(_ENTRIES_IN_CACHE * n_rows // max(n_entries, 1), 1)


def row_slices(n_rows: int, step: int = _ROWS_AT_ONCE) -> list[slice]:
    """Cut rows into parts whose temporary arrays are small."""
    return [slice(first, first + step) for first in range(0, n_rows, step)]


def slice_rows(table: Any, rows: slice) -> Any:
    """Return ``table[rows]``, which may share its values. SciPy would test the column of each entry, twice."""
    if not (sparse.issparse(table) and table.format == "csr"):
        return table[rows]
    first, last, _ = rows.indices(table.shape[0])
    starts = table.indptr[first : last + 1]
    entries = slice(starts[0], starts[-1])
    arrays = table.data[entries], table.indices[entries], starts - starts[0]
    return sparse.csr_matrix(arrays, (last - first, table.shape[1]))


def as_float(table: sparse.csr_matrix, dtype: type = np.float64) -> sparse.csr_matrix:
    """Return the table with such values and the same indices. SciPy would copy those, and sort them."""
    return sparse.csr_matrix((table.data.astype(dtype, copy=False), table.indices, table.indptr), table.shape)


def column_sums(table: sparse.csr_matrix, weights: NDArray | None = None, *, power: int = 1) -> NDArray[np.float64]:
    """Return ``weights @ table**power``, or the plain sums. SciPy would first convert all entries to float64."""
    weights, sums = np.ones(table.shape[0]) if weights is None else weights, np.zeros(table.shape[1])
    for rows in row_slices(len(weights), rows_in_cache(len(weights), table.nnz)):
        part = slice_rows(table, rows)
        part.data = part.data.astype(np.float64) ** power
        sums += weights[rows] @ part
    return sums


class RowStack:
    """Joins chunks of rows in arrays that grow in place, where ``sparse.vstack`` would hold all rows twice."""

    def __init__(self, n_columns: int) -> None:
        self._n_columns = n_columns
        self._values, self._columns = np.empty(0, np.uint8), np.empty(0, np.int32)
        self._lengths = [np.zeros(1, np.int64)]

    def append(self, rows: sparse.csr_matrix) -> None:
        """Add rows below the others."""
        self._values = self._values.astype(np.result_type(self._values, rows.data), copy=False)
        for joined, added in ((self._values, rows.data), (self._columns, rows.indices)):
            filled = len(joined)
            joined.resize(filled + len(added), refcheck=False)
            joined[filled:] = added
        self._lengths.append(np.diff(rows.indptr))

    def finish(self) -> sparse.csr_matrix:
        """Hand over all rows. Nothing can be added afterwards."""
        starts = np.concatenate(self._lengths).cumsum()
        table = sparse.csr_matrix((self._values, self._columns, starts), (len(starts) - 1, self._n_columns))
        del self._values, self._columns
        return table
