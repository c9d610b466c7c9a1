"""Tests many features at once for a difference between two groups of samples.

A sample's value varies by its cells' noise, which is known, and by a spread between samples, which is estimated.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import digamma, ndtri, polygamma, stdtr

_MIN_FEATURES_FOR_PRIOR = 20
_MAX_PRIOR_DF = 30.0
_ENTRIES_AT_ONCE = 1 << 21


@dataclass(frozen=True)
class SampleValues:
    """One group's samples x features. A sample with a precision of zero does not count for that feature."""

    values: NDArray[np.float64]
    precision: NDArray[np.float64]  # one over the variance that the cells' noise gives
    shared_variance: NDArray[np.float64] | float = 0.0  # of noise that moves all samples alike


@dataclass(frozen=True)
class Contrast:
    """How the samples are compared."""

    by_donor: bool  # or else each group is one sample of independent cells
    paired: bool = False
    covariates: NDArray[np.float64] | None = None  # a row per pair, or per sample of the first and then second group


@dataclass(frozen=True)
class Differences:
    """By feature; NaN where there is no test."""

    group: NDArray[np.float64]
    reference: NDArray[np.float64]
    se: NDArray[np.float64]
    z: NDArray[np.float64]


@dataclass(frozen=True)
class _Regression:
    """A weighted least-squares fit of each feature."""

    effect: NDArray[np.float64]  # of the design's first column
    variance: NDArray[np.float64]  # of the effect
    cochran_q: NDArray[np.float64]  # the weighted sum of squared residuals
    q_per_spread: NDArray[np.float64]  # how much its expectation grows per unit of variance between samples


def compare_groups(
    group: SampleValues, reference: SampleValues, contrast: Contrast, classes: NDArray | None = None
) -> Differences:
    """Return a z test by cell, or a random-effects t test by donor with its normal score as ``z``.

    Features of one class are taken to have similar spreads between samples.
    """
    shared_variance = group.shared_variance + reference.shared_variance
    with np.errstate(invalid="ignore", divide="ignore"):
        if contrast.by_donor:
            return _compare_donors(group, reference, contrast, classes)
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


def _compare_donors(
    group: SampleValues, reference: SampleValues, contrast: Contrast, classes: NDArray | None
) -> Differences:
    values, precision, design = _observations(group, reference, contrast)
    df = _residual_df(precision, design, n_in_group=len(group.values))
    fixed = _regress(values, precision, design)

    # Q / df is 1 without any spread. With few samples it is erratic, so it is shrunk as limma shrinks variances.
    dispersion, total_df = fixed.cochran_q / df, df.copy()
    classes = np.zeros(len(df), int) if classes is None else classes
    for label in np.unique(classes):
        members = (classes == label) & ~np.isnan(df)
        dispersion[members], total_df[members] = shrink(dispersion[members], df[members])
    # DerSimonian and Laird: spread = (Q - df) / (dQ / d spread).
    spread = np.maximum(dispersion - 1, 0) * df / fixed.q_per_spread

    weights = precision / (1 + precision * np.nan_to_num(spread))
    random = _regress(values, weights, design)
    se = np.where(np.isnan(df), np.nan, np.sqrt(random.variance + group.shared_variance + reference.shared_variance))
    t = random.effect / se
    z = -np.sign(t) * ndtri(np.maximum(stdtr(total_df, -np.abs(t)), 1e-300))

    # The groups' weighted means, each moved by half of what the covariates change in their difference.
    first = _weighted_mean(group.values, weights[: len(group.values)])
    second = _weighted_mean(reference.values, weights[-len(reference.values) :])
    midpoint = (first + second) / 2
    return Differences(midpoint + random.effect / 2, midpoint - random.effect / 2, se, z)


def _observations(group: SampleValues, reference: SampleValues, contrast: Contrast) -> tuple[NDArray, NDArray, NDArray]:
    """Return values, precisions and a design whose first column carries the difference."""
    if contrast.paired:
        values = group.values - reference.values
        precision = 1 / (1 / group.precision + 1 / reference.precision)
        design = np.ones((len(values), 1))
    else:
        values = np.vstack([group.values, reference.values])
        precision = np.vstack([group.precision, reference.precision])
        in_group = np.arange(len(values)) < len(group.values)
        design = np.column_stack([in_group, np.ones(len(values))])
    if contrast.covariates is not None:
        design = np.column_stack([design, contrast.covariates])
    return np.nan_to_num(values), precision, design


def _residual_df(precision: NDArray, design: NDArray, n_in_group: int) -> NDArray[np.float64]:
    """Return the degrees of freedom, or NaN where a group has fewer than two samples that count."""
    counts = precision > 0
    df = counts.sum(axis=0) - design.shape[1]
    replicated = (counts[:n_in_group].sum(axis=0) >= 2) & (df >= 1)
    if len(design) > n_in_group:
        replicated &= counts[n_in_group:].sum(axis=0) >= 2
    return np.where(replicated, df, np.nan)


def _regress(values: NDArray, weights: NDArray, design: NDArray) -> _Regression:
    """Fit every feature's ``values`` on the design X, with its own weights W."""
    size, n_features = design.shape[1], values.shape[1]
    outer = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    effect, variance, cochran_q, q_per_spread = np.empty((4, n_features))
    step = max(1, _ENTRIES_AT_ONCE // max(outer.shape))
    for part in (slice(first, first + step) for first in range(0, n_features, step)):
        w, y = weights[:, part], values[:, part]
        gram = (w.T @ outer).reshape(-1, size, size)  # X'WX
        jitter = 1e-12 * np.trace(gram, axis1=1, axis2=2) + 1e-300  # where samples that do not count leave it singular
        inverse = np.linalg.inv(gram + jitter[:, None, None] * np.eye(size))
        coef = np.einsum("fab,fb->fa", inverse, (w * y).T @ design)  # (X'WX)^-1 X'Wy
        effect[part], variance[part] = coef[:, 0], inverse[:, 0, 0]
        cochran_q[part] = np.sum(w * (y - design @ coef.T) ** 2, axis=0)
        # tr(W) - tr((X'WX)^-1 X'W^2X)
        q_per_spread[part] = w.sum(axis=0) - np.sum(inverse.reshape(len(gram), -1) * ((w**2).T @ outer), axis=1)
    return _Regression(effect, variance, cochran_q, q_per_spread)


def _weighted_mean(values: NDArray, weights: NDArray) -> NDArray:
    return np.sum(np.nan_to_num(values) * weights, axis=0) / weights.sum(axis=0)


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
