"""Reads and writes the slots of an AnnData that hold a study."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._adata import can_be_copied, check_is_anndata, free_name, in_memory
from .._checks import as_names
from .._messages import arg, func, logger, some, warn
from .._settings import Settings
from ._changes import read_used, warn_of_changes, with_checksums
from ._packing import is_complete, pack, packed_subsets, unpack
from ._records import StoredNetwork, edge_matrix, module_column
from ._saving import make_savable, warn_if_unsavable
from ._score_slots import changing_result, scores_key
from ._spatial_names import as_allowed, check_allowed, is_spatial_table
from ._study import Study, Subset

_read: ContextVar[Study | None] = ContextVar("read", default=None)


def check_writable(adata: AnnData, key: str, *, copy: bool) -> None:
    """Refuse, before any work, a key or an object that could not take the result."""
    if not isinstance(key, str) or not re.fullmatch(r"[^/\\\0]+", key) or key in (".", ".."):
        raise ValueError(
            f"{arg('key_added')} must be a name without slashes, which h5ad and zarr cannot store, not {key!r}."
        )
    if occupied := _entries_of_the_user(adata, key):
        raise ValueError(
            f"{occupied[0]} holds something else, which would be overwritten. Choose another {arg('key_added')}."
        )
    if key in _varp_keys_of_others(adata, key):
        raise ValueError(f"varp[{key!r}] holds a group's network of another result. Choose another {arg('key_added')}.")
    for slot, names in _entries_of_a_fit(key).items():
        check_allowed(adata, slot, names, f"Choose another {arg('key_added')}.")
    check_can_change(adata, copy=copy, has_result=key in adata.uns)
    if key not in adata.uns:
        warn_if_unsavable(adata)


def check_can_change(adata: AnnData, *, copy: bool, has_result: bool = True) -> None:
    """Refuse a backed object that can neither be copied as asked, nor changed."""
    if copy and not can_be_copied(adata):
        raise ValueError(
            f"A backed AnnData cannot be copied. Leave out {arg('copy')}: the result goes to memory, not to the file."
        )
    if adata.isbacked and adata.is_view:
        remedy = "Use the whole object" if has_result else f"Pass the whole object with {arg('mask_obs')}"
        raise ValueError(f"A view of a backed AnnData cannot take results. {remedy}.")


def read_subset(adata: AnnData, key: str, within: object = None) -> Subset:
    """Return one subset of the study under ``key``; ``None`` will do if there is only one."""
    return read_study(adata, key).subset(within)


def read_study(adata: AnnData, key: str, *, to_test: bool = False) -> Study:
    """Return all that is stored under ``key``, and say where ``adata`` has changed since.

    Who reads ``to_test`` may be about to replace an outdated test, and is told only of the fit.
    """
    if (study := _read.get()) is not None:
        return study
    check_is_anndata(adata)
    if not _is_result(adata.uns.get(key)):
        others = result_keys(adata)
        remedy = (
            f"Pass {arg('key')} as one of: {some(others)}."
            if others
            else f"Run {func('tl.bridge')} first. Note that `anndata.concat` drops `uns` unless `uns_merge` is set."
        )
        raise ValueError(f"There is no result in uns[{key!r}]. {remedy}")
    study = unpack(adata, key)
    warn_of_changes(adata, key, study, of_tests=not to_test)
    return study


@contextmanager
def already_read(study: Study) -> Iterator[None]:
    """Let getters take this study. A plot or report calls many, and has read and checked it before the first."""
    token = _read.set(study)
    try:
        yield
    finally:
        _read.reset(token)


def write(adata: AnnData, key: str, study: Study, cells: Mapping[str, NDArray]) -> None:
    """Store a new fit in place of any earlier one under ``key``. ``cells`` become columns of ``obs``."""
    stale = _varp_keys(adata.uns.get(key))
    if key not in adata.uns and _was_fitted(adata, key):
        # No record says what the earlier fit wrote, so what bears its names is taken for its own.
        stale, taken = {key}, set(adata.varp)
    else:
        taken = set(adata.varp) | _names_with_modules(adata)
    taken = (taken - stale) | _varp_keys_of_others(adata, key)
    subsets = []
    matrices: dict[str, sparse.csr_matrix] = {}
    used_genes = np.zeros(adata.n_vars, bool)
    for subset in study.select():
        positions = subset.positions
        networks = []
        for network in subset.networks:
            name = _varp_key(adata, key, subset, network, taken | set(matrices))
            matrices[name] = edge_matrix(network.edges, "weight", positions, adata.n_vars)
            used_genes[positions] |= network.fitted
            networks.append(replace(network, varp_key=name))
        subsets.append(replace(subset, networks=networks))
    if study.settings.within is None and not subsets[0].grouped and key not in matrices:
        warn(f"varp[{key!r}] or var[{module_column(key)!r}] is yours, so the weights are in varp[{some(matrices)!r}].")
    if key in adata.uns:
        logger.info("Replacing the earlier result under %r, with its comparisons and modules.", key)

    has_lost_record = _was_fitted(adata, key) and not is_complete(adata.uns.get(key, {}))
    # Modules of an earlier fit can outlive its `uns` entry, as after `concat`.
    old_modules = [module_column(name) for name in stale | set(matrices)]
    obs = in_memory(adata.obs).drop(columns=f"{key}_antibody_depth", errors="ignore")
    obs = obs.assign(**{f"{key}_{name}": values for name, values in cells.items()})
    var = in_memory(adata.var).drop(columns=old_modules, errors="ignore").assign(**{f"{key}_used": used_genes})
    if var.index.dropna().inferred_type != "string":
        var.index = as_names(var.index)  # anndata would make text of them too, but "7157.0" of 7157.0
    varp = {name: matrix for name, matrix in adata.varp.items() if name not in stale} | matrices
    with changing_result(adata, key, is_new_fit=True):
        # Assigning a whole slot makes a view an object of its own; a nested write would change its parent.
        adata.obs, adata.var, adata.varp = obs, var, varp
        adata.uns[key] = pack(with_checksums(adata, key, study.with_subsets(subsets)))
        make_savable(adata)
        if has_lost_record and (unclaimed := _unclaimed_entries(adata, key)):
            warn(f"These may be of an earlier fit, whose record is gone. If so, drop them: {some(unclaimed)}.")
    logger.info("Stored the result in uns[%r] and the weights in varp: %s.", key, some(matrices))


def update(adata: AnnData, key: str, study: Study, tested: Iterable[str] | None = None) -> None:
    """Store a study that was read from ``key`` and has gained modules, or a call that ``tested`` columns of ``obs``."""
    packed = pack(study if tested is None else with_checksums(adata, key, study, tested))
    with changing_result(adata, key):
        adata.uns[key] = packed
        make_savable(adata)


def read_cell_columns(adata: AnnData, key: str, settings: Settings) -> dict[str, NDArray]:
    """Return which cells the fit ``used``, their ``library_size``, their ``depth`` and any ``antibody_depth``."""
    numbers = {"depth": f"{key}_depth" if settings.estimated_depth else f"{key}_library_size"}
    numbers["library_size"] = f"{key}_library_size"
    if settings.antibody_depth:
        numbers["antibody_depth"] = f"{key}_antibody_depth"
    if missing := [name for name in dict.fromkeys([f"{key}_used", *numbers.values()]) if name not in adata.obs]:
        raise ValueError(f"`obs` has lost {some(missing)}, which the fit wrote. Run {func('tl.bridge')} again.")
    columns = {role: in_memory(adata.obs[name]).to_numpy(np.float64) for role, name in numbers.items()}
    return {"used": read_used(adata, key)} | columns


def result_keys(adata: AnnData) -> list[str]:
    """Return the keys of ``uns`` that hold a study."""
    return [key for key, value in adata.uns.items() if _is_result(value)]


def _is_result(value: object) -> bool:
    return isinstance(value, Mapping) and "format_version" in value


def _varp_key(adata: AnnData, key: str, subset: Subset, network: StoredNetwork, taken: set[str]) -> str:
    labels = [label for label in (subset.within, network.group if subset.grouped else None) if label is not None]
    is_taken = key.lower() in map(str.lower, taken) if is_spatial_table(adata) else key in taken
    return free_name(as_allowed(adata, "_".join([key, *labels])), taken) if labels or is_taken else key


def _was_fitted(adata: AnnData, key: str) -> bool:
    """Tell whether a fit has used the key. Its columns outlive its entry in ``uns``, as after ``concat``."""
    return _is_result(adata.uns.get(key)) or all(f"{key}_{name}" in adata.obs for name in ("used", "library_size"))


def _names_with_modules(adata: AnnData) -> set[str]:
    suffix = module_column("")
    return {name.removesuffix(suffix) for name in map(str, adata.var.columns) if name.endswith(suffix)}


def _unclaimed_entries(adata: AnnData, key: str) -> list[str]:
    """Name what is called like a product of a fit under ``key``, and belongs to no stored result."""
    claimed = {name for stored in adata.uns.values() for name in _varp_keys(stored)}
    networks, modules = (
        sorted(name for name in names - claimed if name.startswith(f"{key}_"))
        for names in (set(adata.varp), _names_with_modules(adata))
    )
    scores = [name for name in adata.obsm if name == scores_key(key) and name not in adata.uns]
    entries = {"varp": networks, "var": map(module_column, modules), "obsm": scores}
    return [f"{slot}[{name!r}]" for slot, names in entries.items() for name in names]


def _entries_of_the_user(adata: AnnData, key: str) -> list[str]:
    """Name what a fit would overwrite and no fit has written."""
    if key in adata.uns and not _is_result(adata.uns[key]):
        return [f"uns[{key!r}]"]
    if _was_fitted(adata, key):
        return []
    entries = _entries_of_a_fit(key).items()
    return [f"{slot}[{name!r}]" for slot, names in entries for name in names if name in getattr(adata, slot)]


def _entries_of_a_fit(key: str) -> dict[str, list[str]]:
    of_cells = [f"{key}_{name}" for name in ("used", "library_size", "depth", "antibody_depth")]
    return {"uns": [key], "obs": of_cells, "var": [f"{key}_used"]}


def _varp_keys(stored: Any) -> set[str]:
    subsets = packed_subsets(stored) if _is_result(stored) else []
    networks = [network for subset in subsets for network in subset.get("networks", {}).values()]
    return {str(in_memory(network["varp_key"])) for network in networks if "varp_key" in network}


def _varp_keys_of_others(adata: AnnData, key: str) -> set[str]:
    return {name for other, stored in adata.uns.items() if other != key for name in _varp_keys(stored)}
