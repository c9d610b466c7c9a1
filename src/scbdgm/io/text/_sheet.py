"""Split a text file into rows and find its header. Every text reader starts here."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from typing import NamedTuple

import pandas as pd

from ..._messages import arg, logger, some
from .._files import existing
from ._decode import TextFile
from ._escape import SPREADSHEET_ERROR
from ._names import heads_names
from ._workbook import is_workbook, workbook_rows

HEAD_ROWS = 100
"""How many rows the layout is judged by."""

_SEP_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n?', re.IGNORECASE)
_INVISIBLE = re.compile("[\0\x1a\u200b\u200e\u200f\u2060\ufeff]|\x1b\\[[0-9;]*m")


def tidy(field: str) -> str:
    """Remove the spaces around a field and the characters that nobody can see in it."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", field)).strip()


def is_comment(text: str) -> bool:
    """Tell a comment from ``#N/A`` and from a header such as ``#OTU ID``."""
    if not text.startswith("#") or SPREADSHEET_ERROR.match(text):
        return False
    first = re.split(r"[,;\t\n]", text)[0]
    return not (first[1:2].isalpha() and heads_names(first))


class Row(NamedTuple):
    """The fields of a row, as written, and the line on which it starts."""

    line: int
    fields: list[str]

    @property
    def width(self) -> int:
        """The number of fields up to the last that is filled."""
        return next((i for i in range(len(self.fields), 0, -1) if tidy(self.fields[i - 1])), 0)

    def tidied(self) -> list[str]:
        """Return the tidy fields without the empty ones at the end."""
        return [tidy(field) for field in self.fields[: self.width]]


class Sheet:
    """A delimited text file or a workbook's sheet. Text is read row by row, so a large file is never in memory."""

    def __init__(
        self, path: str | PathLike[str], *, encoding: str | None = None, sep: str | None = None, name: str | None = None
    ) -> None:
        if sep is not None and (len(sep) != 1 or sep in '"\r\n'):
            raise ValueError(f"{arg('sep', sep)} is not a separator. Pass one character, such as ';' or a tab.")
        self.path = existing(path)
        self._text: Iterable[str] = ()
        self._cells: list[Row] = []
        self.stored_fractions: set[tuple[int, str]] = set()
        self.is_workbook = is_workbook(self.path)
        if self.is_workbook:
            rows, self.stored_fractions = workbook_rows(self.path, name)
            self._cells, sep = [Row(*row) for row in rows.items()], ","
        elif name is not None:
            raise ValueError(f"{self.path} is no Excel workbook, so it has no sheets. Leave out {arg('sheet')}.")
        else:
            self._text = TextFile(self.path, encoding)
        head = list(islice(filter(str.strip, self._text), HEAD_ROWS))
        hint = _SEP_HINT.fullmatch(head[0]) if head else None
        self.sep = sep or (hint[1] if hint else _find_separator(head))

    def decimal_at(self, line: int, text: str, decimal: str) -> str:
        """Return the decimal mark of a value: that of the file's text, unless a workbook stores it as a number."""
        return "." if (line, text) in self.stored_fractions else decimal

    def if_unsplit(self) -> str:
        """Word the remedy for a table that has too few columns."""
        return f"name another sheet as {arg('sheet')}" if self.is_workbook else f"pass its separator as {arg('sep')}"

    def error(self, line: int, message: str) -> ValueError:
        """Build an error that names the file and the line."""
        return ValueError(f"{self.path}, line {line}: {message}")

    def log_titles(self, rows: list[Row]) -> None:
        """Say which rows were taken for titles, if any."""
        if rows:
            titles = some(repr(" ".join(row.tidied())) for row in rows)
            logger.warning("%s: skipped the lines above the header: %s", self.path, titles)

    def log_comments(self, rows: Iterable[Row]) -> None:
        """Say which skipped comments may be none: those of several fields, and any in a workbook."""
        if doubtful := [f"line {row.line}: {row.fields[0]!r}" for row in rows if self.is_workbook or row.width > 1]:
            logger.warning("%s: skipped as comments, because of their #: %s", self.path, some(doubtful))

    def rows(self) -> Iterator[Row]:
        """Yield the rows that hold anything."""
        yield from (row for row in self._cells if row.width)
        reader = csv.reader(self._lines(), delimiter=self.sep, skipinitialspace=True, strict=True)
        line = 1
        try:
            for fields in reader:
                if any(map(tidy, fields)):
                    yield Row(line, fields)
                line = reader.line_num + 1
        except csv.Error as error:
            raise self.error(
                line, f"the fields cannot be split ({error}). Look for a stray quotation mark, or pass {arg('sep')}."
            ) from error

    def text(self) -> str:
        """Return all of a text file, or nothing of a workbook."""
        return "".join(self._lines())

    def _lines(self) -> Iterator[str]:
        for line in self._text:
            if line.startswith("```") or _SEP_HINT.fullmatch(line):
                yield "\n"  # blanked, not dropped, to keep the line numbers
            else:
                yield line.rstrip("\n").strip(" ") + "\n"

    def table(self, header_line: int | None = None) -> "Table":
        """Find the header below any titles and comments, unless its line is known."""
        head = list(islice((row for row in self.rows() if not is_comment(row.fields[0])), HEAD_ROWS))
        if len(head) < 2:
            raise ValueError(f"{self.path} holds no table. It needs a header and at least one row below it.")
        length = _commonest([len(row.fields) for row in head[len(head) // 2 :]])
        width = max(row.width for row in head if len(row.fields) == length)
        if header_line is None:
            start = next((i for i in range(len(head) - 1) if _is_header(head[i], head[i + 1], width)), None)
        else:
            start = next((i for i in range(len(head) - 1) if head[i].line == header_line), None)
        if start is None:
            raise self.error(head[0].line, "found no header with rows below it. Give each column a name.")
        self.log_titles(head[:start])
        header = head[start]
        labels = header.tidied()
        # R writes no label above the row names.
        if len(labels) == width - 1 and len(header.fields) < length and labels[0]:
            labels.insert(0, "")
        elif len(header.fields) == width == length - 1 and not heads_names(labels[0]):
            logger.warning(
                f"{self.path}: the rows end in an empty field that the header lacks, so {labels[0]!r} is taken to "
                "head the first column. If that holds row names without a label, as from R, give it one."
            )
        table = Table(self, header.line, labels + [""] * (width - len(labels)))
        if header_line is None:
            self.log_comments(filter(table.is_comment, self._cells))
        return table


@dataclass
class Table:
    """The header of a sheet and the rows below it."""

    sheet: Sheet
    header_line: int
    labels: list[str]

    def is_comment(self, row: Row) -> bool:
        """Tell a comment from a full row whose name starts with #."""
        return is_comment(row.fields[0]) and (row.line < self.header_line or row.width < len(self.labels))

    def rows(self) -> Iterator[Row]:
        """Yield the rows below the header, each with one field per label."""
        expected = len(self.labels)
        for row in self.sheet.rows():
            line, fields = row
            if line <= self.header_line or self.is_comment(row):
                continue
            if len(fields) < expected or row.width > expected:
                raise self.sheet.error(
                    line,
                    f"expected {expected} fields, as in the header on line {self.header_line}, but found "
                    f"{len(fields)}. Correct or delete the line; if the file is cut short, export it again.",
                )
            yield Row(line, fields[:expected])

    def frame(self) -> pd.DataFrame:
        """Return the tidy text of all rows, indexed by line, with the columns numbered from 0."""
        lines, fields = zip(*self.rows(), strict=True)
        return pd.DataFrame(fields, index=lines, dtype=object).map(tidy)


def _is_header(row: Row, below: Row, width: int) -> bool:
    filled = sum(map(bool, row.tidied()))
    if row.width >= width and filled >= width - 1:
        return True
    # A row that is not full is a title if it is sparse, or if the real header follows.
    return (filled > width / 2 or filled == width - 1) and not heads_names(tidy(below.fields[0]))


def _commonest(lengths: list[int]) -> int:
    return max(Counter(lengths).items(), key=lambda item: (item[1], item[0]))[0]


def _find_separator(head: list[str]) -> str:
    # csv.Sniffer is misled by title rows and decimal commas.
    lines = [re.sub(r'"[^"]*"', "_", line).split(" #")[0] for line in head if not is_comment(line)]

    def agreeing(sep: str) -> int:
        counts = [line.count(sep) for line in lines if sep in line]
        usual = _commonest(counts) if counts else 0
        return sum(count in (usual, usual - 1) for count in counts)

    # In a tie the comma loses, because it also occurs in numbers and prose.
    best = max("\t;,", key=agreeing)
    spaced = sum(" " in line.strip() and best not in line for line in lines)
    if spaced > len(lines) / 2 and not (lines and best in lines[-1]):
        return " "
    return best if agreeing(best) else ","
