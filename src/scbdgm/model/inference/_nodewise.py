"""Regresses each gene on the cells' state and on its neighbours, and tests every pair beyond both."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


class Neighbours(NamedTuple):
    """Each gene's close neighbours. Genes with equally many form a block, whose regressions are solved together."""

    n_genes: int
    blocks: list[tuple[NDArray[np.int64], NDArray[np.int64]]]  # genes, and genes x neighbours

    @classmethod
    def of(cls, is_neighbour: NDArray[np.bool_] | sparse.spmatrix) -> Neighbours:
        """Take a symmetric genes x genes table."""
        table = sparse.csr_matrix(is_neighbour)
        degrees = np.diff(table.indptr)
        by_degree = {degree: np.flatnonzero(degrees == degree) for degree in np.unique(degrees)}
        blocks = [(genes, table.indices[table.indptr[genes, None] + np.arange(n)]) for n, genes in by_degree.items()]
        return cls(len(degrees), blocks)

    def table(self, values: list[NDArray], diagonal: NDArray) -> sparse.csr_matrix:
        """Return genes x genes, given each block's genes x neighbours."""
        all_genes = np.arange(self.n_genes)
        rows = np.concatenate([all_genes, *(genes.repeat(near.shape[1]) for genes, near in self.blocks)])
        columns = np.concatenate([all_genes, *(near.ravel() for _, near in self.blocks)])
        entries = np.concatenate([diagonal, *(block.ravel() for block in values)])
        return sparse.csr_matrix((entries, (rows, columns)), (self.n_genes, self.n_genes))


def solve_each(grams: NDArray, targets: NDArray) -> NDArray[np.float64]:
    """Solve a stack of least squares, with a ridge that only matters for copies of a gene."""
    return np.linalg.solve(grams + 1e-6 * np.eye(grams.shape[-1]), targets[..., None])[..., 0]


class Nodewise(NamedTuple):
    """A gene's state is read from all other genes: a score that held the gene itself would explain its noise."""

    weights: NDArray[np.float64]  # genes x factors: give the scores
    slopes: NDArray[np.float64]  # genes x factors: on the scores
    # Genes x genes: the slopes on the neighbours. The diagonal takes a gene's own part out of the scores again.
    on_genes: sparse.csr_matrix

    @classmethod
    def fit(cls, correlation: NDArray, weights: NDArray, neighbours: Neighbours) -> Nodewise:
        """Solve each gene's least squares."""
        with_scores = correlation @ weights
        among_scores = weights.T @ with_scores
        slopes, on_neighbours = np.empty(weights.shape), []
        for genes, near in neighbours.blocks:
            own, with_gene = weights[genes, None, :], correlation[genes[:, None], near]
            shared = (with_scores[genes, None, :] - own / 2) * own.swapaxes(1, 2)
            near_with_scores = with_scores[near] - with_gene[..., None] * own
            grams = np.block(
                [
                    [among_scores - shared - shared.swapaxes(1, 2), near_with_scores.swapaxes(1, 2)],
                    [near_with_scores, correlation[near[:, :, None], near[:, None, :]]],
                ]
            )
            solved = solve_each(grams, np.hstack([with_scores[genes] - weights[genes], with_gene]))
            slopes[genes], on_near = np.hsplit(solved, [weights.shape[1]])
            on_neighbours.append(on_near)
        return cls(weights, slopes, neighbours.table(on_neighbours, diagonal=-np.sum(weights * slopes, axis=1)))

    def residuals(self, table: NDArray) -> NDArray:
        """Return what the regressions leave of a table with a row for each gene."""
        weights, slopes = self.weights.astype(table.dtype), self.slopes.astype(table.dtype)
        left = table - self.on_genes.astype(table.dtype) @ table
        left -= slopes @ (weights.T @ table)
        return left

    def partial(self, correlation: NDArray) -> NDArray[np.float32]:
        """Return genes x genes partial correlations, given the state and the two genes' other neighbours.

        A gene that predicts another lowers the covariance of their residuals. That is added back (Liu 2013).
        """
        left = self.residuals(np.ascontiguousarray(self.residuals(correlation.astype(np.float32)).T))
        variances = np.diag(left).clip(1e-9)
        # Half of each symmetric part, so that one transposition serves all.
        left /= 2
        left += self.slopes.astype(np.float32) @ (self.weights.T * variances / 2).astype(np.float32)
        through = self.on_genes.tocoo()
        left[through.row, through.col] += through.data * variances[through.col]
        partial = left + left.T
        partial *= variances**-0.5
        partial *= variances[:, None] ** -0.5
        np.fill_diagonal(partial, 0)
        return partial
