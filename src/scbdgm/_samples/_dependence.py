"""Each sample's values of dependence: genes' own ties, modules' coherence, and links between modules.

Each is a function that returns a `Measure` of one batch of cells. docs/method-samples.md has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._parallel._runner import Runner
from ._broad_factors import BroadFactors, close_pairs, factor_reader
from ._pooling import Batches, Pool
from ._values import TINY, Measured, SampleValues

_BACKFITS = 20


class Measure(NamedTuple):
    """One batch's row of `SampleValues`. The parts broadcast against each other."""

    readings: NDArray[np.floating]
    variance: NDArray[np.floating]
    information: NDArray[np.floating]
    fourth_powers: NDArray[np.floating] | float = 0.0  # of the cells' parts, whose squares give the variance


@dataclass(frozen=True, eq=False)
class Partners:
    """What genes can be tied to. Weights have a row per gene, and give scores of variance 1."""

    pool: Pool
    factors: BroadFactors
    beyond: NDArray[np.floating]  # the covariances of genes' own parts with other genes
    pairs: NDArray[np.int64]  # of neighbours
    pair_ties: NDArray[np.floating]
    modules: sparse.csc_matrix
    linked: NDArray[np.floating]  # those of the modules that get ties and links

    @cached_property
    def strength(self) -> NDArray[np.floating]:
        """Each gene's pooled tie to its own mix of factors."""
        return np.sum(self.pool.correlations @ self.factors.weights * self.factors.mix, axis=1)

    @cached_property
    def pooled_ties(self) -> NDArray[np.floating]:
        """Each gene's pooled covariance with the score of each linked module."""
        return self.pool.correlations @ self.linked

    def attenuated(self, covariances: NDArray, attenuation: NDArray) -> NDArray[np.floating]:
        """Return ``G covariances G linked``, for the diagonal ``G`` of an attenuation."""
        return attenuation[:, None] * (covariances @ (attenuation[:, None] * self.linked))

    @cached_property
    def squared_modules(self) -> sparse.csr_matrix:
        """The squared weights, as modules x genes."""
        return self.modules.power(2).T.tocsr()

    @cached_property
    def member_pairs(self) -> tuple[NDArray[np.int64], NDArray[np.floating]]:
        """The module and the two genes of each pair of members, and twice the product of their weights."""
        places, products = [np.empty((3, 0), np.int64)], [np.empty(0)]
        for module, (start, stop) in enumerate(pairwise(self.modules.indptr)):
            entries = start + np.array(np.triu_indices(stop - start, 1))
            places.append(np.vstack([np.full(entries.shape[1], module), self.modules.indices[entries]]))
            products.append(2 * self.modules.data[entries].prod(axis=0))
        return np.hstack(places), np.concatenate(products)

    @classmethod
    def of(cls, pool: Pool, state: NDArray, modules: sparse.csc_matrix, linked: NDArray) -> Partners:
        """Find the broad factors and neighbours in the ``state``'s loadings. ``linked`` are columns of ``modules``."""
        factors, modules = BroadFactors.of(pool, state), pool.unit_scores(modules)
        beyond = factors.own_part @ (pool.correlations + np.diag(1 - factors.noise))
        left = beyond @ factors.own_part.T
        pairs = close_pairs(pool, factors, left, state)
        np.fill_diagonal(beyond, 0)
        # A sample's values are far noisier than single precision, in which they take less time.
        single = partial(np.asarray, dtype=np.float32)
        pool = pool._replace(correlations=single(pool.correlations), attenuations=single(pool.attenuations))
        factors, modules = BroadFactors(*map(single, factors)), modules.astype(np.float32)
        return cls(pool, factors, single(beyond), pairs, single(left[*pairs]), modules, modules[:, linked].toarray())


def measure_dependence(batches: Batches, partners: Partners, runner: Runner) -> dict[str, Measured]:
    """Return each statistic's values."""
    parts, part_of_batch = np.unique([batches.samples, batches.strata], axis=1, return_inverse=True)
    sums, fourth_powers = {}, {}
    by_task = runner.map(_measure_batches, (batches, partners), batches.tasks, "Measuring samples")
    for part, measures in zip(part_of_batch.ravel(), (one for task in by_task for one in task), strict=True):
        for name, (table, fourth) in measures.items():
            if name not in sums:
                sums[name], fourth_powers[name] = np.zeros((4, parts.shape[1], table.shape[1]), np.float32), 0
            sums[name][:, part] += table
            fourth_powers[name] += fourth.astype(np.float64)
    measured = {}
    for name, by_part in sums.items():
        table = _at_one_mix(by_part, *parts)
        readings, squares, information = table[:2], table[2], table[3]
        n_cells = squares.sum(axis=0, dtype=np.float64) ** 2 / np.maximum(fourth_powers[name], TINY)
        readings /= information
        squares /= information**2
        measured[name] = Measured(SampleValues(readings, squares, information), n_cells=n_cells)
    return measured


def _at_one_mix(sums: NDArray[np.float32], samples: NDArray, strata: NDArray) -> NDArray[np.float32]:
    """Add up each sample's strata, as if all samples had the same mix of them.

    Cell types differ in their correlations too. Only the contrasts inside samples say by how much.
    """
    if len(samples) == samples[-1] + 1:
        return sums
    ones, parts, information = np.ones(len(samples), np.float32), np.arange(len(samples)), sums[3]
    by_sample, by_stratum = (sparse.csr_matrix((ones, (codes, parts))) for codes in (samples, strata))
    for weighted in sums[:2]:
        effects = np.zeros_like(information)
        for _ in range(_BACKFITS):
            of_samples = by_sample @ (weighted - information * effects) / (by_sample @ information)
            left = by_stratum @ (weighted - information * of_samples[samples])
            effects = (left / (by_stratum @ information).clip(TINY))[strata]
        weighted -= information * (effects - np.average(effects, axis=0, weights=information))
    return np.array([by_sample @ table for table in sums])


def _measure_batches(shared: tuple[Batches, Partners], own: NDArray, cancelled: NDArray) -> list[dict[str, tuple]]:
    batches, partners = shared
    measured = []
    for batch in own:
        if cancelled[0]:
            break
        y = partners.pool.residuals(batches, batch).astype(np.float32)
        attenuations = partners.pool.attenuations[batch]
        measures = _gene_ties(y, attenuations, partners)
        measures["coherence"] = _coherence(y, attenuations, partners)
        measures["link"] = _links(y, attenuations, partners)
        measured.append({name: _as_sums(*measure) for name, measure in measures.items()})
    return measured


def _as_sums(readings: NDArray, variance: NDArray, information: NDArray, fourth_powers: NDArray | float) -> tuple:
    """Weight a batch by its information, so that the batches of a sample add up."""
    sums = np.empty((4, *variance.shape), np.float32)
    sums[:2], sums[2], sums[3] = readings * information, variance * information**2, information
    return sums.reshape(4, -1), np.ravel(fourth_powers)


class _OwnParts(NamedTuple):
    """A batch's residuals once its factors are taken out, under one reading of expression."""

    residuals: NDArray[np.floating]
    noise: NDArray[np.floating]
    loadings: NDArray[np.floating]
    reader: NDArray[np.floating]

    @classmethod
    def of(cls, y: NDArray, attenuation: NDArray, factors: BroadFactors) -> _OwnParts:
        df, loadings = len(y) - 2, factors.loadings * attenuation[:, None]
        reader = factor_reader(loadings, 1 / factors.noise)
        residuals = y - (y @ reader.T) @ loadings.T
        return cls(residuals, _column_products(residuals, residuals) / df, loadings, reader)

    def covariances(self, scores: NDArray, weights: NDArray) -> NDArray[np.floating]:
        """Return genes x scores, less the bias from each gene's noise in the scores and in the factors as read."""
        observed = self.residuals.T @ scores / (len(scores) - 2)
        noise_bias = self.noise[:, None] * weights
        return observed - noise_bias + self.loadings @ (self.reader @ noise_bias)

    def noise_bias(self, pairs: NDArray[np.int64]) -> NDArray[np.floating]:
        """Return the covariance of two genes that comes from reading the factors from noisy genes."""
        leak = self.loadings @ (self.reader * self.noise @ self.reader.T) / 2 - self.noise[:, None] * self.reader.T
        return np.sum(self.loadings[pairs] * leak[pairs[::-1]], axis=(0, 2))


def _gene_ties(y: NDArray, attenuations: NDArray, partners: Partners) -> dict[str, Measure]:
    """Return each gene's ties among all cells, plus what the batch adds beyond the state of its factors."""
    factors, modules = partners.factors, partners.linked
    by_reading = [_OwnParts.of(y, attenuation, factors) for attenuation in attenuations]
    own, attenuation = by_reading[0].residuals, attenuations[0][:, None]
    squares, information = own**2, attenuation * (len(y) - 2)

    def ties_to(weights: NDArray) -> tuple[NDArray, NDArray]:
        scores = y @ weights
        return scores, np.array([parts.covariances(scores, weights) for parts in by_reading]) / attenuation

    # Ties to factors have a strength, along the gene's own mix of them, and a direction, across that.
    scores, departures = ties_to(factors.weights)
    along = scores @ factors.mix.T
    across = _sum_of_squares(squares, scores, factors.mix, along)
    stronger = np.sum(departures * factors.mix, axis=-1)
    strength = partners.strength + stronger
    parts = squares * along**2
    found = {
        "direction": Measure(departures - stronger[..., None] * factors.mix, across / information**2, information),
        "strength": Measure(
            strength, parts.sum(axis=0) / information[:, 0] ** 2, information[:, 0], _column_products(parts, parts)
        ),
        "neighbours": _neighbour_ties(by_reading, attenuations, partners),
    }

    scores, departures = ties_to(modules)
    # A module that is too small to be a factor stays in its genes' own parts.
    expected = [partners.attenuated(partners.beyond, one) for one in attenuations]
    departures -= np.array(expected) / attenuation
    pooled = partners.pooled_ties
    rest = np.sqrt((1 - 2 * modules * pooled - modules**2).clip(TINY))  # the spread of a score without the gene
    variance = _sum_of_squares(squares, scores, modules, own) / (rest * information) ** 2
    return found | {
        "tie": Measure((pooled + departures) / rest, variance, information, (squares**2).T @ (scores**2) ** 2)
    }


def _neighbour_ties(by_reading: list[_OwnParts], attenuations: NDArray, partners: Partners) -> Measure:
    """Return the correlation, beyond the factors, of each close pair."""
    df, pairs, pooled = len(by_reading[0].residuals) - 2, partners.pairs, partners.pair_ties
    products = [parts.residuals[:, pairs[0]] * parts.residuals[:, pairs[1]] for parts in by_reading]
    both = attenuations[:, pairs].prod(axis=1)
    observed = np.array(
        [own.sum(axis=0) / df - parts.noise_bias(pairs) for own, parts in zip(products, by_reading, strict=True)]
    )
    squares, information = (products[0] - products[0].mean(axis=0)) ** 2, both[0] * df
    variance = squares.sum(axis=0) / information**2
    return Measure(
        pooled + (observed - both * pooled) / both[0], variance, information, _column_products(squares, squares)
    )


def _coherence(y: NDArray, attenuations: NDArray, partners: Partners) -> Measure:
    """Return the weighted mean correlation of two members of each module."""
    (module, first, second), weights = partners.member_pairs
    squared, df, n_modules = partners.squared_modules, len(y) - 2, partners.modules.shape[1]
    shared = weights * partners.pool.correlations[first, second]
    pooled = np.bincount(module, shared, n_modules)
    expected = [np.bincount(module, shared * one[first] * one[second], n_modules) for one in attenuations]
    attenuation = (squared @ attenuations[0]) / (squared @ np.ones_like(attenuations[0]))
    by_gene = np.ascontiguousarray(y.T)
    parts = ((partners.modules.T @ by_gene) ** 2 - squared @ by_gene**2).T / attenuation**2
    readings = pooled + parts.sum(axis=0) / df - np.array(expected) / attenuation**2
    n_pairs = np.bincount(module, np.abs(weights), n_modules)
    return Measure(readings / n_pairs, len(y) * parts.var(axis=0) / (df * n_pairs) ** 2, df * attenuation**2)


def _links(y: NDArray, attenuations: NDArray, partners: Partners) -> Measure:
    """Return the correlation of each two modules' scores, to first order: a ratio would be biased in small samples."""
    modules, correlations, df = partners.linked, partners.pool.correlations, len(y) - 2
    scores = y @ modules
    pooled = modules.T @ partners.pooled_ties
    observed = (scores.T @ scores - modules.T * _column_products(y, y) @ modules) / df
    attenuation = attenuations[0] @ modules**2 / np.sum(modules**2, axis=0)
    both, upper = np.outer(attenuation, attenuation), np.triu_indices(len(attenuation), 1)
    expected = [modules.T @ partners.attenuated(correlations, one) for one in attenuations]
    changes = [(observed - one) / both for one in expected]
    links = [pooled + change - pooled * np.add.outer(np.diag(change), np.diag(change)) / 2 for change in changes]

    scores = scores / attenuation
    spread = scores**2 - y**2 @ modules**2 / attenuation**2  # each cell's part in a module's coherence
    spread -= spread.mean(axis=0)
    crossed, spreads = (spread * scores).T @ scores, spread.T @ spread
    squares = (scores**2).T @ scores**2 - (scores.T @ scores) ** 2 / len(y) - pooled * (crossed + crossed.T)
    squares += pooled**2 * (np.add.outer(np.diag(spreads), np.diag(spreads)) + 2 * spreads) / 4
    return Measure(np.array([link[upper] for link in links]), squares[upper].clip(0) / df**2, df * both[upper])


def _sum_of_squares(squares: NDArray, scores: NDArray, slopes: NDArray, removed: NDArray) -> NDArray[np.floating]:
    """Return the sum over cells c of ``squares[c, j] (scores[c, m] - slopes[j, m] removed[c, j])^2``."""
    mixed = squares * removed
    total = squares.T @ scores**2 - 2 * slopes * (mixed.T @ scores)
    return (total + slopes**2 * _column_products(mixed, removed)[:, None]).clip(0)


def _column_products(one: NDArray, other: NDArray) -> NDArray[np.floating]:
    return np.einsum("cj,cj->j", one, other)
