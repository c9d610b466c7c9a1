"""Sees to it that an AnnData can be saved with its result. anndata objects only after overwriting the file."""

import warnings
from io import BytesIO

import h5py
import pandas as pd
from anndata import AnnData
from anndata.io import write_elem

from .._adata import with_plain_text
from .._messages import logger, warn

# SeuratDisk leaves a column under the name that h5ad keeps for the index.
_RESERVED, _INSTEAD = "_index", "original_index"


def make_savable(adata: AnnData) -> None:
    """Remove the obstacles that other software put there, and that can go without changing a value."""
    for slot, table in _tables(adata).items():
        if (repaired := _repaired(table)) is table:
            continue
        if _RESERVED in table and _RESERVED not in repaired:
            logger.warning("Renamed %s[%r] to %r, as it could not be saved under that name.", slot, _RESERVED, _INSTEAD)
        if slot != "raw.var":
            setattr(adata, slot, repaired)
            continue
        # `raw.var` cannot be assigned.
        table.index, table.columns = repaired.index, repaired.columns
        for name, values in repaired.items():
            table[name] = values


def warn_if_unsavable(adata: AnnData) -> None:
    """Warn, before a fit, of the obstacles that only the user can remove."""
    for slot, table in _tables(adata).items():
        # Only labels and types are tried. On saving, anndata turns text that repeats into categories.
        is_tried = [not isinstance(values.dtype, pd.StringDtype) or values.is_unique for _, values in table.items()]
        empty = _repaired(table.iloc[:0, is_tried])
        if (error := _error_on_writing(empty)) is not None:
            culprits = (f"{slot}[{name!r}]" for name in empty if _error_on_writing(empty[[name]]))
            warn(
                f"This AnnData cannot be saved as it is, with or without the result: anndata refuses "
                f"{next(culprits, slot)} ({error}). Convert, rename or drop it before saving."
            )


def _tables(adata: AnnData) -> dict[str, pd.DataFrame]:
    tables = {"obs": adata.obs, "var": adata.var, "raw.var": None if adata.raw is None else adata.raw.var}
    return {slot: table for slot, table in tables.items() if isinstance(table, pd.DataFrame)}


def _repaired(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table itself if it needs no repair."""
    if _RESERVED in table and _INSTEAD not in table:
        table = table.rename(columns={_RESERVED: _INSTEAD})
    ordinary_text = pd.DataFrame(index=["text"])
    if ordinary_text.index.dtype != object and _error_on_writing(ordinary_text):
        table = with_plain_text(table)
    return table


def _error_on_writing(table: pd.DataFrame) -> Exception | None:
    with h5py.File(BytesIO(), "w") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            write_elem(file, "table", table)
        except Exception as error:  # anndata raises half a dozen kinds
            return error
    return None
