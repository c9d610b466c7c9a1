"""Writes the cells' scores of modules, and retires those whose modules are gone."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import pandas as pd
from anndata import AnnData

from .._adata import all_or_nothing, in_memory
from .._messages import arg, func, logger, some, warn
from ._packing import unpack
from ._records import Modules
from ._saving import make_savable
from ._spatial_names import as_allowed, check_allowed, is_spatial_table

# The entry of `uns[key_added]` that lists the columns of `obs` that hold scores, and so marks them as ours.
_SCORE_COLUMNS = "module_score_columns"


def scores_key(key: str) -> str:
    """Return where the scores of a fit's modules go, unless the user names a place."""
    return f"{key}_modules"


def score_columns(adata: AnnData, labels: Iterable[str], prefix: str) -> list[str]:
    """Name a column for each label. Labels and the names of given gene sets are the user's, and may hold anything."""
    names: dict[str, str] = {}  # by their lower case
    for label in labels:
        name = as_allowed(adata, prefix + re.sub(r"[^\w.+-]", "_", label))
        base, number = name, 1
        while name.casefold() in names or name in (".", "..", "_index", ""):
            number += 1
            name = as_allowed(adata, f"{base}_{number}") if is_spatial_table(adata) else f"{name}+"
        names[name.casefold()] = name
    return list(names.values())


def check_scores_writable(adata: AnnData, key_added: str, names: Sequence[str]) -> None:
    """Refuse to put scores in the place of anything but earlier scores."""
    if not isinstance(key_added, str) or key_added in ("", ".", "..") or set(key_added) & set("/\\\0"):
        raise ValueError(f"{arg('key_added')} must be a name without slashes, not {key_added!r}.")
    earlier = _earlier_scores(adata, key_added)
    for slot in ("obsm", "uns"):
        if earlier is None and key_added in getattr(adata, slot):
            raise ValueError(
                f"{slot}[{key_added!r}] holds something else, which would be overwritten. "
                f"Choose another {arg('key_added')}."
            )
        check_allowed(adata, slot, [key_added], f"Choose another {arg('key_added')}.")
    check_allowed(adata, "obs", names, f"Give a {arg('prefix')}.", replaced=earlier or [])
    if taken := [name for name in names if name in adata.obs and name not in (earlier or [])]:
        raise ValueError(f"`obs` already has {some(taken, 3)}, which would be overwritten. Give a {arg('prefix')}.")
    if genes := adata.var_names.intersection(names).tolist():
        raise ValueError(f"Plots could not tell the scores from the genes {some(genes, 3)}. Give a {arg('prefix')}.")


def write_scores(adata: AnnData, key_added: str, scores: pd.DataFrame, key: str, modules: Iterable[Modules]) -> None:
    """Store cells x modules in ``obsm``, and in ``obs``, where Scanpy's plots look, in place of earlier scores."""
    obs = in_memory(adata.obs).drop(columns=_earlier_scores(adata, key_added) or [], errors="ignore")
    source = {"key": key, "checksums": " ".join(one.checksum for one in modules)}
    with all_or_nothing(adata):
        adata.uns[key_added] = {_SCORE_COLUMNS: scores.columns.to_numpy(object), **source}
        adata.obs = pd.concat([obs, scores], axis=1)
        make_savable(adata)
        adata.obsm[key_added] = scores.set_axis(adata.obs_names)


@contextmanager
def changing_result(adata: AnnData, key: str, *, is_new_fit: bool = False) -> Iterator[None]:
    """Change the result under ``key`` whole or not at all, and retire the scores of modules that it loses."""
    before = _module_checksums(adata, key) if _scores_of(adata, key) and not is_new_fit else set()
    with all_or_nothing(adata):
        yield
        lost = before and before - _module_checksums(adata, key)
        for name, record in _scores_of(adata, key).items():
            # Format 2 does not say which modules were scored.
            if is_new_fit or lost.intersection(record["checksums"].split() if "checksums" in record else lost):
                _retire_scores(adata, key, name, record)


def _scores_of(adata: AnnData, key: str) -> dict[str, Mapping]:
    """Return the records of the scores that are, or in format 2 may be, of the result under ``key``."""
    records = {name: in_memory(record) for name, record in adata.uns.items() if _is_score_record(record)}
    of_others = {scores_key(other) for other in adata.uns if other != key}
    return {name: one for name, one in records.items() if one.get("key", "" if name in of_others else key) == key}


def _module_checksums(adata: AnnData, key: str) -> set[str]:
    subsets = unpack(adata, key).select()
    return {one.modules.checksum for subset in subsets for one in subset.records if one.modules is not None}


def _retire_scores(adata: AnnData, key: str, name: str, record: Mapping) -> None:
    """Remove outdated scores from the fit's own place. Those that the user put elsewhere may be meant to last."""
    columns, again = _earlier_scores(adata, name), f"Run {func('tl.score_modules')} for present ones."
    if name != scores_key(key):
        adata.uns[name] = {**record, "key": ""}
        if columns or name in adata.obsm:
            warn(f"The scores in obsm[{name!r}] and in `obs` are of modules that uns[{key!r}] no longer has. {again}")
        return
    del adata.uns[name]
    if columns is not None:
        adata.obs = in_memory(adata.obs).drop(columns=columns, errors="ignore")
        adata.obsm.pop(name, None)
        logger.warning(f"Removed the scores in obsm[{name!r}] and in `obs`, as their modules were replaced. {again}")


def _is_score_record(value: object) -> bool:
    return isinstance(value, Mapping) and _SCORE_COLUMNS in value


def _earlier_scores(adata: AnnData, key_added: str) -> list[str] | None:
    """Return the columns of ``obs`` that hold earlier scores, or None if the key is not that of scores."""
    if not _is_score_record(adata.uns.get(key_added)):
        return None
    names = [str(name) for name in in_memory(adata.uns[key_added][_SCORE_COLUMNS])]
    stored = in_memory(adata.obsm.get(key_added))
    if stored is None:
        return names
    if not isinstance(stored, pd.DataFrame):
        return None
    # A column that the user has since changed is the user's.
    obs = in_memory(adata.obs)
    return [name for name in names if name in obs and name in stored and obs[name].equals(stored[name])]
