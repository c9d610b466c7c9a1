"""Joins the tests of a gene's ties into one test of rewiring."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from ..model.inference._pairs import benjamini_hochberg
from ._broad_factors import factor_reader
from ._dependence import Partners
from ._design import Design
from ._regression import MISFIT, Noise, SampleValues, Tests, nearest_zero, regress

# The neighbours' share of a gene's error budget, if there are factors too.
_NEIGHBOUR_SHARE = 0.1
# The weight of direction beside strength in Fisher's sum. Many factors dilute a change of direction.
_DIRECTION_WEIGHT = 0.8
# Beside a direction that did not change, with p = 1/2, the strength's p-value counts by about this share.
STRENGTH_SHARE = (1 - _NEIGHBOUR_SHARE) * (1 - _DIRECTION_WEIGHT) / 0.5**_DIRECTION_WEIGHT
# Genes found at this false discovery rate no longer say what the factors did.
_SUSPECT_FDR = 0.05
# From this p-value, a pair counts as changed when it is decided which of two neighbours changed.
_CHANGED_PVAL = 0.01


class GeneTies(NamedTuple):
    """What the genes of the state are tied to in all samples together. The first three are of `BroadFactors`."""

    loadings: NDArray[np.floating]
    noise: NDArray[np.floating]
    mix: NDArray[np.floating]
    strength: NDArray[np.floating]
    pairs: NDArray[np.int64]  # of neighbours

    @classmethod
    def of(cls, partners: Partners) -> "GeneTies":
        """Keep what a test needs."""
        factors = partners.factors
        tables: list[NDArray] = [factors.loadings, factors.noise, factors.mix, partners.strength, partners.pairs]
        return cls(*map(np.ascontiguousarray, tables))


class Rewiring(NamedTuple):
    """The test of each gene, and those behind it."""

    pval: NDArray[np.float64]  # NaN for a gene with neither factors nor neighbours
    strength: Tests  # by gene
    neighbours: Tests  # by close pair
    deciding_pair: NDArray[np.int64]  # by gene; -1 where the factors decide


def find_rewiring(
    values: Mapping[str, SampleValues], noise: Mapping[str, Noise], pooled: GeneTies, design: Design
) -> Rewiring:
    """Test the strength and the direction of each gene's ties to factors, and its ties to its neighbours."""
    misfit = MISFIT * np.abs(pooled.strength)
    neighbours = regress(values["neighbours"], design, noise["neighbours"])
    by_neighbours, clearest = _by_neighbours(neighbours.pval, pooled.pairs, len(misfit))

    def tested(strength: SampleValues, direction: SampleValues) -> Rewiring:
        along = regress(strength, design, noise["strength"], misfit=misfit)
        across = regress(direction, design, noise["direction"], misfit=misfit.repeat(pooled.mix.shape[1]) / 2)
        by_factors = _by_factors(along, across, pooled)
        both = np.minimum(by_factors / (1 - _NEIGHBOUR_SHARE), by_neighbours / _NEIGHBOUR_SHARE).clip(0, 1)
        pval = np.where(np.isnan(both), np.fmin(by_factors, by_neighbours), both)
        return Rewiring(pval, along, neighbours, np.where(np.isnan(by_factors) | (both < by_factors), clearest, -1))

    found = tested(values["strength"], values["direction"])
    suspect = benjamini_hochberg(found.pval) <= _SUSPECT_FDR
    # The factors are what most genes do.
    if pooled.mix.size and 0 < suspect.mean() < 0.5:
        return tested(*_read_again(values["strength"], values["direction"], pooled, ~suspect))
    return found


def _by_neighbours(pval: NDArray, pairs: NDArray, n_genes: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Join each gene's pairs by Simes's rule, and return the clearest of them too."""
    joined, clearest = np.full(n_genes, np.nan), np.full(n_genes, -1)
    by_end, genes = np.where(_is_due_to_partner(pval, pairs), 1, pval).ravel(), pairs.ravel()
    order = np.lexsort((by_end, genes))
    present, starts, sizes = np.unique(genes[order], return_index=True, return_counts=True)
    ranks = np.arange(len(order)) - starts.repeat(sizes) + 1
    joined[present] = np.minimum.reduceat(by_end[order] * sizes.repeat(sizes) / ranks, starts)
    clearest[present] = order[starts] % max(len(pval), 1)
    return joined, clearest


def _is_due_to_partner(pval: NDArray, pairs: NDArray) -> NDArray[np.bool_]:
    """Mark the ends of pairs whose gene kept most of its other ties, while the partner changed most of its own."""
    is_changed = pval <= _CHANGED_PVAL
    n_others = np.bincount(pairs.ravel())[pairs] - 1
    n_changed = np.bincount(pairs.ravel(), np.tile(is_changed, 2))[pairs] - is_changed
    has_kept, has_changed = 2 * n_changed < n_others, (2 * n_changed > n_others) & (n_changed > 1)
    return has_kept & has_changed[::-1]


def _by_factors(strength: Tests, direction: Tests, pooled: GeneTies) -> NDArray[np.float64]:
    """Join strength and direction, which are independent, by a weighted Fisher's sum."""
    n_genes, n_factors = pooled.mix.shape
    if n_factors < 2:
        return strength.pval if n_factors else np.full(n_genes, np.nan)
    # The ties across a gene's mix have one dimension fewer than there are factors; this scaling makes up for it.
    scores = direction.scores * np.sqrt((1 - pooled.mix**2).clip(0)).reshape(-1, 1)
    squares = np.sum(nearest_zero(scores.reshape(2, n_genes, -1)) ** 2, axis=1)
    turned = chdtrc((n_factors - 1) * scores.shape[-1], squares)
    total = -np.log(strength.pval.clip(1e-300)) - _DIRECTION_WEIGHT * np.log(turned.clip(1e-300))
    return (np.exp(-total) - _DIRECTION_WEIGHT * np.exp(-total / _DIRECTION_WEIGHT)) / (1 - _DIRECTION_WEIGHT)


def _read_again(
    strength: SampleValues, direction: SampleValues, pooled: GeneTies, trusted: NDArray[np.bool_]
) -> tuple[SampleValues, SampleValues]:
    """Take out of the ties what the factors did according to the ``trusted`` genes alone."""
    reader = factor_reader(pooled.loadings, trusted / pooled.noise).astype(np.float32)
    mix, loadings = pooled.mix.astype(np.float32), pooled.loadings.astype(np.float32)
    usual = np.average(strength.readings[0], axis=0, weights=strength.information)
    ties = direction.readings.reshape(2, -1, *mix.shape) + (strength.readings - usual)[..., None] * mix
    ties -= loadings @ (reader @ ties)
    along = np.sum(ties * mix, axis=-1)
    across = (ties - along[..., None] * mix).reshape(direction.readings.shape)
    return replace(strength, readings=usual + along), replace(direction, readings=across)
