"""Read a table of cell annotations."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from .._messages import logger, some
from .text._escape import MISSING, SPREADSHEET_ERROR, unescape
from .text._names import BARCODE, cell_column, heads_names, heads_total, mostly
from .text._numbers import check_decimal, find_decimal, is_number, to_number
from .text._sheet import Sheet, Table, tidy

_IDENTIFIER = re.compile(r"0\d+|\d{16,}")  # digits that would not survive as a number


def read_obs(
    path: str | PathLike[str],
    *,
    cells: Iterable[str] | None = None,
    column: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> pd.DataFrame:
    """Read a table with a header and one row per cell, such as each cell's condition, donor and type.

    Parameters
    ----------
    path
        A CSV, TSV or TXT file, gzipped or not.
    cells
        The names to match the rows to, usually ``adata.obs_names``. Cells that the table lacks get
        missing values, and rows for other cells are left out; both are logged.
    column
        The label of the column with the cell names. By default it is the one that matches `cells`, else
        the one with barcodes or a label such as ``barcode`` or ``cell``, else the first.
    encoding
        The code page of text that is not UTF-8, UTF-16 or UTF-32, such as ``"cp1252"``.
    sep
        The separator. By default a tab, semicolon, comma or space is detected.
    decimal
        The decimal mark. Needed only if no number in the file shows which is meant.

    Returns
    -------
    The table indexed by cell name, in the order of `cells` if given. Columns of numbers are numeric,
    and all others categorical. Empty fields and ``NA`` are missing values.

    Raises
    ------
    ValueError
        If the table is malformed, names a cell twice or has none of `cells`.

    Examples
    --------
    >>> adata.obs = adata.obs.join(bd.io.read_obs("cells.csv", cells=adata.obs_names))  # doctest: +SKIP
    """
    check_decimal(decimal)
    table = Sheet(path, encoding=encoding, sep=sep).table()
    sheet, labels = table.sheet, [*map(unescape, table.labels)]
    rows = list(table.rows())
    lines = [row.line for row in rows]
    columns = [[tidy(row.fields[i]) for row in rows] for i in range(len(labels))]
    wanted = None if cells is None else pd.Index(list(cells))

    if not labels[-1] and not heads_names(labels[0]):
        # A spreadsheet that saves one of R's tables leaves every label one column too far left.
        raise sheet.error(table.header_line, "the last column has no label. Label every column.")

    key = _name_column(table, columns, column, wanted)
    names = pd.Index([*map(unescape, columns[key])])
    _check_cell_names(table, labels[key], names, lines, wanted)
    kept = {i: labels[i] or f"column_{i + 1}" for i in range(len(labels)) if labels[i] or any(columns[i])}
    kept.pop(key, None)
    if not kept:
        raise sheet.error(table.header_line, "there is only one column. Add the annotations, or pass sep=.")
    if repeated := [label for label in set(kept.values()) if [*kept.values()].count(label) > 1]:
        raise sheet.error(table.header_line, f"several columns are called {min(repeated)!r}. Rename them.")

    numeric = [i for i in kept if _is_numeric(sheet, kept[i], columns[i], lines)]
    mark = decimal or find_decimal(sheet, (p for i in numeric for p in zip(lines, columns[i], strict=True)))
    obs = pd.DataFrame(index=names)
    for i, label in kept.items():
        obs[label] = _numbers(sheet, columns[i], lines, mark) if i in numeric else _categories(columns[i])
        if i not in numeric:
            _warn_of_misspellings(sheet.path, label, obs[label].cat.categories)
    return obs if wanted is None else _align(sheet.path, obs, wanted)


def _name_column(table: Table, columns: list[list[str]], column: str | None, cells: pd.Index | None) -> int:
    if column is not None:
        if column not in table.labels:
            choices = some(map(repr, table.labels), limit=20)
            raise table.sheet.error(table.header_line, f"there is no column {column!r}. Choose from {choices}.")
        return table.labels.index(column)
    if cells is not None:
        matches = [len(set(cells).intersection(map(unescape, values))) for values in columns]
        if matches.count(max(matches)) == 1:
            return matches.index(max(matches))
    distinct = [i for i, values in enumerate(columns) if len(set(values)) == len(values)]
    labelled = cell_column([table.labels[i] for i in distinct])
    barcoded = (i for i, values in enumerate(columns) if mostly(BARCODE, values))
    return next(barcoded, 0 if labelled is None else distinct[labelled])


def _check_cell_names(table: Table, label: str, names: pd.Index, lines: list[int], cells: pd.Index | None) -> None:
    if BARCODE.search(label) or (cells is not None and label in cells):
        raise table.sheet.error(
            table.header_line, f"{label!r} is a cell. Add a header such as 'barcode,condition' above it."
        )
    for name, line, repeated in zip(names, lines, names.duplicated(), strict=True):
        if not name or "\n" in name or heads_total(name) or (line == lines[0] and heads_names(name)):
            raise table.sheet.error(
                line, f"{name[:40]!r} is not a cell name. Keep one header line and one named row per cell."
            )
        if repeated:
            raise table.sheet.error(
                line,
                f"cell {name!r} is listed again. Keep one row per cell or, if {label!r} does not hold the "
                "cell names, pass the column that does as column=.",
            )


def _is_numeric(sheet: Sheet, label: str, values: list[str], lines: list[int]) -> bool:
    for value, line in zip(values, lines, strict=True):
        if value not in MISSING and SPREADSHEET_ERROR.fullmatch(value):
            raise sheet.error(line, f"{value!r} in {label!r} is a spreadsheet error. Correct or clear it.")
    distinct = set(values) - MISSING
    words = {value for value in distinct if not is_number(value)}
    if 0 < len(words) < len(distinct) / 2:
        line, word = next((line, value) for line, value in zip(lines, values, strict=True) if value in words)
        logger.warning(
            "%s, line %d: %r is not a number, so column %r is read as labels.", sheet.path, line, word, label
        )
    if not words and (twins := sorted(value for value in distinct if "." in value and f"{value}0" in distinct)):
        # Donors 1.1 and 1.10 would become one.
        logger.warning("%s: %r holds %s and %s0, so it is read as labels.", sheet.path, label, twins[0], twins[0])
        return False
    return bool(distinct) and not words and not any(map(_IDENTIFIER.fullmatch, distinct))


def _numbers(sheet: Sheet, values: list[str], lines: list[int], decimal: str) -> np.ndarray:
    parsed = {value: np.nan if value in MISSING else to_number(value, decimal) for value in set(values)}
    for value, line in zip(values, lines, strict=True):
        if parsed[value] is None:
            raise sheet.error(
                line, f"{value!r} does not fit the decimal mark {decimal!r}. Use one mark, or pass decimal=."
            )
    numbers = np.array([parsed[value] for value in values], dtype=np.float64)
    return numbers.astype(np.int64) if all(value.lstrip("-").isdecimal() for value in parsed) else numbers


def _categories(values: list[str]) -> pd.Categorical:
    return pd.Categorical([None if value in MISSING else unescape(value) for value in values])


def _warn_of_misspellings(path: Path, column: str, labels: Iterable[str]) -> None:
    spellings = defaultdict(list)
    for label in labels:
        spellings[" ".join(unicodedata.normalize("NFKC", label).casefold().rstrip(".").split())].append(label)
    if alike := [" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1]:
        logger.warning("%s: %r has labels that look alike but stay apart: %s", path, column, some(alike))


def _align(path: Path, obs: pd.DataFrame, cells: pd.Index) -> pd.DataFrame:
    absent, unused = cells[~cells.isin(obs.index)], obs.index[~obs.index.isin(cells)]
    if len(absent) == len(cells):
        raise ValueError(
            f"{path} has none of the cells: it names {some(obs.index[:2])}, and the counts name "
            f"{some(cells[:2])}. Make prefixes and suffixes such as '-1' agree, or pass column=."
        )
    if len(absent):
        logger.warning("%s has no row for %d of %d cells: %s", path, len(absent), len(cells), some(absent))
    if len(unused):
        logger.warning("%s: left out %d rows for other cells: %s", path, len(unused), some(unused))
    aligned = obs.reindex(cells)
    for label in aligned.select_dtypes("category"):
        aligned[label] = aligned[label].cat.remove_unused_categories()
    return aligned
