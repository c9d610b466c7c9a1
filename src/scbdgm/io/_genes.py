"""Read a list of genes."""

import re
from collections import Counter
from os import PathLike

from .._docs import documented
from .._input._orientation import GENE_ID
from .._messages import arg, logger, some
from ._gene_sets import read_gene_sets
from ._glossary import TEXT
from .text._escape import CONVERTED_REMEDY, NO_GENE, SPREADSHEET_ERROR, converted_names, describe_converted, unescape
from .text._names import gene_column, gene_id_column, heads_names, heads_total
from .text._numbers import is_number
from .text._sheet import Row, Sheet, is_comment

# What R and pandas write above an unnamed column, and what people call a list.
_LIST_LABEL = re.compile(r"x|V1|0|values?|(?i:markers?|marker.?genes?|panel|targets?)")
_QUOTED = re.compile(r"""(["'])([^"'\n]+)\1""")
# What is left of a list from Python, JSON or R, as typed or as printed, when each name has become a NUL.
_CODE = re.compile(r"\s*([\w.]+\s*(=|<-)\s*)?(\[|c?\()[\0\s,]+[\])]\s*|(\s*\[\d+\]( +\0)+)+\s*")
_CODE_LEFT = re.compile(r"""^['"\u2018\u201c].*['"\u2019\u201d]$|^\[\d+\]""")
_DESCRIPTION = re.compile(r"> |# ?https?:\S*msigdb")  # below the name of a set, in MSigDB's text and GRP files


@documented(TEXT)
def read_genes(
    path: str | PathLike[str],
    *,
    column: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    sheet: str | None = None,
) -> list[str]:
    """Read gene names from a text, CSV or xlsx file.

    The file holds one name per line, one line of names, or a table with a column of names. Headers,
    titles, blank lines and ``#`` comments are left out.

    Parameters
    ----------
    path
        The file. Text may be gzipped; xlsx needs the ``excel`` extra.
    column
        The label of the column to read, or its position counted from 0. By default it is the column
        with a label such as ``gene`` or ``symbol``, else the only one with text.
    {encoding}
    {sep}
    {sheet}

    Returns
    -------
    The names in the order of the file, each once.

    Raises
    ------
    ValueError
        If there are no names, the column is unclear, or a spreadsheet has turned names into dates.

    Examples
    --------
    >>> pd.DataFrame({"score": [9.1, 7.5], "symbol": ["CD3E", "LYZ"]}).to_csv("markers.csv", index=False)
    >>> bd.io.read_genes("markers.csv")
    ['CD3E', 'LYZ']
    """
    text = Sheet(path, encoding=encoding, sep=sep, name=sheet)
    if column is None and text.path.name.lower().removesuffix(".gz").endswith((".gmt", ".gmx")):
        return list(read_gene_sets(path, encoding=encoding, sep=sep, sheet=sheet)["target"].unique())
    return _read_names(text, column)


def _from_code(sheet: Sheet) -> list[tuple[int, str]]:
    """Return the line and text of each name in a list that was copied from a program."""
    text = sheet.text()
    bare = _QUOTED.sub("\0", text)
    if not (_CODE.fullmatch(bare) or ('"' not in text and set(bare) <= set("\0\n, "))):
        return []
    entries = [(line, name) for line, row in enumerate(text.split("\n"), 1) for _, name in _QUOTED.findall(row)]
    return [] if entries and gene_column([entries[0][1]]) == 0 else entries  # a table, which has a header


def _from_rows(sheet: Sheet, column: str | int | None) -> list[tuple[int, str]]:
    written = list(sheet.rows())
    if len(written) > 2 and written[0].width == 1 and _DESCRIPTION.match(" ".join(written[1].fields)):
        sheet.log_titles(written[:2])
        written = written[2:]
    rows = [row for row in map(_without_comment, written) if row.fields]
    kept = {row.line for row in rows}
    sheet.log_comments(row for row in written if row.line not in kept and sheet.is_workbook)
    return _entries(sheet, rows, column) if rows else []


def _read_names(sheet: Sheet, column: str | int | None) -> list[str]:
    entries = _from_code(sheet) or _from_rows(sheet, column)
    if empty := dict.fromkeys(line for line, name in entries if name in NO_GENE):
        logger.warning("%s: skipped NA or a gap in place of a gene, on lines %s.", sheet.path, some(empty))
    entries = [(line, name) for line, name in entries if name not in NO_GENE]
    if not entries:
        raise ValueError(f"{sheet.path} holds no gene names. Write one name per line.")
    lines, names = zip(*entries, strict=True)
    if converted := converted_names(names, lines):
        raise ValueError(
            f"{describe_converted(sheet.path, converted)} {CONVERTED_REMEDY} If one is right, put an apostrophe first."
        )
    for line, name in entries:
        if "\n" in name:
            raise sheet.error(line, f"{name[:40]!r} has a line break in it. Look for a stray quotation mark.")
        # Brackets pair up in real names, such as l(2)gl.
        if _CODE_LEFT.search(name) or sum(map(name.count, "([{")) != sum(map(name.count, ")]}")):
            raise sheet.error(
                line, f"{name[:40]!r} looks like code. Write one name a line, without quotes or brackets."
            )
        if heads_total(name) or (is_number(name) and set(name) & set(".,")):
            raise sheet.error(line, f"{name!r} is not a gene name. Delete it, or pass the right {arg('column')}.")
    if 0 < len(parted := [*filter(re.compile(r"[\s,;|]").search, names)]) <= max(1, len(names) / 2):
        logger.warning("%s: read as one gene each: %s", sheet.path, some(map(repr, parted)))
    occurrences = Counter(map(unescape, names))
    if repeated := [name for name, n in occurrences.items() if n > 1]:
        logger.warning("%s: listed more than once, and kept once: %s", sheet.path, some(repeated))
    return list(occurrences)


def _without_comment(row: Row) -> Row:
    fields = []
    for field in row.tidied():
        if field.startswith("#") and (is_comment(field) or (row.width == 1 and not SPREADSHEET_ERROR.match(field))):
            break
        name, *comment = re.split(r"\s+#(?:\s|$|(?=[^\W\d]))", field, maxsplit=1)
        fields.append(name)
        if comment:
            break
    return Row(row.line, Row(row.line, fields).tidied())


def _entries(sheet: Sheet, rows: list[Row], column: str | int | None) -> list[tuple[int, str]]:
    """Return the line and text of each name."""
    header, position = _find_labelled(sheet, rows, column)
    start = _count_titles(rows) if header is None else header
    if start:
        titles = some(repr(" ".join(row.fields)) for row in rows[:start])
        logger.warning("%s: skipped the lines above the list: %s", sheet.path, titles)
    rows = rows[start:]
    if len(rows) == 1 and column is None and header is None:
        return [(rows[0].line, name) for name in rows[0].fields if name]

    first, body = rows[0], rows[1:]
    # R writes no label above the row names.
    shifted = bool(body) and all(len(row.fields) == len(first.fields) + 1 for row in body)
    if position is not None:
        if shifted and not all(_is_row_name(row.fields[0], row.fields[position + 1]) for row in body):
            raise sheet.error(first.line, "the header has one field fewer than the rows. Label every column.")
        position += shifted
    else:
        position = column if isinstance(column, int) else _only_text_column(sheet, rows)
        if not 0 <= position < max(len(row.fields) for row in rows):
            raise ValueError(f"{sheet.path} has no column {position}. Positions count from 0.")
        if not (body and (shifted or _is_header(first, body[0], position))):
            body = rows
    wider = [row for row in body if len(row.fields) > len(first.fields) + shifted]
    if header is not None and len(first.fields) == 1 and wider:
        raise sheet.error(wider[0].line, "there are more fields than in the header. Write one name per line.")
    if header is not None and column is None:
        _log_other_columns(sheet, [""] * shifted + first.fields, body, position)
    return [(row.line, _field(row, position)) for row in body]


def _is_row_name(first: str, gene: str) -> bool:
    """Tell R's row names from a last column without a label: they are numbers, ids or the genes, made unique."""
    is_id = bool(GENE_ID.match(first)) and not is_number(gene)
    return first.isdigit() or is_id or bool(re.fullmatch(rf"{re.escape(gene)}\.?\d*", first))


def _log_other_columns(sheet: Sheet, labels: list[str], body: list[Row], position: int) -> None:
    """Warn of further lists and of notes beside a table. Scores and ids are plainly not the genes."""
    others = {}
    width = max((len(row.fields) for row in body), default=0)
    for i, label in enumerate(labels + [""] * (width - len(labels))):
        is_apart = i > position and "" in [*labels, ""][position : i + 1]
        is_list = gene_column([label]) is not None and gene_id_column([label]) is None
        if i != position and (is_apart or is_list) and (texts := [text for row in body if (text := _field(row, i))]):
            others[i] = label or texts[0]
    if others:
        listed = some(f"{i} ({text!r})" for i, text in others.items())
        logger.warning(f"{sheet.path}: read column {position}, and not {listed}. {arg('column')} picks another.")


def _field(row: Row, position: int) -> str:
    return row.fields[position] if position < len(row.fields) else ""


def _find_labelled(sheet: Sheet, rows: list[Row], column: str | int | None) -> tuple[int | None, int | None]:
    """Return the row of the header and the position of the wanted label, where there is one."""
    if isinstance(column, str):
        for i, row in enumerate(rows):
            for labels, wanted in ((row.fields, column), ([*map(str.lower, row.fields)], column.lower())):
                if wanted in labels:
                    return i, labels.index(wanted)
        labels = rows[_count_titles(rows)].fields
        raise ValueError(f"{sheet.path} has no column {column!r}. Set {arg('column')} to one of: {some(labels)}.")
    if column is None:
        for i, row in enumerate(rows[:20]):
            if (position := gene_column(row.fields)) is not None:
                return i, position
        if "names" in rows[0].fields:  # Scanpy's markers
            return 0, rows[0].fields.index("names")
    return None, None


def _count_titles(rows: list[Row]) -> int:
    """Count the leading lines of prose, which stand out where names have no spaces."""
    is_prose = [" " in row.fields[0] for row in rows]
    leading = is_prose.index(False) if False in is_prose else 0
    return 0 if any(is_prose[leading:]) else leading


def _only_text_column(sheet: Sheet, rows: list[Row]) -> int:
    columns = [[_field(row, i) for row in rows[1:]] for i in range(max(len(row.fields) for row in rows))]
    filled = [i for i, values in enumerate(columns) if any(values) or _field(rows[0], i)]
    if len(filled) == 1:
        return filled[0]
    text = [i for i in filled if not all(is_number(value) for value in columns[i] if value not in NO_GENE)]
    if len(text) != 1 or not all(any(columns[i]) for i in filled):
        raise sheet.error(
            rows[0].line,
            f"cannot tell which column holds the genes ({some(map(repr, rows[0].fields))}). "
            f"Pass its label or position as {arg('column')}, head it 'gene', or write one name per line.",
        )
    return text[0]


def _is_header(first: Row, second: Row, position: int) -> bool:
    label = _field(first, position)
    words_above_numbers = any(
        is_number(below) and not is_number(above)
        for i, (above, below) in enumerate(zip(first.fields, second.fields, strict=False))
        if i != position
    )
    return heads_names(label) or bool(_LIST_LABEL.fullmatch(label)) or words_above_numbers
