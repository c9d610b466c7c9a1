"""Turns a study into the nested dict that ``uns`` holds, and back from any format version."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._adata import in_memory, with_plain_text
from .._messages import func
from .._settings import Settings
from ._formats import migrate, migrate_settings, modules_from_numbers
from ._records import FORMAT_VERSION, Modules, State, StoredComparison, StoredNetwork, Uncompared, module_column
from ._rounded_pairs import rounded, unrounded
from ._study import Study, Subset, find_in

_NAN_IF_ABSENT: dict[str, Any] = {"target_sum": np.nan, "lam": np.nan}
_VALUES = "kept_values"


def pack(study: Study) -> dict[str, Any]:
    """Return what ``uns[key]`` holds."""
    subsets = study.select()
    # The comparisons of a call share their modules, which are stored once.
    modules = dict.fromkeys(one.modules for subset in subsets for one in subset.records if one.modules is not None)
    numbers = {one: str(number) for number, one in enumerate(modules)}
    numbered = _numbered([_pack_subset(subset, numbers) for subset in subsets])
    skipped = sorted(((one, sub.within) for sub in subsets for one in sub.uncompared), key=lambda pair: pair[0].call)
    uncompared = [_entries(one) | {"within": within} for one, within in skipped]
    unfitted = pd.DataFrame(study.unfitted.items(), columns=["within", "reason"])
    packed = _storable(
        {
            "format_version": FORMAT_VERSION,
            "params": study.settings.plain_values(),
            "unfitted": unfitted if len(unfitted) else None,
            "checksums": study.checksums,
            "replication": dict(study.replication),
            "modules": _numbered([_entries(one) for one in modules]) or None,
            "uncompared": _numbered(uncompared) or None,
            # Format 2 named the subsets "levels".
            **(numbered["0"] if study.settings.within is None else {"levels": numbered}),
        }
    )
    return packed | {"n_entries": _count_entries(packed) + 1} | _storable({_VALUES: in_memory(study.kept_values)})


def unpack(adata: AnnData, key: str) -> Study:
    """Return the study that ``uns[key]`` holds."""
    stored = adata.uns[key]
    if (version := in_memory(stored["format_version"])) > FORMAT_VERSION:
        raise ValueError(
            f"uns[{key!r}] has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade scbdgm."
        )
    if not is_complete(stored):
        raise ValueError(
            f"The result in uns[{key!r}] is incomplete or mixed with another, as after merging objects that were "
            f"fitted apart. Run {func('tl.bridge')} again."
        )
    first_network = packed_subsets(stored)[0]["networks"]["0"]
    settings = _record(Settings, migrate_settings(in_memory(stored["params"]), first_network, version))
    unfitted = in_memory(stored["unfitted"])[["within", "reason"]].to_numpy() if "unfitted" in stored else []
    checksums = _as_packed(in_memory(stored.get("checksums")))
    replication = _as_packed(in_memory(stored.get("replication", {})))
    subsets = _PackedSubsets(adata, settings, stored)
    return Study(settings, subsets, dict(unfitted), checksums, replication, stored.get(_VALUES, {}))


def is_complete(stored: Mapping[str, Any]) -> bool:
    """``concat`` merges nested dicts entry by entry, which can drop parts of a result or add those of another."""
    needed = {name: value for name, value in stored.items() if name != _VALUES}
    return bool(in_memory(stored.get("n_entries")) == _count_entries(needed))


def packed_subsets(stored: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the part of a packed study that belongs to each of its subsets."""
    return _in_order(stored["levels"]) if "levels" in stored else [stored]


def packed_gene_tables(stored: Mapping[str, Any]) -> list[pd.DataFrame]:
    """Return the genes of each subset, the switched ones and the members of given sets, and unpack nothing else."""
    given = [in_memory(one) for one in stored.get("modules", {}).values() if in_memory(one["are_given"])]
    members = [one["genes"].iloc[one["members"]["gene"].unique()] for one in given]
    comparisons = [one for subset in packed_subsets(stored) for one in subset.get("comparisons", {}).values()]
    switched = [in_memory(one["switched"]) for one in comparisons if "switched" in one]
    return [*(in_memory(subset["genes"]) for subset in packed_subsets(stored)), *members, *switched]


def packed_group_sizes(stored: Mapping[str, Any]) -> pd.DataFrame:
    """Return each network's ``within``, ``group`` and ``n_cells``, without unpacking the rest."""
    return pd.DataFrame(
        in_memory({"within": subset.get("within"), "group": network["group"], "n_cells": network["n_cells"]})
        for subset in packed_subsets(stored)
        for network in subset["networks"].values()
    )


class _PackedSubsets(Mapping[str | None, Subset]):
    """Unpacks a subset when it is first asked for, so that reading one does not cost as much as reading all."""

    def __init__(self, adata: AnnData, settings: Settings, stored: Mapping[str, Any]) -> None:
        self._adata, self._settings = adata, settings
        self._packed = {in_memory(packed.get("within")): packed for packed in packed_subsets(stored)}
        self._uncompared = _in_order(stored.get("uncompared", {}))
        self._version = in_memory(stored["format_version"])
        self._modules = cache(lambda number: Modules(**_as_packed(in_memory(stored["modules"][number]))))
        self._unpacked: dict[str | None, Subset] = {}

    def __getitem__(self, within: str | None) -> Subset:
        if within not in self._unpacked:
            self._unpacked[within] = self._unpack(within)
        return self._unpacked[within]

    def __iter__(self) -> Iterator[str | None]:
        return iter(self._packed)

    def __len__(self) -> int:
        return len(self._packed)

    def _unpack(self, within: str | None) -> Subset:
        packed = migrate(_as_packed(in_memory(self._packed[within])), self._version)
        uncompared = [in_memory(one) for one in self._uncompared if in_memory(one.get("within")) == within]
        genes = packed["genes"]
        positions = find_in(self._adata.var_names, genes["name"])
        networks = [
            unrounded(self._linked(StoredNetwork, _NAN_IF_ABSENT | one), one) for one in _in_order(packed["networks"])
        ]
        comparisons = [self._linked(StoredComparison, one) for one in _in_order(packed.get("comparisons", {}))]
        return Subset(
            settings=self._settings,
            within=within,
            genes=genes,
            positions=positions,
            cells=packed["cells"],
            networks=[self._with_modules_of_var(network, genes, positions) for network in networks],
            absent_genes=[str(gene) for gene in packed.get("absent_genes", [])],
            state=_state(packed["state"], len(genes)) if "state" in packed else None,
            pooled=_record(StoredNetwork, _NAN_IF_ABSENT | packed["pooled"]) if "pooled" in packed else None,
            comparisons=list(map(self._without_removed_genes, comparisons)),
            uncompared=[_record(Uncompared, one) for one in uncompared],
        )

    def _without_removed_genes(self, comparison: StoredComparison) -> StoredComparison:
        """Drop the switched genes that ``var`` has lost. Unlike fitted ones, nothing refers to them by row."""
        if (switched := comparison.switched) is None:
            return comparison
        return replace(comparison, switched=switched[find_in(self._adata.var_names, switched["name"]) >= 0])

    def _with_modules_of_var(self, network: StoredNetwork, genes: pd.DataFrame, positions: np.ndarray) -> StoredNetwork:
        """Give a network of format 1 its modules, which are in ``var`` alone."""
        column = module_column(network.varp_key)
        if network.has_all_pairs or network.modules is not None or column not in self._adata.var:
            return network
        codes = pd.Categorical(in_memory(self._adata.var[column])).codes
        numbers = np.where(positions >= 0, codes[positions], -1)
        return replace(network, modules=modules_from_numbers(genes, network, numbers))

    def _linked(self, kind: Any, entries: dict[str, Any]) -> Any:
        """Build a record, with its modules in place of their number."""
        number = entries.get("modules")
        return _record(kind, entries | {"modules": self._modules(number)} if isinstance(number, str) else entries)


def _state(entries: Mapping[str, Any], n_own_genes: int) -> State:
    without_factors = np.zeros((n_own_genes + len(entries["others"]), 0))
    return State(**{"loadings": without_factors, **entries})


def _pack_subset(subset: Subset, numbers: Mapping[Modules, str]) -> dict[str, Any]:
    def linked(record: Any) -> dict[str, Any]:
        return _entries(record) | {"modules": numbers.get(record.modules)}

    return {
        "within": subset.within,
        "genes": subset.genes,
        "cells": subset.cells,
        "absent_genes": subset.absent_genes,
        "state": subset.state and _entries(subset.state),
        "pooled": subset.pooled and _entries(subset.pooled),
        "networks": _numbered([rounded(linked(one)) for one in subset.networks]),
        "comparisons": _numbered(list(map(linked, subset.comparisons))) or None,
    }


def _count_entries(stored: Mapping[str, Any]) -> int:
    nested = [value for value in stored.values() if isinstance(value, dict)]
    return len(stored) - len(nested) + sum(map(_count_entries, nested))


def _record(kind: Any, entries: Mapping[str, Any]) -> Any:
    """Build a record from those entries that are its fields."""
    return kind(**{item.name: entries[item.name] for item in fields(kind) if item.name in entries})


def _entries(record: Modules | State | StoredNetwork | StoredComparison | Uncompared) -> dict[str, Any]:
    return {item.name: getattr(record, item.name) for item in fields(record)}


def _numbered(records: list[Any]) -> dict[str, Any]:
    """Key records by number: a label such as ``CD4/CD8`` can only be a value."""
    return {str(number): record for number, record in enumerate(records)}


def _in_order(numbered: Mapping[str, Any]) -> list[Any]:
    return [numbered[number] for number in sorted(numbered, key=int)]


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
        texts = [name for name, dtype in value.dtypes.items() if dtype.kind not in "biufc" and dtype != "category"]
        table = value.copy(deep=False)
        table.index = pd.RangeIndex(len(table))
        for name in texts:
            table[name] = pd.Categorical(table[name].array)
        return with_plain_text(table)
    if np.ndim(value) > 0:
        array = np.asarray(value)
        return array.astype(object) if array.dtype.kind == "U" else array
    scalar = value.item() if isinstance(value, np.generic) else value
    # Files have no integer for a 128-bit seed.
    return str(scalar) if isinstance(scalar, int) and not -(2**63) <= scalar < 2**63 else scalar


def _is_stored_by_absence(value: object) -> bool:
    """NaN differs from itself, so ``concat(uns_merge="same")`` would drop it and leave the result incomplete."""
    if isinstance(value, pd.DataFrame | dict) and not len(value.keys()):
        return True
    if isinstance(value, list | tuple | np.ndarray) and not np.size(value):
        return True
    return value is None or (isinstance(value, float | np.floating) and bool(np.isnan(value)))
