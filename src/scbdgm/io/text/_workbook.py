"""Turn a sheet of an Excel workbook into rows of text, so that one set of rules reads both it and CSV."""

import re
import warnings
import zipfile
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..._messages import arg, logger, some
from .._files import first_bytes, reading

# Up to here, empty columns keep their place, as `column` counts them.
_NEAR_COLUMNS = 256


def is_workbook(path: Path) -> bool:
    """Tell an xlsx or xlsm file, whatever its name, from other zip archives."""
    if not (path.is_file() and first_bytes(path).startswith(b"PK") and zipfile.is_zipfile(path)):
        return False
    with reading(path, "a zip archive"), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def workbook_rows(path: Path, name: str | None) -> tuple[dict[int, list[str]], set[tuple[int, str]]]:
    """Return the filled rows, by number, of the named sheet or of the first that shows a list or a table.

    With them come the row and text of each fraction that is stored as a number, whose point is beyond doubt.
    """
    if find_spec("openpyxl") is None:
        raise ValueError(f"{path} is an Excel workbook. Run `pip install openpyxl`, or save the sheet as CSV.")
    sheet = _choose(path, _load(path, data_only=False), name)
    if formulas := [cell.coordinate for cell in _filled(sheet) if cell.data_type == "f"]:
        sheet = _load(path, data_only=True)[sheet.title]
        _check_formulas(path, [sheet[place] for place in formulas], is_all=not _filled(sheet))
    _log_what_text_lacks(path, sheet)

    texts: dict[int, dict[int, str]] = defaultdict(dict)
    stored: set[tuple[int, str]] = set()
    typed: set[tuple[int, str]] = set()
    for cell in _filled(sheet):
        text = texts[cell.row][cell.column] = str(cell.value)
        if "." in text:
            (stored if cell.data_type == "n" else typed).add((cell.row, text))
    for merged in sheet.merged_cells.ranges:
        # A label that is merged down a column holds for each of those rows.
        if label := texts.get(merged.min_row, {}).get(merged.min_col):
            for number in filter(texts.__contains__, range(merged.min_row, merged.max_row + 1)):
                texts[number][merged.min_col] = label
                if (merged.min_row, label) in stored:
                    stored.add((number, label))
    used = {column for row in texts.values() for column in row}
    columns = sorted(used.union(range(1, min(max(used, default=0), _NEAR_COLUMNS))))
    rows = {number: [texts[number].get(column, "") for column in columns] for number in sorted(texts)}
    return rows, stored - typed


def _load(path: Path, *, data_only: bool) -> dict[str, Any]:
    import openpyxl

    with reading(path, "an Excel workbook"), path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions that it would not save
        return {sheet.title: sheet for sheet in openpyxl.load_workbook(stream, data_only=data_only).worksheets}


def _stored(sheet: Any) -> list[Any]:
    """Return the cells that the file has. openpyxl's public ways create every cell up to the last with a format."""
    return list(sheet._cells.values())


def _filled(sheet: Any) -> list[Any]:
    return [cell for cell in _stored(sheet) if cell.value is not None and str(cell.value).strip()]


def _choose(path: Path, sheets: dict[str, Any], name: str | None) -> Any:
    if name is not None:
        if name not in sheets:
            raise ValueError(f"{path} has no sheet {name!r}. Set {arg('sheet')} to one of: {some(map(repr, sheets))}.")
        return sheets[name]
    filled = [sheet for sheet in sheets.values() if _filled(sheet)]
    shown = [sheet for sheet in filled if sheet.sheet_state == "visible"] or filled
    if not shown:
        raise ValueError(f"{path} has only empty sheets. Save it again.")
    chosen = next(filter(_holds_data, shown), shown[0])
    if others := [_title(sheet) for sheet in filled if sheet is not chosen]:
        listed = some(others, len(others))
        logger.warning(f"{path}: read the sheet {_title(chosen)}, and not {listed}. {arg('sheet')} picks another.")
    elif chosen.sheet_state != "visible":
        logger.warning("%s: read the sheet %s, as the others are empty.", path, _title(chosen))
    return chosen


def _title(sheet: Any) -> str:
    return repr(sheet.title) + ("" if sheet.sheet_state == "visible" else " (hidden)")


def _holds_data(sheet: Any) -> bool:
    """Tell a list or a table from a cover sheet, which has prose."""
    return sum(" " not in str(cell.value) for cell in _filled(sheet)) > 1


def _check_formulas(path: Path, results: list[Any], *, is_all: bool) -> None:
    """Report formulas that a program wrote and no spreadsheet has computed. XlsxWriter stores 0 for each."""
    remedy = "Open the workbook in Excel or LibreOffice, have it recalculated, and save it."
    # A result of "" has no value either, but has the type of text.
    if lacking := [cell.coordinate for cell in results if cell.value is None and cell.data_type != "str"]:
        if is_all:
            raise ValueError(f"{path} holds only formulas without stored values: {some(lacking)}. {remedy}")
        logger.warning("%s: formulas without stored values are read as empty: %s. %s", path, some(lacking), remedy)
    elif all(cell.value == 0 for cell in results):
        places = some(cell.coordinate for cell in results)
        logger.warning(
            "%s: every formula is stored as 0, so may never have been computed: %s. %s", path, places, remedy
        )


def _log_what_text_lacks(path: Path, sheet: Any) -> None:
    """Say where the sheet shows its reader something else than the text of its cells."""
    cells = _filled(sheet)
    hidden_rows = {number for number, row in sheet.row_dimensions.items() if row.hidden}
    spans = [span for span in sheet.column_dimensions.values() if span.hidden]
    hidden_columns = {number for span in spans for number in range(span.min, span.max + 1)}
    findings = {
        "rows that are hidden or filtered out are read too": [cell.row for cell in cells if cell.row in hidden_rows],
        "hidden columns are read too": [cell.column_letter for cell in cells if cell.column in hidden_columns],
        "cells that are struck through are read too": [
            cell.coordinate for cell in cells if cell.has_style and cell.font.strike
        ],
        "cells hold errors instead of values": [
            f"{cell.coordinate} ({cell.value})" for cell in cells if cell.data_type == "e"
        ],
        "comments on cells are not read": [cell.coordinate for cell in _stored(sheet) if cell.comment],
        "text boxes are not read": _text_boxes(path),
    }
    for finding, places in findings.items():
        if places:
            logger.warning("%s: %s: %s", path, finding, some(dict.fromkeys(places)))


def _text_boxes(path: Path) -> list[str]:
    """Return the first words of each text box of the workbook, which openpyxl drops."""
    with reading(path, "an Excel workbook"), zipfile.ZipFile(path) as archive:
        drawings = [archive.read(name) for name in archive.namelist() if re.fullmatch(r"xl/drawings/\w+\.xml", name)]
    shapes = [shape for drawing in drawings for shape in drawing.decode(errors="replace").split("txBody>")]
    return [repr(words[1]) for shape in shapes if (words := re.search(r"<a:t>([^<]{1,40})", shape))]
