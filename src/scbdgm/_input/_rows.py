"""Loads the counts of some cells."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ._chunks import LONGEST_PART, read_few_cells, read_tiles
from ._counts import Counts
from ._shared import opened
from ._tables import RowStack, as_float, row_slices, rows_in_cache

# Cells that estimate the genes' means and variances: of one set of cells, and of all sets together.
_SAMPLE_SIZE, _ALL_SAMPLES, _SMALLEST_SAMPLE = 5_000, 15_000, 500
_ENTRIES_TO_KEEP = 1 << 26
# Picking more than this share of a file's rows is no faster than reading it through.
_WORTH_PICKING = 0.02


class CountsBySubset:
    """Serves one subset of ``within`` after another. A pass over a file loads as many subsets as fit in memory."""

    def __init__(self, counts: Counts, codes: NDArray | None = None) -> None:
        """``codes`` numbers each cell's subset in the order in which the subsets will be asked for."""
        self.counts, self._all_codes = counts, codes
        self._codes = None if sparse.issparse(counts.matrix) else codes
        self._loaded, self._loaded_cells = counts, np.zeros(counts.matrix.shape[0], bool)
        self._lock = threading.Lock()
        self._latest: tuple[NDArray[np.bool_], Counts] | None = None  # a job asks for its cells several times

    def __reduce__(self) -> tuple:
        """Each worker loads subsets for itself."""
        return CountsBySubset, (self.counts, self._codes)

    def with_counts(self, counts: Counts) -> "CountsBySubset":
        """Serve the same subsets from another matrix."""
        return CountsBySubset(counts, self._all_codes)

    def of(self, cells: NDArray[np.bool_]) -> Counts:
        """Return counts that are right for ``cells``, which lie in one subset, and cheap to pass over."""
        if (latest := self._latest) and latest[0][cells].all():
            return latest[1]
        self._latest = latest = None  # frees it first
        counts = self._load(cells)
        self._latest = (cells.copy(), counts) if counts.is_own_copy else None
        return counts

    def _load(self, cells: NDArray[np.bool_]) -> Counts:
        if self._codes is None or not _fit_in_memory(self.counts, cells.sum()):
            return _keeping_only(self.counts, cells)
        if self.counts.is_shared and _lie_together(cells):  # other subsets cost further reading, and may go elsewhere
            return _load_only(self.counts, cells)
        with self._lock:
            if not self._loaded_cells[cells].all():
                self._loaded, self._loaded_cells = self.counts, np.zeros_like(cells)  # frees the earlier subsets first
                wanted = cells | self._subsets_from(self._codes, self._codes[cells].min())
                self._loaded, self._loaded_cells = _load_only(self.counts, wanted), wanted
            return _keeping_only(self._loaded, cells)

    def _subsets_from(self, codes: NDArray, first: int) -> NDArray[np.bool_]:
        n_cells = np.bincount(codes[codes >= first] - first).cumsum()
        return (codes >= first) & (codes < first + np.sum(_fit_in_memory(self.counts, n_cells)))


def _lie_together(cells: NDArray[np.bool_]) -> bool:
    return bool(cells.sum() > np.ptp(np.flatnonzero(cells)) / 2)


def _fit_in_memory(counts: Counts, n_cells: NDArray | np.integer) -> NDArray[np.bool_]:
    return n_cells * (counts.n_entries.sum() / counts.matrix.shape[0]) <= _ENTRIES_TO_KEEP


def _keeping_only(counts: Counts, cells: NDArray[np.bool_]) -> Counts:
    """Load the cells' rows, if that makes later passes cheaper."""
    return _load_only(counts, cells) if cells.mean() <= 0.5 and _fit_in_memory(counts, cells.sum()) else counts


def _load_only(counts: Counts, cells: NDArray[np.bool_]) -> Counts:
    """Return the counts in memory, with the other cells' rows emptied."""
    rows = _read_rows(counts, cells, "Reading counts")
    starts = rows.indptr[np.append(0, np.cumsum(cells))]
    matrix = sparse.csr_matrix((rows.data, rows.indices, starts), shape=counts.matrix.shape)
    return replace(counts, matrix=matrix, is_own_copy=True)


def _read_rows(counts: Counts, cells: NDArray[np.bool_], label: str) -> sparse.csr_matrix:
    """Return the marked rows of the whole matrix."""
    matrix = opened(counts.matrix)
    if counts.is_own_copy:
        return matrix[np.flatnonzero(cells)]
    if getattr(matrix, "format", None) == "csr" and (sparse.issparse(matrix) or cells.mean() < _WORTH_PICKING):
        picked, step = np.flatnonzero(cells), rows_in_cache(len(cells), int(counts.n_entries.sum()))
        pieces = (read_few_cells(matrix, picked[part]) for part in row_slices(len(picked), step))
    else:
        pieces = (tile[cells[rows]] for rows, _, tile in read_tiles(matrix, label, cells))
    stack, beside = RowStack(matrix.shape[1]), []
    for piece in pieces:
        if piece.shape[1] == matrix.shape[1]:
            stack.append(compact(piece, counts))
        else:  # the matrix is stored by column
            beside.append(compact(piece, counts))
    return sparse.hstack(beside, format="csr") if beside else stack.finish()


def compact(rows: sparse.csr_matrix, counts: Counts) -> sparse.csr_matrix:
    """Return some rows of the counts in the smallest type that holds them."""
    if not counts.whole:
        return rows
    values = rows.data.astype(np.min_scalar_type(int(rows.data.max(initial=0))))
    return sparse.csr_matrix((values, rows.indices, rows.indptr), rows.shape)


def read_by_group(
    counts: Counts, genes: NDArray, groups: Sequence[NDArray[np.int64]], label: str
) -> Iterator[tuple[int, NDArray[np.int64], sparse.csr_matrix]]:
    """Yield a group's number, some of its cells and their counts. Each group lists its cells in ascending order."""
    if counts.is_own_copy:
        yield from _pick_by_group(counts.matrix, counts.columns[genes], groups)
        return
    wanted = np.zeros(counts.matrix.shape[0], bool)
    for group in groups:
        wanted[group] = True
    for rows, chunk in counts.read(genes, label, wanted):
        for number, group in enumerate(groups):
            cells = group[slice(*np.searchsorted(group, [rows.start, rows.stop]))]
            if len(cells):
                yield number, cells, chunk if len(cells) == chunk.shape[0] else chunk[cells - rows.start]


def _pick_by_group(
    matrix: sparse.csr_matrix, columns: NDArray[np.int64], groups: Sequence[NDArray[np.int64]]
) -> Iterator[tuple[int, NDArray[np.int64], sparse.csr_matrix]]:
    are_all = np.array_equal(columns, np.arange(matrix.shape[1]))
    for number, group in enumerate(groups):
        n_entries = np.sum(matrix.indptr[group + 1] - matrix.indptr[group])
        for part in row_slices(len(group), min(rows_in_cache(len(group), n_entries), LONGEST_PART)):
            rows = matrix[group[part]]
            yield number, group[part], as_float(rows if are_all else rows[:, columns])


def read_samples(
    counts: Counts, sets: Sequence[NDArray[np.int64]], library_size: NDArray, names: pd.Index
) -> list[tuple[sparse.csr_matrix, NDArray]]:
    """Return the `compact` counts and the library sizes of a sample of each set of cells."""
    size = int(np.clip(_ALL_SAMPLES // len(sets), _SMALLEST_SAMPLE, _SAMPLE_SIZE))
    samples = [evenly_by_depth(cells, library_size, names, size) for cells in sets]
    is_sampled = np.zeros(len(library_size), bool)
    is_sampled[np.concatenate(samples)] = True
    rows, row_of_cell = _read_rows(counts, is_sampled, "Sampling cells"), np.cumsum(is_sampled) - 1
    return [(rows[row_of_cell[cells]], library_size[cells]) for cells in samples]


def evenly_by_depth(cells: NDArray[np.int64], depth: NDArray, names: pd.Index, most: int) -> NDArray[np.int64]:
    """Take some of the cells, in a way that depends on no seed and not on their order."""
    ordered = cells[np.lexsort((names[cells].to_numpy(str), depth[cells]))]
    return ordered[np.linspace(0, len(cells) - 1, min(most, len(cells))).round().astype(int)]
