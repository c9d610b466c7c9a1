"""The only code that knows how a result is laid out in an AnnData. docs/format.md describes it.

Readers take everything from ``uns`` and match genes by name, because subsetting slices ``varp`` but not
``uns``, and ``concat`` drops ``varp``.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from ._adata import all_or_nothing, can_be_copied, check_is_anndata, in_memory
from ._checks import as_label, check_fdr
from ._messages import logger, some, warn

FORMAT_VERSION = 1


@dataclass(frozen=True)
class StoredNetwork:
    """One group's network. ``genes`` has a row for each gene of the result, and ``edges`` counts them."""

    group: str
    n_cells: int
    target_sum: float
    lam: float
    genes: pd.DataFrame
    edges: pd.DataFrame
    pair_estimate: NDArray[np.float32]  # over all pairs of this network's fitted genes
    pair_se: NDArray[np.float32]
    cv: pd.DataFrame | None = None
    varp_key: str = ""

    @property
    def fitted(self) -> NDArray[np.bool_]:
        """Which of the result's genes are in this network."""
        return (self.genes["left_out"] == "").to_numpy()

    @property
    def mean_level(self) -> NDArray[np.float64]:
        """Each gene's mean level."""
        return self.genes["level_sum"].to_numpy() / self.n_cells

    def shares_scale_with(self, other: StoredNetwork) -> bool:
        """Tell whether a weight means the same in both networks."""
        by_gene = ["max_count", "bin_width", "dispersion"]
        same_target = np.isclose(self.target_sum, other.target_sum, equal_nan=True)
        return bool(same_target and self.genes[by_gene].equals(other.genes[by_gene]))


@dataclass(frozen=True)
class StoredComparison:
    """One test of rewiring. ``pairs`` has an array per column, over all pairs of the testable genes."""

    group: str
    reference: str
    unit: str
    paired: bool
    scope: str
    samples: pd.DataFrame
    genes: pd.DataFrame
    pairs: dict[str, NDArray]

    @property
    def testable(self) -> NDArray[np.bool_]:
        """Which of the result's genes were compared."""
        return (self.genes["untestable"] == "").to_numpy()


@dataclass(frozen=True)
class Result:
    """All that one call of ``tl.bridge`` and later comparisons stored."""

    params: dict[str, Any]
    genes: pd.DataFrame
    cells: pd.DataFrame
    networks: list[StoredNetwork]
    absent_genes: list[str] = field(default_factory=list)
    comparisons: list[StoredComparison] = field(default_factory=list)

    @property
    def names(self) -> NDArray[np.object_]:
        """The genes' ``var_names``."""
        return self.genes["name"].to_numpy(object)

    @property
    def labels(self) -> NDArray[np.object_]:
        """What tables and plots call the genes."""
        return self.genes["label"].to_numpy(object)

    @property
    def grouped(self) -> bool:
        """Whether the fit had ``groupby``."""
        return self.params.get("groupby") is not None

    def positions(self, adata: AnnData) -> NDArray[np.int64]:
        """Return where each gene now stands in ``adata.var``, or -1."""
        first = np.flatnonzero(~adata.var_names.duplicated())
        return np.append(first, -1)[adata.var_names[first].get_indexer(self.names)]

    def network(self, group: Any) -> StoredNetwork:
        """Return a group's network; ``None`` will do if there is only one."""
        groups = [network.group for network in self.networks]
        if group is None and len(groups) == 1:
            return self.networks[0]
        if group is not None and as_label(group) in groups:
            return self.networks[groups.index(as_label(group))]
        if not self.grouped:
            raise ValueError(f"There is no group {group!r}: this result has one network, fitted without `groupby`.")
        fault = "Name a group" if group is None else f"There is no network for the group {group!r}"
        raise ValueError(f"{fault}. The fitted groups of {self.params['groupby']!r} are: {some(groups, 30)}.")


def check_writable(adata: AnnData, key: str, *, copy: bool) -> None:
    """Refuse, before any work, a key or an object that could not take the result."""
    if not isinstance(key, str) or not re.fullmatch(r"[^/\\]+", key) or key in (".", ".."):
        raise ValueError(f"`key_added` must be a name without slashes, which h5ad and zarr cannot store, not {key!r}.")
    if key in adata.uns and not is_result(adata.uns[key]):
        raise ValueError(f"uns[{key!r}] holds something else, which would be overwritten. Choose another `key_added`.")
    if key in _varp_keys_of_others(adata, key):
        raise ValueError(f"varp[{key!r}] holds a group's network of another result. Choose another `key_added`.")
    if copy and not can_be_copied(adata):
        raise ValueError(
            "A backed AnnData cannot be copied. Leave out `copy`: the result goes to memory, not to the file."
        )
    if adata.isbacked and adata.is_view:
        raise ValueError("A view of a backed AnnData cannot take results. Pass the whole object with `mask_obs`.")


def read(adata: AnnData, key: str) -> Result:
    """Return the result under ``key``."""
    check_is_anndata(adata)
    if not is_result(stored := adata.uns.get(key)):
        others = [name for name, value in adata.uns.items() if is_result(value)]
        remedy = (
            f"Pass `key` as one of: {some(others)}."
            if others
            else "Run `scbdgm.tl.bridge` first. Note that `anndata.concat` drops `uns` unless `uns_merge` is set."
        )
        raise ValueError(f"There is no result in uns[{key!r}]. {remedy}")
    stored = in_memory(stored)
    if stored["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"uns[{key!r}] has format version {stored['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade scbdgm."
        )
    # `concat` merges nested dicts entry by entry, which can drop parts of a result or add those of another.
    if stored.get("n_entries") != _count_entries(stored):
        raise ValueError(
            f"The result in uns[{key!r}] is incomplete or mixed with another, as after merging objects that were "
            "fitted apart. Run `scbdgm.tl.bridge` again."
        )
    return Result(
        params=dict(stored["params"]),
        genes=stored["genes"],
        cells=stored["cells"],
        networks=_unpack(StoredNetwork, stored["networks"]),
        absent_genes=[str(gene) for gene in stored.get("absent_genes", [])],
        comparisons=_unpack(StoredComparison, stored.get("comparisons", {})),
    )


def write(adata: AnnData, key: str, result: Result, used_cells: NDArray, library_size: NDArray) -> None:
    """Store a new fit in place of any earlier one under ``key``."""
    stale = _varp_keys(adata.uns.get(key))
    taken = (set(adata.varp) - stale) | _varp_keys_of_others(adata, key)
    networks = []
    for network in result.networks:
        name = free_name(f"{key}_{network.group}", taken) if result.grouped else key
        taken.add(name)
        networks.append(replace(network, varp_key=name))
    positions = result.positions(adata)
    matrices = {network.varp_key: edge_matrix(network.edges, "weight", positions, adata.n_vars) for network in networks}
    used_genes = np.zeros(adata.n_vars, bool)
    used_genes[positions] = np.any([network.fitted for network in networks], axis=0)
    if key in adata.uns:
        logger.info("Replacing the earlier result under %r, with its comparisons and modules.", key)

    packed = _pack_result(replace(result, networks=networks))
    # Modules of an earlier fit can outlive its `uns` entry, as after `concat`.
    old_modules = [_module_column(name) for name in stale | set(matrices)]
    obs = in_memory(adata.obs).assign(**{f"{key}_used": used_cells, f"{key}_library_size": library_size})
    var = in_memory(adata.var).drop(columns=old_modules, errors="ignore").assign(**{f"{key}_used": used_genes})
    varp = {name: matrix for name, matrix in adata.varp.items() if name not in stale} | matrices
    with all_or_nothing(adata):
        # Assigning the whole key makes a view an object of its own; a nested write would change its parent.
        adata.uns[key] = packed
        adata.obs, adata.var, adata.varp = obs, var, varp
    logger.info("Stored the result in uns[%r] and the weights in varp: %s.", key, some(matrices))


def add_comparison(adata: AnnData, key: str, comparison: StoredComparison) -> None:
    """Store a comparison as the latest, in place of an earlier run of the same one."""
    result = read(adata, key)
    same = comparison.group, comparison.reference, comparison.unit
    others = [old for old in result.comparisons if (old.group, old.reference, old.unit) != same]
    adata.uns[key] = _pack_result(replace(result, comparisons=[*others, comparison]))


def read_cells(adata: AnnData, key: str) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Return which cells the fit used, and their library sizes."""
    if missing := [name for name in (f"{key}_used", f"{key}_library_size") if name not in adata.obs]:
        raise ValueError(f"`obs` has lost {some(missing)}, which the fit wrote. Run `scbdgm.tl.bridge` again.")
    used = in_memory(adata.obs[f"{key}_used"]).astype("boolean").to_numpy(bool, na_value=False)
    return used, in_memory(adata.obs[f"{key}_library_size"]).to_numpy(np.float64)


def write_modules(adata: AnnData, found: list[tuple[StoredNetwork, pd.Categorical]]) -> None:
    """Store each gene's module in each of the networks."""
    adata.var = in_memory(adata.var).assign(**{_module_column(network.varp_key): modules for network, modules in found})


def read_modules(adata: AnnData, network: StoredNetwork) -> pd.Series | None:
    """Return each gene's module, if modules were found."""
    return in_memory(adata.var).get(_module_column(network.varp_key))


def edge_matrix(edges: pd.DataFrame, values: str, positions: NDArray, size: int) -> sparse.csr_matrix:
    """Return a column of ``edges`` as a symmetric matrix in which the result's genes stand at ``positions``."""
    ends = positions[edges["gene_a"]], positions[edges["gene_b"]]
    half = sparse.csr_matrix((edges[values].to_numpy(np.float64), ends), shape=(size, size))
    return sparse.csr_matrix(half + half.T)


def _module_column(varp_key: str) -> str:
    return f"{varp_key}_module"


def is_result(value: Any) -> bool:
    """Tell whether an entry of ``uns`` is a stored result."""
    return isinstance(value, Mapping) and "format_version" in value


def _varp_keys(stored: Any) -> set[str]:
    networks = stored.get("networks", {}).values() if is_result(stored) else []
    return {str(in_memory(network["varp_key"])) for network in networks if "varp_key" in network}


def _varp_keys_of_others(adata: AnnData, key: str) -> set[str]:
    return {name for other, stored in adata.uns.items() if other != key for name in _varp_keys(stored)}


def _count_entries(value: Any) -> int:
    return sum(map(_count_entries, value.values())) if isinstance(value, Mapping) else 1


def free_name(wanted: str, taken: set[str]) -> str:
    """Make a key that files can hold. Zarr keys are folders, and some file systems ignore letter case."""
    name = base = re.sub(r"[^\w+-]", "_", wanted)[:100]
    folded, number = {other.casefold() for other in taken}, 1
    while name.casefold() in folded:
        number += 1
        name = f"{base}_{number}"
    return name


def _pack_result(result: Result) -> dict[str, Any]:
    packed = {
        "format_version": FORMAT_VERSION,
        "params": _storable(result.params),
        "genes": _storable(result.genes),
        "cells": _storable(result.cells),
        "networks": _pack(result.networks),
    }
    if result.absent_genes:
        packed["absent_genes"] = _storable(result.absent_genes)
    if result.comparisons:
        packed["comparisons"] = _pack(result.comparisons)
    return packed | {"n_entries": _count_entries(packed) + 1}


def _pack(records: list[Any]) -> dict[str, Any]:
    """Key records by number: a label such as ``CD4/CD8`` can only be a value."""
    return {
        str(number): _storable({item.name: getattr(record, item.name) for item in fields(record)})
        for number, record in enumerate(records)
    }


def _unpack(kind: Any, packed: Mapping[str, Any]) -> list[Any]:
    return [kind(**packed[number]) for number in sorted(packed, key=int)]


def _storable(value: Any) -> Any:
    """Convert to the types that h5ad and zarr give back unchanged. ``None`` is stored by absence."""
    if isinstance(value, Mapping):
        return {name: _storable(item) for name, item in value.items() if item is not None}
    if isinstance(value, pd.DataFrame):
        text = [name for name in value if not pd.api.types.is_numeric_dtype(value[name])]
        return value.astype(dict.fromkeys(text, "category")).reset_index(drop=True)
    if np.ndim(value) > 0:
        array = np.asarray(value)
        return array.astype(object) if array.dtype.kind == "U" else array
    return value.item() if isinstance(value, np.generic) else value


def present_genes(adata: AnnData, result: Result) -> NDArray[np.bool_]:
    """Mark the result's genes that ``adata`` still has, and say which are missing."""
    present = result.positions(adata) >= 0
    if not present.any():
        raise ValueError(
            f"None of the fitted genes ({some(result.names, 3)}) is in `var_names` any more. Results are matched "
            "by name: restore the names, or run `tl.bridge` again. To show symbols, fit with `gene_symbols`."
        )
    if not present.all():
        warn(
            f"{np.sum(~present):,} of the fit's {len(present):,} genes are no longer in `var` and are left out: "
            f"{some(result.labels[~present])}. What remains is still conditional on them."
        )
    return present


def select_rows(table: pd.DataFrame, present: NDArray, fdr: float | None) -> pd.DataFrame:
    """Keep the pairs of present genes that pass ``fdr``; genes are still positions in the result."""
    check_fdr(fdr)
    keep = present[table["gene_a"]] & present[table["gene_b"]]
    return table[keep if fdr is None else keep & (table["padj"] <= fdr)].reset_index(drop=True)


def select_edges(adata: AnnData, result: Result, network: StoredNetwork, fdr: float | None) -> pd.DataFrame:
    """Return a network's edges as :func:`select_rows` does."""
    return select_rows(network.edges, present_genes(adata, result), fdr)
