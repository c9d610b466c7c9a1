"""Checks of arguments."""

from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._messages import arg, some


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse a value that is none of the choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{arg(name)} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_positive(name: str, value: Any, *, whole: bool = False) -> None:
    """Refuse anything but a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{arg(name)} must be a positive {'integer' if whole else 'number'}, not {value!r}.")


def check_fdr(fdr: float | None, *, needed: bool = False) -> None:
    """Refuse a false discovery rate that is no proportion."""
    if fdr is None and needed:
        raise ValueError(f"{arg('fdr')} decides what counts as found, so it cannot be None. Give one such as 0.05.")
    if fdr is not None and not (isinstance(fdr, Real) and 0 < fdr <= 1):
        raise ValueError(f"{arg('fdr')} must lie above 0 and at most at 1, such as 0.05 for 5%, not {fdr!r}.")


def per_gene(name: str, value: Any, n_genes: int, *, whole: bool = False) -> NDArray:
    """Expand one positive number to all genes, or check that there is one for each."""
    kind = "integer" if whole else "number"
    values = np.asarray(value)
    if (
        values.dtype.kind not in "iuf"
        or not np.all(np.isfinite(values) & (values > 0))
        or (whole and np.any(values % 1))
    ):
        shown = repr(value) if values.ndim == 0 else some(values.ravel())
        raise ValueError(f"{arg(name)} must be 'auto', a positive {kind}, or one for each gene, not {shown}.")
    if values.shape not in ((), (n_genes,)):
        raise ValueError(f"{arg(name)} has {values.size} values for {n_genes} genes. Give one {kind}, or one per gene.")
    return np.broadcast_to(values, n_genes).astype(np.int64 if whole else np.float64)


def is_word(value: Any, word: str) -> bool:
    """Tell whether an argument that may also be an array is the given string."""
    return isinstance(value, str) and value == word


def as_label(value: Any) -> str:
    """Return a group's label as text. A column of integers with gaps is float, so 1.0 is "1"."""
    if type(value) is str:  # by far the commonest case
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value)) if isinstance(value, float | np.floating) and value % 1 == 0 else str(value)


def as_names(names: Iterable[Any]) -> pd.Index:
    """Return the names of genes as text. A missing one is "nan", the fly's gene that pandas reads as missing."""
    given = pd.Index(names, dtype=object, tupleize_cols=False)
    if pd.api.types.infer_dtype(given, skipna=False) == "string":
        return given
    return pd.Index(np.where(given.isna(), "nan", [as_label(name) for name in given]), dtype=object)
