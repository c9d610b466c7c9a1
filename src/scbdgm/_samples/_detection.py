"""All genes of ``var`` in each sample and group: their pseudobulk, and which of them are switched on or off."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import betainc

from .. import _store
from .._input._features import is_gene
from ..pp._genes import gene_table
from ..pp._reload import FittedCells
from ..pp._select_genes import MIN_SHARE
from ._cells import SampledCells
from ._size_factors import Pseudobulk

# A gene is switched on where it is in `MIN_SHARE` of the cells, and in so many times as many as where it is not.
_SWITCH = 10


class Detection(NamedTuple):
    """Groups x all genes of ``var``."""

    groups: NDArray[np.object_]
    n_cells: NDArray[np.float64]  # by group alone
    share: NDArray[np.float64]  # of cells with a count
    share_of_samples: NDArray[np.float64]
    rate: NDArray[np.float64]  # the mean normalised count

    @property
    def mean_rate(self) -> NDArray[np.float64]:
        """The `rate` in all groups together."""
        return np.average(self.rate, axis=0, weights=self.n_cells)

    def change(self, group: str, reference: str) -> NDArray[np.float64]:
        """Return each gene's log2 fold change."""
        one, other = pd.Index(self.groups).get_indexer([group, reference])
        return np.log2(self.rate[one] / self.rate[other])

    def switches(self, group: str, reference: str) -> NDArray[np.object_]:
        """Return for each gene whether it is "switched on" or "switched off", or an empty string."""
        one, other = pd.Index(self.groups).get_indexer([group, reference])
        found = [self._is_on(one, other), self._is_on(other, one)]
        return np.select(found, ["switched on", "switched off"], "").astype(object)

    def _is_on(self, group: int, other: int) -> NDArray[np.bool_]:
        here, there = self.share[group], self.share[other]
        is_switched = (here >= np.maximum(MIN_SHARE, _SWITCH * there)) & (there < MIN_SHARE)
        # Among thousands of genes, some are seen in ten cells of one group and none of the other by chance.
        seen_here, seen_there = here * self.n_cells[group], there * self.n_cells[other]
        chance = betainc(seen_here, seen_there + 1, self.n_cells[group] / self.n_cells[[group, other]].sum())
        return is_switched & (chance < 0.05 / len(here)) & (self.share_of_samples[group] > 0.5)


def detect(cells: SampledCells, labels: NDArray[np.object_], fitted: FittedCells) -> tuple[Detection, Pseudobulk]:
    """Count all genes in each sample, and in the groups that their ``labels`` name."""
    groups, names = pd.factorize(labels)
    counted = np.flatnonzero(cells.counts.columns >= 0)
    of_group = sparse.csr_matrix(np.arange(groups.max() + 1)[:, None] == groups, dtype=np.float64)
    n_genes = len(cells.counts.columns)
    n_detected, totals = np.zeros((2, len(groups), n_genes), np.float32)
    for rows, counts in cells.read(counted, "Detecting genes"):
        of_var = sparse.csr_matrix((counts.data, counted[counts.indices], counts.indptr), (counts.shape[0], n_genes))
        places = cells.places(rows, of_var)
        np.add.at(n_detected.ravel(), places, (counts.data > 0.5).astype(np.float32))
        np.add.at(totals.ravel(), places, counts.data.astype(np.float32))
    pseudobulk = Pseudobulk.of(totals, cells, fitted)
    n_cells, depth = of_group @ cells.n_cells, of_group @ (pseudobulk.sizes * pseudobulk.size_factors)
    # A gene that is never seen may be just out of sight.
    share = np.maximum(of_group @ n_detected, 0.5) / n_cells[:, None]
    rate = np.maximum(of_group @ totals, 0.5) / depth[:, None]
    share_of_samples = of_group @ (n_detected > 0) / np.bincount(groups)[:, None]
    return Detection(names, n_cells, share, share_of_samples, rate), pseudobulk


def switched_genes(subset: _store.Subset, var: pd.DataFrame, switches: NDArray, change: NDArray) -> pd.DataFrame:
    """List the genes outside the fit that are switched on or off. A fit takes those that every group has."""
    switches = switches.copy()
    switches[subset.positions] = ""
    positions = np.flatnonzero((switches != "") & is_gene(var))
    genes = gene_table(var, positions, subset.settings.gene_symbols)
    is_taken = genes["label"].isin(subset.labels)
    genes["label"] = genes["label"].mask(is_taken, genes["label"] + " (" + genes["name"] + ")")
    return genes.assign(expression=switches[positions], expression_change=change[positions])
