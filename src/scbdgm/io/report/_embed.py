"""Turns tables into the data that the page's scripts read."""

import gzip
import json
from base64 import b64encode
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Json = dict[str, Any]


def as_columns(table: pd.DataFrame) -> Json:
    """Return a table in the form that ``page/data.js`` turns into rows."""
    return {"$columns": {name: _plain(values) for name, values in table.items()}}


def _plain(values: pd.Series) -> list:
    if pd.api.types.is_float_dtype(values):
        # Significant digits keep the smallest p-values.
        return as_lists(np.array([float(f"{number:.4g}") for number in values.tolist()]))
    return values.to_numpy(object, copy=True, na_value=None).tolist()


def as_lists(numbers: NDArray[np.float64]) -> list:
    """Return an array as lists, with None for what JSON cannot hold."""
    plain = numbers.astype(object)
    plain[~np.isfinite(numbers)] = None
    return plain.tolist()


def packed(data: Json) -> str:
    """Return the data as gzipped JSON in base 64, in which no name can be taken for markup."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return b64encode(gzip.compress(text.encode(), compresslevel=4, mtime=0)).decode()
