"""Read a table of cell annotations."""

import re
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Literal

import pandas as pd

from .._docs import documented
from .._input._orientation import BARCODE, mostly
from .._messages import arg, logger, some
from ._glossary import TEXT
from .text._escape import MISSING, SPREADSHEET_ERROR, as_typed, unescape
from .text._names import cell_column, heads_names, heads_total, log_alike, within_fields
from .text._numbers import check_decimal, find_decimal, is_number, to_number
from .text._sheet import Sheet, Table

_IDENTIFIER = re.compile(r"0\d+|\d{16,}")  # digits that would not survive as a number
_WITH_UNIT = re.compile(r"[-<>~$€£\s]*\d[\d.,]*\s*\D{0,8}")  # 12.5 mg, <0.1, $30
_FEW_LABELS = 10


@documented(TEXT)
def read_obs(
    path: str | PathLike[str],
    *,
    cells: Iterable[str] | None = None,
    column: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a table with a header and one row per cell, such as each cell's condition, donor and type.

    Parameters
    ----------
    path
        A CSV, TSV or TXT file, gzipped or not, or with the ``excel`` extra an xlsx file.
    cells
        The names to match the rows to, usually ``adata.obs_names``. Cells that the table lacks get
        missing values, and rows for other cells are left out; both are logged.
    column
        The label of the column with the cell names. By default it is the one that matches `cells`, else
        the one with barcodes or a label such as ``barcode`` or ``cell``, else the first.
    {encoding}
    {sep}
    {decimal}
    {sheet}

    Returns
    -------
    The table indexed by cell name, in the order of `cells` if given. Columns of numbers are numeric,
    and all others categorical. ``6.7%`` is 0.067. Empty fields, ``NA`` and ``nan`` are missing values.

    Raises
    ------
    ValueError
        If the table is malformed, names a cell twice or has none of `cells`.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> pd.DataFrame({"barcode": adata.obs_names, "donor": "D1"}).to_csv("cells.csv", index=False)
    >>> adata.obs = adata.obs.join(bd.io.read_obs("cells.csv", cells=adata.obs_names))
    """
    check_decimal(decimal)
    table = Sheet(path, encoding=encoding, sep=sep, name=sheet).table()
    wanted = None if cells is None else pd.Index(list(cells))
    obs = _read_columns(table, column, wanted, decimal)
    return obs if wanted is None else _align(table.sheet.path, obs, wanted)


def _read_columns(table: Table, column: str | None, wanted: pd.Index | None, decimal: str | None) -> pd.DataFrame:
    sheet, labels = table.sheet, [*map(unescape, table.labels)]
    text = table.frame()
    if not labels[-1] and not heads_names(labels[0]):
        # A spreadsheet that saves one of R's tables leaves every label one column too far left.
        raise sheet.error(table.header_line, "the last column has no label. Label every column.")

    if "fov" in labels and (named := cell_column(labels)) is not None and not text[named].is_unique:
        text[named] = within_fields(text[named], text[labels.index("fov")])
    key = _name_column(table, text, column, wanted)
    names = text.pop(key).map(unescape)
    _check_cell_names(table, labels[key], names, wanted)
    text = text[[i for i in text if labels[i] or text[i].any()]]
    text.columns = [labels[i] or f"column_{i + 1}" for i in text]
    if text.empty:
        raise sheet.error(table.header_line, f"there is only one column. Add the annotations, or {sheet.if_unsplit()}.")
    if len(repeated := text.columns[text.columns.duplicated()]):
        raise sheet.error(table.header_line, f"several columns are called {repeated[0]!r}. Rename them.")

    values = {label: text[label][~text[label].isin(MISSING)] for label in text}
    shares = [label for label in text if _are_percentages(sheet, values[label])]
    values |= {label: values[label].str.rstrip("% \xa0\u202f") for label in shares}
    numeric = [label for label in text if label in shares or _is_numeric(sheet, values[label])]
    mark = decimal or find_decimal(sheet, (pair for label in numeric for pair in values[label].items()))
    typed = [_numbers(sheet, own, mark) if label in numeric else _labels(sheet, own) for label, own in values.items()]
    obs = pd.DataFrame({own.name: own / 100 if own.name in shares else own for own in typed}, index=text.index)
    return obs.set_axis(list(names))


def _name_column(table: Table, text: pd.DataFrame, column: str | None, cells: pd.Index | None) -> int:
    if column is not None:
        if column not in table.labels:
            choices = some(map(repr, table.labels), limit=20)
            raise table.sheet.error(table.header_line, f"there is no column {column!r}. Choose from {choices}.")
        return table.labels.index(column)
    if cells is not None:
        matches = [text[i].drop_duplicates().map(unescape).isin(cells).sum() for i in text]
        if matches.count(max(matches)) == 1:
            return matches.index(max(matches))
    distinct = [i for i in text if text[i].is_unique]
    labelled = cell_column([table.labels[i] for i in distinct])
    barcoded = (i for i in text if mostly(BARCODE, text[i]))
    return next(barcoded, 0 if labelled is None else distinct[labelled])


def _check_cell_names(table: Table, label: str, names: pd.Series, cells: pd.Index | None) -> None:
    error = table.sheet.error
    if BARCODE.search(label) or (cells is not None and label in cells):
        raise error(table.header_line, f"{label!r} is a cell. Add a header such as 'barcode,condition' above it.")
    for line, name in names.items():
        if not name or "\n" in name or heads_total(name) or (line == names.index[0] and heads_names(name)):
            raise error(line, f"{name[:40]!r} is not a cell name. Keep one header line and one named row per cell.")
    for line, name in names[names.duplicated()].items():
        remedy = f"if {label!r} does not hold the cell names, pass the column that does as {arg('column')}"
        raise error(line, f"cell {name!r} is listed again. Keep one row per cell or, {remedy}.")


def _are_percentages(sheet: Sheet, values: pd.Series) -> bool:
    """Tell measured shares from a few that name conditions, as 1% and 21% oxygen do."""
    distinct = values.unique()
    if not (len(distinct) and all(value.endswith("%") and is_number(value[:-1]) for value in distinct)):
        return False
    are_measured = len(distinct) > min(_FEW_LABELS, len(values) / 2)
    read_as = "fractions of 1" if are_measured else "labels, because they repeat. For numbers, remove the % signs"
    logger.warning("%s: %r holds percentages, which are read as %s.", sheet.path, values.name, read_as)
    return are_measured


def _is_numeric(sheet: Sheet, values: pd.Series) -> bool:
    """Judge a column by its values that are not missing, indexed by line."""
    distinct, label = values.drop_duplicates(), values.name
    for line, value in distinct.items():
        if SPREADSHEET_ERROR.fullmatch(value):
            raise sheet.error(line, f"{value!r} in {label!r} is a spreadsheet error. Correct or clear it.")
    words = [(line, value) for line, value in distinct.items() if not is_number(value)]
    have_units = len(words) > _FEW_LABELS and all(_WITH_UNIT.fullmatch(word) for _, word in words)
    if have_units or 0 < len(words) < len(distinct) / 2:
        logger.warning("%s, line %d: %r is not a number, so column %r is read as labels.", sheet.path, *words[0], label)
    if not words and (twins := {f"{value}0" for value in distinct if "." in value} & set(distinct)):
        twin = min(twins)  # donors 1.1 and 1.10 would become one
        logger.warning("%s: %r holds %s and %s, so it is read as labels.", sheet.path, label, twin[:-1], twin)
        return False
    if _are_subclusters(set(distinct)):
        logger.warning("%s: %r is read as labels, like Scanpy's subclusters '3,0' and '3,1'.", sheet.path, label)
        return False
    return len(distinct) > 0 and not words and not any(map(_IDENTIFIER.fullmatch, distinct))


def _are_subclusters(values: set[str]) -> bool:
    """Tell 2, "3,0" and "3,1" from decimal commas, with which a program writes 2 and 3, or "2,0" and "3,0"."""
    is_split = any(value.endswith(",0") and f"{value[:-1]}1" in values for value in values)
    return is_split and any(map(str.isdecimal, values)) and all(value.replace(",", "").isdecimal() for value in values)


def _numbers(sheet: Sheet, values: pd.Series, decimal: str) -> pd.Series:
    distinct = values.drop_duplicates().items()
    parsed = {value: to_number(value, sheet.decimal_at(line, value, decimal)) for line, value in distinct}
    numbers = values.map(parsed)
    for line, value in values[numbers.isna()].items():
        remedy = f"Use one mark, or pass {arg('decimal')}."
        raise sheet.error(line, f"{value!r} does not fit the decimal mark {decimal!r}. {remedy}")
    return numbers.astype("int64" if all(value.lstrip("-").isdecimal() for value in parsed) else "float64")


def _labels(sheet: Sheet, values: pd.Series) -> pd.Series:
    labels = values.map(as_typed).astype("category")
    log_alike(labels.cat.categories, values.name, sheet.path)
    return labels


def _align(path: Path, obs: pd.DataFrame, cells: pd.Index) -> pd.DataFrame:
    absent, unused = cells[~cells.isin(obs.index)], obs.index[~obs.index.isin(cells)]
    if len(absent) == len(cells):
        raise ValueError(
            f"{path} has none of the cells: it names {some(obs.index[:2])}, and the counts name "
            f"{some(cells[:2])}. Make prefixes and suffixes such as '-1' agree, or pass {arg('column')}."
        )
    if len(absent):
        logger.warning("%s has no row for %d of %d cells: %s", path, len(absent), len(cells), some(absent))
    if len(unused):
        logger.warning("%s: left out %d rows for other cells: %s", path, len(unused), some(unused))
    aligned = obs.reindex(cells)
    for label in aligned.select_dtypes("category"):
        aligned[label] = aligned[label].cat.remove_unused_categories()
    return aligned
