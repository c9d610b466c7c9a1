"""Reads a matrix in pieces of bounded size, whether it is in memory, backed, zarr or Dask."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise, starmap
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._parallel._progress import progress
from .._parallel._runner import Runner
from ._shared import SharedMatrix, opened
from ._tables import as_float, rows_in_cache, slice_rows

# NumPy, SciPy, h5py, zarr, Dask and anndata's own datasets share no type.
Matrix: TypeAlias = Any
Returned = TypeVar("Returned")

_ENTRIES_AT_ONCE = 1 << 24
# A sparse matrix is taken to store about one entry in this many.
_SPARSITY = 16
# A narrow matrix is usually a panel of well-detected genes, and far less sparse. Small parts also reuse their
# memory, where each large one would be paged in anew.
LONGEST_PART = 1 << 12
# Each run of tiles opens the matrix anew, and a few for each thread even out the workers.
_RUNS_PER_THREAD = 4


class SummedColumns:
    """A matrix in which each column is added to its ``target`` as it is read, and is itself left empty."""

    def __init__(self, matrix: Matrix, targets: NDArray[np.int64]) -> None:
        self.matrix, self.shape = matrix, matrix.shape
        self._sums = sparse.identity(len(targets), np.int8, format="csr")[targets]

    def __getitem__(self, index: Any) -> sparse.csr_matrix:
        cells, features = index if isinstance(index, tuple) else (index, slice(None))
        sums = self._sums[:, features]
        if isinstance(features, slice) and features == slice(None):
            return _load(opened(self.matrix)[cells, :]) @ sums
        needed = np.union1d(sums.nonzero()[0], [0])  # files refuse to read no column at all
        return _load(opened(self.matrix)[:, needed])[cells] @ sums[needed]


def read_tiles(
    matrix: Matrix, label: str, wanted: NDArray[np.bool_] | None = None
) -> Iterator[tuple[slice, slice, sparse.csr_matrix]]:
    """Yield cells, features and their values, cut as the matrix is stored. The values may be the user's own arrays.

    Tiles without a ``wanted`` cell are not read.
    """
    matrix = opened(matrix)
    places = _places(matrix, wanted)
    for cells, features in progress(places, len(places), label):
        yield cells, features, _read_tile(matrix, cells, features)


def map_tiles(
    task: Callable[[slice, slice, sparse.csr_matrix], Returned],
    matrix: Matrix,
    label: str,
    runner: Runner | None,
    wanted: NDArray[np.bool_] | None = None,
) -> Iterator[Returned]:
    """Yield the task's result for each tile of `read_tiles`. Workers read the tiles if they can."""
    if runner is None or not isinstance(matrix, SharedMatrix):
        yield from starmap(task, read_tiles(matrix, label, wanted))
        return
    places = _places(matrix.open(), wanted)
    step = -(-len(places) // (_RUNS_PER_THREAD * runner.count_remote_threads()))
    runs = [places[first : first + step] for first in range(0, len(places), step)]
    for results in runner.map(_map_run, (matrix, task), runs, label):
        yield from results


def _map_run(shared: tuple[SharedMatrix, Callable], places: list[tuple[slice, slice]], _: NDArray) -> list:
    matrix, task = shared[0].open(), shared[1]
    return [task(cells, features, _read_tile(matrix, cells, features)) for cells, features in places]


def read_columns(
    matrix: Matrix, columns: NDArray[np.int64], n_entries: int, label: str, cells: NDArray[np.bool_] | None = None
) -> Iterator[tuple[slice, sparse.csr_matrix]]:
    """Yield chunks of cells with the given columns, which hold ``n_entries`` non-zero values.

    Chunks without one of the marked ``cells`` may be left out.
    """
    matrix = opened(matrix)
    if _stored_axis(matrix) == 0:
        for part, _, rows in read_tiles(matrix, label, cells):
            yield part, rows[:, columns]
        return
    # Asked for rows, a matrix that is stored by column loads whole. So each chunk takes a pass over the columns.
    order = np.argsort(columns)
    wanted = [(part, np.intersect1d(columns, range(part.start, part.stop))) for part in _parts(matrix, 1)]
    edges = np.unique(np.linspace(0, matrix.shape[0], n_entries // _ENTRIES_AT_ONCE + 2).astype(int)).tolist()
    for start, stop in progress(pairwise(edges), len(edges) - 1, label):
        pieces = [_load(matrix[:, part])[start:stop][:, own - part.start] for part, own in wanted if len(own)]
        yield slice(start, stop), sparse.hstack(pieces, format="csr")[:, np.argsort(order)]


def read_few_cells(matrix: Matrix, cells: NDArray[np.int64], runner: Runner | None = None) -> sparse.csr_matrix:
    """Return a few cells, given by ascending positions, as float64."""
    own = opened(matrix)
    axis = _stored_axis(own)
    if sparse.issparse(own) or (axis == 0 and not hasattr(own, "compute")):
        return as_float(_load(own[cells, :]))
    is_wanted = np.isin(np.arange(matrix.shape[0]), cells)
    pieces = list(map_tiles(partial(_wanted_rows, is_wanted), matrix, "Checking counts", runner, is_wanted))
    return as_float((sparse.hstack if axis else sparse.vstack)(pieces, format="csr"))


def _wanted_rows(is_wanted: NDArray[np.bool_], cells: slice, _: slice, values: sparse.csr_matrix) -> sparse.csr_matrix:
    return values[is_wanted[cells]]


def _places(matrix: Matrix, wanted: NDArray[np.bool_] | None) -> list[tuple[slice, slice]]:
    """Return the cells and features of each tile."""
    if _stored_axis(matrix):
        return [(slice(None), part) for part in _parts(matrix, 1)]
    return [(part, slice(None)) for part in _parts(matrix, 0) if wanted is None or wanted[part].any()]


def _read_tile(matrix: Matrix, cells: slice, features: slice) -> sparse.csr_matrix:
    return _load(slice_rows(matrix, cells) if features == slice(None) else matrix[cells, features])


def _stored_axis(matrix: Matrix) -> int:
    """Return 0 if the matrix is cheaper to read by cells, and 1 if by features."""
    if isinstance(matrix, SummedColumns):
        return _stored_axis(opened(matrix.matrix))
    if hasattr(matrix, "compute"):
        return int(max(matrix.chunks[1]) * matrix.shape[0] < max(matrix.chunks[0]) * matrix.shape[1])
    return int(getattr(matrix, "format", None) == "csc")


def _parts(matrix: Matrix, axis: int) -> list[slice]:
    if isinstance(matrix, SummedColumns):
        return _parts(opened(matrix.matrix), axis)
    if hasattr(matrix, "compute"):
        # Any other boundaries would make Dask compute its blocks more than once.
        edges = np.unique(np.cumsum([0, *matrix.chunks[axis]])).tolist()
    else:
        entries = _ENTRIES_AT_ONCE * (_SPARSITY if hasattr(matrix, "format") else 1)
        step = entries // matrix.shape[1 - axis]
        if sparse.issparse(matrix):
            step = min(step, rows_in_cache(matrix.shape[axis], matrix.nnz))
        step = int(np.clip(step, 1, LONGEST_PART))
        edges = [*range(0, matrix.shape[axis], step), matrix.shape[axis]]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _load(block: Matrix) -> sparse.csr_matrix:
    block = block.compute() if hasattr(block, "compute") else block
    if block.dtype.kind not in "biuf":
        raise ValueError(f"The matrix holds {block.dtype} values, not numbers. Store the counts as numbers.")
    if block.dtype.itemsize < 4:
        # SciPy has no sparse float16, and sums of narrow integers overflow.
        block = block.astype(np.float32)
    rows = sparse.csr_matrix(block)
    if rows.has_canonical_format and rows.data.all():
        return rows
    # Only a copy may be tidied: a slice can share its arrays with the user's matrix.
    rows = rows.copy()
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows
