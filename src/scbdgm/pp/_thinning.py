"""Makes two groups equally deep, and each gene equally expressed, by keeping only a share of the molecules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input._tables import RowStack, row_slices, slice_rows
from ._levels import Scale

# Thinning adds noise, so it waits for a difference in depth that could matter.
_TOLERATED_LOSS = 0.05


@dataclass(frozen=True)
class Thinning:
    """Each molecule is kept with probability ``by_cell * by_gene``; a cell's depth falls by ``by_cell``."""

    by_cell: NDArray[np.float64]
    by_gene: NDArray[np.float64]

    def shares(self, counts: sparse.csr_matrix) -> NDArray[np.float64]:
        """Return the probability for each stored entry."""
        return np.repeat(self.by_cell, np.diff(counts.indptr)) * self.by_gene[counts.indices]


def shares_for_equal_depth(depths: Sequence[NDArray]) -> list[NDArray[np.float64]]:
    """Bring each cell down to the smallest depth that any group has at the same quantile."""
    grid = np.linspace(0, 1, 201)
    quantiles = [np.quantile(group, grid) for group in depths]
    lowest = np.min(quantiles, axis=0)
    shares = [np.interp(group, own, lowest / own) for group, own in zip(depths, quantiles, strict=True)]
    is_worthwhile = min(share.mean() for share in shares) < 1 - _TOLERATED_LOSS
    return shares if is_worthwhile else [np.ones(len(group)) for group in depths]


def shares_for_equal_means(means: Sequence[NDArray]) -> list[NDArray[np.float64]]:
    """Bring each gene down to its lowest mean count in any group."""
    lowest = np.min(means, axis=0)
    return [np.divide(lowest, own, out=np.ones(len(own)), where=own > 0) for own in means]


def thinned_levels(
    counts: sparse.csr_matrix, depth: NDArray, scale: Scale, thinning: Thinning, rng: np.random.Generator
) -> sparse.csr_matrix:
    """Return the levels of one random thinning."""
    levels = RowStack(counts.shape[1])
    for cells in row_slices(len(depth)):
        own = replace(thinning, by_cell=thinning.by_cell[cells])
        levels.append(scale.levels(_thin_at_random(slice_rows(counts, cells), own, rng), depth[cells] * own.by_cell))
    return levels.finish()


def _thin_at_random(counts: sparse.csr_matrix, thinning: Thinning, rng: np.random.Generator) -> sparse.csr_matrix:
    """Draw the thinned counts. The remainder of a fractional count is one molecule."""
    shares, thinned = thinning.shares(counts), counts.copy()
    reduced = np.flatnonzero(shares < 1)
    before, shares = thinned.data[reduced], shares[reduced]
    whole = before.astype(np.int64)
    after = rng.binomial(whole, shares)
    if np.any(before != whole):
        after = after + (before - whole) * (rng.random(len(reduced)) < shares)
    thinned.data[reduced] = after
    thinned.eliminate_zeros()
    return thinned
