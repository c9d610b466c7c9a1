"""Correlations of all genes given the covariates alone: the input of scores, weights and modules."""

from functools import reduce
from math import ceil
from operator import iadd

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..._parallel._runner import Runner
from ..kernels._lanes import WIDTH
from ..kernels._products import column_products
from ..kernels._regressors import Regressors
from ..solver._problem import Problem
from ._residual_products import chunk_tasks


def correlate_genes(problem: Problem, runner: Runner) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the correlations of ``log(1 + level)`` given the covariates, and each gene's share of cells above 0.

    A gene that does not vary has no correlation with any other.
    """
    n_genes = problem.regressors.n_genes
    lower = np.tril(reduce(iadd, runner.map(_chunk_moments, problem, chunk_tasks(problem), "Correlating")))
    gram = lower + np.tril(lower, -1).T
    n_detected = problem.regressors.n_entries()[:n_genes]

    # Regress the covariates out: cov = G'G - G'X (X'X)^+ X'G, with the columns of X scaled to length 1.
    lengths = np.sqrt(np.diag(gram)[n_genes:])
    cross = gram[n_genes:, :n_genes] / lengths[:, None]
    inverse = np.linalg.pinv(gram[n_genes:, n_genes:] / np.outer(lengths, lengths), 1e-7, hermitian=True)
    covariance = gram[:n_genes, :n_genes] - cross.T @ inverse @ cross

    variances = np.diag(covariance)
    spreads = np.sqrt(np.where((problem.spreads > 0) & (variances > 0), variances, np.inf))
    correlation = np.clip(covariance / np.outer(spreads, spreads), -1, 1)
    np.fill_diagonal(correlation, 1)
    return correlation, n_detected.clip(1) / problem.regressors.n_cells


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


def correlation_z(correlation: NDArray, n_cells: int, skewness: NDArray) -> NDArray[np.float64]:
    """Return how many standard errors the size of a correlation is worth; ``skewness`` is the two sides' product.

    Two rare genes that meet in a few cells correlate far more than normal theory allows. Their sum of products
    is therefore read as a Poisson count with the same skewness, and ``z`` is the root of its deviance.
    """
    expected = n_cells / skewness**2
    excess = np.abs(correlation) * skewness  # observed / expected - 1
    deviance = 2 * expected * ((1 + excess) * np.log1p(excess) - excess)
    return np.sqrt(deviance.clip(0))


def clearly_correlated(correlation: NDArray, n_cells: int, detected: NDArray, level: float) -> NDArray[np.bool_]:
    """Mark the pairs whose correlation is significant after Bonferroni's correction, as genes x genes."""
    n_pairs = max(len(correlation) * (len(correlation) - 1) // 2, 1)
    threshold, skewness = -ndtri(level / (2 * n_pairs)), gene_skewness(detected)
    # Skewness only lowers z, so most pairs can be ruled out at once.
    marked = np.abs(correlation) > threshold / np.sqrt(n_cells)
    np.fill_diagonal(marked, False)
    first, second = marked.nonzero()
    z = correlation_z(correlation[first, second], n_cells, skewness[first] * skewness[second])
    marked[first, second] = z > threshold
    return marked
