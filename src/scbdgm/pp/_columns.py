"""Reads the user's ``obs`` and ``var`` columns."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import as_label, some


def column(table: pd.DataFrame, name: Any, argument: str, where: str = "obs") -> pd.Series:
    """Return a column, or say which there are."""
    if not isinstance(name, str) or name not in table:
        raise ValueError(
            f"`{argument}` must name a column of `adata.{where}`, and {name!r} is none. "
            f"The columns are: {some(table.columns, 20) or 'none'}."
        )
    return table[name]


def as_labels(values: pd.Series) -> pd.Categorical:
    """Return the values as categories of text, in their own order, without unused ones; blanks are missing."""
    categories = pd.Categorical(values).remove_unused_categories()
    texts = [as_label(category) for category in categories.categories]
    kept = pd.Index([text for text in dict.fromkeys(texts) if text.strip()], dtype=object)
    codes = np.append(kept.get_indexer(pd.Index(texts, dtype=object)), -1)[categories.codes]
    return pd.Categorical.from_codes(codes, kept)


def as_mask(table: pd.DataFrame, mask: Any, argument: str, where: str) -> NDArray[np.bool_]:
    """Return a boolean array, or a boolean column given by name; missing values count as False."""
    if isinstance(mask, pd.Series) and not mask.index.equals(table.index) and set(mask.index) == set(table.index):
        mask = mask.reindex(table.index)
    values = column(table, mask, argument, where) if isinstance(mask, str) else pd.Series(np.ravel(mask))
    if not is_boolean(values) or len(values) != len(table):
        raise ValueError(
            f"`{argument}` must be True or False for each of the {len(table):,} rows of `adata.{where}`, "
            f"but has {len(values):,} values of type {values.dtype}."
        )
    return values.astype(object).astype("boolean").to_numpy(bool, na_value=False)


def is_boolean(values: Any) -> bool:
    """Tell whether all values that are not missing are True or False."""
    return pd.api.types.infer_dtype(np.asarray(values, object).ravel(), skipna=True) == "boolean"
