"""Finds the cells and counts of a stored fit in the AnnData again."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._adata import in_memory
from .._input._columns import as_labels
from .._input._counts import find_counts
from .._input._labels import as_fitted
from .._input._rows import CountsBySubset, compact, read_by_group
from .._input._tables import RowStack, column_sums
from .._messages import func, some
from .._parallel._runner import Runner
from .._settings import Settings
from ._levels import Scale


@dataclass(frozen=True)
class ReloadedGroup:
    """A group's counts over all genes of the subset."""

    label: str
    cells: NDArray[np.int64]  # positions in `obs`
    depth: NDArray[np.float64]
    counts: sparse.csr_matrix
    scale: Scale

    @cached_property
    def levels(self) -> sparse.csr_matrix:
        """The levels as they were fitted."""
        return self.scale.levels(self.counts, self.depth)

    def take(self, rows: NDArray[np.int64]) -> "ReloadedGroup":
        """Return some of the cells, in the given order."""
        return ReloadedGroup(self.label, self.cells[rows], self.depth[rows], self.counts[rows], self.scale)


def counts_of_fit(adata: AnnData, settings: Settings, runner: Runner | None = None) -> CountsBySubset:
    """Return the counts, which may since have moved from the layer that was named."""
    layer, within = settings.layer, settings.within
    counts = find_counts(adata, layer if layer in adata.layers else None, fitted=settings.counts, runner=runner)
    return CountsBySubset(counts, None if within is None else as_labels(adata.obs[within]).codes)


def obs_of_fit(subset: _store.Subset) -> pd.DataFrame:
    """Return ``obs`` with its covariates as the fit took them."""
    adata, settings = subset.adata, subset.settings
    _check_columns(adata, settings)
    used, _ = _store.read_depths(subset)
    return as_fitted(in_memory(adata.obs), used, settings.sample_key, settings.covariates)


def reload_groups(
    subset: _store.Subset, networks: Sequence[_store.StoredNetwork], source: CountsBySubset | None = None
) -> list[ReloadedGroup]:
    """Return the networks' counts, after checking that they still give the levels that were fitted."""
    positions, (used, depth) = fitted_genes(subset), _store.read_depths(subset)
    members = fitted_cells(subset, networks)
    if not members:
        return []
    is_member = np.zeros(len(used), bool)
    is_member[np.concatenate(members)] = True
    counts = counts_of_fit(subset.adata, subset.settings).counts if source is None else source.of(is_member)
    stacks = [RowStack(len(positions)) for _ in networks]
    for number, _, rows in read_by_group(counts, positions, members, "Reading counts"):
        # Thinning draws in the order of the entries. Two conversions sort them faster than `sort_indices`.
        stacks[number].append(compact(rows, counts).tocsc().tocsr())

    groups = []
    for network, cells, stack in zip(networks, members, stacks, strict=True):
        scale = Scale.of_table(network.genes, network.target_sum, bool(subset.settings.log_levels))
        group = ReloadedGroup(network.group, cells, depth[cells], stack.finish(), scale)
        if np.any(column_sums(group.levels) != network.genes["level_sum"]):
            raise _changed(f"The counts of group {network.group!r} in {counts.source} changed since the fit.")
        groups.append(group)
    return groups


def fitted_genes(subset: _store.Subset) -> NDArray[np.int64]:
    """Return the positions of the subset's genes in ``var``, which must still have them all."""
    if (lost := subset.positions < 0).any():
        raise _changed(f"Genes of the fit are no longer in `var`: {some(subset.labels[lost])}.")
    return subset.positions


def used_cells(subset: _store.Subset) -> NDArray[np.bool_]:
    """Mark the subset's cells that the fit used."""
    used, _ = _store.read_depths(subset)
    if (column := subset.settings.within) is None:
        return used
    if column not in subset.adata.obs:
        raise ValueError(f"`obs` has lost {column!r}, which the fit used. Restore it, or fit again.")
    return used & (as_labels(subset.adata.obs[column]) == subset.within)


def fitted_cells(subset: _store.Subset, networks: Sequence[_store.StoredNetwork]) -> list[NDArray[np.int64]]:
    """Return the positions of each network's cells in ``obs``, which must still have them all."""
    _check_columns(subset.adata, subset.settings)
    used = used_cells(subset)
    groups = as_labels(subset.adata.obs[subset.settings.groupby]) if subset.grouped else None
    members = [np.flatnonzero(used if groups is None else used & (groups == network.group)) for network in networks]
    for network, cells in zip(networks, members, strict=True):
        if len(cells) != network.n_cells:
            raise _changed(
                f"Group {network.group!r}{subset.place} was fitted on {network.n_cells:,} cells "
                f"and now has {len(cells):,}."
            )
    return members


def _check_columns(adata: AnnData, settings: Settings) -> None:
    columns = [settings.within, settings.groupby, *settings.adjusted_columns]
    if lost := [name for name in columns if name is not None and name not in adata.obs]:
        raise _changed(f"Columns that the fit used are no longer in `obs`: {some(lost)}.")


def _changed(finding: str) -> ValueError:
    return ValueError(f"{finding} Compare before subsetting or changing the object, or run {func('tl.bridge')} again.")
