"""What the study's other cell types put into a subset's counts: ambient RNA, and traces of their modules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input._columns import as_labels
from .._input._features import is_gene
from .._input._rows import read_samples
from .._input._tables import column_sums
from ..pp._cells import MIN_GROUP_SIZE
from ..pp._reload import FittedCells
from ._activity import unit_weights
from ._detection import Detection
from ._size_factors import Pseudobulk
from ._values import TINY, SampleValues

# A cell type has only traces of a gene if another has so many times as much.
_TRACE_FACTOR = 10
# Ambient RNA shows in the genes that a cell type has least of: so many, or up to this share of all cells' molecules.
_FEWEST_MARKERS, _SHARE_OF_MARKERS = 20, 0.005
# If it has more of those than this, beside all cells, no other type is different enough to tell.
_MOST_AMBIENT = 0.3


@dataclass(frozen=True, eq=False)
class Tissue:
    """Each gene's share of the molecules, in all cells and in each label of ``within``."""

    soup: NDArray[np.float64]  # in all cells, of which ambient RNA is a sample
    by_type: dict[str, NDArray[np.float64]]

    @classmethod
    def of(cls, cells: FittedCells) -> Tissue | None:
        """Read a sample of each cell type, fitted or not. There is none without several."""
        if cells.settings.within is None or not cells.settings.uses_depth:
            return None
        labels, counts = as_labels(cells.obs[cells.settings.within]), cells.counts.counts
        members = {label: np.flatnonzero((labels == label) & (cells.library_size > 0)) for label in labels.categories}
        # Of a type that was fitted, the cells that were left out may be debris.
        members = {label: own[cells.used[own]] if cells.used[own].any() else own for label, own in members.items()}
        members = {label: own for label, own in members.items() if len(own) >= MIN_GROUP_SIZE}
        if len(members) < 2:
            return None
        samples = read_samples(counts, list(members.values()), cells.library_size, cells.obs.index)
        is_counted = (counts.columns >= 0) & is_gene(cells.var)
        shares = [column_sums(rows)[counts.columns] * is_counted / sizes.sum() for rows, sizes in samples]
        molecules = [cells.library_size[own].sum() for own in members.values()]
        return cls(np.average(shares, axis=0, weights=molecules), dict(zip(members, shares, strict=True)))

    def has_only_traces(
        self, within: str | None, weights: sparse.csr_matrix, detection: Detection, pseudobulk: Pseudobulk
    ) -> NDArray[np.bool_]:
        """Mark the modules of which most of the weight is in genes that are traces here, in every group."""
        elsewhere = np.max([shares for label, shares in self.by_type.items() if label != within], axis=0)
        here = detection.rate.max(axis=0) * pseudobulk.sizes.sum() / pseudobulk.library_sizes.sum()
        genes, weights = unit_weights(weights)
        return (elsewhere > _TRACE_FACTOR * here)[genes] @ abs(weights) > 0.5

    def is_richer(self, pseudobulk: Pseudobulk, weights: sparse.csr_matrix) -> NDArray[np.bool_]:
        """Mark the modules of which most of the weight is in genes that all cells have more of than these."""
        genes, weights = unit_weights(weights)
        here = np.average(pseudobulk.shares(genes), axis=0, weights=pseudobulk.library_sizes)
        return (self.soup[genes] > here) @ abs(weights) > 0.5

    def ambient_share(self, pseudobulk: Pseudobulk) -> SampleValues | None:
        """Return each sample's share of ambient RNA, at most; None if the other cell types cannot tell."""
        n_molecules, genes = pseudobulk.library_sizes, np.flatnonzero(self.soup)
        # A few counts are added, so that a rare gene does not look like another type's by chance.
        ratios = (pseudobulk.counts.sum(axis=0)[genes] + 10) / (n_molecules.sum() * self.soup[genes])
        order = genes[np.argsort(ratios, kind="stable")]
        n_up_to_share = 1 + int(np.searchsorted(np.cumsum(self.soup[order]), _SHARE_OF_MARKERS))
        n_traces = int(np.sum(ratios < 1 / _TRACE_FACTOR))
        markers = order[: max(n_up_to_share, min(_FEWEST_MARKERS, n_traces))]
        if_all_ambient = n_molecules * self.soup[markers].sum()
        counts = pseudobulk.counts[:, markers].sum(axis=1, dtype=np.float64)
        if counts.sum() > _MOST_AMBIENT * if_all_ambient.sum():
            return None
        share, variance = counts / if_all_ambient, (counts + 1) / if_all_ambient**2
        return SampleValues(np.array([share, share])[..., None], variance[:, None], if_all_ambient[:, None])

    def ambient_part(self, pseudobulk: Pseudobulk, share: NDArray, weights: sparse.csr_matrix) -> NDArray[np.float64]:
        """Return samples x modules: how far each activity is from what it would be at the usual ambient ``share``."""
        genes, weights = unit_weights(weights)
        to_add = (np.average(share, weights=pseudobulk.library_sizes) - share) / (1 - share.clip(max=0.9))
        molecules_per_size = pseudobulk.library_sizes / pseudobulk.sizes
        own = pseudobulk.shares(genes)
        own_part = pseudobulk.counts @ pseudobulk.factor_per_share / pseudobulk.library_sizes

        def activity(added: NDArray) -> NDArray[np.float64]:
            shares = (own + added[:, None] * (self.soup[genes] - own)).clip(0)
            factors = pseudobulk.size_factors + added * (self.soup @ pseudobulk.factor_per_share - own_part)
            return np.log2(1 + shares * (molecules_per_size / factors.clip(TINY))[:, None]) @ weights

        return activity(np.zeros(len(share))) - activity(to_add)
