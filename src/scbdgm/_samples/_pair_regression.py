"""The regression of pairs' weights across donors. There are too many to hold, so it works from running sums."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtr

from ._design import Design
from ._least_squares import count_sums, solve_sums, weighted_sums
from ._shrinkage import shrink

_MIN_FEATURES_FOR_PRIOR = 20
_MAX_PRIOR_DF = 30.0
_ENTRIES_AT_ONCE = 1 << 16  # so that their tables stay in the cache
_SUMS_BY_GROUP = 3


class Estimates(NamedTuple):
    """One group's samples x pairs. A sample with a precision of zero does not count for that pair."""

    values: NDArray[np.floating]
    precision: NDArray[np.floating]  # one over the variance that the cells' noise gives


class PairDesign(NamedTuple):
    """A design's matrix with a row per sample of the first and then the second group, or per donor who is in both."""

    matrix: NDArray[np.float64]
    paired: bool

    @classmethod
    def of(cls, design: Design) -> PairDesign:
        """Turn each donor's two samples into their difference."""
        if design.absorbed is None:
            return cls(design.matrix, False)
        return cls(np.subtract(*np.split(design.matrix, 2)), True)


def count_running_sums(n_columns: int) -> int:
    """Return how many sums `regress` keeps for each pair."""
    return count_sums(n_columns) + 2 * _SUMS_BY_GROUP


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


def floor_at_shuffled(variances: tuple[NDArray, NDArray], n_cells: tuple[int, int]) -> tuple[NDArray, NDArray]:
    """Raise two groups' variances, if need be, until their sum is what shuffling the cells between them would give.

    A small group can miss the rare cells that make an estimate vary. For groups of one size nothing changes.
    """
    ratio = n_cells[0] / n_cells[1]
    shuffled = variances[0] * ratio + variances[1] / ratio
    inflation = np.maximum(shuffled / (variances[0] + variances[1]), 1)
    return variances[0] * inflation, variances[1] * inflation


def compare_donors(fit: Callable[[NDArray | None], Regression], classes: NDArray) -> Differences:
    """Test by donor. ``fit`` does what `regress` does, given each feature's variance between samples or None.

    Features of one class are taken to have similar spreads between samples.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        spread, total_df = _estimate_spread(fit(None), classes)
        random = fit(spread)
        se = np.where(np.isnan(total_df), np.nan, np.sqrt(random.variance))
        t = random.effect / se
    z = -np.sign(t) * ndtri(np.maximum(stdtr(total_df, -np.abs(t)), 1e-300))
    # The groups' weighted means, each moved by half of what the covariates change in their difference.
    return Differences(random.midpoint + random.effect / 2, random.midpoint - random.effect / 2, se, z)


def _estimate_spread(fixed: Regression, classes: NDArray) -> tuple[NDArray, NDArray]:
    """Return each feature's variance between samples, and the degrees of freedom of its test."""
    # Q / df is 1 without any spread. With few samples it is erratic, so it is shrunk as limma shrinks variances.
    df = fixed.df
    dispersion, total_df = fixed.cochran_q / df, df.copy()
    for label in np.unique(classes):
        members = (classes == label) & ~np.isnan(df)
        if members.sum() >= _MIN_FEATURES_FOR_PRIOR:
            dispersion[members], total_df[members] = shrink(dispersion[members], df[members], _MAX_PRIOR_DF)
    # DerSimonian and Laird: spread = (Q - df) / (dQ / d spread).
    return np.nan_to_num(np.maximum(dispersion - 1, 0) * df / fixed.q_per_spread), total_df


def regress(
    batches: Iterable[tuple[Estimates, Estimates]],
    design: PairDesign,
    sizes: tuple[int, int],
    spread: NDArray | None,
) -> Regression:
    """Fit all features from running sums. Each batch has the next samples of both groups, with finite values."""
    matrix, starts, sums = design.matrix, np.array([0, sizes[0]]), None
    for group, reference in batches:
        n_features, stops = group.values.shape[1], starts + np.array([len(group.values), len(reference.values)])
        rows = matrix[starts[0] : stops[0]] if design.paired else matrix[np.r_[tuple(map(slice, starts, stops))]]
        sums = np.zeros((count_running_sums(matrix.shape[1]), n_features)) if sums is None else sums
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
    group: Estimates, reference: Estimates, part: slice, matrix: NDArray, spread: NDArray | None, *, paired: bool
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


def _solve(sums: NDArray, design: PairDesign) -> Regression:
    counts, weights, totals = sums[: 2 * _SUMS_BY_GROUP].reshape(2, _SUMS_BY_GROUP, sums.shape[1]).swapaxes(0, 1)
    df = (counts[0] if design.paired else counts.sum(axis=0)) - design.matrix.shape[1]
    df[(counts.min(axis=0) < 2) | (df < 1)] = np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        midpoint = np.mean(totals / weights, axis=0)
    return Regression(*solve_sums(sums[2 * _SUMS_BY_GROUP :], design.matrix.shape[1]), df, midpoint)
