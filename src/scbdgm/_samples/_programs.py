"""What all samples of a subset have in common: their genes' correlations, broad programs and close neighbours.

These programs are components, and serve only the test of genes. What users see are modules.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._parallel._runner import Runner
from ..model.inference._correlation import scaled_inverse
from ._values import TINY

# A component must pass the largest eigenvalue of pure noise by this factor, as that edge is itself noisy.
_ABOVE_NOISE = 1.05
# A component of fewer genes is no program: rewired genes could make it themselves, and would hide in it.
_FEWEST_GENES = 15
# Among very many cells there is no end to the components above noise.
MOST_PROGRAMS = 20
# No gene counts as having less noise than this share of its variance, lest it stand for a program alone.
LEAST_NOISE = 0.1
# A neighbour's pooled correlation must reach this z. An edge that only one group's chance selected does not.
_NEIGHBOUR_Z = 4.5
# A gene brings in only its strongest neighbours, which bounds memory and the price of testing many.
MOST_NEIGHBOURS = 5
# An attenuation is shrunk to 1 by so many cells, so that a gene without counts in a sample has one above zero.
_PRIOR_CELLS = 2
_VARIMAX_ROUNDS, _NOISE_ROUNDS = 40, 8
_TASKS = 16


@dataclass(frozen=True, eq=False)
class Batches:
    """A subset's cells, cut into batches that each lie in one sample and are small enough to be dense."""

    counts: sparse.csr_matrix
    size: NDArray[np.float64]
    covariates: sparse.csr_matrix  # besides depth
    rows: list[NDArray[np.int64]]  # by batch
    samples: NDArray[np.int64]  # by batch, ascending

    @property
    def tasks(self) -> list[NDArray[np.int64]]:
        """The batches of each task. They do not depend on the machine, so neither does the rounding."""
        return np.array_split(np.arange(len(self.rows)), min(_TASKS, len(self.rows)))

    def cell_weights(self, batch: int) -> NDArray[np.float64]:
        """Return weights of mean 1. Shallow cells are noisier; the weight levels off, lest doublets count double."""
        size = self.size[self.rows[batch]]
        weights = size / (size + np.exp(np.log(size).mean()))
        return weights / weights.mean()

    def centred(self, batch: int) -> NDArray[np.float64]:
        """Return ``log(1 + normalised count)`` and the covariates, less the batch's mean and slope on depth."""
        rows, root = self.rows[batch], np.sqrt(self.cell_weights(batch))[:, None]
        size = self.size[rows, None]
        logged = self.counts[rows].astype(np.float64)
        logged.data = np.log1p(logged.data / np.repeat(size, np.diff(logged.indptr)))
        table = root * np.hstack([logged.toarray(), np.log(size) ** 2, self.covariates[rows].toarray()])
        basis = root * np.hstack([np.ones_like(size), np.log(size) - np.log(size).mean()])
        return table - basis @ (np.linalg.pinv(basis, 1e-8) @ table)

    def responses(self, batch: int) -> NDArray[np.float64]:
        """Return 2 x genes: how far the mean logged count follows the hidden rate's logarithm, and the rate itself.

        For Poisson noise these are unbiased, whatever the rates: E[x (f(x) - f(x - 1))] and E[s (f(x + 1) - f(x))].
        """
        rows, weights = self.rows[batch], self.cell_weights(batch) / len(self.rows[batch])
        entries, at_zero = self.counts[rows].tocoo(), self.size[rows] * np.log1p(1 / self.size[rows])
        x, size = entries.data.astype(np.float64), self.size[rows][entries.row]
        by_factor = x * np.log((size + x) / (size + np.maximum(x - 1, 0)))
        by_amount = size * np.log1p(1 / (size + x)) - at_zero[entries.row]
        sums = [
            np.bincount(entries.col, weights[entries.row] * one, entries.shape[1]) for one in (by_factor, by_amount)
        ]
        return np.array([sums[0], sums[1] + weights @ at_zero])


class Pool(NamedTuple):
    """The correlations inside all samples, and how a batch's counts become the standardised residuals behind them."""

    correlations: NDArray[np.float64]  # with zeros on the diagonal
    df: int
    to_unit: NDArray[np.float64]  # one over each gene's standard deviation; 0 if it has none
    slopes: NDArray[np.float64]  # covariates x genes
    # Batches x readings x genes: the factor on a gene's covariances; `Batches.responses`, relative to all cells.
    attenuations: NDArray[np.float64]

    @classmethod
    def of(cls, batches: Batches, runner: Runner) -> Pool:
        """Pass over all cells once."""
        products, responses = reduce(
            lambda total, more: (total[0] + more[0], total[1] + more[1]),
            runner.map(_sum_batches, batches, batches.tasks, "Pooling samples"),
        )
        n_genes, n_cells = batches.counts.shape[1], np.array([len(rows) for rows in batches.rows])
        df = int(np.sum(n_cells - 2))
        # A covariate that is constant inside every sample is left as rounding error.
        varies = n_genes + np.flatnonzero(np.diag(products)[n_genes:] > 1e-9 * df)
        slopes = np.zeros((len(products) - n_genes, n_genes))
        slopes[varies - n_genes] = scaled_inverse(products[np.ix_(varies, varies)]) @ products[varies, :n_genes]
        covariance = (products[:n_genes, :n_genes] - products[:n_genes, n_genes:] @ slopes) / df
        to_unit = np.where(np.diag(covariance) > 1e-9, np.diag(covariance), np.inf) ** -0.5
        correlations = covariance * np.outer(to_unit, to_unit)
        np.fill_diagonal(correlations, 0)
        relative = np.array(responses) / np.average(responses, axis=0, weights=n_cells).clip(TINY)
        attenuations = (n_cells[:, None, None] * relative + _PRIOR_CELLS) / (n_cells[:, None, None] + _PRIOR_CELLS)
        attenuations[:, 1] *= _common_factor(attenuations, n_cells)[:, None]
        return cls(correlations, df, to_unit, slopes, attenuations)

    def residuals(self, batches: Batches, batch: int) -> NDArray[np.float64]:
        """Return cells x genes."""
        logged, covariates = np.hsplit(batches.centred(batch), [len(self.correlations)])
        return (logged - covariates @ self.slopes) * self.to_unit

    def unit_scores(self, weights: sparse.csc_matrix) -> sparse.csc_matrix:
        """Scale genes x scores so that each score has a variance of 1."""
        variances = np.ravel(weights.multiply(self.correlations @ weights + weights.toarray()).sum(axis=0))
        return sparse.csc_matrix(weights.multiply(variances.clip(TINY) ** -0.5))


def _sum_batches(batches: Batches, own: NDArray, cancelled: NDArray) -> tuple[NDArray, list[NDArray]]:
    size = batches.counts.shape[1] + 1 + batches.covariates.shape[1]
    products, responses = np.zeros((size, size)), []
    for batch in own:
        if cancelled[0]:
            break
        table = batches.centred(batch)
        products += table.T @ table
        responses.append(batches.responses(batch))
    return products, responses


class Programs(NamedTuple):
    """A factor model of the pooled correlations. Its tables are genes x programs."""

    weights: NDArray[np.float64]  # give scores that are uncorrelated, with variance 1
    loadings: NDArray[np.float64]
    noise: NDArray[np.float64]  # each gene's variance that no program explains
    mix: NDArray[np.float64]  # each gene's ties to the programs, as a unit vector

    @property
    def own_part(self) -> NDArray[np.float64]:
        """The matrix that takes the programs out of the genes."""
        return np.eye(len(self.noise)) - self.loadings @ program_reader(self.loadings, 1 / self.noise)

    @classmethod
    def of(cls, pool: Pool) -> Programs:
        """Take the principal components above noise, rotated by varimax, that span many genes."""
        correlation = pool.correlations + np.eye(len(pool.correlations))
        values, vectors = np.linalg.eigh(correlation)
        kept = np.flatnonzero(values > _ABOVE_NOISE * (1 + np.sqrt(len(values) / pool.df)) ** 2)[-MOST_PROGRAMS:]
        weights = _varimax(vectors[:, kept] * np.sqrt(values[kept]))
        weights = weights[:, np.sum(weights**2, axis=0) ** 2 >= _FEWEST_GENES * np.sum(weights**4, axis=0)]
        weights = weights / np.sqrt(np.sum(weights * (correlation @ weights), axis=0))
        weights = weights @ _inverse_root(weights.T @ correlation @ weights)

        noise = np.full(len(values), 1 - LEAST_NOISE)
        for _ in range(_NOISE_ROUNDS):
            ties = correlation @ weights - noise[:, None] * weights
            loadings = ties @ _inverse_root(weights.T @ ties)
            noise = (1 - np.sum(loadings**2, axis=1)).clip(LEAST_NOISE)
        return cls(weights, loadings, noise, ties / np.linalg.norm(ties, axis=1, keepdims=True).clip(TINY))


def program_reader(loadings: NDArray, precision: NDArray) -> NDArray[np.float64]:
    """Return programs x genes: the weighted least squares that reads the programs' state from the genes."""
    weighted = loadings.T * precision
    return np.linalg.pinv(weighted @ loadings) @ weighted


def close_pairs(pool: Pool, programs: Programs, left: NDArray, edges: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Return 2 x pairs: each gene's strongest ``edges`` in the network that hold beyond the programs.

    ``left`` holds the covariances of the genes' own parts.
    """
    partial = left / np.sqrt(np.outer(programs.noise, programs.noise))
    # A pair must correlate before the programs are removed too, since removing them makes correlations.
    z = np.minimum(np.abs(partial), pool.correlations * np.sign(partial)) * np.sqrt(pool.df) * edges
    is_chosen = (z > _NEIGHBOUR_Z) & (z >= np.sort(z, axis=0)[-min(MOST_NEIGHBOURS, len(z))])
    return np.array(np.nonzero(np.triu(is_chosen | is_chosen.T)))


def _common_factor(attenuations: NDArray, n_cells: NDArray) -> NDArray[np.float64]:
    """Return each batch's factor on the steadier half of the genes.

    Amounts that are added to some genes raise the depth, and so lower all others by a factor. The median gene would
    do, if the changed genes did not pull it along.
    """
    log_rates = np.log(attenuations[:, 0] / attenuations[:, 1])
    unsteady = n_cells @ (log_rates - np.median(log_rates, axis=1, keepdims=True)) ** 2
    return np.exp(log_rates[:, unsteady <= np.median(unsteady)].mean(axis=1))


def _varimax(components: NDArray) -> NDArray[np.float64]:
    rotated = components
    for _ in range(_VARIMAX_ROUNDS):
        left, _, right = np.linalg.svd(components.T @ (rotated * (rotated**2 - np.mean(rotated**2, axis=0))))
        rotated = components @ left @ right
    return rotated


def _inverse_root(matrix: NDArray) -> NDArray[np.float64]:
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values.clip(TINY)) @ vectors.T
