"""Loads the counts of some cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ._chunks import read_tiles
from ._counts import Counts

# Cells that estimate the genes' means and variances: of one set of cells, and of all sets together.
_SAMPLE_SIZE, _ALL_SAMPLES, _SMALLEST_SAMPLE = 5_000, 15_000, 500
_ENTRIES_TO_KEEP = 1 << 25


def read_rows(counts: Counts, cells: NDArray[np.int64], label: str) -> sparse.csr_matrix:
    """Return the given rows of the whole matrix, in the given order."""
    wanted = np.isin(np.arange(counts.matrix.shape[0]), cells)
    pieces = [tile[wanted[rows]] for rows, _, tile in read_tiles(counts.matrix, label)]
    join = sparse.vstack if pieces[0].shape[1] == counts.matrix.shape[1] else sparse.hstack
    return join(pieces, format="csr")[np.cumsum(wanted)[cells] - 1]


def keeping_only(counts: Counts, cells: NDArray[np.bool_]) -> Counts:
    """Return the counts with the other cells' rows emptied, in memory, if that makes later passes cheaper."""
    if cells.mean() > 0.5 or counts.n_entries.sum() * cells.mean() > _ENTRIES_TO_KEEP:
        return counts
    rows = read_rows(counts, np.flatnonzero(cells), "Reading counts")
    starts = rows.indptr[np.append(0, np.cumsum(cells))]
    return replace(counts, matrix=sparse.csr_matrix((rows.data, rows.indices, starts), shape=counts.matrix.shape))


def read_samples(
    counts: Counts, sets: Sequence[NDArray[np.int64]], library_size: NDArray, names: pd.Index
) -> list[tuple[sparse.csr_matrix, NDArray]]:
    """Return the counts and library sizes of a sample of each set of cells.

    The sample is evenly spaced in library size, so it depends on no seed and not on the order of the cells.
    """
    size = int(np.clip(_ALL_SAMPLES // len(sets), _SMALLEST_SAMPLE, _SAMPLE_SIZE))
    samples = []
    for cells in sets:
        by_size = cells[np.lexsort((names[cells].to_numpy(str), library_size[cells]))]
        samples.append(by_size[np.linspace(0, len(cells) - 1, min(size, len(cells))).round().astype(int)])
    rows = read_rows(counts, np.concatenate(samples), "Sampling cells")
    ends = np.cumsum([len(cells) for cells in samples])
    return [
        (rows[end - len(cells) : end].astype(np.float64), library_size[cells])
        for cells, end in zip(samples, ends, strict=True)
    ]
