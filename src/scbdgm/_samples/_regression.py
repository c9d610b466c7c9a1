"""Tests many features at once by a regression across samples.

A sample's value varies by its cells' noise, which is known, and by a spread between samples, which is estimated.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.optimize import brentq

from ._design import Design

# Other features lend a feature at most so many degrees of freedom for its dispersion: each of them, and all.
_PRIOR_DF_PER_FEATURE, _MOST_PRIOR_DF = 0.5, 100
# The reading by an amount counts where it moves the effect by so many of that move's own standard errors.
_READINGS_Z = 2.0
_KNOWN_DF = 1e6  # of a variance that comes from cells alone
_ENTRIES_AT_ONCE = 1 << 19
TINY = 1e-12


@dataclass(frozen=True)
class SampleValues:
    """Samples x features, computed without regard to the samples' groups.

    More counts show more dependence, so a value allows for its genes' expression in the sample. That can have changed
    by a factor or by an amount, and there is a reading for each. A finding must hold in both, and in between.
    """

    readings: NDArray[np.floating]  # 2 x samples x features
    variance: NDArray[np.floating]  # from the sample's own cells
    information: NDArray[np.floating]  # about the number of its cells

    def take(self, features: NDArray | slice) -> SampleValues:
        """Keep some of the features."""
        return SampleValues(self.readings[..., features], self.variance[:, features], self.information[:, features])

    def usual_variance(self) -> NDArray[np.float64]:
        """Return the variance of a typical sample with as much information. Its own would rise with its value."""
        information = self.information.astype(np.float64)
        return np.maximum((self.variance * information**2).sum(axis=0) / information.sum(axis=0), TINY) / information


class Noise(NamedTuple):
    """How much samples vary beyond a design, by feature."""

    spread: NDArray[np.float64]  # the variance between samples
    calm: NDArray[np.float64]  # at most 1: by how much samples vary less than their cells suggest
    df: float


@dataclass(frozen=True)
class Tests:
    """By feature."""

    reference: NDArray[np.float64]  # the value where the tested column is 0; of several columns, the lowest value
    delta: NDArray[np.float64]  # to where it is 1, or to the highest value
    se: NDArray[np.float64]
    ci_low: NDArray[np.float64]  # of a 95% interval for `delta` that covers both readings
    ci_high: NDArray[np.float64]
    donor_share: NDArray[np.float64]  # the most of the effect that goes when one sample is left out
    scores: NDArray[np.float64]  # readings x features x tested columns: standard normal if there is no effect

    @property
    def pval(self) -> NDArray[np.float64]:
        """That of the weakest effect between the two readings."""
        n_tested, squares = self.scores.shape[-1], np.sum(nearest_zero(self.scores) ** 2, axis=-1)
        # The normal distribution's functions, here and in `regress`, are faster than chi-squared's.
        return 2 * special.ndtr(-np.sqrt(squares)) if n_tested == 1 else special.chdtrc(n_tested, squares)

    @property
    def z(self) -> NDArray[np.float64]:
        """The normal score of `pval`, with the sign of `delta`."""
        return signed_score(self.pval, self.delta)


def signed_score(pval: NDArray, signs: NDArray) -> NDArray[np.float64]:
    """Return the z of two-sided p-values."""
    return np.copysign(special.ndtri(np.clip(pval, 1e-300, 1) / 2), signs)


def nearest_zero(scores: NDArray) -> NDArray[np.float64]:
    """Return the point between two readings' scores that is nearest to zero, along the last axis."""
    first, step = scores[0], scores[1] - scores[0]
    share = -np.sum(first * step, axis=-1, keepdims=True) / np.sum(step**2, axis=-1, keepdims=True).clip(TINY)
    return first + share.clip(0, 1) * step


def estimate_noise(values: SampleValues, design: Design) -> Noise:
    """Estimate the spread between samples from Cochran's Q, as DerSimonian and Laird do."""
    n_features = values.variance.shape[1]
    if not design.by_donor:
        return Noise(np.zeros(n_features), np.ones(n_features), _KNOWN_DF)
    dispersion, per_spread = np.empty((2, n_features))
    for part, readings, _, usual in _blocks(values, design):
        fit = _Fit.of(readings[0], 1 / usual, design)
        dispersion[part] = np.sum(fit.residuals**2 / usual, axis=1) / design.df
        per_spread[part] = np.sum((1 - fit.leverage) / usual, axis=1) / design.df
    # Q / df is 1 without any spread, and erratic with few samples.
    dispersion, df = _moderate(dispersion, design.df)
    # In bins of a few cells, the values have tails so heavy that a low dispersion is no evidence of calm.
    calm = np.ones(n_features) if design.is_binned else dispersion.clip(TINY, 1)
    return Noise((dispersion - 1).clip(0) / per_spread, calm, df)


def regress(
    values: SampleValues, design: Design, noise: Noise, *, of_modules: bool = False, misfit: NDArray | float = 0.0
) -> Tests:
    """Test each feature by a random-effects t test or, for several columns, F test.

    The features ``of_modules`` are too few to lend each other a dispersion, and vary more by donor than by cell. So
    their variance is at least the jackknife's. ``misfit`` is an error of each feature that no number of cells removes.
    """
    n_features, n_tested = values.variance.shape[1], design.n_tested
    misfit = np.broadcast_to(misfit, n_features)
    reference, se, donor_share, between_donors = np.zeros((4, n_features))
    deltas, scores = np.zeros((2, n_features)), np.zeros((2, n_features, n_tested))
    for part, readings, own, usual in _blocks(values, design):
        spread = noise.spread[part, None]
        fit = _Fit.of(readings[0], 1 / (usual + spread), design)
        effects = np.einsum("rfs,fst->rft", readings, fit.parts)
        if design.by_donor:
            is_alike = _differ_as_donors_do(readings, effects, fit, 1 / (usual + spread), design)
            effects[1, is_alike] = effects[0, is_alike]
        covariance = fit.covariance(usual + spread)
        # If the samples that decide the effect hold wilder cells than usual, their own variance counts.
        wilder = _ratio(fit.covariance(own + spread), covariance).clip(1)
        inflation = wilder if of_modules else wilder * noise.calm[part]
        if design.by_donor:
            # The error is at least what one donor moves the effect by, so that an odd one makes no finding.
            moves = fit.squared_moves(covariance, design)
            inflation = np.maximum(inflation, moves.sum(axis=1) if of_modules else moves.max(axis=1))
        covariance *= inflation[:, None, None]
        covariance += misfit[part, None, None] ** 2 * np.diag(np.ptp(design.matrix[:, :n_tested], axis=0) ** -2.0)
        scores[:, part] = np.linalg.solve(np.linalg.cholesky(covariance), effects[..., None])[..., 0]
        if design.repeats_donors:
            between_donors[part] = _ratio(fit.covariance_by_donor(design, usual + spread), covariance)

        lowest, highest = _ends(effects[0], design)
        deltas[:, part] = np.sum(effects * (highest - lowest), axis=-1)
        se[part] = np.sqrt(np.einsum("ft,ftu,fu->f", highest - lowest, covariance, highest - lowest))
        shares = 1 / (usual + spread) / np.sum(1 / (usual + spread), axis=1, keepdims=True)
        centre = shares @ design.matrix[:, :n_tested]
        reference[part] = np.sum(shares * readings[0], axis=1) + np.sum((lowest - centre) * effects[0], axis=1)
        without = np.einsum("fst,ft->fs", fit.moves, highest - lowest)
        donor_share[part] = np.max(without / np.where(deltas[0, part] == 0, np.inf, deltas[0, part])[:, None], axis=1)

    df = noise.df
    if design.repeats_donors:
        # Donors can differ in the effect itself, which more samples of each do not average out.
        between_donors, donor_df = _moderate(between_donors, max(design.n_donors - 2, 1) * n_tested)
        inflation, df = np.sqrt(between_donors.clip(1)), min(df, donor_df)
        scores, se = scores / inflation[:, None], se * inflation
    squares = np.sum(scores**2, axis=-1, keepdims=True).clip(TINY)
    pval = special.fdtrc(n_tested, df, squares / n_tested).clip(1e-300)
    chi_squares = special.ndtri(pval / 2) ** 2 if n_tested == 1 else special.chdtri(n_tested, pval)
    scores *= np.sqrt(chi_squares / squares)
    # Scheffé's margin, since the two ends of a joint test are chosen. For one column it is Student's.
    margin = np.sqrt(n_tested * special.fdtri(n_tested, df, 0.95)) * se
    interval = deltas.min(axis=0) - margin, deltas.max(axis=0) + margin
    return Tests(reference, deltas[0], se, *interval, donor_share * design.by_donor, scores)


def fitted_trend(values: NDArray, se: NDArray, matrix: NDArray, n_shown: int) -> tuple[NDArray, NDArray]:
    """Return samples x features fitted values and their errors, with all but the first columns at their means."""
    columns = np.column_stack([matrix, np.ones(len(matrix))])
    shown = np.column_stack([columns[:, :n_shown], np.tile(columns[:, n_shown:].mean(axis=0), (len(matrix), 1))])
    fitted, errors = np.full((2, *values.shape), np.nan)
    for feature in np.flatnonzero(np.isfinite(values + se).all(axis=0)):
        own, variance = values[:, feature], se[:, feature].astype(np.float64) ** 2 + TINY
        residuals = own - columns @ np.linalg.lstsq(columns, own, rcond=None)[0]
        excess = residuals @ residuals / max(len(own) - np.linalg.matrix_rank(columns), 1) - variance.mean()
        roots = (variance + max(excess, 0)) ** -0.5
        parts = shown @ np.linalg.pinv(columns * roots[:, None])
        fitted[:, feature], errors[:, feature] = parts @ (own * roots), np.linalg.norm(parts, axis=1)
    return fitted, errors


@dataclass(frozen=True)
class _Fit:
    """Weighted least squares of features x samples."""

    parts: NDArray[np.float64]  # features x samples x tested columns: the weight of each value in each effect
    residuals: NDArray[np.float64]
    leverage: NDArray[np.float64]

    @classmethod
    def of(cls, values: NDArray, weights: NDArray, design: Design) -> _Fit:
        columns = np.broadcast_to(design.matrix, (len(values), *design.matrix.shape))
        table, leverage = np.concatenate([columns, values[..., None]], axis=2), np.zeros_like(values)
        if design.absorbed is not None:
            leverage = weights / _sum_by(design.absorbed, weights)[:, design.absorbed]
            table -= _sum_by(design.absorbed, leverage[..., None] * table)[:, design.absorbed]
        columns, centred = table[..., :-1], table[..., -1:]
        weighted = columns * weights[..., None]
        parts = weighted @ np.linalg.inv(weighted.swapaxes(1, 2) @ columns)
        residuals = centred - columns @ (parts.swapaxes(1, 2) @ centred)
        return cls(
            parts[..., : design.n_tested], residuals[..., 0], leverage + np.einsum("fsc,fsc->fs", parts, columns)
        )

    @property
    def moves(self) -> NDArray[np.float64]:
        """Features x samples x tested columns: how much of each effect goes when a sample is left out."""
        return self.parts * (self.residuals / (1 - self.leverage).clip(1e-6))[..., None]

    def squared_moves(self, covariance: NDArray, design: Design) -> NDArray[np.float64]:
        """Return features x donors: each one's largest move, in squared standard errors."""
        squares = np.sum(self.moves @ np.linalg.inv(covariance) * self.moves, axis=2) / design.n_tested
        if design.absorbed is None:
            return squares
        order = np.argsort(design.absorbed)
        return np.maximum.reduceat(
            squares[:, order], np.flatnonzero(np.diff(design.absorbed[order], prepend=-1)), axis=1
        )

    def covariance(self, variance: NDArray) -> NDArray[np.float64]:
        """Return that of the effects, given the samples' variances."""
        return (self.parts.swapaxes(1, 2) * variance[:, None]) @ self.parts

    def covariance_by_donor(self, design: Design, variance: NDArray) -> NDArray[np.float64]:
        """Return the effects' covariance as the donors' residuals show it: the cluster-robust one."""
        assert design.absorbed is not None
        shares = _sum_by(design.absorbed, np.sum(self.parts**2, axis=2) * variance)
        # A donor pulls the fit towards itself: by its share, or by twice that if it is one of half of the donors.
        pulled = (2 * shares / shares.sum(axis=1, keepdims=True)).clip(max=0.75)
        influence = _sum_by(design.absorbed, self.parts * self.residuals[..., None]) / np.sqrt(1 - pulled)[..., None]
        return influence.swapaxes(1, 2) @ influence


def _differ_as_donors_do(
    readings: NDArray, effects: NDArray, fit: _Fit, weights: NDArray, design: Design
) -> NDArray[np.bool_]:
    """Mark the features whose two readings differ by chance alone. The spread between samples has allowed for that."""
    gaps = _Fit.of(readings[1] - readings[0], weights, design).residuals
    chance = np.einsum("fs,fst->f", gaps**2 / (1 - fit.leverage).clip(1e-6), fit.parts**2)
    return np.sum((effects[1] - effects[0]) ** 2, axis=1) < _READINGS_Z**2 * chance


def _blocks(values: SampleValues, design: Design) -> Iterator[tuple[slice, NDArray, NDArray, NDArray]]:
    """Yield some features, and for the design's samples their readings and their own and usual variances."""
    step, rows = max(_ENTRIES_AT_ONCE // (design.matrix.size + len(design.matrix)), 1), design.samples.index
    for first in range(0, values.variance.shape[1], step):
        part = slice(first, first + step)
        own = values.take(part)
        tables = own.readings, own.variance, own.usual_variance()
        readings, variance, usual = (np.ascontiguousarray(table.swapaxes(-1, -2)[..., rows], float) for table in tables)
        yield part, readings, variance, usual


def _sum_by(blocks: NDArray[np.int64], table: NDArray) -> NDArray[np.float64]:
    """Add up the second axis, that of samples."""
    indicators = sparse.csr_matrix((np.ones(len(blocks)), (blocks, np.arange(len(blocks)))))
    by_sample = table.swapaxes(0, 1)
    return (indicators @ by_sample.reshape(len(blocks), -1)).reshape(-1, *by_sample.shape[1:]).swapaxes(0, 1)


def _ratio(covariance: NDArray, other: NDArray) -> NDArray[np.float64]:
    """Return how many times as large one covariance is as another, on average over the tested columns."""
    return np.einsum("ftt->f", np.linalg.solve(other, covariance)) / covariance.shape[1]


def _ends(effects: NDArray, design: Design) -> tuple[NDArray, NDArray]:
    """Return features x tested columns: the two rows of a design between which an effect is reported."""
    if not design.is_joint:
        return np.zeros_like(effects), np.ones_like(effects)
    tested = design.matrix[:, : design.n_tested]
    fitted = effects @ tested.T
    return tested[fitted.argmin(axis=1)], tested[fitted.argmax(axis=1)]


def _moderate(dispersion: NDArray, df: int) -> tuple[NDArray, float]:
    if len(dispersion) < 2:
        return dispersion, df
    most = min(_PRIOR_DF_PER_FEATURE * len(dispersion), _MOST_PRIOR_DF)
    shrunk, total_df = shrink(dispersion, np.full(len(dispersion), float(df)), most)
    return shrunk, total_df[0]


def shrink(dispersion: NDArray, df: NDArray, most_prior_df: float) -> tuple[NDArray, NDArray]:
    """Shrink dispersions as limma does variances (Smyth 2004), and return them with their degrees of freedom."""
    values, which, counts = np.unique(df, return_inverse=True, return_counts=True)
    logs = np.log(np.maximum(dispersion, 1e-3)) - (special.digamma(values / 2) - np.log(values / 2))[which]
    excess = logs.var(ddof=1) - np.average(special.polygamma(1, values / 2), weights=counts)
    prior_df = most_prior_df
    if excess > special.polygamma(1, most_prior_df / 2):
        prior_df = brentq(lambda guess: special.polygamma(1, guess / 2) - excess, 1e-3, most_prior_df)
    prior = np.exp(logs.mean() + special.digamma(prior_df / 2) - np.log(prior_df / 2))
    return (prior_df * prior + df * dispersion) / (prior_df + df), prior_df + df
