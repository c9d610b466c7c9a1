"""Tests many features at once for a difference between two groups of samples.

A sample's value varies by its cells' noise, which is known, and by a spread between samples, which is estimated.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import digamma, ndtri, polygamma, stdtr

from ._least_squares import count_sums, solve_sums, weighted_sums

_MIN_FEATURES_FOR_PRIOR = 20
_MAX_PRIOR_DF = 30.0
_ENTRIES_AT_ONCE = 1 << 16  # so that their tables stay in the cache
_SUMS_BY_GROUP = 3


@dataclass(frozen=True)
class SampleValues:
    """One group's samples x features. A sample with a precision of zero does not count for that feature."""

    values: NDArray[np.floating]
    precision: NDArray[np.floating]  # one over the variance that the cells' noise gives
    shared_variance: NDArray[np.float64] | float = 0.0  # of noise that moves all samples alike


@dataclass(frozen=True)
class Design:
    """How the samples are compared."""

    by_donor: bool  # or else each group is one sample of independent cells
    paired: bool = False
    covariates: NDArray[np.float64] | None = None  # a row per pair, or per sample of the first and then second group

    @property
    def n_columns(self) -> int:
        """The size of the design: the difference, an intercept unless samples are paired, and the covariates."""
        return (1 if self.paired else 2) + (0 if self.covariates is None else self.covariates.shape[1])

    @property
    def n_sums(self) -> int:
        """How many running sums `regress` keeps for each feature."""
        return count_sums(self.n_columns) + 2 * _SUMS_BY_GROUP

    def matrix(self, sizes: tuple[int, int]) -> NDArray[np.float64]:
        """Return a row for each pair, or for each sample of groups of these sizes. Column 0 is the difference."""
        n_rows = sizes[0] if self.paired else sum(sizes)
        columns = [np.ones(n_rows)] if self.paired else [np.arange(n_rows) < sizes[0], np.ones(n_rows)]
        return np.column_stack(columns if self.covariates is None else [*columns, self.covariates])


@dataclass(frozen=True)
class Differences:
    """By feature; NaN where there is no test."""

    group: NDArray[np.float64]
    reference: NDArray[np.float64]
    se: NDArray[np.float64]
    z: NDArray[np.float64]


class Regression(NamedTuple):
    """A weighted least-squares fit of each feature. The first four are those of `LeastSquares`."""

    effect: NDArray[np.float64]
    variance: NDArray[np.float64]
    cochran_q: NDArray[np.float64]
    q_per_spread: NDArray[np.float64]
    df: NDArray[np.float64]  # NaN where a group has fewer than two samples that count
    midpoint: NDArray[np.float64]  # between the groups' weighted means


def compare_groups(group: SampleValues, reference: SampleValues, design: Design) -> Differences:
    """Return a z test by cell, or a random-effects t test by donor with its normal score as ``z``."""
    shared_variance = group.shared_variance + reference.shared_variance
    if design.by_donor:
        one, other = (SampleValues(np.nan_to_num(side.values), side.precision) for side in (group, reference))
        sizes = len(group.values), len(reference.values)
        return compare_donors(partial(regress, [(one, other)], design, sizes), shared_variance=shared_variance)
    with np.errstate(invalid="ignore", divide="ignore"):
        se = np.sqrt(1 / group.precision[0] + 1 / reference.precision[0] + shared_variance)
        se[np.isinf(se)] = np.nan
        return Differences(group.values[0], reference.values[0], se, (group.values[0] - reference.values[0]) / se)


def floor_at_shuffled(variances: tuple[NDArray, NDArray], n_cells: tuple[int, int]) -> tuple[NDArray, NDArray]:
    """Raise two groups' variances, if need be, until their sum is what shuffling the cells between them would give.

    A small group can miss the rare cells that make an estimate vary. For groups of one size nothing changes.
    """
    ratio = n_cells[0] / n_cells[1]
    shuffled = variances[0] * ratio + variances[1] / ratio
    inflation = np.maximum(shuffled / (variances[0] + variances[1]), 1)
    return variances[0] * inflation, variances[1] * inflation


def compare_donors(
    fit: Callable[[NDArray | None], Regression], classes: NDArray | None = None, shared_variance: NDArray | float = 0.0
) -> Differences:
    """Test by donor. ``fit`` does what `regress` does, given each feature's variance between samples or None.

    Features of one class are taken to have similar spreads between samples.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        spread, total_df = _estimate_spread(fit(None), classes)
        random = fit(spread)
        se = np.where(np.isnan(total_df), np.nan, np.sqrt(random.variance + shared_variance))
        t = random.effect / se
    z = -np.sign(t) * ndtri(np.maximum(stdtr(total_df, -np.abs(t)), 1e-300))
    # The groups' weighted means, each moved by half of what the covariates change in their difference.
    return Differences(random.midpoint + random.effect / 2, random.midpoint - random.effect / 2, se, z)


def _estimate_spread(fixed: Regression, classes: NDArray | None) -> tuple[NDArray, NDArray]:
    """Return each feature's variance between samples, and the degrees of freedom of its test."""
    # Q / df is 1 without any spread. With few samples it is erratic, so it is shrunk as limma shrinks variances.
    df = fixed.df
    dispersion, total_df = fixed.cochran_q / df, df.copy()
    classes = np.zeros(len(df), bool) if classes is None else classes
    for label in np.unique(classes):
        members = (classes == label) & ~np.isnan(df)
        dispersion[members], total_df[members] = shrink(dispersion[members], df[members])
    # DerSimonian and Laird: spread = (Q - df) / (dQ / d spread).
    return np.nan_to_num(np.maximum(dispersion - 1, 0) * df / fixed.q_per_spread), total_df


def regress(
    batches: Iterable[tuple[SampleValues, SampleValues]],
    design: Design,
    sizes: tuple[int, int],
    spread: NDArray | None,
) -> Regression:
    """Fit all features from running sums. Each batch has the next samples of both groups, with finite values."""
    matrix, starts, sums = design.matrix(sizes), np.array([0, sizes[0]]), None
    for group, reference in batches:
        n_features, stops = group.values.shape[1], starts + np.array([len(group.values), len(reference.values)])
        rows = matrix[starts[0] : stops[0]] if design.paired else matrix[np.r_[tuple(map(slice, starts, stops))]]
        sums = np.zeros((design.n_sums, n_features)) if sums is None else sums
        for part in feature_blocks(n_features, len(rows)):
            own_spread = None if spread is None else spread[part]
            sums[:, part] += _sum_samples(group, reference, part, rows, own_spread, paired=design.paired)
        starts = stops
    assert sums is not None
    return _solve(sums, design)


def feature_blocks(n_features: int, n_rows: int) -> list[slice]:
    """Cut features into blocks that are quick to work on."""
    step = max(_ENTRIES_AT_ONCE // n_rows, 256)
    return [slice(first, first + step) for first in range(0, n_features, step)]


def _sum_samples(
    group: SampleValues, reference: SampleValues, part: slice, matrix: NDArray, spread: NDArray | None, *, paired: bool
) -> NDArray[np.float64]:
    """Return each group's number of samples that count, weights and weighted values; then the `weighted_sums`."""
    first, second = slice(len(group.values)), slice(len(group.values), None)
    values = np.vstack([group.values[:, part], reference.values[:, part]], dtype=np.float64)
    weights = np.vstack([group.precision[:, part], reference.precision[:, part]], dtype=np.float64)
    if paired:
        with np.errstate(divide="ignore"):
            weights = 1 / (1 / weights[first] + 1 / weights[second])
    if spread is not None:
        weights /= 1 + weights * spread
    by_group = [
        total
        for own, table in ((weights[first], values[first]), (weights if paired else weights[second], values[second]))
        for total in (np.count_nonzero(own, axis=0), own.sum(axis=0), np.einsum("sf,sf->f", own, table))
    ]
    return np.vstack([*by_group, weighted_sums(values[first] - values[second] if paired else values, weights, matrix)])


def _solve(sums: NDArray, design: Design) -> Regression:
    counts, weights, totals = sums[: 2 * _SUMS_BY_GROUP].reshape(2, _SUMS_BY_GROUP, sums.shape[1]).swapaxes(0, 1)
    df = (counts[0] if design.paired else counts.sum(axis=0)) - design.n_columns
    df[(counts.min(axis=0) < 2) | (df < 1)] = np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        midpoint = np.mean(totals / weights, axis=0)
    return Regression(*solve_sums(sums[2 * _SUMS_BY_GROUP :], design.n_columns), df, midpoint)


def shrink(dispersion: NDArray, df: NDArray) -> tuple[NDArray, NDArray]:
    """Return the posterior dispersions and their degrees of freedom (Smyth 2004, section 6.2)."""
    if len(dispersion) < _MIN_FEATURES_FOR_PRIOR:
        return dispersion, df
    values, which, counts = np.unique(df, return_inverse=True, return_counts=True)
    logs = np.log(np.maximum(dispersion, 1e-3)) - (digamma(values / 2) - np.log(values / 2))[which]
    excess = logs.var(ddof=1) - np.average(polygamma(1, values / 2), weights=counts)
    prior_df = _MAX_PRIOR_DF
    if excess > polygamma(1, _MAX_PRIOR_DF / 2):
        prior_df = brentq(lambda guess: polygamma(1, guess / 2) - excess, 1e-3, _MAX_PRIOR_DF)
    prior = np.exp(logs.mean() + digamma(prior_df / 2) - np.log(prior_df / 2))
    return (prior_df * prior + df * dispersion) / (prior_df + df), prior_df + df
