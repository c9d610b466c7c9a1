"""Tests of every pair for a difference between two groups, by cell or by sample."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import digamma, ndtri, polygamma, stdtr

from ._pair_estimates import PairEstimates

CHANGES = ("gained", "lost", "sign flipped", "stronger", "weaker")
# An edge counts as present in a group at two-sided p < 0.01.
_PRESENT = 2.576
# A sample with less than this share of a typical sample's information does not count as a replicate.
_INFORMATIVE = 0.01
_MIN_PAIRS_FOR_PRIOR = 20
_MAX_PRIOR_DF = 30.0


def compare_cells(one: PairEstimates, other: PairEstimates) -> dict[str, NDArray]:
    """Return the stored columns of a z test that takes cells as independent."""
    first, second = one.estimate, other.estimate
    se = np.sqrt(sum(_null_variances(one, other)))
    return _columns(one, other, first, second, se, (first - second) / se)


def compare_samples(one: PairEstimates, other: PairEstimates, *, paired: bool) -> dict[str, NDArray]:
    """Return the stored columns of a random-effects t test on the samples' own estimates.

    A sample's estimate varies by its cells' noise, which is known, and by a spread between samples,
    which is estimated from Cochran's Q. With few samples Q is erratic, so it is shrunk towards that of
    like pairs (selected or not), as limma does with variances.
    """
    tables = [np.nan_to_num(group.sample_estimates) for group in (one, other)]
    precisions = [
        _precisions(group, variance) for group, variance in zip((one, other), _null_variances(one, other), strict=True)
    ]
    if paired:
        both = precisions[0] * precisions[1] / np.maximum(precisions[0] + precisions[1], 1e-300)
        arms = [(tables[0] - tables[1], both)]
    else:
        arms = list(zip(tables, precisions, strict=True))
    replicates = np.array([np.count_nonzero(precision, axis=0) for _, precision in arms])
    testable = replicates.min(axis=0) >= 2
    df = np.where(testable, (replicates - 1).sum(axis=0), np.nan)

    with np.errstate(invalid="ignore", divide="ignore"):
        cochran = sum((w * (values - _mean(values, w)) ** 2).sum(axis=0) for values, w in arms)
        dispersion, total_df = cochran / df, df.copy()
        for alike in (testable & (one.leverage > 0), testable & (one.leverage == 0)):
            dispersion[alike], total_df[alike] = _shrink(dispersion[alike], df[alike])
        # DerSimonian and Laird's estimate of the variance between samples.
        spread = np.maximum(dispersion - 1, 0) * df / sum(w.sum(axis=0) - _mean(w, w) for _, w in arms)
        weights = [w / (1 + w * spread) for _, w in arms]
        se = np.sqrt(sum(1 / w.sum(axis=0) for w in weights))
        first, second = _mean(tables[0], weights[0]), _mean(tables[1], weights[-1])
        t = (first - second) / se
    z = -np.sign(t) * ndtri(np.maximum(stdtr(total_df, -np.abs(t)), 1e-300))
    return _columns(one, other, first, second, se, z)


def _null_variances(one: PairEstimates, other: PairEstimates) -> tuple[NDArray, NDArray]:
    """Return both estimates' variances where the groups share one weight.

    A small group can miss the rare cells that make an estimate vary. So the sum is raised, if need be, to
    what shuffling the cells between the groups would give. For groups of one size that is no change.
    """
    first, second = one.estimate, other.estimate
    common = (first * one.information + second * other.information) / (one.information + other.information)
    own = one.variance(first - common) + 1e-24, other.variance(second - common) + 1e-24
    shuffled = own[0] * one.n_cells / other.n_cells + own[1] * other.n_cells / one.n_cells
    inflation = np.maximum(shuffled / (own[0] + own[1]), 1)
    return own[0] * inflation, own[1] * inflation


def _precisions(group: PairEstimates, variance: NDArray) -> NDArray:
    """Share out the group's precision by information; a sample's own sandwich would be too noisy."""
    shares = group.sample_information / group.information
    return np.nan_to_num(np.where(shares * len(shares) > _INFORMATIVE, shares / variance, 0))


def _mean(values: NDArray, weights: NDArray) -> NDArray:
    return (values * weights).sum(axis=0) / weights.sum(axis=0)


def _shrink(dispersion: NDArray, df: NDArray) -> tuple[NDArray, NDArray]:
    """Return the posterior dispersions and their degrees of freedom (Smyth 2004, section 6.2)."""
    if len(dispersion) < _MIN_PAIRS_FOR_PRIOR:
        return dispersion, df
    logs = np.log(np.maximum(dispersion, 1e-3)) - digamma(df / 2) + np.log(df / 2)
    values, counts = np.unique(df, return_counts=True)
    excess = logs.var(ddof=1) - np.average(polygamma(1, values / 2), weights=counts)
    prior_df = _MAX_PRIOR_DF
    if excess > polygamma(1, _MAX_PRIOR_DF / 2):
        prior_df = brentq(lambda guess: polygamma(1, guess / 2) - excess, 1e-3, _MAX_PRIOR_DF)
    prior = np.exp(logs.mean() + digamma(prior_df / 2) - np.log(prior_df / 2))
    return (prior_df * prior + df * dispersion) / (prior_df + df), prior_df + df


def _columns(
    one: PairEstimates, other: PairEstimates, first: NDArray, second: NDArray, se: NDArray, z: NDArray
) -> dict[str, NDArray]:
    numbers = {"estimate_group": first, "estimate_reference": second, "se": se, "z": z}
    change = classify(first, second, np.sqrt(one.variance(0.0)), np.sqrt(other.variance(0.0)))
    return {name: values.astype(np.float32) for name, values in numbers.items()} | {"change": change}


def classify(first: NDArray, second: NDArray, first_se: NDArray, second_se: NDArray) -> NDArray[np.int8]:
    """Return the position in ``CHANGES`` of what a difference would mean, were it significant."""
    larger = np.abs(first) > np.abs(second)
    # The larger of two weights that differ cannot be zero.
    in_both = np.where(larger, np.abs(second) > _PRESENT * second_se, np.abs(first) > _PRESENT * first_se)
    cases = [~in_both & larger, ~in_both, first * second < 0, larger]
    return np.select(cases, range(len(cases)), len(cases)).astype(np.int8)
