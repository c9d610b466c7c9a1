"""Tests many features at once by a regression across samples.

A sample's value varies by its cells' noise, which is known, and by a spread between samples, which is estimated.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from . import _standard_errors as errors
from ._design import Design
from ._shrinkage import moderate
from ._values import TINY, SampleValues
from ._weighted_fit import WeightedFit

# Lack of fit: the models are not quite true, nor the allowances for depth and expression exact.
# So a tie or a weight is uncertain by this share of its size, in any number of cells.
MISFIT = 0.1
# The reading by an amount counts where it moves the effect by so many of that move's own standard errors.
_READINGS_Z = 2.0
_KNOWN_DF = 1e6  # of a variance that comes from cells alone
_ENTRIES_AT_ONCE = 1 << 17  # which stay in the processor's cache
_FEWEST_AT_ONCE = 64


class Noise(NamedTuple):
    """How much samples vary beyond a design, by feature."""

    spread: NDArray[np.float64]  # the variance between samples
    underdispersion: NDArray[np.float64]  # at most 1: by how much samples vary less than their cells suggest
    df: float


@dataclass(frozen=True)
class Tests:
    """By feature."""

    reference: NDArray[np.float64]  # the value where the tested column is 0; of several columns, the lowest value
    delta: NDArray[np.float64]  # to where it is 1, or to the highest value
    se: NDArray[np.float64]
    ci_low: NDArray[np.float64]  # of a 95% interval for `delta` that covers both readings
    ci_high: NDArray[np.float64]
    donor_share: NDArray[np.float64]  # the most of the effect that goes when one donor is left out
    scores: NDArray[np.float64]  # readings x features x tested columns: standard normal if there is no effect
    variances: NDArray[np.float64]  # 3 x features: the parts of `se` squared from cells, from donors and from misfit
    df: float

    @cached_property
    def pval(self) -> NDArray[np.float64]:
        """That of the weakest effect between the two readings."""
        n_tested, squares = self.scores.shape[-1], np.sum(nearest_zero(self.scores) ** 2, axis=-1)
        # The normal distribution's functions, here and in `_as_normal_scores`, are faster than chi-squared's.
        return 2 * special.ndtr(-np.sqrt(squares)) if n_tested == 1 else special.chdtrc(n_tested, squares)

    @cached_property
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
        fit = WeightedFit.of(readings[0], usual, design)
        dispersion[part] = np.sum(fit.residuals**2 / usual, axis=1) / design.df
        per_spread[part] = np.sum((1 - fit.leverage) / usual, axis=1) / design.df
    # Q / df is 1 without any spread, and erratic with few samples.
    dispersion, df = moderate(dispersion, design.df)
    spread = (dispersion - 1).clip(0) / per_spread
    # In bins of a few cells, the values have tails so heavy that a low dispersion is no evidence of a low variance.
    underdispersion = np.ones(n_features) if design.is_binned else dispersion.clip(TINY, 1)
    return Noise(spread, underdispersion, df)


def regress(
    values: SampleValues, design: Design, noise: Noise, *, of_modules: bool = False, misfit: NDArray | float = 0.0
) -> Tests:
    """Test each feature by a random-effects t test or, for several columns, F test.

    The features ``of_modules`` are too few to lend each other a dispersion, and vary more by donor than by cell. So
    their variance is at least the jackknife's. ``misfit`` is an error of each feature that no number of cells removes.
    """
    blocks = [
        _Estimates.of(readings, own, usual, design, noise.spread[part, None], of_modules=of_modules)
        for part, readings, own, usual in _blocks(values, design)
    ]
    found = _Estimates(*map(np.concatenate, zip(*blocks, strict=True)))

    inflation, df = found.heteroscedasticity * (1 if of_modules else noise.underdispersion), noise.df
    if design.by_donor and len(inflation):
        # Over the variance from cells it is a dispersion, which features can lend each other.
        dispersion, share_of_df = errors.moderate_cluster_robust(found.robust / found.of_cells, found.n_donors, design)
        inflation = np.max([inflation, dispersion * found.of_cells, found.least_inflation], axis=0)
        df *= share_of_df
    lack_of_fit = errors.lack_of_fit(np.broadcast_to(misfit, len(inflation)), design)
    covariance = found.covariance * inflation[:, None, None] + lack_of_fit

    effects = found.effects.swapaxes(0, 1)
    deltas = np.sum(effects * found.contrast, axis=-1)
    se = np.sqrt(np.einsum("ft,ftu,fu->f", found.contrast, covariance, found.contrast))
    ci_low, ci_high = _interval(deltas, se, design.n_tested, df)
    scores = _as_normal_scores(_whitened(effects, covariance), df)
    from_misfit = errors.ratio(lack_of_fit, covariance)
    shares = np.array(
        [found.of_cells * (1 - from_misfit), (1 - found.of_cells).clip(0) * (1 - from_misfit), from_misfit]
    )
    return Tests(found.reference, deltas[0], se, ci_low, ci_high, found.donor_share, scores, shares * se**2, df)


class _Estimates(NamedTuple):
    """All that a test needs of the samples, by feature."""

    effects: NDArray[np.float64]  # features x readings x tested columns
    covariance: NDArray[np.float64]
    contrast: NDArray[np.float64]  # of the tested columns, which gives the reported effect
    reference: NDArray[np.float64]
    of_cells: NDArray[np.float64]
    heteroscedasticity: NDArray[np.float64]
    # By donor:
    least_inflation: NDArray[np.float64]
    robust: NDArray[np.float64]
    n_donors: NDArray[np.float64]
    donor_share: NDArray[np.float64]

    @classmethod
    def of(
        cls, readings: NDArray, own: NDArray, usual: NDArray, design: Design, spread: NDArray, *, of_modules: bool
    ) -> _Estimates:
        fit = WeightedFit.of(readings[0], usual + spread, design)
        effects = _effects(readings, fit)
        lowest, highest = _ends(effects[0], design)
        least, robust, n_donors, donor_share = np.zeros((4, len(own)))
        if design.by_donor:
            least = errors.jackknife(fit) if of_modules else errors.largest_influence(fit)
            robust, n_donors = errors.cluster_robust(fit), errors.effective_donors(fit)
            donor_share = _donor_share(fit, highest - lowest, effects[0])
        return cls(
            effects=effects.swapaxes(0, 1),
            covariance=fit.covariance,
            contrast=highest - lowest,
            reference=_value_at(lowest, readings[0], effects[0], fit),
            of_cells=errors.share_of_cells(fit, usual),
            heteroscedasticity=errors.heteroscedasticity(fit, own + spread),
            least_inflation=least,
            robust=robust,
            n_donors=n_donors,
            donor_share=donor_share,
        )


def fitted_trend(values: NDArray, se: NDArray, matrix: NDArray, n_shown: int) -> tuple[NDArray, NDArray]:
    """Return samples x features fitted values and their errors, with all but the first columns at their means."""
    columns = np.column_stack([matrix, np.ones(len(matrix))])
    shown = np.column_stack([columns[:, :n_shown], np.tile(columns[:, n_shown:].mean(axis=0), (len(matrix), 1))])
    fitted, fitted_se = np.full((2, *values.shape), np.nan)
    for feature in np.flatnonzero(np.isfinite(values + se).all(axis=0)):
        own, variance = values[:, feature], se[:, feature].astype(np.float64) ** 2 + TINY
        residuals = own - columns @ np.linalg.lstsq(columns, own, rcond=None)[0]
        excess = residuals @ residuals / max(len(own) - np.linalg.matrix_rank(columns), 1) - variance.mean()
        roots = (variance + max(excess, 0)) ** -0.5
        parts = shown @ np.linalg.pinv(columns * roots[:, None])
        fitted[:, feature], fitted_se[:, feature] = parts @ (own * roots), np.linalg.norm(parts, axis=1)
    return fitted, fitted_se


def _blocks(values: SampleValues, design: Design) -> Iterator[tuple[slice, NDArray, NDArray, NDArray]]:
    """Yield some features, and for the design's samples their readings and their own and usual variances."""
    per_sample = 1 + (design.n_tested if design.donors is None else design.matrix.shape[1])
    step, rows = max(_ENTRIES_AT_ONCE // (per_sample * len(design.matrix)), _FEWEST_AT_ONCE), design.samples.index
    for first in range(0, max(values.variance.shape[1], 1), step):
        part = slice(first, first + step)
        own = values.take(part)
        tables = own.readings, own.variance, own.usual_variance()
        readings, variance, usual = (np.ascontiguousarray(table.swapaxes(-1, -2)[..., rows], float) for table in tables)
        yield part, readings, variance, usual


def _effects(readings: NDArray, fit: WeightedFit) -> NDArray[np.float64]:
    """Return readings x features x tested columns."""
    effects = np.einsum("rfs,fst->rft", readings, fit.contributions)
    if fit.design.by_donor:
        # The spread between samples has allowed for readings that differ by chance alone.
        gaps = fit.residuals_of(readings[1] - readings[0])
        chance = np.einsum("fs,fst->f", gaps**2 / fit.residual_share, fit.contributions**2)
        is_alike = np.sum((effects[1] - effects[0]) ** 2, axis=1) < _READINGS_Z**2 * chance
        effects[1, is_alike] = effects[0, is_alike]
    return effects


def _whitened(effects: NDArray, covariance: NDArray) -> NDArray[np.float64]:
    """Return the effects as uncorrelated t statistics."""
    return np.einsum("ftu,rfu->rft", np.linalg.inv(np.linalg.cholesky(covariance)), effects)


def _ends(effects: NDArray, design: Design) -> tuple[NDArray, NDArray]:
    """Return features x tested columns: the two rows of a design between which an effect is reported."""
    if not design.is_joint:
        return np.zeros_like(effects), np.ones_like(effects)
    tested = design.matrix[:, : design.n_tested]
    fitted = effects @ tested.T
    return tested[fitted.argmin(axis=1)], tested[fitted.argmax(axis=1)]


def _value_at(row: NDArray, values: NDArray, effects: NDArray, fit: WeightedFit) -> NDArray[np.float64]:
    """Return each feature's fitted value at its ``row`` of the tested columns, with all others at their means."""
    weights = 1 / fit.variance
    shares = weights / weights.sum(axis=1, keepdims=True)
    centre = shares @ fit.design.matrix[:, : fit.design.n_tested]
    return np.sum(shares * values, axis=1) + np.sum((row - centre) * effects, axis=1)


def _donor_share(fit: WeightedFit, contrast: NDArray, effects: NDArray) -> NDArray[np.float64]:
    lost, delta = np.einsum("fdt,ft->fd", fit.influence, contrast), np.sum(effects * contrast, axis=1)
    return np.max(lost / np.where(delta == 0, np.inf, delta)[:, None], axis=1)


def _interval(deltas: NDArray, se: NDArray, n_tested: int, df: float) -> tuple[NDArray, NDArray]:
    """Cover both readings by Scheffé's margin, as the ends of a joint test are chosen. For one column it is t's."""
    margin = np.sqrt(n_tested * special.fdtri(n_tested, df, 0.95)) * se
    return deltas.min(axis=0) - margin, deltas.max(axis=0) + margin


def _as_normal_scores(scores: NDArray, df: float) -> NDArray[np.float64]:
    """Scale t statistics so that their sum of squares has, as a chi-squared, the p-value of their F test."""
    n_tested = scores.shape[-1]
    squares = np.sum(scores**2, axis=-1, keepdims=True).clip(TINY)
    distinct, places = np.unique(squares, return_inverse=True)  # most features' two readings count as one
    pval = special.fdtrc(n_tested, df, distinct / n_tested).clip(1e-300)
    chi_squares = special.ndtri(pval / 2) ** 2 if n_tested == 1 else special.chdtri(n_tested, pval)
    return scores * np.sqrt(chi_squares / distinct)[places].reshape(squares.shape)
