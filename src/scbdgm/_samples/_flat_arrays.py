"""Turns samples' values and modules into a few flat arrays that any file can hold, and back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._adata import in_memory
from .._store import Modules
from ._detection import Detection
from ._measurements import Measurements
from ._rewiring import GeneTies
from ._values import Measured, SampleValues

_RECORDS: dict[str, Any] = {
    kind.__name__: kind for kind in (Detection, GeneTies, Measured, Measurements, Modules, SampleValues)
}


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
        if kind == "plain":
            return content
        if kind == "text":
            return np.array(content, object)
        if isinstance(content, dict):
            parts = {name: build(*part) for name, part in content.items()}
            if kind in _RECORDS:
                return _RECORDS[kind](**parts)
            return pd.DataFrame(parts) if kind == "DataFrame" else parts
        array, unread[kind] = np.split(unread.get(kind, np.empty(0, kind)), [np.prod(content)])
        return array.reshape(content)

    return build(*json.loads(str(unread["layout"])))
