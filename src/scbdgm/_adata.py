"""What reading and writing any AnnData needs, be it in memory, a view, backed or lazy."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ._messages import arg, func, some

# counts, raw_counts, counts_RNA, UMIs... Not "spliced", "SCT" or "soupx_counts", which hold other whole numbers.
COUNT_LAYER = re.compile(r"(X[-_.])?((counts?|raw|umis?|rna|originalexp)[-_. ]?)+", re.IGNORECASE)


def check_is_anndata(adata: object) -> None:
    """Refuse anything else, with a hint for the usual slips."""
    if isinstance(adata, AnnData):
        return
    if adata is None:
        hint = f"`tl` functions work in place and return None unless {arg('copy', True)}."
    elif isinstance(adata, str | PathLike):
        hint = f"Read the file with {func('io.read_counts')} first."
    elif parts := _parts_of_container(adata):
        hint = f"Pass the part that holds the RNA counts, which then takes the results: one of {some(parts)}."
    else:
        hint = "For a plain table, use `scbdgm.BRIDGE`."
    raise TypeError(f"Expected an AnnData, not {type(adata).__name__}. {hint}")


def _parts_of_container(container: object) -> list[str]:
    """Spell out how to get each AnnData of a MuData or a SpatialData."""
    for slot in ("mod", "tables"):
        if isinstance(parts := getattr(container, slot, None), Mapping):
            return [f"`.{slot}[{name!r}]`" for name in parts]
    return []


def layer_names(adata: AnnData) -> list[str]:
    """Return the names of the layers. From anndata 0.13 on, ``X`` is among them as None."""
    return [name for name in adata.layers if name is not None]


def count_layers(adata: AnnData) -> list[str]:
    """Return the layers that are named like counts, "counts" itself first."""
    return sorted(filter(COUNT_LAYER.fullmatch, layer_names(adata)), key=lambda name: (name != "counts", name))


def in_memory(value: Any) -> Any:
    """Load what ``anndata.experimental.read_lazy`` left on disk: a table, a column, an array or a dict of them."""
    # pandas shows columns and labels as attributes, and one may be named "compute".
    if isinstance(value, pd.DataFrame | pd.Series):
        return value
    if hasattr(value, "to_memory"):
        return value.to_memory()
    if hasattr(value, "xindexes"):
        return pd.Series(value.compute().variable.data)
    if isinstance(value, Mapping):
        return {name: in_memory(item) for name, item in value.items()}
    return value.compute() if hasattr(value, "compute") else value


def with_plain_text(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with text as Python objects: anndata 0.12 cannot write the strings of pandas 3."""
    plain = table.copy(deep=False)
    if _is_pandas_text(table.index.dtype):
        plain.index = table.index.astype(object)
    for name, dtype in table.dtypes.items():
        if _is_pandas_text(dtype):
            plain[name] = table[name].astype(object).where(table[name].notna(), np.nan)
        elif isinstance(dtype, pd.CategoricalDtype) and _is_pandas_text(dtype.categories.dtype):
            plain[name] = table[name].cat.rename_categories(dtype.categories.astype(object))
    return plain


def _is_pandas_text(dtype: object) -> bool:
    return isinstance(dtype, pd.StringDtype | pd.ArrowDtype) and pd.api.types.is_string_dtype(dtype)


def can_be_copied(adata: AnnData) -> bool:
    """Tell whether ``adata.copy()`` works, which it does not on open h5ad or zarr arrays."""
    if adata.isbacked or adata.is_view:
        return not adata.isbacked
    return all(matrix is None or hasattr(matrix, "copy") for matrix in (adata.X, *adata.layers.values()))


def free_name(wanted: str, taken: set[str]) -> str:
    """Make a key that files can hold. Zarr keys are folders, and some file systems ignore letter case."""
    name = base = re.sub(r"[^\w+-]", "_", wanted)[:100]
    folded, number = {other.casefold() for other in taken}, 1
    while name.casefold() in folded:
        number += 1
        name = f"{base}_{number}"
    return name


@contextmanager
def all_or_nothing(adata: AnnData) -> Iterator[None]:
    """Undo a write that an error or Ctrl-C cuts short. Inside, assign ``obs`` and ``var`` whole."""
    before: dict[str, Any] = {slot: dict(getattr(adata, slot)) for slot in ("uns", "obsm", "varp")}
    before |= {"obs": adata.obs, "var": adata.var}
    try:
        yield
    except BaseException:
        for slot, content in before.items():
            setattr(adata, slot, content)
        raise
