"""Reads the user's ``obs`` and ``var`` columns."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._adata import in_memory
from .._checks import as_label
from .._messages import arg, some
from .._types import Mask

# How R, files and `concat` leave a column of True and False.
_TRUTH = {"true": True, "1": True, "false": False, "0": False, "nan": False, "na": False}


def column(table: pd.DataFrame, name: object, argument: str, where: str = "obs") -> pd.Series:
    """Return a column, or say which there are."""
    if not isinstance(name, str) or name not in table:
        raise ValueError(
            f"{arg(argument)} must name a column of `adata.{where}`, and {name!r} is none. "
            f"The columns are: {some(table.columns, 20) or 'none'}."
        )
    if list(table.columns).count(name) > 1:
        raise ValueError(f"`adata.{where}` has several columns named {name!r}. Rename or drop all but one.")
    return in_memory(table[name])


def as_labels(values: pd.Series) -> pd.Categorical:
    """Return the values as categories of text, in their own order, without unused ones; blanks are missing."""
    categories = pd.Categorical(in_memory(values))
    is_used = np.bincount(categories.codes.astype(np.intp) + 1, minlength=len(categories.categories) + 1)[1:] > 0
    found = categories.categories[is_used]
    # An index would widen float32, and a dose of 0.1 become 0.10000000149.
    texts = [as_label(category) for category in (found.to_numpy() if found.dtype.kind == "f" else found)]
    kept = pd.Index([text for text in dict.fromkeys(texts) if text.strip()], dtype=object)
    new_codes = np.full(len(is_used) + 1, -1)
    new_codes[:-1][is_used] = kept.get_indexer(pd.Index(texts, dtype=object))
    return pd.Categorical.from_codes(new_codes[categories.codes], kept)


def as_numbers(values: pd.Series) -> NDArray[np.float64] | None:
    """Return numbers, or dates and durations in days, with NaN where one is missing; None for anything else."""
    if is_time(values):
        since = values - pd.Timestamp(0, tz=values.dt.tz) if values.dtype.kind == "M" else values
        return (since / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan)
    is_number = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    return values.to_numpy(np.float64, na_value=np.nan) if is_number else None


def is_time(values: pd.Series) -> bool:
    """Tell whether a column holds dates or durations."""
    return values.dtype.kind in "mM"


def as_mask(table: pd.DataFrame, mask: Mask, argument: str, where: str) -> NDArray[np.bool_]:
    """Return a boolean array, or a boolean column given by name; missing values count as False."""
    mask = in_memory(mask)
    # Names are text, so a Series with a numbered index can only go by position.
    if isinstance(mask, pd.Series) and mask.index.dtype.kind not in "iu" and not mask.index.equals(table.index):
        if not (mask.index.is_unique and table.index.isin(mask.index).all()):
            raise ValueError(
                f"The index of {arg(argument)} does not name each of `adata.{where}_names` once. "
                "To go by position instead, pass `.to_numpy()` of it."
            )
        mask = mask.reindex(table.index)
    if isinstance(mask, str):
        return _column_as_mask(column(table, mask, argument, where), f"{where}[{mask!r}]", argument)
    values = pd.Series(np.ravel(mask))
    if not is_boolean(values) or len(values) != len(table):
        raise ValueError(
            f"{arg(argument)} must be True or False for each of the {len(table):,} rows of `adata.{where}`, "
            f"but has {len(values):,} values of type {values.dtype}."
        )
    return values.astype(object).astype("boolean").to_numpy(bool, na_value=False)


def _column_as_mask(values: pd.Series, place: str, argument: str) -> NDArray[np.bool_]:
    labels = as_labels(values)
    if others := [label for label in labels.categories if label.casefold() not in _TRUTH]:
        raise ValueError(f"{arg(argument)} must be True or False in each row, but {place} holds {some(others, 3)}.")
    return np.array([*(_TRUTH[label.casefold()] for label in labels.categories), False])[labels.codes]


def is_boolean(values: object) -> bool:
    """Tell whether all values that are not missing are True or False."""
    return pd.api.types.infer_dtype(np.asarray(values, object).ravel(), skipna=True) == "boolean"


def covariate_names(obs: pd.DataFrame, covariates: object) -> list[str]:
    """Return the argument ``covariates`` as a list of columns."""
    if covariates is None:
        return []
    if isinstance(covariates, pd.DataFrame | Mapping) or not isinstance(covariates, Iterable):
        raise TypeError(f"{arg('covariates')} must be names of `obs` columns. Add the values to `adata.obs` first.")
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    for name in names:
        column(obs, name, "covariates")
    return sorted(names) if isinstance(covariates, set | frozenset) else names
