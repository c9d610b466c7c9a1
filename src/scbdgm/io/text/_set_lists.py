"""Read gene sets that have no labelled columns: each row, or each column, is a name and then its genes."""

import re
from collections.abc import Iterable, Sequence
from itertools import takewhile, zip_longest

import pandas as pd

from ..._input._orientation import mostly
from ..._messages import arg, logger, some
from ._escape import MISSING, SPREADSHEET_ERROR
from ._names import heads_list, member_columns, set_columns
from ._numbers import is_number, to_number
from ._sheet import Row, Sheet

Cell = tuple[int, str]  # line and text

PARTED = re.compile(r"[,;|/\s]")
PUNCTUATION = re.compile(r"[,;|\t\n]")
_WORDS = re.compile(r"[\s_]|[a-z]{7}|^[a-z]+$")  # usual in the name of a set, and rare in that of a gene
_SYMBOL = r"(?!NA$|.*\d{4})(?:[A-Z][A-Z\d-]+|[A-Z][a-z]+\d\w*)"
_NO_DESCRIPTION = re.compile(r"(?:https?://.*|na|NA)?")


def split_genes(text: str) -> list[str]:
    """Split a cell that lists genes. Beside commas, a slash belongs to a name."""
    if text.startswith("[") and text.endswith("]"):  # pandas writes a list as Python shows it
        text = re.sub("['\"]", "", text[1:-1])
    return re.findall(r"[^,;|\s]+" if PUNCTUATION.search(text) else r"[^/\s]+", text)


def without_padding(fields: Sequence[str]) -> list[str]:
    """Drop the ``NA`` with which R fills up the shorter lists. ``#N/A`` was a gene."""
    padding = takewhile(lambda text: text in MISSING and not SPREADSHEET_ERROR.match(text), reversed(fields))
    return list(fields[: len(fields) - len(list(padding))])


def from_gmt(sheet: Sheet, rows: list[Row]) -> pd.DataFrame:
    """Read a row per set: its name, a description and its genes."""
    if len(rows[0].fields) == 3 and set_columns(rows[0].fields[:1]) and heads_list(rows[0].fields[2]):
        rows = rows[1:]
    for line, fields in rows:
        is_empty_set = len(fields) == 2 and _NO_DESCRIPTION.fullmatch(fields[1])
        if (len(fields) < 3 and not is_empty_set) or not fields[0]:
            raise sheet.error(line, "a GMT file needs a set's name, a description and its genes, parted by tabs.")
    names, descriptions = (pd.Index([row.fields[i] for row in rows], dtype=object) for i in (0, 1))
    if names.has_duplicates:
        logger.warning(
            "%s: rows of the same name make one set: %s", sheet.path, some(names[names.duplicated()].unique())
        )
    if mostly(re.compile(f"^{_SYMBOL}$"), descriptions[descriptions != names]) and descriptions.nunique() > 1:
        logger.warning(
            f"{sheet.path}: the second field of a GMT row is a description, so {some(descriptions)} are not read. "
            "If they are genes, insert a field before them."
        )
    members = _members(sheet, ([(line, text) for text in (fields[0], *_gmt_genes(fields))] for line, fields in rows))
    # Enrichr writes a weight after each gene, and yeast has genes such as ARG5,6.
    parts = [text.rpartition(",") for text in members["target"]]
    weights = [to_number(number, ".") if gene else None for gene, _, number in parts]
    if parts and None not in weights and (len(parts) > 2 or not all(number.isdecimal() for *_, number in parts)):
        return members.assign(target=[gene for gene, *_ in parts], weight=weights)
    return members


def _gmt_genes(fields: Sequence[str]) -> list[str]:
    """Return a row's genes, which some list in a single field."""
    genes = without_padding(fields[2:])
    listed = split_genes(genes[0]) if len(genes) == 1 and PUNCTUATION.search(genes[0]) else []
    return listed if listed and not any(map(is_number, listed)) else genes


def is_gmt(rows: list[Row]) -> bool:
    """Know a GMT file under another name, as from Enrichr, by the blank, link or "na" between name and genes."""
    if len(rows) > 1 and mostly(_WORDS, rows[0].fields[2:]) and not mostly(_WORDS, rows[1].fields[2:]):
        return False  # columns of sets, with an empty one between them
    return all(len(fields) > 2 and fields[0] and _NO_DESCRIPTION.fullmatch(fields[1]) for _, fields in rows)


def from_gmx(sheet: Sheet, rows: list[Row]) -> pd.DataFrame:
    """Read a column per set: its name, a description and its genes."""
    # By line, because a row of empty descriptions is not among the rows.
    return _members(sheet, _columns([row for row in rows if row.line != rows[0].line + 1]))


def from_lists(sheet: Sheet, rows: list[Row], column: str | int | None) -> pd.DataFrame:
    """Read a row per set or a column per set, and say which."""
    titles = list(takewhile(lambda row: len(row.fields) == 1, rows))
    rows = _without_row_numbers(rows[len(titles) :] or rows)
    if _has_numbered_columns(rows):
        rows, column = rows[1:], column or 0
    elif all(named := [re.fullmatch(rf"(.+): +({_SYMBOL})", row.fields[0]) for row in rows]):  # T cells: CD3D, CD3E
        rows = [
            Row(row.line, [*match.groups(), *row.fields[1:]]) for row, match in zip(rows, named, strict=True) if match
        ]
        column = column or 0
    first = rows[0].fields
    if column not in (None, 0) or len(first) == 1 or set_columns(first[:1]) or member_columns(first):
        raise unclear(sheet, rows[0])
    in_rows = column == 0 or _are_in_rows(rows)
    lists = [_row_cells(row) for row in rows] if in_rows else _columns(rows)
    if not (_are_plain_rows(rows) if in_rows else _are_plain_columns(lists)):
        raise unclear(sheet, rows[0])
    members = _members(sheet, lists)
    check_genes(sheet, members["target"])
    sheet.log_titles(titles)
    names = some(map(repr, members["source"].unique()))
    remedy = "If not, head the sets 'source' and their genes 'target'"
    if not in_rows:
        remedy = f"If each row is one, pass {arg('column', 0)}"
    logger.warning("%s: took each %s for a set: %s. %s.", sheet.path, "row" if in_rows else "column", names, remedy)
    return members


def unclear(sheet: Sheet, first: Row) -> ValueError:
    """Build the error for a layout that cannot be told."""
    return sheet.error(
        first.line,
        f"found the columns {some(map(repr, first.fields))}. Head the sets 'source' (or pass them as "
        f"{arg('column')}) and their genes 'target', or {sheet.if_unsplit()}. The name of a GMT file must end in .gmt.",
    )


def check_genes(sheet: Sheet, genes: pd.Series) -> None:
    """Refuse descriptions, sizes and weights among cells that only their place made genes."""
    are_ids = sum(map(str.isdecimal, genes)) > len(genes) * 0.9  # Entrez
    for line, gene in genes.items():
        is_measure = is_number(gene) and not (are_ids and gene.isdecimal())
        if is_measure or re.search(r"[\s;,]|^https?:|^(?:na|NA)$", gene):
            raise sheet.error(
                line,
                f"{gene!r} is not a gene name. Delete it, or head the sets 'source', their genes 'target' and any "
                "weights 'weight'. The name of a GMT or GMX file must end in .gmt or .gmx.",
            )


def _members(sheet: Sheet, lists: Iterable[list[Cell]]) -> pd.DataFrame:
    members, empty = [], []
    for (line, name), *cells in lists:
        genes = [(below, name, gene) for below, gene in cells if gene]
        if genes and not name:
            raise sheet.error(line, f"the set with {genes[0][2]!r} has no name. Fill it in.")
        if name and not genes:
            empty.append(repr(name))
        members += genes
    if empty:
        logger.warning("%s: skipped sets without genes: %s", sheet.path, some(empty))
    return pd.DataFrame(members, columns=["line", "source", "target"]).set_index("line")


def _row_cells(row: Row) -> list[Cell]:
    name, *genes = row.fields[:1] + without_padding(row.fields[1:])
    return [(row.line, text) for text in (name, *(split_genes(genes[0]) if len(genes) == 1 else genes))]


def _columns(rows: list[Row]) -> list[list[Cell]]:
    lines = [row.line for row in rows]
    columns = zip_longest(*(row.fields for row in rows), fillvalue="")
    return [list(zip(lines, [name, *without_padding(genes)], strict=False)) for name, *genes in columns]


def _without_row_numbers(rows: list[Row]) -> list[Row]:
    if rows[0].fields[0] or not all(row.fields[0].isdecimal() for row in rows[1:]):
        return rows
    return [Row(line, fields[1:]) for line, fields in rows if fields[1:]]


def _has_numbered_columns(rows: list[Row]) -> bool:
    """Tell whether pandas or R has written 0, 1, 2 or V1, V2, V3 above rows that have names."""
    corner, *labels = rows[0].fields
    return len(rows) > 1 and not corner and all(re.fullmatch(r"[VX]?\d+", label) for label in labels)


def _are_in_rows(rows: list[Row]) -> bool:
    """Judge by the gaps, which come at the end of a list, and else by where the names look like those of sets."""
    gaps_in_rows = any("" in without_padding(row.fields) or not row.fields[0] for row in rows)
    widths = [len(without_padding(row.fields)) for row in rows]
    if gaps_in_rows:
        return False
    holds_lists = set(widths) == {2} and mostly(PARTED, [row.fields[1] for row in rows[1:]])
    if max(widths) > widths[0] or holds_lists:
        return True
    return len(rows) == 1 or (
        mostly(_WORDS, [row.fields[0] for row in rows[1:]]) and not mostly(_WORDS, rows[0].fields[1:])
    )


def _are_plain_rows(rows: list[Row]) -> bool:
    """Tell rows of genes from those split in the wrong place, or with a header or descriptions."""
    if mostly(PUNCTUATION, [row.fields[0] for row in rows]):
        return False
    wordy = [bool(_WORDS.search(text)) and not PARTED.search(text) for row in rows for text in row.fields[1:]]
    return not (wordy[0] and sum(wordy) <= max(len(rows), len(wordy) / 20) and not all(wordy))


def _are_plain_columns(lists: list[list[Cell]]) -> bool:
    """Tell columns of genes from a long table with unknown labels, in which the sets repeat."""
    columns = [[gene for _, gene in cells if gene] for cells in lists]
    return max(map(len, columns)) > 2 and all(len(set(genes)) >= len(genes) * 0.8 for genes in columns)
