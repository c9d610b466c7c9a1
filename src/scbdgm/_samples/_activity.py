"""How much genes and modules are expressed in each sample, whether or not the genes were fitted.

A gene's expression is ``log2(1 + mean normalised count)``. The mean is a sample's counts over its size, as in a
pseudobulk, so that it is the same however deeply the sample was sequenced. A module's activity is the weighted
mean of its genes' expression. It takes the logarithm of a mean over cells, where a score is a cell's own logarithm.
"""

from math import ceil

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from ..model.inference._correlation import scaled_inverse
from ..pp._select_genes import MIN_SHARE
from ._cells import SampledCells
from ._detection import Detection
from ._values import TINY, SampleValues

FEWEST_MEMBERS, _SHARE_OF_MEMBERS = 3, 0.25
# A score's kurtosis is 3 if all cells share in it, and this if one cell in a hundred has half of its variance.
_FEW_CELLS_KURTOSIS = 25
# The cells with most of a module, which `part_of_top_cells` takes.
_TOP_SHARE = 0.01


def expressed_members(
    modules: _store.Modules, subset: _store.Subset, var_names: pd.Index, detection: Detection
) -> tuple[sparse.csr_matrix, NDArray[np.object_]]:
    """Return the weights of the members that are fitted or expressed here, and why a module has too few, if so."""
    is_expressed = detection.share.max(axis=0) >= MIN_SHARE
    is_expressed[subset.positions] = True
    weights = sparse.csr_matrix(sparse.diags(is_expressed * 1.0) @ modules.weights(var_names))
    n_expressed, n_listed = np.ravel((weights != 0).sum(axis=0)), modules.about["n_listed"].to_numpy()
    # A pathway is never all expressed, and a panel has few of its genes. A found module is, where it belongs.
    has_enough = n_expressed >= np.maximum(FEWEST_MEMBERS, 0 if modules.are_given else _SHARE_OF_MEMBERS * n_listed)
    gaps = [
        f"only {seen} of its {listed} genes are detected here"
        for seen, listed in zip(n_expressed, n_listed, strict=True)
    ]
    weights = sparse.csr_matrix(weights @ sparse.diags(has_enough * 1.0, shape=(len(gaps), len(gaps))))
    weights.eliminate_zeros()
    return weights, np.where(has_enough, "", np.array(gaps, object))


def unit_weights(weights: sparse.csr_matrix) -> tuple[NDArray[np.int64], sparse.csr_matrix]:
    """Return the genes that have a weight, and their weights, whose sizes then add up to 1 in each feature."""
    genes = np.flatnonzero(weights.getnnz(axis=1))
    return genes, weights[genes] @ sparse.diags(1 / np.maximum(np.ravel(abs(weights).sum(axis=0)), 1e-300))


def _parts(counts: sparse.csr_matrix, size: NDArray, weights: sparse.csr_matrix, rates: NDArray) -> NDArray[np.float64]:
    """Return cells x features. To first order a feature is linear in the counts, which gives each cell's part in it."""
    gradient = sparse.csr_matrix(sparse.diags(1 / (np.log(2) * (1 + rates))) @ weights)
    return (counts @ gradient).toarray() - np.outer(size, rates @ gradient)


def mean_expression(
    cells: SampledCells, weights: sparse.csr_matrix, rates: NDArray, covariates: sparse.csr_matrix
) -> SampleValues:
    """Return each sample's weighted means of expression, as if all samples had the same ``covariates``.

    ``weights`` is all genes of ``var`` x features, and ``rates`` the genes' mean normalised counts.
    """
    genes, weights = unit_weights(weights)
    n_cells, by_sample = cells.n_cells[:, None], cells.by_sample()

    totals, squares, by_size = np.zeros((3, len(n_cells), len(genes)))
    part_sums, part_squares = np.zeros((2, len(n_cells), weights.shape[1]))
    with_covariates = np.zeros((covariates.shape[1], weights.shape[1]))
    for rows, counts in cells.read(genes, "Summing expression"):
        add_up, size = cells.by_sample(rows), cells.size[rows]
        totals += (add_up @ counts).toarray()
        squares += (add_up @ sparse.csr_matrix((counts.data**2, counts.indices, counts.indptr), counts.shape)).toarray()
        by_size += (add_up @ sparse.diags(size) @ counts).toarray()
        parts = _parts(counts, size, weights, rates[genes])
        part_sums += add_up @ parts
        part_squares += add_up @ parts**2
        with_covariates += covariates[rows].T @ parts

    depth, depth_squares = (by_sample @ cells.size)[:, None], (by_sample @ cells.size**2)[:, None]
    mean = totals / depth
    variance = (squares - 2 * mean * by_size + mean**2 * depth_squares) / depth**2
    # The second term makes up for the logarithm of a noisy mean being too low, as it is in a small sample.
    values = (np.log1p(mean) + variance / (2 * (1 + mean) ** 2)) / np.log(2) @ weights

    # Only the covariates' variation inside samples gives their slopes: a difference between samples cannot enter.
    sums = (by_sample @ covariates).toarray()
    gram = (covariates.T @ covariates).toarray()
    inside = gram - sums.T @ (sums / n_cells)
    varies = np.diag(inside) > 1e-6 * np.diag(gram)
    cross = (with_covariates - sums.T @ (part_sums / n_cells))[varies]
    slopes = scaled_inverse(inside[np.ix_(varies, varies)]) @ cross
    values -= (sums - n_cells * sums.sum(axis=0) / n_cells.sum())[:, varies] / depth @ slopes

    own = (part_squares - part_sums**2 / n_cells) / depth_squares
    unexplained = 1 - np.sum(slopes * cross, axis=0) / np.maximum(np.sum(own * depth_squares, axis=0), TINY)
    variance = own * unexplained.clip(0) * depth_squares / depth**2
    return SampleValues(np.array([values, values]), variance, np.broadcast_to(depth**2 / depth_squares, values.shape))


def part_of_top_cells(cells: SampledCells, weights: sparse.csr_matrix, rates: NDArray) -> NDArray[np.float64]:
    """Return samples x modules: what the few cells with most of a module add to its activity, beyond usual cells."""
    genes, weights = unit_weights(weights)
    n_top = ceil(_TOP_SHARE * len(cells.samples))
    parts, samples = np.empty((0, weights.shape[1])), np.empty((0, weights.shape[1]), np.int64)
    for rows, counts in cells.read(genes, "Finding the top cells"):
        own = _parts(counts, cells.size[rows], weights, rates[genes])
        parts = np.vstack([parts, own])
        samples = np.vstack([samples, np.broadcast_to(cells.samples[rows, None], own.shape)])
        top = np.argpartition(-parts, min(n_top, len(parts)) - 1, axis=0)[:n_top]
        parts, samples = (np.take_along_axis(table, top, axis=0) for table in (parts, samples))
    sums = np.zeros((len(cells.n_cells), weights.shape[1]))
    np.add.at(sums, (samples, np.arange(weights.shape[1])), parts)
    return sums / np.bincount(cells.samples, cells.size)[:, None]


def is_carried_by_few(cells: SampledCells, weights: sparse.csr_matrix) -> NDArray[np.bool_]:
    """Mark the modules whose variation lies in a few cells, as that of doublets and stray cells does."""
    genes = np.flatnonzero(weights.getnnz(axis=1))
    moments = np.zeros((4, weights.shape[1]))
    for rows, counts in cells.read(genes, "Scoring modules"):
        scores = (cells.logged(rows, counts) @ weights[genes]).toarray()
        squares = scores * scores
        moments += [table.sum(axis=0) for table in (scores, squares, squares * scores, squares * squares)]
    mean, second, third, fourth = moments / len(cells.positions)
    central_fourth = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    return central_fourth > _FEW_CELLS_KURTOSIS * (second - mean**2) ** 2
