"""Correlations of all genes given the covariates alone: the input of scores, weights and modules."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from math import ceil, comb
from operator import iadd

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri

from ..._parallel._runner import Runner
from ..kernels._lanes import WIDTH
from ..kernels._products import column_products
from ..kernels._regressors import Regressors
from ..solver._problem import Problem
from ._residual_products import chunk_tasks

CONSTANT = 1e-9  # a smaller sum of squares is rounding error
_GENES_AT_ONCE = 128


@dataclass(frozen=True)
class Correlations:
    """Genes x genes correlations given the covariates, and what their tests need."""

    matrix: NDArray[np.float64]
    n_cells: int
    detected: NDArray[np.float64]  # each gene's share of cells with a count
    # A gene's variance depends on depth and covariates. Where two genes are noisy in the same cells, their
    # correlation varies so many times as much as it would among cells that are all alike.
    inflation: NDArray[np.floating]

    @classmethod
    def of(cls, matrix: NDArray, noise: NDArray, n_cells: int, detected: NDArray) -> Correlations:
        """Take the inflation from the ``noise`` of `correlate_genes`."""
        inflation = noise.T @ noise
        return cls(matrix, n_cells, detected.clip(1 / n_cells), np.maximum(inflation, 1, out=inflation))

    def among(self, genes: NDArray[np.bool_]) -> Correlations:
        """Keep some of the genes."""
        if genes.all():
            return self
        block = np.ix_(genes, genes)
        return Correlations(self.matrix[block], self.n_cells, self.detected[genes], self.inflation[block])

    def clear_pairs(self, error_rate: float) -> NDArray[np.bool_]:
        """Mark the pairs whose correlation is significant after Bonferroni's correction, as genes x genes."""
        n_pairs = max(comb(len(self.matrix), 2), 1)
        threshold, skewness = -ndtri(error_rate / (2 * n_pairs)), gene_skewness(self.detected)
        # Skewness and inflation only lower z, so most pairs can be ruled out at once.
        marked = np.abs(self.matrix) > threshold / np.sqrt(self.n_cells)
        np.fill_diagonal(marked, False)
        first, second = marked.nonzero()
        n_effective = self.n_cells / self.inflation[marked]
        marked[first, second] = (
            correlation_z(self.matrix[marked], n_effective, skewness[first] * skewness[second]) > threshold
        )
        return marked


def correlate_genes(problem: Problem, runner: Runner) -> tuple[Correlations, NDArray[np.float32]]:
    """Return the correlations of ``log(1 + level)``, and the ``noise`` whose columns' products are the inflation.

    A gene that does not vary has no correlation with any other.
    """
    n_genes, n_cells, tasks = problem.regressors.n_genes, problem.regressors.n_cells, chunk_tasks(problem)
    gram = reduce(iadd, runner.map(_chunk_moments, problem, tasks, "Correlating"))
    gram = np.where(np.tri(len(gram), dtype=bool), gram, gram.T)

    # Regress the covariates X out of the genes G: products = G'G - G'X (X'X)^+ X'G.
    cross, inverse = gram[n_genes:, :n_genes], scaled_inverse(gram[n_genes:, n_genes:])
    coef = inverse @ cross
    matrix = cross.T @ -coef
    matrix += gram[:n_genes, :n_genes]
    variances = np.diag(matrix)
    to_unit = np.where((problem.spreads > 0) & (variances > CONSTANT), variances, np.inf) ** -0.5
    matrix *= to_unit
    matrix *= to_unit[:, None]
    np.fill_diagonal(matrix.clip(-1, 1, out=matrix), 1)

    # Regress the squared residuals on them too.
    squares = reduce(iadd, runner.map(_chunk_squares, (problem, coef.astype(np.float32)), tasks, "Correlating"))
    values, axes = np.linalg.eigh(inverse)
    noise = (axes * np.sqrt(n_cells * values.clip(0))).T @ squares * to_unit**2
    noise = np.asarray(np.linalg.qr(noise, mode="r"), np.float32)  # has at most as many rows as there are genes
    return Correlations.of(matrix, noise, n_cells, problem.regressors.n_entries()[:n_genes] / n_cells), noise


def scaled_inverse(gram: NDArray) -> NDArray[np.float64]:
    """Return the pseudo-inverse of some columns' products, whatever the columns' lengths."""
    scales = np.sqrt(np.outer(np.diag(gram), np.diag(gram))).clip(1e-300)
    return np.linalg.pinv(gram / scales, 1e-7, hermitian=True) / scales


def _chunk_squares(shared: tuple[Problem, NDArray], chunks: NDArray, cancelled: NDArray) -> NDArray:
    """Return covariates x genes sums of each covariate times the squared residual."""
    problem, coef = shared
    sums = np.zeros(coef.shape)
    for index in chunks:
        if cancelled[0]:
            break
        chunk = _with_logarithms(problem.regressors.chunk(index))
        layout = chunk.rows.astype(np.int32), chunk.starts[0].astype(np.int32)
        columns = sparse.csc_matrix((chunk.values, *layout), (chunk.n_cells, len(chunk.scales)))
        covariates, genes = columns[:, chunk.n_genes :].tocsr(), columns[:, : chunk.n_genes]
        for first in range(0, chunk.n_genes, _GENES_AT_ONCE):
            part = slice(first, first + _GENES_AT_ONCE)
            residuals = genes[:, part].toarray(order="C") - covariates @ coef[:, part]
            sums[:, part] += covariates.T @ residuals**2
    return sums


def _chunk_moments(problem: Problem, chunks: NDArray, cancelled: NDArray) -> NDArray:
    """Return the lower triangle of the columns' products, with ``log(1 + level)`` for the genes."""
    n_columns = len(problem.regressors.scales)
    products = np.zeros((n_columns, ceil(n_columns / WIDTH), WIDTH))
    for chunk in chunks:
        if cancelled[0]:
            break
        column_products(_with_logarithms(problem.regressors.chunk(chunk)), products)
    return products.reshape(n_columns, -1)[:, :n_columns]


def _with_logarithms(chunk: Regressors) -> Regressors:
    starts = chunk.starts - chunk.starts[0, 0]
    entries = slice(chunk.starts[0, 0], chunk.starts[0, -1])
    values, of_genes = chunk.values[entries].copy(), slice(starts[0, chunk.n_genes])
    np.log1p(values[of_genes], out=values[of_genes])
    return chunk._replace(starts=starts, rows=chunk.rows[entries], values=values)


def gene_skewness(detected: NDArray) -> NDArray[np.float64]:
    """Return about how skewed each gene is: as an indicator of detection is, plus 1 for its higher levels."""
    share = np.minimum(detected, 0.5)
    return 1 + (1 - 2 * share) / np.sqrt(share * (1 - share))


def correlation_z(correlation: NDArray, n_cells: NDArray | int, skewness: NDArray) -> NDArray[np.float64]:
    """Return how many standard errors the size of a correlation is worth; ``skewness`` is the two sides' product.

    Two rare genes that meet in a few cells correlate far more than normal theory allows. Their sum of products
    is therefore read as a Poisson count with the same skewness, and ``z`` is the root of its deviance.
    """
    expected = n_cells / skewness**2
    excess = np.abs(correlation) * skewness  # observed / expected - 1
    deviance = 2 * expected * ((1 + excess) * np.log1p(excess) - excess)
    return np.sqrt(deviance.clip(0))
