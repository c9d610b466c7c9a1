"""Finds the cells and counts of a stored fit in the AnnData again."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
from .._input._rows import CountsBySubset
from .._input._tables import column_sums
from .._messages import func, some
from .._parallel._runner import Runner
from .._settings import Settings
from ._adjustment import with_antibody_depth
from ._levels import Scale
from ._state_genes import AllGenes, read_cells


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


class StackedGroups(NamedTuple):
    """Some cells of several groups."""

    counts: sparse.csr_matrix
    levels: sparse.csr_matrix
    depth: NDArray[np.float64]
    groups: NDArray[np.int64]

    @classmethod
    def of(cls, groups: Sequence[ReloadedGroup], positions: NDArray[np.int64]) -> "StackedGroups":
        """Take the cells at these positions of ``obs``."""
        rows = pd.Index(np.concatenate([group.cells for group in groups])).get_indexer(positions)
        return cls(
            counts=sparse.vstack([group.counts for group in groups], format="csr")[rows],
            levels=sparse.vstack([group.levels for group in groups], format="csr")[rows],
            depth=np.concatenate([group.depth for group in groups])[rows],
            groups=np.repeat(np.arange(len(groups)), [len(group.cells) for group in groups])[rows],
        )


@dataclass(frozen=True, eq=False)
class FittedCells:
    """The cells that a stored fit used, as the AnnData has them now. Unlike that, it can be sent to a worker."""

    settings: Settings
    obs: pd.DataFrame
    var: pd.DataFrame
    counts: CountsBySubset
    all_genes: AllGenes | None  # if asked for
    used: NDArray[np.bool_]
    library_size: NDArray[np.float64]
    depth: NDArray[np.float64]
    antibody_depth: NDArray[np.float64] | None = None

    @classmethod
    def of(
        cls, adata: AnnData, key: str, settings: Settings, runner: Runner | None = None, *, with_all_genes: bool = False
    ) -> "FittedCells":
        """Find the counts, which may since have moved from the layer that was named."""
        obs, columns = in_memory(adata.obs), _store.read_cell_columns(adata, key, settings)
        _check_columns(obs, [settings.within])
        layer = settings.layer if settings.layer in adata.layers else None
        counts = find_counts(adata, layer, fitted=settings.counts, runner=runner)
        subsets = None if settings.within is None else as_labels(obs[settings.within]).codes
        source = CountsBySubset(counts, subsets)
        all_genes = AllGenes.of(adata, source, settings.gene_symbols, runner) if with_all_genes else None
        return cls(settings, obs, in_memory(adata.var), source, all_genes, **columns)

    @cached_property
    def obs_as_fitted(self) -> pd.DataFrame:
        """``obs`` with its covariates as the fit took them."""
        self._check_has_all_columns()
        obs = as_fitted(self.obs, self.used, self.settings.sample_key, self.settings.covariates)
        return with_antibody_depth(obs, self.antibody_depth)

    @cached_property
    def _labels(self) -> dict[str | None, pd.Categorical]:
        names = self.obs.columns.intersection([self.settings.within, self.settings.groupby])
        return {name: as_labels(self.obs[name]) for name in names}

    def in_subset(self, subset: _store.Subset) -> NDArray[np.bool_]:
        """Mark the subset's cells that the fit used."""
        if self.settings.within is None:
            return self.used
        return self.used & (self._labels[self.settings.within] == subset.within)

    def by_network(self, subset: _store.Subset, networks: Sequence[_store.StoredNetwork]) -> list[NDArray[np.int64]]:
        """Return the positions of each network's cells in ``obs``, which must still have them all."""
        self._check_has_all_columns()
        used = self.in_subset(subset)
        groups = self._labels.get(self.settings.groupby)
        members = [np.flatnonzero(used if groups is None else used & (groups == one.group)) for one in networks]
        for network, cells in zip(networks, members, strict=True):
            if len(cells) != network.n_cells:
                raise _changed(
                    f"Group {network.group!r}{subset.place} was fitted on {network.n_cells:,} cells "
                    f"and now has {len(cells):,}."
                )
        return members

    def reload(self, subset: _store.Subset, networks: Sequence[_store.StoredNetwork]) -> list[ReloadedGroup]:
        """Return the networks' counts, after checking that they still give the levels that were fitted."""
        positions, members = fitted_genes(subset), self.by_network(subset, networks)
        if not members:
            return []
        is_member = np.zeros(len(self.used), bool)
        is_member[np.concatenate(members)] = True
        counts = self.counts.of(is_member)
        tables = read_cells(counts, positions, members)

        groups = []
        for network, cells, table in zip(networks, members, tables, strict=True):
            scale = Scale.of_table(network.genes, network.target_sum, bool(self.settings.log_levels))
            group = ReloadedGroup(network.group, cells, self.depth[cells], table, scale)
            if np.any(column_sums(group.levels) != network.genes["level_sum"]):
                raise _changed(f"The counts of group {network.group!r} in {counts.source} changed since the fit.")
            groups.append(group)
        return groups

    def _check_has_all_columns(self) -> None:
        _check_columns(self.obs, [self.settings.groupby, *self.settings.adjusted_columns])


def fitted_genes(subset: _store.Subset) -> NDArray[np.int64]:
    """Return the positions of the subset's genes in ``var``, which must still have them all."""
    if (lost := subset.positions < 0).any():
        raise _changed(f"Genes of the fit are no longer in `var`: {some(subset.labels[lost])}.")
    return subset.positions


def _check_columns(obs: pd.DataFrame, columns: Sequence[str | None]) -> None:
    if lost := [name for name in columns if name is not None and name not in obs]:
        raise _changed(f"Columns that the fit used are no longer in `obs`: {some(lost)}.")


def _changed(finding: str) -> ValueError:
    return ValueError(f"{finding} Compare before subsetting or changing the object, or run {func('tl.bridge')} again.")
