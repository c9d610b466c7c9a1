"""The cells' state, as latent factors of the genes' correlations.

The model is a covariance ``L L' + inverse(S)``: a few factors with loadings ``L``, and noise whose precision ``S`` is
diagonal but for a few pairs of neighbours. docs/method.md has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from ._nodewise import Nodewise

MOST_FACTORS = 30
_GENES_PER_FACTOR = 8
# A factor must pass the largest eigenvalue of pure noise by this much, as that edge is itself noisy.
_ABOVE_NOISE = 1.1
# Beyond a sparse graph, this much. The graph's weaker edges go unseen, and leave some structure behind.
_ABOVE_GRAPH = 1.5
# No gene has less noise than this share of its variance, lest it stand for a factor alone.
LEAST_NOISE = 0.1
_NEIGHBOUR_Z, _MOST_NEIGHBOURS = 4.5, 10
# Two genes of a sparse graph share at most so many neighbours. More are a clique, which a factor explains better.
_GRAPH_Z, _MOST_SHARED = 4.0, 2
_RIDGE = 0.05
_ROUNDS, _STEPS = 2, 6
_VARIMAX_TOLERANCE, _MOST_ROTATIONS = 1e-7, 2000


@dataclass(frozen=True, eq=False)
class Factors:
    """Tables are genes x factors, with the strongest factor first. There is no column if the cells have no state."""

    loadings: NDArray[np.float64]
    score_weights: NDArray[np.float64]  # S L, which reads the factors from a cell's genes
    neighbours: NDArray[np.int64]  # 2 x pairs that go together beyond the factors

    def among(self, genes: NDArray[np.bool_]) -> Factors:
        """Keep some of the genes."""
        pairs = self.neighbours[:, genes[self.neighbours].all(axis=0)]
        return Factors(self.loadings[genes], self.score_weights[genes], (np.cumsum(genes) - 1)[pairs])


def find_factors(correlation: NDArray[np.float64], n_cells: int) -> Factors:
    """Fit principal axes and neighbours in turn. Genes that do not vary have no correlation with any other."""
    n_genes = len(correlation)
    noise_edge = (1 + np.sqrt(n_genes / n_cells)) ** 2  # Marchenko and Pastur
    basis = _leading_vectors(correlation, min(n_genes // _GENES_PER_FACTOR, MOST_FACTORS))
    is_neighbour = np.zeros(correlation.shape, bool)
    loadings = weights = np.zeros((n_genes, 0))
    has_state = basis.size > 0 and _strongest_beyond_graph(correlation, n_cells, basis) > _ABOVE_GRAPH * noise_edge

    precision = sparse.identity(n_genes, format="csr")
    for _ in range(_ROUNDS):
        for _ in range(_STEPS if has_state else 0):
            values, basis = _subspace_step(correlation, precision, basis)
            is_factor = values > _ABOVE_NOISE * noise_edge
            loadings = basis[:, is_factor] * np.sqrt(values[is_factor] - 1)
            precision = _noise_precision(correlation, loadings, is_neighbour)
            weights = precision @ loadings
        is_neighbour = _strongest_pairs(Nodewise.fit(correlation, weights, is_neighbour).partial(correlation), n_cells)

    rotation = _varimax(loadings)
    return Factors(loadings @ rotation, weights @ rotation, np.array(np.nonzero(np.triu(is_neighbour))))


def _leading_vectors(correlation: NDArray, count: int) -> NDArray[np.float64]:
    size = len(correlation)
    if not count:
        return np.zeros((size, 0))
    # They are only a start, and single precision takes half the time.
    return linalg.eigh(correlation.astype(np.float32), subset_by_index=(size - count, size - 1))[1].astype(np.float64)


def _subspace_step(correlation: NDArray, precision: sparse.csr_matrix, basis: NDArray) -> tuple[NDArray, NDArray]:
    """Improve the leading eigenpairs of the correlations relative to the noise, by a Rayleigh-Ritz step."""
    basis = np.linalg.qr(correlation @ (precision @ basis))[0]
    lengths, axes = np.linalg.eigh(basis.T @ (precision @ basis))
    basis = basis @ axes[:, lengths > 0] / np.sqrt(lengths[lengths > 0])
    weights = precision @ basis
    values, axes = np.linalg.eigh(weights.T @ correlation @ weights)
    return values, basis @ axes


def _noise_precision(correlation: NDArray, loadings: NDArray, is_neighbour: NDArray[np.bool_]) -> sparse.csr_matrix:
    """Regress what the factors leave of each gene on what they leave of its neighbours."""
    noise = (1 - np.sum(loadings**2, axis=1)).clip(LEAST_NOISE)
    genes, neighbours = is_neighbour.nonzero()
    slopes, unexplained = np.empty(len(genes)), noise.copy()
    for gene in np.unique(genes):
        own = slice(*np.searchsorted(genes, [gene, gene + 1]))
        near = neighbours[own]
        among_neighbours = correlation[np.ix_(near, near)] - loadings[near] @ loadings[near].T
        np.fill_diagonal(among_neighbours, noise[near] + 1e-6)
        with_gene = correlation[gene, near] - loadings[near] @ loadings[gene]
        slopes[own] = np.linalg.solve(among_neighbours, with_gene)
        unexplained[gene] = np.clip(noise[gene] - slopes[own] @ with_gene, LEAST_NOISE, 1)
    beside = sparse.csr_matrix((-slopes / unexplained[genes], (genes, neighbours)), correlation.shape)
    return sparse.csr_matrix(sparse.diags(1 / unexplained) + (beside + beside.T) / 2)


def _strongest_beyond_graph(correlation: NDArray, n_cells: int, basis: NDArray) -> float:
    """Return the largest eigenvalue that a sparse graph leaves. A chain of genes must not pass for a state."""
    inverse = np.linalg.inv((correlation + _RIDGE * np.eye(len(correlation))).astype(np.float32))
    scales = np.diag(inverse) ** -0.5
    is_edge = np.abs(inverse * scales * scales[:, None]) > _GRAPH_Z / np.sqrt(n_cells)
    np.fill_diagonal(is_edge, False)
    graph = sparse.csr_matrix(is_edge & is_edge.T, dtype=np.int32)
    is_sparse = (graph - graph.multiply(graph @ graph > _MOST_SHARED)).toarray() > 0
    precision = _noise_precision(correlation, np.zeros((len(correlation), 0)), is_sparse)
    for _ in range(_STEPS):
        values, basis = _subspace_step(correlation, precision, basis)
    return float(values.max(initial=0))


def _strongest_pairs(partial: NDArray, n_cells: int) -> NDArray[np.bool_]:
    sizes = np.abs(partial)
    rank = max(len(sizes) - _MOST_NEIGHBOURS, 0)
    is_chosen = (sizes > _NEIGHBOUR_Z / np.sqrt(n_cells)) & (sizes >= np.partition(sizes, rank, axis=1)[:, [rank]])
    return is_chosen | is_chosen.T


def _varimax(loadings: NDArray) -> NDArray[np.float64]:
    """Return the rotation that gives each factor few genes (Kaiser 1958), a positive leader, and its place."""
    rotation, criterion = np.eye(loadings.shape[1]), 0.0
    if not loadings.size:
        return rotation
    for _ in range(_MOST_ROTATIONS):
        rotated = loadings @ rotation
        squares = rotated * rotated
        left, sizes, right = np.linalg.svd(loadings.T @ (rotated * (squares - squares.mean(axis=0))))
        rotation = left @ right
        if sizes.sum() <= criterion * (1 + _VARIMAX_TOLERANCE):
            break
        criterion = sizes.sum()
    rotated = loadings @ rotation
    signs = np.sign(rotated.max(axis=0) + rotated.min(axis=0) + 1e-300)
    return (rotation * signs)[:, np.argsort(-np.sum(rotated**2, axis=0))]
