"""Some cells of a fit, by sample, and the reading of their counts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input._counts import Counts
from .._input._rows import read_by_group
from ..pp._reload import FittedCells


@dataclass(frozen=True)
class SampledCells:
    """Cells in the order of ``obs``."""

    counts: Counts
    positions: NDArray[np.int64]
    samples: NDArray[np.int64]  # numbered from 0
    size: NDArray[np.float64]  # depth over the subset's median depth; 1 if the fit ignored depth

    @classmethod
    def of(cls, fitted: FittedCells, members: list[NDArray[np.int64]], *, as_totals: bool = False) -> SampledCells:
        """Take each sample's positions in ``obs``. ``as_totals`` takes library sizes for the fit's depths."""
        depth = fitted.library_size if as_totals else fitted.depth
        samples = np.full(len(depth), -1)
        for number, cells in enumerate(members):
            samples[cells] = number
        positions = np.flatnonzero(samples >= 0)
        size = depth[positions] / np.median(depth[positions]) if fitted.settings.uses_depth else np.ones(len(positions))
        return cls(fitted.counts.of(samples >= 0), positions, samples[positions], size)

    @cached_property
    def n_cells(self) -> NDArray[np.int64]:
        """By sample."""
        return np.bincount(self.samples)

    def read(self, genes: NDArray[np.int64], label: str) -> Iterator[tuple[slice, sparse.csr_matrix]]:
        """Yield a few of these cells at a time, with their counts of some positions of ``var``."""
        first = 0
        for _, cells, counts in read_by_group(self.counts, genes, [self.positions], label):
            yield slice(first, first + len(cells)), counts
            first += len(cells)

    def total(self, values: NDArray) -> NDArray[np.float64]:
        """Add up a number of each cell, by sample."""
        return np.asarray(np.bincount(self.samples, values), np.float64)

    def places(self, rows: slice, counts: sparse.csr_matrix) -> NDArray[np.int64]:
        """Return where each entry of some cells belongs in a flat table of samples x its genes."""
        return self.samples[rows].repeat(np.diff(counts.indptr)) * counts.shape[1] + counts.indices

    def add_up(self, table: sparse.csr_matrix, values: NDArray | None = None) -> NDArray[np.float64]:
        """Return samples x genes: the sums of a table of all these cells, or of other ``values`` for its entries."""
        shape = len(self.n_cells), table.shape[1]
        sums = np.bincount(self.places(slice(None), table), table.data if values is None else values, np.prod(shape))
        return np.asarray(sums, np.float64).reshape(shape)

    def logged(self, rows: slice, counts: sparse.csr_matrix) -> sparse.csr_matrix:
        """Return ``log(1 + normalised count)``."""
        sizes = np.repeat(self.size[rows], np.diff(counts.indptr))
        return sparse.csr_matrix((np.log1p(counts.data / sizes), counts.indices, counts.indptr), counts.shape)
