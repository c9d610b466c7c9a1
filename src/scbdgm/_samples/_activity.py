"""How much genes and modules are expressed in each sample, whether or not the genes were fitted.

A gene's expression is ``log2(1 + mean normalised count)``. The mean is a sample's counts over its size, as in a
pseudobulk, so that it is the same however deeply the sample was sequenced. A module's activity is the weighted
mean of its genes' expression. It takes the logarithm of a mean over cells, where a score is a cell's own logarithm.
"""

from math import ceil
from typing import NamedTuple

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
# The cells with most of a module.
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


class Expression(NamedTuple):
    """What one pass over the cells tells of some weighted means of genes."""

    values: SampleValues
    # Of those that are modules:
    part_of_top_cells: NDArray[np.float64]  # samples x modules: what the few cells with most of it add to a value
    is_carried_by_few: NDArray[np.bool_]  # whether its variation lies in a few cells, as that of doublets does


def measure_expression(
    cells: SampledCells, weights: sparse.csr_matrix, rates: NDArray, covariates: sparse.csr_matrix, n_modules: int = 0
) -> Expression:
    """Return each sample's weighted means of expression, as if all samples had the same ``covariates``.

    ``weights`` is all genes of ``var`` x features, with modules first. ``rates`` are the mean normalised counts.
    """
    genes, weights = unit_weights(weights)
    sums = _Sums(cells, weights, rates[genes], covariates)
    extremes = _Extremes(cells, weights[:, :n_modules])
    for rows, counts in cells.read(genes, "Summing expression"):
        of_counts = sums.add(rows, counts)
        parts = of_counts[:, :n_modules].toarray() - np.outer(cells.size[rows], sums.of_size[:n_modules])
        extremes.add(rows, counts, parts)
    return Expression(sums.values(), extremes.part_of_top_cells(), extremes.is_carried_by_few())


def is_carried_by_few(cells: SampledCells, weights: sparse.csr_matrix) -> NDArray[np.bool_]:
    """Return that part of `measure_expression` for some modules."""
    no_covariates = sparse.csr_matrix((len(cells.positions), 0))
    rates = np.zeros(weights.shape[0])
    return measure_expression(cells, weights, rates, no_covariates, weights.shape[1]).is_carried_by_few


class _Sums:
    """To first order a feature is linear in the counts, which gives each cell's part in it, and so its variance."""

    def __init__(
        self, cells: SampledCells, weights: sparse.csr_matrix, rates: NDArray, covariates: sparse.csr_matrix
    ) -> None:
        self._cells, self._weights, self._covariates = cells, weights, covariates
        # A cell's part is `counts @ gradient - size * of_size`.
        self._gradient = sparse.csr_matrix(sparse.diags(1 / (np.log(2) * (1 + rates))) @ weights)
        self.of_size = rates @ self._gradient
        self._by_gene = np.zeros((3, len(cells.n_cells), len(rates)))  # counts, their squares, and times size
        self._squares = np.zeros((len(cells.n_cells), weights.shape[1]))
        self._with_covariates = np.zeros((covariates.shape[1], weights.shape[1]))

    def add(self, rows: slice, counts: sparse.csr_matrix) -> sparse.csr_matrix:
        """Add some cells, and return the share of their counts in their parts."""
        places, sizes = self._cells.places(rows, counts), self._cells.size[rows].repeat(np.diff(counts.indptr))
        for table, factor in zip(self._by_gene, (1, counts.data, sizes), strict=True):
            np.add.at(table.ravel(), places, counts.data * factor)
        of_counts = counts @ self._gradient
        np.add.at(self._squares.ravel(), self._cells.places(rows, of_counts), of_counts.data**2)
        self._with_covariates += (self._covariates[rows].T @ of_counts).toarray()
        return of_counts

    def values(self) -> SampleValues:
        cells, covariates, (totals, squares, by_size) = self._cells, self._covariates, self._by_gene
        n_cells = cells.n_cells[:, None]
        depth, depth_squares = cells.total(cells.size)[:, None], cells.total(cells.size**2)[:, None]
        mean = totals / depth
        variance = (squares - 2 * mean * by_size + mean**2 * depth_squares) / depth**2
        # The second term makes up for the logarithm of a noisy mean being too low, as it is in a small sample.
        values = (np.log1p(mean) + variance / (2 * (1 + mean) ** 2)) / np.log(2) @ self._weights

        part_sums = totals @ self._gradient - depth * self.of_size
        part_squares = self._squares - 2 * self.of_size * (by_size @ self._gradient) + depth_squares * self.of_size**2
        with_covariates = self._with_covariates - np.outer(covariates.T @ cells.size, self.of_size)

        # Only the covariates' variation inside samples gives their slopes: a difference between samples cannot enter.
        sums, gram = cells.add_up(covariates), (covariates.T @ covariates).toarray()
        inside = gram - sums.T @ (sums / n_cells)
        varies = np.diag(inside) > 1e-6 * np.diag(gram)
        cross = (with_covariates - sums.T @ (part_sums / n_cells))[varies]
        slopes = scaled_inverse(inside[np.ix_(varies, varies)]) @ cross
        values -= (sums - n_cells * sums.sum(axis=0) / n_cells.sum())[:, varies] / depth @ slopes

        own = (part_squares - part_sums**2 / n_cells).clip(0)
        unexplained = 1 - np.sum(slopes * cross, axis=0) / np.maximum(own.sum(axis=0), TINY)
        information = np.broadcast_to(depth**2 / depth_squares, values.shape)
        return SampleValues(np.array([values, values]), own * unexplained.clip(0) / depth**2, information)


class _Extremes:
    """Follows the cells that have most of each module."""

    def __init__(self, cells: SampledCells, weights: sparse.csr_matrix) -> None:
        self._cells, self._weights = cells, weights
        self._parts, self._samples = np.empty((0, weights.shape[1])), np.empty((0, weights.shape[1]), np.int64)
        self._moments = np.zeros((4, weights.shape[1]))

    def add(self, rows: slice, counts: sparse.csr_matrix, parts: NDArray) -> None:
        samples = np.vstack([self._samples, np.broadcast_to(self._cells.samples[rows, None], parts.shape)])
        parts, n_top = np.vstack([self._parts, parts]), ceil(_TOP_SHARE * len(self._cells.samples))
        top = np.argpartition(-parts, min(n_top, len(parts)) - 1, axis=0)[:n_top]
        self._parts, self._samples = (np.take_along_axis(table, top, axis=0) for table in (parts, samples))

        scores = (self._cells.logged(rows, counts) @ self._weights).toarray()
        squares = scores * scores
        self._moments += [table.sum(axis=0) for table in (scores, squares, squares * scores, squares * squares)]

    def part_of_top_cells(self) -> NDArray[np.float64]:
        sums = np.zeros((len(self._cells.n_cells), self._weights.shape[1]))
        np.add.at(sums, (self._samples, np.arange(sums.shape[1])), self._parts)
        return sums / self._cells.total(self._cells.size)[:, None]

    def is_carried_by_few(self) -> NDArray[np.bool_]:
        mean, second, third, fourth = self._moments / len(self._cells.positions)
        central_fourth = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        return central_fourth > _FEW_CELLS_KURTOSIS * (second - mean**2) ** 2
