"""Write tables that are safe to open in a spreadsheet."""

import csv
from os import PathLike

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype, is_numeric_dtype

from ._atomic import atomic_write
from .text._escape import escape


def write_table(df: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write a table as CSV, atomically, so that text stays text in a spreadsheet.

    CSV has no types, and quotes do not stop a spreadsheet from converting a value. Text that it would
    take for a formula (``=``, ``+``, ``-``, ``@``), a date (``MARCH1``), a number (``007``) or a truth
    value therefore gets a leading apostrophe, which the readers in :mod:`scbdgm.io` remove.
    Numbers are written as they are.

    Parameters
    ----------
    df
        The table. Its index is written too, unless it is unnamed row numbers.
    path
        The file to write. A name ending in ``.gz`` gives a gzipped file.
    """
    row_numbers = df.index.names == [None] and (is_integer_dtype(df.index.dtype) or len(df) == 0)
    table = df.reset_index(drop=row_numbers, allow_duplicates=True)
    table.columns = table.columns.map(_escape_value)
    text = "".join(map(str, table.columns))
    for position in np.flatnonzero(~table.dtypes.map(is_numeric_dtype).astype(bool)):
        values = table.iloc[:, position].astype(object).map(_escape_value)
        table.isetitem(position, values)
        text += "".join(map(str, values))
    with atomic_write(path) as temporary:
        table.to_csv(
            temporary,
            index=False,
            lineterminator="\n",
            # Excel needs the byte-order mark to see UTF-8, but R stumbles on it: only where it matters.
            encoding="utf-8" if text.isascii() else "utf-8-sig",
            # Minimal quoting misses the characters that other dialects split on.
            quoting=csv.QUOTE_NONNUMERIC if set(text) & set(";\t\r") else csv.QUOTE_MINIMAL,
        )


def _escape_value(value: object) -> object:
    return escape(value) if isinstance(value, str) else value
