"""Turns a study into the nested dict that ``uns`` holds, and back from any format version."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from .._adata import with_plain_text
from .._messages import func
from ._comparison_record import StoredComparison, Uncompared
from ._network_record import StoredNetwork
from ._result import Result, Study

FORMAT_VERSION = 2
_NAN_IF_ABSENT: dict[str, Any] = {"target_sum": np.nan, "lam": np.nan}


def pack(study: Study) -> dict[str, Any]:
    """Return what ``uns[key]`` holds."""
    levels = _numbered([_pack_result(result) for result in study.results])
    packed = _storable(
        {
            "format_version": FORMAT_VERSION,
            "params": study.params,
            "unfitted": study.unfitted,
            "uncompared": _numbered([_entries(one) for one in study.uncompared]) or None,
            **({"levels": levels} if study.has_levels else levels["0"]),
        }
    )
    return packed | {"n_entries": _count_entries(packed) + 1}


def unpack(stored: Mapping[str, Any], key: str) -> Study:
    """Return the study that ``uns[key]`` holds."""
    if stored["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"uns[{key!r}] has format version {stored['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade scbdgm."
        )
    # `concat` merges nested dicts entry by entry, which can drop parts of a result or add those of another.
    if stored.get("n_entries") != _count_entries(stored):
        raise ValueError(
            f"The result in uns[{key!r}] is incomplete or mixed with another, as after merging objects that were "
            f"fitted apart. Run {func('tl.bridge')} again."
        )
    stored = _as_packed(stored)
    if stored["format_version"] == 1:
        stored = _from_format_1(stored)
    params = dict(stored["params"])
    results = [_unpack_result(level, params) for level in packed_results(stored)]
    uncompared = [Uncompared(**entries) for entries in _in_order(stored.get("uncompared", {}))]
    return Study(params, results, stored.get("unfitted"), uncompared)


def packed_results(stored: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the part of a packed study that belongs to each of its results."""
    return _in_order(stored["levels"]) if "levels" in stored else [stored]


def _from_format_1(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Spell out what version 1 took for granted. Records keep their entries; new ones have defaults."""
    comparisons = {number: {**old, "call": int(number)} for number, old in stored.get("comparisons", {}).items()}
    params = {**stored["params"], "log_levels": False, "estimated_depth": False}
    return {**stored, "params": params, "comparisons": comparisons}


def _pack_result(result: Result) -> dict[str, Any]:
    return {
        "within": result.within,
        "genes": result.genes,
        "cells": result.cells,
        "absent_genes": result.absent_genes or None,
        "networks": _numbered([_entries(network) for network in result.networks]),
        "comparisons": _numbered([_entries(comparison) for comparison in result.comparisons]) or None,
    }


def _unpack_result(packed: Mapping[str, Any], params: dict[str, Any]) -> Result:
    return Result(
        params=params,
        genes=packed["genes"],
        cells=packed["cells"],
        networks=[StoredNetwork(**(_NAN_IF_ABSENT | entries)) for entries in _in_order(packed["networks"])],
        absent_genes=[str(gene) for gene in packed.get("absent_genes", [])],
        comparisons=[StoredComparison(**entries) for entries in _in_order(packed.get("comparisons", {}))],
        within=packed.get("within"),
    )


def _entries(record: StoredNetwork | StoredComparison | Uncompared) -> dict[str, Any]:
    return {item.name: getattr(record, item.name) for item in fields(record)}


def _numbered(records: list[Any]) -> dict[str, Any]:
    """Key records by number: a label such as ``CD4/CD8`` can only be a value."""
    return {str(number): record for number, record in enumerate(records)}


def _in_order(numbered: Mapping[str, Any]) -> list[Any]:
    return [numbered[number] for number in sorted(numbered, key=int)]


def _count_entries(value: Any) -> int:
    return sum(map(_count_entries, value.values())) if isinstance(value, Mapping) else 1


def _as_packed(value: Any) -> Any:
    """Undo the conversion of text by which pandas 3 makes a table from a file differ from the one saved."""
    if isinstance(value, Mapping):
        return {name: _as_packed(item) for name, item in value.items()}
    return with_plain_text(value) if isinstance(value, pd.DataFrame) else value


def _storable(value: Any) -> Any:
    """Convert to the types that h5ad and zarr give back unchanged."""
    if isinstance(value, Mapping):
        return {name: _storable(item) for name, item in value.items() if not _is_stored_by_absence(item)}
    if isinstance(value, pd.DataFrame):
        text = [name for name in value if not pd.api.types.is_numeric_dtype(value[name])]
        return with_plain_text(value.astype(dict.fromkeys(text, "category")).reset_index(drop=True))
    if np.ndim(value) > 0:
        array = np.asarray(value)
        return array.astype(object) if array.dtype.kind == "U" else array
    scalar = value.item() if isinstance(value, np.generic) else value
    # Files have no integer for a 128-bit seed.
    return str(scalar) if isinstance(scalar, int) and not -(2**63) <= scalar < 2**63 else scalar


def _is_stored_by_absence(value: object) -> bool:
    """NaN differs from itself, so ``concat(uns_merge="same")`` would drop it and leave the result incomplete."""
    return value is None or (isinstance(value, float | np.floating) and bool(np.isnan(value)))
