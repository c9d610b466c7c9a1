"""Makes two groups equally deep, and each gene equally expressed, by keeping only a share of the molecules."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import gammaln, xlog1py, xlogy

from ._levels import Scale

# Thinning adds noise, so it waits for a difference in depth that could matter.
_TOLERATED_LOSS = 0.05
_STANDARD_DEVIATIONS = 5
_TERMS_AT_ONCE = 1 << 20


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


def thin_at_random(counts: sparse.csr_matrix, thinning: Thinning, rng: np.random.Generator) -> sparse.csr_matrix:
    """Draw the thinned counts. The remainder of a fractional count is one molecule."""
    shares, thinned = thinning.shares(counts), counts.astype(np.float64)
    reduced = np.flatnonzero(shares < 1)
    remainder, whole = np.modf(thinned.data[reduced])
    thinned.data[reduced] = rng.binomial(whole.astype(np.int64), shares[reduced])
    if remainder.any():
        thinned.data[reduced] += remainder * (rng.random(len(reduced)) < shares[reduced])
    thinned.eliminate_zeros()
    return thinned


def expected_levels(
    counts: sparse.csr_matrix, depth: NDArray, scale: Scale, thinning: Thinning
) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Return the mean and the variance of each level over all possible thinnings. Nothing here is random."""
    molecules, shares = np.rint(counts.data).astype(np.int64), thinning.shares(counts)
    depths = np.repeat(depth * thinning.by_cell, np.diff(counts.indptr))
    means = scale.level(counts.data.astype(np.float64), depths, counts.indices).astype(np.float32)
    variances = np.zeros_like(means)
    reduced = np.flatnonzero((shares < 1) & (molecules > 0))
    n_parts = 1 + int(np.sum(1 + np.sqrt(molecules[reduced])) / _TERMS_AT_ONCE)
    for part in np.array_split(reduced, n_parts):
        entry, kept, probability = _binomial_terms(molecules[part], shares[part])
        level = scale.level(kept.astype(np.float64), depths[part][entry], counts.indices[part][entry])
        mean, square = (np.bincount(entry, probability * level**power, len(part)) for power in (1, 2))
        means[part], variances[part] = mean, np.maximum(square - mean**2, 0)
    layout = counts.indices, counts.indptr
    return sparse.csr_matrix((means, *layout), counts.shape), sparse.csr_matrix((variances, *layout), counts.shape)


def _binomial_terms(molecules: NDArray, shares: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """List each entry's likely numbers of kept molecules above zero: the entry, the number and its probability."""
    centre = molecules * shares
    reach = _STANDARD_DEVIATIONS * np.sqrt(centre * (1 - shares)) + 3
    fewest = np.maximum(centre - reach, 1).astype(np.int64)
    n_terms = np.minimum(centre + reach, molecules).astype(np.int64) - fewest + 1
    entry = np.repeat(np.arange(len(molecules)), n_terms)
    kept = np.arange(len(entry)) + (fewest + n_terms - np.cumsum(n_terms))[entry]
    lost = molecules[entry] - kept
    log_factorial = gammaln(np.arange(molecules.max(initial=0) + 1) + 1)
    log_choose = log_factorial[kept + lost] - log_factorial[kept] - log_factorial[lost]
    return entry, kept, np.exp(log_choose + kept * xlogy(1, shares)[entry] + lost * xlog1py(1, -shares)[entry])
