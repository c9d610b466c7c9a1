"""Turns tables into the data that the page's scripts read."""

import gzip
import json
from base64 import b64encode
from typing import Any

import numpy as np
import pandas as pd

Json = dict[str, Any]


def as_columns(table: pd.DataFrame) -> Json:
    """Return a table in the form that ``page/data.js`` turns into rows."""
    return {"$columns": {name: _plain(values) for name, values in table.items()}}


def _plain(values: pd.Series) -> list:
    if pd.api.types.is_float_dtype(values):
        numbers = values.to_numpy(np.float64, na_value=np.nan)
        # Significant digits keep the smallest p-values.
        rounded = np.array([float(f"{number:.4g}") for number in numbers.tolist()])
        return np.where(np.isfinite(numbers), rounded.astype(object), None).tolist()
    return np.where(values.isna(), None, values.to_numpy(object)).tolist()


def packed(data: Json) -> str:
    """Return the data as gzipped JSON in base 64, in which no name can be taken for markup."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return b64encode(gzip.compress(text.encode(), compresslevel=4, mtime=0)).decode()
