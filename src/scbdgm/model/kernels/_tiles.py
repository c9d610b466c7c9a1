"""The dense layout in which one node is fitted.

A node's few predictors are mostly well-detected genes. As bytes, sixteen cells to an instruction, they are
several times faster than as sparse entries. Cells are sorted into *strata*, such as donors, that each have their own
intercept, and are cut into *tiles* small enough for the level-1 cache. A cell's position in this order is
its *place*. Each stratum is padded to whole rows of lanes, with places of weight zero. The first tiles of a large table
hold a *preview*: some cells of every stratum, from which a rough Hessian can be had.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper, inlined, kernel
from ._lanes import WIDTH, byte_positions, prefetch
from ._regressors import Regressors

ROWS = 32
TILE = ROWS * WIDTH
AHEAD = 2 * ROWS  # how far ahead rows are fetched from memory
_BYTE_LIMIT = 255
# Columns a power of two apart would compete for the same lines of the cache.
_GAP = 64
# Up to this size all columns are laid out once and shared. Beyond it, each fit lays out those that it needs.
_SHARED_BYTES = 2**26


class Runs(NamedTuple):
    """Stretches of places that have one label and lie within one tile."""

    first_in_tile: NDArray[np.int64]  # tile t has the runs from first_in_tile[t] up to first_in_tile[t + 1]
    edges: NDArray[np.int64]  # run r has the places from edges[r] up to edges[r + 1]
    labels: NDArray[np.int64]


class Layout(NamedTuple):
    """The order of cells, and the dense columns, that all nodes share."""

    places: NDArray[np.uint32]  # by cell
    byte_places: NDArray[np.uint32]  # where a column of bytes has each cell
    n_preview_tiles: int
    strata: Runs
    row_strata: NDArray[np.uint32]  # the same, by row of lanes
    stratum_columns: NDArray[np.int64]  # in the regressors: the intercept, then each further stratum's indicator
    stratum_sizes: NDArray[np.int64]
    covariate_columns: NDArray[np.int64]  # the other columns that are not genes
    is_float: NDArray[np.bool_]  # by regressor: its values do not fit in bytes
    slots: NDArray[np.int64]  # by regressor: its position in `floats` or in `bytes`
    floats: NDArray[np.float32]  # slots x (places + _GAP)
    bytes: NDArray[np.uint8]  # likewise, but without slots if the table is too large

    @property
    def n_places(self) -> int:
        """The number of cells, with the padding."""
        return int(self.strata.edges[-1])

    def spread(self, by_cell: NDArray | float) -> NDArray[np.float32]:
        """Return values by place, with zeros in the padding."""
        by_place = new_table((self.n_places,), np.float32)
        by_place[self.places] = by_cell
        return by_place

    def room(self, n_genes: int) -> NDArray[np.uint8]:
        """Return a buffer for `select_predictors`. Growing one from node to node would hold two at once."""
        n_columns = 0 if len(self.bytes) else n_genes + len(self.covariate_columns)
        return np.empty(n_columns * self.bytes.shape[1], np.uint8)

    def runs_of(self, labels: NDArray[np.int64]) -> Runs:
        """Return the runs of a label for each cell."""
        return _find_runs(labels, self.places, self.n_places)


class Predictors(NamedTuple):
    """The columns of one node's fit, apart from the strata's intercepts."""

    n_tiles: int
    n_preview_tiles: int
    strata: Runs
    row_strata: NDArray[np.uint32]
    is_float: NDArray[np.bool_]
    slots: NDArray[np.int64]
    floats: NDArray[np.float32]
    bytes: NDArray[np.uint8]


def new_table(shape: tuple[int, ...], dtype: type) -> NDArray:
    """Return zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + 64, np.uint8)
    skip = -buffer.ctypes.data % 64
    return buffer[skip : skip + size].view(dtype).reshape(shape)


def build_layout(
    regressors: Regressors,
    places: NDArray,
    n_preview_tiles: int,
    strata: NDArray,
    indicators: NDArray,
    is_float: NDArray,
) -> Layout:
    """Lay out the columns. ``strata`` is 0 for a cell in none of the ``indicators``, then 1, 2, ..."""
    sizes = np.bincount(strata, minlength=len(indicators) + 1)
    n_tiles = int(places.max()) // TILE + 1

    stratum_columns = np.concatenate([[regressors.n_genes], indicators])
    columns = np.setdiff1d(np.arange(len(regressors.scales)), stratum_columns)
    float_columns, byte_columns = columns[is_float[columns]], columns[~is_float[columns]]
    if n_tiles * TILE * len(byte_columns) > _SHARED_BYTES:
        byte_columns = byte_columns[:0]
    slots, tables = np.zeros(len(regressors.scales), np.int64), []
    byte_places = byte_positions(places)
    for chosen, dtype, positions in ((float_columns, np.float32, places), (byte_columns, np.uint8, byte_places)):
        slots[chosen] = np.arange(len(chosen))
        tables.append(new_table((len(chosen), n_tiles * TILE + _GAP), dtype))
        _place_columns(regressors, positions, chosen, tables[-1])
    runs = _find_runs(strata, places, n_tiles * TILE)
    row_strata = np.repeat(runs.labels, np.diff(runs.edges) // WIDTH).astype(np.uint32)
    covariate_columns = columns[columns > regressors.n_genes]
    return Layout(
        places,
        byte_places,
        n_preview_tiles,
        runs,
        row_strata,
        stratum_columns,
        sizes,
        covariate_columns,
        is_float,
        slots,
        *tables,
    )


def exceeds_byte(bounds: NDArray) -> NDArray[np.bool_]:
    """Mark the genes whose levels do not fit in a byte."""
    return bounds > _BYTE_LIMIT


def _find_runs(labels: NDArray, places: NDArray, n_places: int) -> Runs:
    by_place = np.full(n_places, -1)
    by_place[places] = labels
    # Padding continues the label before it.
    by_place = by_place[np.maximum.accumulate(np.where(by_place >= 0, np.arange(n_places), 0))]
    tile_edges = np.arange(0, n_places + 1, TILE)
    edges = np.union1d(np.flatnonzero(np.diff(by_place)) + 1, tile_edges)
    return Runs(np.searchsorted(edges, tile_edges), edges, by_place[edges[:-1]])


@kernel
def _place_columns(regressors: Regressors, places: NDArray, columns: NDArray, table: NDArray) -> None:
    """Write some columns of the regressors into the rows of a table, each cell at its place."""
    for slot, column in enumerate(columns):
        by_place = table[slot]
        by_place[:] = 0
        for chunk in range(len(regressors.starts)):
            own_places = places[chunk * regressors.chunk_size :]
            for entry in range(regressors.starts[chunk, column], regressors.starts[chunk, column + 1]):
                by_place[own_places[regressors.rows[entry]]] = regressors.values[entry]


@helper
def select_predictors(
    regressors: Regressors, layout: Layout, columns: NDArray, room: NDArray
) -> tuple[Predictors, NDArray]:
    """Return regressors by place, and the buffer ``room``, which is for their bytes and may have grown."""
    is_shared = len(layout.bytes) > 0
    is_float, slots = np.empty(len(columns), np.bool_), np.empty(len(columns), np.int64)
    unpacked, n_unpacked = np.empty(len(columns), np.int64), 0
    for k, column in enumerate(columns):
        is_float[k], slots[k] = layout.is_float[column], layout.slots[column]
        if not (is_shared or is_float[k]):
            slots[k], unpacked[n_unpacked] = n_unpacked, column
            n_unpacked += 1
    table = layout.bytes
    if n_unpacked:
        size = n_unpacked * table.shape[1]
        if size > len(room):
            room = np.empty(size + size // 4, np.uint8)
        table = room[:size].reshape(n_unpacked, table.shape[1])
        _place_columns(regressors, layout.byte_places, unpacked[:n_unpacked], table)
    n_tiles = len(layout.strata.first_in_tile) - 1
    return Predictors(
        n_tiles, layout.n_preview_tiles, layout.strata, layout.row_strata, is_float, slots, layout.floats, table
    ), room


@inlined
def locate_predictor(predictors: Predictors, k: int) -> tuple[bool, int]:
    """Return a handle on predictor ``k``: which table it is in, and its first row of lanes there."""
    return predictors.is_float[k], predictors.slots[k] * (predictors.bytes.shape[1] // WIDTH)


@inlined
def fetch_ahead(predictors: Predictors, handle: tuple[bool, int], row: int) -> None:
    """Ask for four later rows. The processor would foresee that for a few columns, but not for dozens."""
    is_float, first = handle
    if is_float:
        for offset in range(4):
            prefetch(predictors.floats, first + row + AHEAD + offset)
    else:
        prefetch(predictors.bytes, first + row + AHEAD)
