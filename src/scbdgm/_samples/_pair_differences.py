"""Tests every pair of genes for a difference in its weight between two groups."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import takewhile, zip_longest
from math import isqrt
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._parallel._runner import Runner
from ..model.inference._pair_estimates import PairEstimates
from ..model.inference._residual_products import PairBlock, pair_blocks
from ..model.inference._sample_estimates import SampleStream
from ..model.solver._problem import Problem
from ._design import Design
from ._pair_regression import (
    Differences,
    Estimates,
    PairDesign,
    Regression,
    compare_donors,
    count_running_sums,
    feature_blocks,
    floor_at_shuffled,
    regress,
)

Source = TypeVar("Source")

CHANGES = ("gained", "lost", "sign flipped", "stronger", "weaker")
# An edge counts as present in a group at two-sided p < 0.01.
_PRESENT = 2.576
# A sample with less than this share of a typical sample's information does not count as a replicate.
_INFORMATIVE = 0.01
# The running sums of one block of pairs. Smaller blocks would compute each node's residuals more often.
SUMS_AT_ONCE = 5_000_000


@dataclass(frozen=True, eq=False)
class _Donors(Generic[Source]):
    """One group's samples, and how a sample's information gives its precision."""

    source: Source
    n_samples: int
    information: NDArray[np.float64]  # by pair, over all samples
    variance: NDArray[np.float64]

    def weigher(self, pairs: NDArray | slice) -> Callable[[NDArray], Estimates]:
        """Return what turns some samples' estimates and information for these pairs into values to compare.

        The group's precision is shared out by information, because a sample's own sandwich would be too noisy.
        """
        total = self.information[pairs]
        factors = np.nan_to_num(1 / (total * self.variance[pairs]))
        least = (total * _INFORMATIVE / self.n_samples).astype(np.float32)
        return lambda tables: Estimates(tables[0], tables[1] * (tables[1] > least) * factors)


@dataclass(frozen=True, eq=False)
class _Cohort:
    """What a worker needs to regress any block of pairs, besides the two problems that it has already."""

    groups: tuple[_Donors[SampleStream], _Donors[SampleStream]]
    design: PairDesign


def pair_differences(
    group: PairEstimates, reference: PairEstimates, design: Design, runner: Runner
) -> dict[str, NDArray]:
    """Return, by pair, both weights with their own standard errors, and the test of their difference."""
    first, second = _null_variances(group, reference)
    if design.by_donor:
        donors = _donors(group, first), _donors(reference, second)
        if isinstance(group.by_sample, SampleStream):
            fit = partial(
                _regress_streams, (group.problem, reference.problem), _Cohort(donors, PairDesign.of(design)), runner
            )
        else:
            fit = partial(_regress_tables, *donors, PairDesign.of(design))
        found = compare_donors(fit, group.leverage > 0)
    else:
        se = np.sqrt(first + second)
        found = Differences(group.estimate, reference.estimate, se, (group.estimate - reference.estimate) / se)
    return {
        "estimate_group": found.group,
        "estimate_reference": found.reference,
        "se": found.se,
        "z": found.z,
        "se_group": np.sqrt(group.variance(0.0)),
        "se_reference": np.sqrt(reference.variance(0.0)),
    }


def _null_variances(group: PairEstimates, reference: PairEstimates) -> tuple[NDArray, NDArray]:
    """Return both estimates' variances where the groups share one weight."""
    first, second = group.estimate, reference.estimate
    share_of_first = group.information / (group.information + reference.information)
    common = share_of_first * first + (1 - share_of_first) * second
    variances = group.variance(first - common) + 1e-24, reference.variance(second - common) + 1e-24
    return floor_at_shuffled(variances, (group.n_cells, reference.n_cells))


def _donors(estimates: PairEstimates, variance: NDArray) -> _Donors:
    source = estimates.by_sample
    n_samples = len(source.nodes.sample_sizes) if isinstance(source, SampleStream) else source.shape[1]
    return _Donors(source, n_samples, estimates.information, variance)


def _regress_tables(
    group: _Donors[NDArray], reference: _Donors[NDArray], design: PairDesign, spread: NDArray | None
) -> Regression:
    """Regress one small block of pairs after another, each with all its samples."""
    sizes, n_pairs = (group.n_samples, reference.n_samples), len(group.variance)
    fits = np.empty((len(Regression._fields), n_pairs))
    for pairs in feature_blocks(n_pairs, sum(sizes)):
        one, other = (donors.weigher(pairs)(donors.source[:, :, pairs]) for donors in (group, reference))
        fits[:, pairs] = regress([(one, other)], design, sizes, None if spread is None else spread[pairs])
    return Regression(*fits)


def _regress_streams(problems: tuple, cohort: _Cohort, runner: Runner, spread: NDArray | None) -> Regression:
    """Regress large blocks of pairs in parallel, each in one pass over the samples."""
    group = cohort.groups[0]
    n_nodes, fits = len(group.source.nodes.genes), np.empty((len(Regression._fields), len(group.variance)))
    blocks = pair_blocks(n_nodes, block_side(cohort.design.matrix.shape[1]))
    items = [(block, None if spread is None else spread[block.pairs(n_nodes)]) for block in blocks]
    by_block = runner.map(_regress_block, (*problems, cohort), items, "Comparing pairs")
    for block, fit in zip(blocks, by_block, strict=True):
        fits[:, block.pairs(n_nodes)] = fit
    return Regression(*fits)


def block_side(n_columns: int) -> int:
    """Return how many nodes a block of pairs has on each side, for a design of so many columns."""
    return min(isqrt(SUMS_AT_ONCE // count_running_sums(n_columns)), 512)


def _regress_block(
    shared: tuple[Problem, Problem, _Cohort], item: tuple[PairBlock, NDArray | None], cancelled: NDArray
) -> Regression:
    (*problems, cohort), (block, spread) = shared, item
    group, reference = cohort.groups
    pairs = block.pairs(len(group.source.nodes.genes))
    one, other = (
        map(donors.weigher(pairs), donors.source.batches(problem, block))
        for problem, donors in zip(problems, cohort.groups, strict=True)
    )
    no_samples = Estimates(*np.empty((2, 0, len(pairs))))  # the smaller group ends first
    batches = takewhile(lambda _: not cancelled[0], zip_longest(one, other, fillvalue=no_samples))
    return regress(batches, cohort.design, (group.n_samples, reference.n_samples), spread)


def classify(first: NDArray, second: NDArray, first_se: NDArray, second_se: NDArray) -> NDArray[np.int8]:
    """Return the position in ``CHANGES`` of what a difference would mean, were it significant."""
    first_is_larger = np.abs(first) > np.abs(second)
    # The larger of two weights that differ cannot be zero.
    in_both = np.where(first_is_larger, np.abs(second) > _PRESENT * second_se, np.abs(first) > _PRESENT * first_se)
    gained, lost = ~in_both & first_is_larger, ~in_both & ~first_is_larger
    flipped, stronger = first * second < 0, first_is_larger
    return np.select([gained, lost, flipped, stronger], range(4), default=4).astype(np.int8)
