"""Regresses each gene on the cells' state and on its neighbours, and tests every pair beyond both."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


class Nodewise(NamedTuple):
    """A gene's state is read from all other genes: a score that held the gene itself would explain its noise."""

    weights: NDArray[np.float64]  # genes x factors: give the scores
    slopes: NDArray[np.float64]  # genes x factors: on the scores
    on_neighbours: sparse.csr_matrix  # genes x genes

    @classmethod
    def fit(cls, correlation: NDArray, weights: NDArray, is_neighbour: NDArray[np.bool_]) -> Nodewise:
        """Solve each gene's least squares."""
        n_genes, n_factors = weights.shape
        with_scores = correlation @ weights
        among_scores = weights.T @ with_scores
        slopes, on_neighbours = np.empty((n_genes, n_factors)), []
        for gene, own in enumerate(weights):
            near = np.flatnonzero(is_neighbour[gene])
            shared = np.outer(with_scores[gene] - own / 2, own)
            gram = np.empty((n_factors + len(near),) * 2)
            gram[:n_factors, :n_factors] = among_scores - shared - shared.T
            gram[n_factors:, :n_factors] = with_scores[near] - np.outer(correlation[gene, near], own)
            gram[:n_factors, n_factors:] = gram[n_factors:, :n_factors].T
            gram[n_factors:, n_factors:] = correlation[near[:, None], near]
            gram.flat[:: len(gram) + 1] += 1e-6  # for copies of a gene
            solved = np.linalg.solve(gram, np.append(with_scores[gene] - own, correlation[gene, near]))
            slopes[gene] = solved[:n_factors]
            on_neighbours.append(solved[n_factors:])
        table = sparse.csr_matrix((np.concatenate(on_neighbours), is_neighbour.nonzero()), correlation.shape)
        return cls(weights, slopes, table)

    def residuals(self, table: NDArray) -> NDArray:
        """Return what the regressions leave of a table with a column for each gene."""
        weights, slopes = self.weights.astype(table.dtype), self.slopes.astype(table.dtype)
        left = table * (1 + np.sum(weights * slopes, axis=1))
        left -= table @ weights @ slopes.T
        left -= table @ self.on_neighbours.astype(table.dtype).T
        return left

    def partial(self, correlation: NDArray) -> NDArray[np.float64]:
        """Return genes x genes partial correlations, given the state and the two genes' other neighbours.

        A gene that predicts another lowers the covariance of their residuals. That is added back (Liu 2013).
        """
        left = self.residuals(self.residuals(correlation).T)
        variances = np.diag(left).clip(1e-9)
        through_others = (self.slopes @ self.weights.T / 2 + self.on_neighbours.toarray()) * variances
        partial = (left + through_others + through_others.T) / np.sqrt(np.outer(variances, variances))
        np.fill_diagonal(partial, 0)
        return partial
