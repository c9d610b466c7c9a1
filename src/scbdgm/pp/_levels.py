"""Normalises counts and bins them into levels 0..R."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._counts import Counts


@dataclass(frozen=True)
class Scale:
    """How counts become levels."""

    target_sum: float  # NaN leaves the counts as they are
    bin_width: NDArray[np.float64]
    max_count: NDArray[np.int64]
    log: bool

    def level(self, count: NDArray, depth: NDArray, gene: NDArray) -> NDArray[np.float64]:
        """Return the level of each count, given its cell's depth and its gene's position."""
        # Dividing last keeps exact halves exact, so that they round the same way for every cell.
        normalised = count if np.isnan(self.target_sum) else count * self.target_sum / depth
        units = normalised / self.bin_width[gene]
        if not self.log:
            return np.minimum(np.rint(units), self.max_count[gene])
        # A single molecule is level 1 in every cell, so depth neither hides it nor leaves a gap below it.
        at_least_one = np.maximum(np.rint(np.log2(1 + units)), 1)
        return np.minimum(at_least_one, np.minimum(np.rint(count), self.max_count[gene]))

    def levels(self, counts: sparse.csr_matrix, depth: NDArray) -> sparse.csr_matrix:
        """Return the levels of cells x genes counts."""
        values = self.level(counts.data.astype(np.float64), np.repeat(depth, np.diff(counts.indptr)), counts.indices)
        compact = values.astype(np.min_scalar_type(self.max_count.max()))
        levels = sparse.csr_matrix((compact, counts.indices.copy(), counts.indptr.copy()), shape=counts.shape)
        levels.eliminate_zeros()
        return levels


def read_by_group(
    counts: Counts, genes: NDArray, groups: Sequence[NDArray[np.int64]], label: str
) -> Iterator[tuple[int, NDArray[np.int64], sparse.csr_matrix]]:
    """Yield a group's number, some of its cells and their counts. Each group lists its cells in ascending order."""
    for rows, chunk in counts.read(genes, label):
        chunk.sort_indices()
        for number, group in enumerate(groups):
            cells = group[slice(*np.searchsorted(group, [rows.start, rows.stop]))]
            if len(cells):
                yield number, cells, chunk[cells - rows.start]
