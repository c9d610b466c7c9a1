"""What reading and writing any AnnData needs, be it in memory, a view, backed or lazy."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
from anndata import AnnData


def check_is_anndata(adata: Any) -> None:
    """Refuse anything else, with a hint for the two usual slips."""
    if not isinstance(adata, AnnData):
        hint = (
            "`tl` functions work in place and return None unless `copy=True`."
            if adata is None
            else "For a plain table, use `scbdgm.BRIDGE`."
        )
        raise TypeError(f"Expected an AnnData, not {type(adata).__name__}. {hint}")


def in_memory(value: Any) -> Any:
    """Load what ``anndata.experimental.read_lazy`` left on disk: a table, a column, an array or a dict of them."""
    if hasattr(value, "to_memory"):
        return value.to_memory()
    if hasattr(value, "xindexes"):
        return pd.Series(value.compute().variable.data)
    if isinstance(value, Mapping):
        return {name: in_memory(item) for name, item in value.items()}
    return value.compute() if hasattr(value, "compute") else value


def can_be_copied(adata: AnnData) -> bool:
    """Tell whether ``adata.copy()`` works, which it does not on open h5ad or zarr arrays."""
    if adata.isbacked or adata.is_view:
        return not adata.isbacked
    return all(matrix is None or hasattr(matrix, "copy") for matrix in (adata.X, *adata.layers.values()))


@contextmanager
def all_or_nothing(adata: AnnData) -> Iterator[None]:
    """Undo a write that an error or Ctrl-C cuts short."""
    uns, obs, var, varp = dict(adata.uns), adata.obs, adata.var, dict(adata.varp)
    try:
        yield
    except BaseException:
        adata.uns, adata.obs, adata.var, adata.varp = uns, obs, var, varp
        raise
