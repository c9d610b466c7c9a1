"""Joins the tests of a gene's ties into one test of rewiring."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from ..model.inference._pairs import benjamini_hochberg, simes
from ._dependence import Partners
from ._design import Design
from ._programs import Programs, program_reader
from ._regression import Noise, SampleValues, Tests, nearest_zero, regress

# The neighbours' share of a gene's error budget, if there are programs too.
_NEIGHBOUR_SHARE = 0.1
# The weight of direction beside strength in Fisher's sum.
_DIRECTION_WEIGHT = 0.8
# Lack of fit: programs are not quite linear, nor attenuations exact.
# So a tie is uncertain by this share of its size, in any number of cells.
_MISFIT = 0.1
# Genes found at this false discovery rate no longer say what the programs did.
_SUSPECT_FDR = 0.05
# From this p-value, a pair counts as changed when it is decided which of two neighbours changed.
_CHANGED_PVAL = 0.01


class Rewiring(NamedTuple):
    """The test of each gene, and those behind it."""

    pval: NDArray[np.float64]  # NaN for a gene with neither programs nor neighbours
    strength: Tests  # by gene
    neighbours: Tests  # by close pair
    deciding_pair: NDArray[np.int64]  # by gene; -1 where the programs decide


def find_rewiring(
    values: Mapping[str, SampleValues], noise: Mapping[str, Noise], partners: Partners, design: Design
) -> Rewiring:
    """Test the strength and the direction of each gene's ties to programs, and its ties to its neighbours."""
    programs, misfit = partners.programs, _MISFIT * np.abs(partners.strength)
    neighbours = regress(values["neighbours"], design, noise["neighbours"])
    by_neighbours, clearest = _by_neighbours(neighbours.pval, partners.pairs, len(misfit))

    def tested(strength: SampleValues, direction: SampleValues) -> Rewiring:
        along = regress(strength, design, noise["strength"], misfit=misfit)
        across = regress(direction, design, noise["direction"], misfit=misfit.repeat(programs.mix.shape[1]) / 2)
        by_programs = _by_programs(along, across, programs)
        both = np.minimum(by_programs / (1 - _NEIGHBOUR_SHARE), by_neighbours / _NEIGHBOUR_SHARE).clip(0, 1)
        pval = np.where(np.isnan(both), np.fmin(by_programs, by_neighbours), both)
        return Rewiring(pval, along, neighbours, np.where(np.isnan(by_programs) | (both < by_programs), clearest, -1))

    found = tested(values["strength"], values["direction"])
    suspect = benjamini_hochberg(found.pval) <= _SUSPECT_FDR
    # The programs are what most genes do.
    if programs.mix.size and 0 < suspect.mean() < 0.5:
        return tested(*_read_again(values["strength"], values["direction"], programs, ~suspect))
    return found


def _by_neighbours(pval: NDArray, pairs: NDArray, n_genes: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Join each gene's pairs by Simes's rule, and return the clearest of them too."""
    joined, clearest = np.full(n_genes, np.nan), np.full(n_genes, -1)
    by_end = np.where(_is_due_to_partner(pval, pairs), 1, pval)
    for gene in np.unique(pairs):
        ends, own = np.nonzero(pairs == gene)
        joined[gene], clearest[gene] = simes(by_end[ends, own]), own[by_end[ends, own].argmin()]
    return joined, clearest


def _is_due_to_partner(pval: NDArray, pairs: NDArray) -> NDArray[np.bool_]:
    """Mark the ends of pairs whose gene kept most of its other ties, while the partner changed most of its own."""
    is_changed = pval <= _CHANGED_PVAL
    n_others = np.bincount(pairs.ravel())[pairs] - 1
    n_changed = np.bincount(pairs.ravel(), np.tile(is_changed, 2))[pairs] - is_changed
    has_kept, has_changed = 2 * n_changed < n_others, (2 * n_changed > n_others) & (n_changed > 1)
    return has_kept & has_changed[::-1]


def _by_programs(strength: Tests, direction: Tests, programs: Programs) -> NDArray[np.float64]:
    """Join strength and direction, which are independent, by a weighted Fisher's sum."""
    n_genes, n_programs = programs.mix.shape
    if n_programs < 2:
        return strength.pval if n_programs else np.full(n_genes, np.nan)
    # The ties across a gene's mix have one dimension fewer than there are programs; these factors make up for it.
    scores = direction.scores * np.sqrt((1 - programs.mix**2).clip(0)).reshape(-1, 1)
    squares = np.sum(nearest_zero(scores.reshape(2, n_genes, -1)) ** 2, axis=1)
    turned = chdtrc((n_programs - 1) * scores.shape[-1], squares)
    total = -np.log(strength.pval.clip(1e-300)) - _DIRECTION_WEIGHT * np.log(turned.clip(1e-300))
    return (np.exp(-total) - _DIRECTION_WEIGHT * np.exp(-total / _DIRECTION_WEIGHT)) / (1 - _DIRECTION_WEIGHT)


def _read_again(
    strength: SampleValues, direction: SampleValues, programs: Programs, trusted: NDArray[np.bool_]
) -> tuple[SampleValues, SampleValues]:
    """Take out of the ties what the programs did according to the ``trusted`` genes alone."""
    reader = program_reader(programs.loadings, trusted / programs.noise).astype(np.float32)
    mix, loadings = programs.mix.astype(np.float32), programs.loadings.astype(np.float32)
    usual = np.average(strength.readings[0], axis=0, weights=strength.information)
    ties = direction.readings.reshape(2, -1, *mix.shape) + (strength.readings - usual)[..., None] * mix
    ties -= loadings @ (reader @ ties)
    along = np.sum(ties * mix, axis=-1)
    across = (ties - along[..., None] * mix).reshape(direction.readings.shape)
    return replace(strength, readings=usual + along), replace(direction, readings=across)
