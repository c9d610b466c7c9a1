"""What all samples of a subset have in common: their genes' correlations, and how each sample attenuates them."""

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

# An attenuation is shrunk to 1 by so many cells, so that a gene without counts in a sample has one above zero.
_PRIOR_CELLS = 2
_TASKS = 16


@dataclass(frozen=True, eq=False)
class Batches:
    """A subset's cells, in batches that each lie in one sample and stratum, and are small enough to be dense."""

    counts: sparse.csr_matrix
    size: NDArray[np.float64]
    covariates: sparse.csr_matrix  # besides depth
    rows: list[NDArray[np.int64]]  # by batch
    samples: NDArray[np.int64]  # by batch, ascending
    strata: NDArray[np.int64]  # by batch: its combination of the covariates' labels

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
        counts, weights = self.counts[self.rows[batch]], self.cell_weights(batch)
        size, n_genes = self.size[self.rows[batch]], counts.shape[1]
        cells, log_size = np.arange(len(size)).repeat(np.diff(counts.indptr)), np.log(size)
        table = np.zeros((len(size), n_genes + 1 + self.covariates.shape[1]))
        table[cells, counts.indices] = np.log1p(counts.data / size[cells])
        table[:, n_genes] = log_size**2
        if self.covariates.shape[1]:
            table[:, n_genes + 1 :] = self.covariates[self.rows[batch]].toarray()
        root, slope = np.sqrt(weights), log_size - np.average(log_size, weights=weights)
        basis = np.array([root, root * slope][: 1 + (np.ptp(log_size) > 1e-8)])
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        table *= root[:, None]
        table -= basis.T @ (basis @ table)
        return table

    def responses(self, batch: int) -> NDArray[np.float64]:
        """Return 2 x genes: how far the mean logged count follows the hidden rate's logarithm, and the rate itself.

        For Poisson noise these are unbiased, whatever the rates: E[x (f(x) - f(x - 1))] and E[s (f(x + 1) - f(x))].
        """
        rows, weights = self.rows[batch], self.cell_weights(batch) / len(self.rows[batch])
        counts, at_zero = self.counts[rows], self.size[rows] * np.log1p(1 / self.size[rows])
        cells = np.arange(len(rows)).repeat(np.diff(counts.indptr))
        x, size = counts.data.astype(np.float64), self.size[rows][cells]
        by_factor = x * np.log((size + x) / (size + np.maximum(x - 1, 0)))
        by_amount = size * np.log1p(1 / (size + x)) - at_zero[cells]
        sums = [np.bincount(counts.indices, weights[cells] * one, counts.shape[1]) for one in (by_factor, by_amount)]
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
        residuals = logged - np.dot(covariates, self.slopes)
        residuals *= self.to_unit
        return residuals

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
        products += table.T @ table  # single precision could not tell two like covariates apart
        responses.append(batches.responses(batch))
    return products, responses


def _common_factor(attenuations: NDArray, n_cells: NDArray) -> NDArray[np.float64]:
    """Return each batch's factor on the steadier half of the genes.

    Amounts that are added to some genes raise the depth, and so lower all others by a factor. The median gene would
    do, if the changed genes did not pull it along.
    """
    log_rates = np.log(attenuations[:, 0] / attenuations[:, 1])
    unsteady = n_cells @ (log_rates - np.median(log_rates, axis=1, keepdims=True)) ** 2
    return np.exp(log_rates[:, unsteady <= np.median(unsteady)].mean(axis=1))
