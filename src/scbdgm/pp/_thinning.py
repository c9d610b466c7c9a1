"""Makes two groups equally deep, and each gene equally expressed, by keeping only a share of the molecules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import exp, lgamma, log, log1p, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input._tables import RowStack, row_slices, slice_rows
from .._jit import inlined, kernel
from ._levels import Rows, Rule, Scale, in_parts, level_of

# Thinning adds noise, so it waits for a difference in depth that could matter.
_TOLERATED_LOSS = 0.05
_STANDARD_DEVIATIONS = 5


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


def expected_levels(
    counts: sparse.csr_matrix, depth: NDArray, scale: Scale, thinning: Thinning
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return the mean and the variance of each level over all possible thinnings. Nothing here is random."""
    means, variances = np.empty(counts.nnz, np.float32), np.empty(counts.nnz, np.float32)
    for cells, entries, rows in in_parts(counts, depth * thinning.by_cell):
        _fill_moments(rows, scale.rule, thinning.by_cell[cells], thinning.by_gene, means[entries], variances[entries])
    layout = counts.indices, counts.indptr
    return sparse.csr_matrix((means, *layout), counts.shape), sparse.csr_matrix((variances, *layout), counts.shape)


@kernel
def _fill_moments(
    rows: Rows, rule: Rule, by_cell: NDArray, by_gene: NDArray, means: NDArray, variances: NDArray
) -> None:
    for cell in range(len(rows.depth)):
        for entry in range(rows.starts[cell], rows.starts[cell + 1]):
            count, depth, gene = rows.counts[entry], rows.depth[cell], rows.genes[entry]
            molecules, share = int(np.rint(count)), by_cell[cell] * by_gene[gene]
            if share < 1 and molecules > 0:
                means[entry], variances[entry] = _thinned_moments(molecules, share, depth, gene, rule)
            else:
                means[entry], variances[entry] = level_of(count, depth, gene, rule), 0.0


@inlined
def _thinned_moments(molecules: int, share: float, depth: float, gene: int, rule: Rule) -> tuple[float, float]:
    """Return a level's mean and variance, summed over the likely numbers of kept molecules above zero."""
    centre = molecules * share
    reach = _STANDARD_DEVIATIONS * sqrt(centre * (1 - share)) + 3
    fewest, most = max(int(centre - reach), 1), min(int(centre + reach), molecules)
    chance, odds = _binomial(fewest, molecules, share), share / (1 - share)
    mean = square = 0.0
    for kept in range(fewest, most + 1):
        level = level_of(float(kept), depth, gene, rule)
        mean += chance * level
        square += chance * level * level
        chance *= odds * (molecules - kept) / (kept + 1)
    return mean, max(square - mean * mean, 0.0)


@inlined
def _binomial(kept: int, molecules: int, share: float) -> float:
    lost = molecules - kept
    if kept == 1:  # nearly always, and ten times as fast
        return molecules * share * (1 - share) ** lost
    log_choose = lgamma(molecules + 1.0) - lgamma(kept + 1.0) - lgamma(lost + 1.0)
    return exp(log_choose + kept * log(share) + lost * log1p(-share))
