"""The cells' state, as latent factors of the genes' correlations.

The model is a covariance ``L L' + inverse(S)``: a few factors with loadings ``L``, and noise whose precision ``S`` is
diagonal but for a few pairs of neighbours. docs/method.md has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from ._nodewise import Neighbours, Nodewise, solve_each
from ._ridge import ridge_inverse

MOST_FACTORS = 30
_GENES_PER_FACTOR, _NARROWEST_FACTOR = 8, 3.5
# A factor must pass the largest eigenvalue of pure noise by this much, as that edge is itself noisy.
_ABOVE_NOISE = 1.1
# Beyond a sparse graph, by this much more. The graph's weaker edges go unseen, and leave some structure behind.
_ABOVE_GRAPH = 1.36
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
    neighbours: Neighbours  # the pairs that go together beyond the factors


def find_factors(correlation: NDArray[np.float64], n_cells: int) -> Factors:
    """Fit principal axes and neighbours in turn. Genes that do not vary have no correlation with any other."""
    n_genes = len(correlation)
    edge = noise_edge(n_genes, n_cells)
    single = correlation.astype(np.float32)  # products with it are bound by memory
    basis = _leading_vectors(single, min(n_genes // _GENES_PER_FACTOR, MOST_FACTORS))
    neighbours = Neighbours.of(sparse.csr_matrix(correlation.shape))
    loadings = weights = np.zeros((n_genes, 0))
    has_state = basis.size > 0 and _exceeds_graph(single, n_cells, basis, _ABOVE_GRAPH * edge)

    precision = sparse.identity(n_genes, format="csr")
    for _ in range(_ROUNDS if has_state else 0):
        for _ in range(_STEPS):
            values, basis = _subspace_step(single, precision, basis)
            loadings = basis[:, values > edge] * np.sqrt(values[values > edge] - 1)
            precision = _noise_precision(correlation, loadings, neighbours)
        loadings = loadings @ varimax(loadings)
        # Among many cells, any strong pair would be a factor. It is a pair of neighbours in the next round.
        loadings = loadings[:, genes_spanned(loadings) > _NARROWEST_FACTOR]
        weights = _noise_precision(correlation, loadings, neighbours) @ loadings
        neighbours = _strongest_pairs(Nodewise.fit(correlation, weights, neighbours).partial(correlation), n_cells)
        precision = _noise_precision(correlation, loadings, neighbours)
    return Factors(loadings, weights, neighbours)


def genes_spanned(loadings: NDArray) -> NDArray[np.float64]:
    """Return how many genes each factor has, in effect: its participation ratio."""
    squares = loadings * loadings
    return squares.sum(axis=0) ** 2 / np.sum(squares * squares, axis=0).clip(1e-300)


def noise_edge(n_genes: int, n_cells: int) -> float:
    """Return the eigenvalue that a factor must pass: a little more than the largest of noise (Marchenko and Pastur)."""
    return float(_ABOVE_NOISE * (1 + np.sqrt(n_genes / n_cells)) ** 2)


def inverse_partial(correlation: NDArray) -> NDArray[np.float32]:
    """Return each pair's partial correlation given all other genes, under a light ridge."""
    inverse = ridge_inverse(correlation, _RIDGE)
    scales = np.diag(inverse) ** -0.5
    partial = -inverse * scales * scales[:, None]
    np.fill_diagonal(partial, 0)
    return partial


def _leading_vectors(correlation: NDArray, count: int) -> NDArray[np.float64]:
    size = len(correlation)
    if not count:
        return np.zeros((size, 0))
    return linalg.eigh(correlation, subset_by_index=(size - count, size - 1))[1].astype(np.float64)


def _subspace_step(correlation: NDArray, precision: sparse.csr_matrix, basis: NDArray) -> tuple[NDArray, NDArray]:
    """Improve the leading eigenpairs of the correlations relative to the noise, by a Rayleigh-Ritz step."""
    basis = np.linalg.qr((correlation @ (precision @ basis).astype(np.float32)).astype(np.float64))[0]
    lengths, axes = np.linalg.eigh(basis.T @ (precision @ basis))
    basis = basis @ axes[:, lengths > 0] / np.sqrt(lengths[lengths > 0])
    weights = precision @ basis
    values, axes = np.linalg.eigh(weights.T @ (correlation @ weights.astype(np.float32)))
    return values, basis @ axes


def _noise_precision(correlation: NDArray, loadings: NDArray, neighbours: Neighbours) -> sparse.csr_matrix:
    """Regress what the factors leave of each gene on what they leave of its neighbours."""
    noise = (1 - np.sum(loadings**2, axis=1)).clip(LEAST_NOISE)
    unexplained, entries = noise.copy(), []
    for genes, near in neighbours.blocks:
        among_near = correlation[near[:, :, None], near[:, None, :]] - loadings[near] @ loadings[near].swapaxes(1, 2)
        among_near[:, *np.diag_indices(near.shape[1])] = noise[near]
        with_gene = correlation[genes[:, None], near] - np.einsum("gnf,gf->gn", loadings[near], loadings[genes])
        slopes = solve_each(among_near, with_gene)
        unexplained[genes] = np.clip(noise[genes] - np.sum(slopes * with_gene, axis=1), LEAST_NOISE, 1)
        entries.append(-slopes / unexplained[genes, None])
    half = neighbours.table(entries, diagonal=1 / unexplained) / 2
    return half + half.T


def _exceeds_graph(correlation: NDArray, n_cells: int, basis: NDArray, least: float) -> bool:
    """Tell whether a sparse graph leaves an eigenvalue above ``least``. A chain of genes must not pass for a state."""
    is_edge = np.abs(inverse_partial(correlation)) > _GRAPH_Z / np.sqrt(n_cells)
    graph = sparse.csr_matrix(is_edge & is_edge.T, dtype=np.int32)
    neighbours = Neighbours.of(graph > graph.multiply(graph @ graph > _MOST_SHARED))
    precision = _noise_precision(correlation, np.zeros((len(correlation), 0)), neighbours)
    for _ in range(_STEPS):
        values, basis = _subspace_step(correlation, precision, basis)
        if values.max(initial=0) > least:  # further steps only raise it
            return True
    return False


def _strongest_pairs(partial: NDArray, n_cells: int) -> Neighbours:
    sizes = np.abs(partial)
    rank = max(len(sizes) - _MOST_NEIGHBOURS, 0)
    is_chosen = (sizes > _NEIGHBOUR_Z / np.sqrt(n_cells)) & (sizes >= np.partition(sizes, rank, axis=1)[:, [rank]])
    return Neighbours.of(is_chosen | is_chosen.T)


def varimax(loadings: NDArray) -> NDArray[np.float64]:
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
