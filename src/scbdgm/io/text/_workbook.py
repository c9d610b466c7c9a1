"""Turn a sheet of an Excel workbook into lines of CSV, so that one set of rules reads both."""

import csv
import io
import warnings
import zipfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..._messages import arg, logger, some
from .._files import first_bytes, reading


def is_workbook(path: Path) -> bool:
    """Tell an xlsx or xlsm file, whatever its name, from other zip archives."""
    if not (path.is_file() and first_bytes(path).startswith(b"PK") and zipfile.is_zipfile(path)):
        return False
    with reading(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def workbook_lines(path: Path, name: str | None) -> list[str]:
    """Return a line for each row of the named sheet, or of the first that shows a list or a table."""
    if find_spec("openpyxl") is None:
        raise ValueError(f"{path} is an Excel workbook. Run `pip install openpyxl`, or save the sheet as CSV.")
    import openpyxl

    with reading(path, "an Excel workbook"), path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it would not save
        sheets = openpyxl.load_workbook(stream, data_only=True).worksheets
    sheet = _choose(path, {sheet.title: sheet for sheet in sheets}, name)
    rows = [list(row) for row in sheet.iter_rows(values_only=True)]
    for merged in sheet.merged_cells.ranges:
        # A label that is merged down a column holds for each of those rows.
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    if hidden := [number for number, row in sheet.row_dimensions.items() if row.hidden]:
        logger.warning("%s: rows that are hidden or filtered out are read too: %s", path, some(hidden))
    return [_as_line(row) for row in rows]


def _choose(path: Path, sheets: dict[str, Any], name: str | None) -> Any:
    if name is not None:
        if name not in sheets:
            raise ValueError(f"{path} has no sheet {name!r}. Set {arg('sheet')} to one of: {some(map(repr, sheets))}.")
        return sheets[name]
    filled = [title for title, sheet in sheets.items() if any(value for row in sheet.values for value in row)]
    shown = [title for title in filled if sheets[title].sheet_state == "visible"] or filled
    if not shown:
        raise ValueError(f"{path} has only empty sheets. Save it again.")
    chosen = next((title for title in shown if _holds_data(sheets[title])), shown[0])
    if others := [repr(title) for title in shown if title != chosen]:
        logger.warning(f"{path}: read the sheet {chosen!r}, and not {some(others)}. {arg('sheet')} picks another.")
    return sheets[chosen]


def _holds_data(sheet: Any) -> bool:
    """Tell a list or a table from a cover sheet, which has prose."""
    return sum(value is not None and " " not in str(value) for row in sheet.values for value in row) > 1


def _as_line(values: list[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(values)
    return line.getvalue()
