"""Rebuilds the levels of a stored fit from the AnnData, at equal depth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._messages import logger, some
from ..model._family import count_levels
from ._columns import as_labels
from ._counts import find_counts
from ._levels import CellGroup, Scale, read_levels

# Thinning adds noise, so it waits for a difference in depth that could matter.
_TOLERATED_LOSS = 0.05
_REFIT = "Compare before subsetting or changing the object, or run `tl.bridge` again."


@dataclass(frozen=True)
class ReloadedGroup:
    """A group's levels over all genes of the result."""

    label: str
    members: CellGroup
    levels: sparse.csr_matrix


def reload_groups(
    adata: AnnData,
    key: str,
    result: _store.Result,
    networks: Sequence[_store.StoredNetwork],
    *,
    match_depth: bool = False,
    rng: np.random.Generator | None = None,
) -> list[ReloadedGroup]:
    """Return the networks' levels, after checking that they are still those that were fitted."""
    params, positions = result.params, result.positions(adata)
    if (positions < 0).any():
        raise ValueError(f"Genes of the fit are no longer in `var`: {some(result.labels[positions < 0])}. {_REFIT}")
    columns = [params.get("within"), params.get("groupby"), params.get("sample_key"), *params.get("covariates", [])]
    if lost := [name for name in columns if name is not None and name not in adata.obs]:
        raise ValueError(f"Columns that the fit used are no longer in `obs`: {some(lost)}. {_REFIT}")
    used, sizes = _store.read_cells(adata, key, result)
    if result.within is not None:
        used = used & (as_labels(adata.obs[params["within"]]) == result.within)
    members, scales = [], []
    for network in networks:
        cells = np.flatnonzero(
            used & (as_labels(adata.obs[params["groupby"]]) == network.group if result.grouped else True)
        )
        if len(cells) != network.n_cells:
            raise ValueError(
                f"Group {network.group!r} was fitted on {network.n_cells:,} cells and now has {len(cells):,}. {_REFIT}"
            )
        members.append(CellGroup(cells, sizes[cells]))
        scales.append(
            Scale(network.target_sum, *(network.genes[name].to_numpy() for name in ("bin_width", "max_count")))
        )

    # The counts may since have moved from the layer that was named.
    counts = find_counts(adata, params.get("layer") if params.get("layer") in adata.layers else None)
    tables = read_levels(counts, positions, members, scales)
    for network, levels in zip(networks, tables, strict=True):
        histogram = count_levels(levels, network.genes["max_count"].max())
        if np.any(histogram @ np.arange(histogram.shape[1]) != network.genes["level_sum"]):
            raise ValueError(
                f"The counts of group {network.group!r} in {counts.source} changed since the fit. {_REFIT}"
            )

    if match_depth and (params["normalize"] or params["adjust_depth"]):
        shares = _shares_for_equal_depth([group.library_size for group in members])
        if min(share.mean() for share in shares) < 1 - _TOLERATED_LOSS:
            for network, share in zip(networks, shares, strict=True):
                if (percent := round(100 * share.mean())) < 100:
                    logger.info("To match depth, group %r keeps %d%% of its counts.", network.group, percent)
            members = [
                CellGroup(old.cells, old.library_size * share, share)
                for old, share in zip(members, shares, strict=True)
            ]
            tables = read_levels(counts, positions, members, scales, rng)
    return [ReloadedGroup(network.group, *parts) for network, *parts in zip(networks, members, tables, strict=True)]


def _shares_for_equal_depth(sizes: list[NDArray]) -> list[NDArray]:
    """Bring each cell down to the smallest library size that any group has at the same quantile."""
    grid = np.linspace(0, 1, 201)
    quantiles = [np.quantile(group, grid) for group in sizes]
    lowest = np.min(quantiles, axis=0)
    return [np.interp(group, own, lowest / own) for group, own in zip(sizes, quantiles, strict=True)]
