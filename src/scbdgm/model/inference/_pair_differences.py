"""Tests every pair of genes for a difference in its weight between two groups."""

import numpy as np
from numpy.typing import NDArray

from ._pair_estimates import PairEstimates
from ._random_effects import Contrast, SampleValues, compare_groups, floor_at_shuffled

CHANGES = ("gained", "lost", "sign flipped", "stronger", "weaker")
# An edge counts as present in a group at two-sided p < 0.01.
_PRESENT = 2.576
# A sample with less than this share of a typical sample's information does not count as a replicate.
_INFORMATIVE = 0.01


def compare_pairs(group: PairEstimates, reference: PairEstimates, contrast: Contrast) -> dict[str, NDArray]:
    """Return, by pair, both weights with their own standard errors, and the test of their difference."""
    variances = _null_variances(group, reference)
    is_selected = group.leverage > 0
    found = compare_groups(
        _sample_values(group, variances[0]), _sample_values(reference, variances[1]), contrast, classes=is_selected
    )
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


def _sample_values(estimates: PairEstimates, variance: NDArray) -> SampleValues:
    """Share out the group's precision by information; a sample's own sandwich would be too noisy."""
    shares = estimates.sample_information / estimates.information
    is_replicate = shares * len(shares) > _INFORMATIVE
    return SampleValues(estimates.sample_estimates, np.nan_to_num(np.where(is_replicate, shares / variance, 0)))


def classify(first: NDArray, second: NDArray, first_se: NDArray, second_se: NDArray) -> NDArray[np.int8]:
    """Return the position in ``CHANGES`` of what a difference would mean, were it significant."""
    first_is_larger = np.abs(first) > np.abs(second)
    # The larger of two weights that differ cannot be zero.
    in_both = np.where(first_is_larger, np.abs(second) > _PRESENT * second_se, np.abs(first) > _PRESENT * first_se)
    gained, lost = ~in_both & first_is_larger, ~in_both & ~first_is_larger
    flipped, stronger = first * second < 0, first_is_larger
    return np.select([gained, lost, flipped, stronger], range(4), default=4).astype(np.int8)
