"""How much genes and modules are expressed in each sample, whether or not the genes were fitted.

A gene's expression is ``log2(1 + mean normalised count)``. The mean is a sample's counts over its depth, as in a
pseudobulk, so that it is the same however deeply the sample was sequenced. A module's activity is the weighted
mean of its genes' expression.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import betainc

from .. import _store
from .._input._features import is_gene
from ..model.inference._correlation import scaled_inverse
from ..pp._genes import gene_table
from ..pp._select_genes import MIN_SHARE
from ._cells import SampledCells
from ._regression import TINY, SampleValues

# A gene is switched on where it is in `MIN_SHARE` of the cells, and in so many times as many as where it is not.
_SWITCH = 10
FEWEST_MEMBERS, _SHARE_OF_MEMBERS = 3, 0.25
# A score's kurtosis is 3 if all cells share in it, and this if one cell in a hundred has half of its variance.
_FEW_CELLS_KURTOSIS = 25


class Detection(NamedTuple):
    """Groups x all genes of ``var``."""

    groups: pd.Index
    n_cells: NDArray[np.float64]  # by group alone
    share: NDArray[np.float64]  # of cells with a count
    share_of_samples: NDArray[np.float64]
    rate: NDArray[np.float64]  # the mean normalised count

    def change(self, group: str, reference: str) -> NDArray[np.float64]:
        """Return each gene's log2 fold change."""
        return np.log2(self.rate[self.groups.get_loc(group)] / self.rate[self.groups.get_loc(reference)])

    def switches(self, group: str, reference: str) -> NDArray[np.object_]:
        """Return for each gene whether it is "switched on" or "switched off", or an empty string."""
        one, other = self.groups.get_indexer([group, reference])
        found = [self._is_on(one, other), self._is_on(other, one)]
        return np.select(found, ["switched on", "switched off"], "").astype(object)

    def _is_on(self, group: int, other: int) -> NDArray[np.bool_]:
        here, there = self.share[group], self.share[other]
        is_switched = (here >= np.maximum(MIN_SHARE, _SWITCH * there)) & (there < MIN_SHARE)
        # Among thousands of genes, some are seen in ten cells of one group and none of the other by chance.
        seen_here, seen_there = here * self.n_cells[group], there * self.n_cells[other]
        chance = betainc(seen_here, seen_there + 1, self.n_cells[group] / self.n_cells[[group, other]].sum())
        return is_switched & (chance < 0.05 / len(here)) & (self.share_of_samples[group] > 0.5)


def detect(cells: SampledCells, labels: pd.Series) -> Detection:
    """Count all genes in each group, given each sample's."""
    groups, names = pd.factorize(labels)
    counted = np.flatnonzero(cells.counts.columns >= 0)
    of_group = sparse.csr_matrix(np.arange(groups.max() + 1)[:, None] == groups, dtype=np.float64)
    n_detected = np.zeros((len(groups), len(cells.counts.columns)), np.float32)
    totals = np.zeros((of_group.shape[0], n_detected.shape[1]))
    for rows, counts in cells.read(counted, "Detecting genes"):
        by_sample = cells.by_sample(rows)
        is_seen = sparse.csr_matrix((counts.data > 0.5, counts.indices, counts.indptr), counts.shape)
        seen = (by_sample @ is_seen).tocoo()
        n_detected[seen.row, counted[seen.col]] += seen.data
        totals[:, counted] += (of_group @ by_sample @ counts).toarray()
    n_cells, depth = of_group @ cells.n_cells, of_group @ np.bincount(cells.samples, cells.size)
    # A gene that is never seen may be just out of sight.
    share, rate = np.maximum(of_group @ n_detected, 0.5) / n_cells[:, None], np.maximum(totals, 0.5) / depth[:, None]
    return Detection(names, n_cells, share, of_group @ (n_detected > 0) / np.bincount(groups)[:, None], rate)


def switched_genes(subset: _store.Subset, var: pd.DataFrame, switches: NDArray, change: NDArray) -> pd.DataFrame:
    """List the genes outside the fit that are switched on or off. A fit takes those that every group has."""
    switches = switches.copy()
    switches[subset.positions] = ""
    positions = np.flatnonzero((switches != "") & is_gene(var))
    genes = gene_table(var, positions, subset.settings.gene_symbols)
    is_taken = genes["label"].isin(subset.labels)
    genes["label"] = genes["label"].mask(is_taken, genes["label"] + " (" + genes["name"] + ")")
    return genes.assign(expression=switches[positions], expression_change=change[positions])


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


def mean_expression(
    cells: SampledCells, weights: sparse.csr_matrix, rates: NDArray, covariates: sparse.csr_matrix
) -> SampleValues:
    """Return each sample's weighted means of expression, as if all samples had the same ``covariates``.

    ``weights`` is all genes of ``var`` x features, and ``rates`` the genes' mean normalised counts.
    """
    genes = np.flatnonzero(weights.getnnz(axis=1))
    weights = weights[genes] @ sparse.diags(1 / np.maximum(np.ravel(abs(weights).sum(axis=0)), 1e-300))
    # To first order a feature is linear in the counts, which gives each cell's part in it.
    gradient = sparse.csr_matrix(sparse.diags(1 / (np.log(2) * (1 + rates[genes]))) @ weights)
    n_cells, by_sample = cells.n_cells[:, None], cells.by_sample()

    totals, squares, by_size = np.zeros((3, len(n_cells), len(genes)))
    part_sums, part_squares = np.zeros((2, len(n_cells), weights.shape[1]))
    with_covariates = np.zeros((covariates.shape[1], weights.shape[1]))
    for rows, counts in cells.read(genes, "Summing expression"):
        add_up, size = cells.by_sample(rows), cells.size[rows]
        totals += (add_up @ counts).toarray()
        squares += (add_up @ sparse.csr_matrix((counts.data**2, counts.indices, counts.indptr), counts.shape)).toarray()
        by_size += (add_up @ sparse.diags(size) @ counts).toarray()
        parts = (counts @ gradient).toarray() - np.outer(size, rates[genes] @ gradient)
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
