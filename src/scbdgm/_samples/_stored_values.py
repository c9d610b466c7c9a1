"""Keeps samples' values for the next design, and tells whether they are still those of the cells at hand."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.util import hash_array

from .._adata import in_memory
from .._checks import as_names
from .._input._features import feature_kinds
from .._settings import release
from .._store import Modules, hash_column
from ..pp._genes import gene_labels
from ..pp._reload import FittedCells
from ._detection import Detection
from ._measurements import Measurements
from ._rewiring import GeneTies
from ._statistics import STATISTICS
from ._values import Measured, SampleValues

_RECORDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Detection, GeneTies, Measured, Measurements, Modules, SampleValues)
}


def hash_cells(cells: FittedCells) -> NDArray[np.uint64]:
    """Return a hash of all that a test reads of each cell: its counts, its depths, and its labels in the fit."""
    settings, obs = cells.settings, cells.obs
    names = [name for name in (settings.within, settings.groupby, *settings.adjusted_columns) if name is not None]
    tables = [cells.counts.counts, *([] if cells.all_genes is None else [cells.all_genes.counts.counts])]
    numbers = [cells.used, cells.library_size, cells.depth, cells.antibody_depth]
    parts = [hash_array(table.fingerprints) for table in tables]
    parts += [hash_column(pd.Series(one, dtype=np.float64)) for one in numbers if one is not None]
    hashes = np.zeros(len(obs), np.uint64)
    for part in (*parts, *(hash_column(obs[name]) for name in names)):
        hashes = hash_array(hashes + part)
    return hashes


def hash_inputs(cells: FittedCells, of_cells: NDArray[np.uint64], given: Modules | None, *asked: object) -> str:
    """Return a hash of all cells and genes, of any ``given`` modules, and of what else was ``asked`` of the values."""
    digest = hashlib.sha256(repr((release(), list(STATISTICS), asked, int(of_cells.sum()))).encode())
    for var in (cells.var, *([] if cells.all_genes is None else [cells.all_genes.var])):
        symbols = cells.settings.gene_symbols if cells.settings.gene_symbols in var else None
        digest.update(repr([list(one) for one in (as_names(var.index), gene_labels(var, symbols))]).encode())
        digest.update(repr(list(feature_kinds(var))).encode())
    if given is not None:
        for table in (given.members, given.about):
            digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def as_arrays(record: object) -> dict[str, Any]:
    """Return one flat array for each type of number, and a ``layout``. Files are slow with many small arrays."""
    arrays: dict[str, list[NDArray]] = {}

    def describe(value: Any) -> list:
        if isinstance(value, pd.DataFrame):
            return ["DataFrame", {name: describe(column) for name, column in value.items()}]
        if isinstance(value, dict):
            return ["dict", {name: describe(part) for name, part in value.items()}]
        if (kind := type(value).__name__) in _RECORDS:
            names = [one.name for one in fields(value)] if is_dataclass(value) else value._fields
            return [kind, {name: describe(getattr(value, name)) for name in names}]
        if not np.ndim(value):
            return ["plain", value.item() if isinstance(value, np.generic) else value]
        if (array := np.asarray(value)).dtype.kind in "OU":
            return ["text", array.tolist()]
        arrays.setdefault(array.dtype.name, []).append(array.ravel())
        return [array.dtype.name, array.shape]

    layout = json.dumps(describe(record))
    return {"layout": layout} | {name: np.concatenate(parts) for name, parts in arrays.items()}


def from_arrays(stored: Mapping[str, Any]) -> Any:
    """Undo `as_arrays`."""
    unread = in_memory(stored)

    def build(kind: str, content: Any) -> Any:
        if kind in ("plain", "text"):
            return content if kind == "plain" else np.array(content, object)
        if isinstance(content, dict):
            parts = {name: build(*part) for name, part in content.items()}
            return parts if kind == "dict" else pd.DataFrame(parts) if kind == "DataFrame" else _RECORDS[kind](**parts)
        array, unread[kind] = np.split(unread.get(kind, np.empty(0, kind)), [np.prod(content)])
        return array.reshape(content)

    return build(*json.loads(str(unread["layout"])))
