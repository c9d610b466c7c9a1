"""Read gene sets from a table whose header says where the sets, the genes and any weights are."""

import re

import numpy as np
import pandas as pd

from ..._input._orientation import mostly
from ..._messages import arg, logger, some
from ._escape import unescape
from ._names import change_column, gene_id_column, heads_list, member_columns, set_columns, weight_columns
from ._numbers import find_decimal, to_number
from ._set_lists import PARTED, PUNCTUATION, check_genes, split_genes, unclear, without_padding
from ._sheet import HEAD_ROWS, Row, Sheet, Table

_SIGNS = {
    1.0: re.compile(r"\+|up(\W?regulated)?|pos(itive)?|activat(ion|ed)|induced", re.IGNORECASE),
    -1.0: re.compile(r"-|dn|down(\W?regulated)?|neg(ative)?|repress(ion|ed)|inhibit(ion|ed)", re.IGNORECASE),
}
_FURTHER_GENE = re.compile(r"(gene\W?\d+|unnamed: \d+)?", re.IGNORECASE)


def find_header(sheet: Sheet, rows: list[Row], column: str | int | None) -> Row | None:
    """Return the first row that labels both sets and genes."""
    head = rows[:HEAD_ROWS]
    labelled = [row for row in head if member_columns(row.fields) and len(row.fields) > 1]
    header = next((row for row in labelled if _candidates(row.fields, column)), None)
    if header is None and labelled and column is not None:
        labels = some(map(repr, labelled[0].fields))
        raise ValueError(f"{sheet.path} has no column {column!r}. Set {arg('column')} to one of: {labels}.")
    return header


def from_table(
    sheet: Sheet, header: Row, rows: list[Row], column: str | int | None, decimal: str | None
) -> pd.DataFrame:
    """Return ``source``, ``target`` and any ``weight``, indexed by line."""
    table, frame = _read(sheet, header, rows)
    target = _choose_genes(table)
    source = _choose_sets(table, frame, target, column)
    if source == target:
        raise unclear(sheet, header)
    members = pd.DataFrame({"source": _filled_down(sheet, frame[source]), "target": frame[target]})
    for line, name, gene in members.itertuples():
        if not (name and gene):
            raise sheet.error(line, "the set or the gene is missing. Fill in both, or delete the line.")
        if (name, gene) == (table.labels[source], table.labels[target]):
            raise sheet.error(line, "the header is repeated. Delete the line.")
    if (weights := _weights(table, frame, decimal)) is not None:
        members["weight"] = weights
    return _one_gene_a_row(sheet, members, table.labels[target])


def _candidates(labels: list[str], column: str | int | None) -> list[int]:
    if column is None:
        return set_columns(labels)
    if isinstance(column, int):
        return [column] if 0 <= column < len(labels) else []
    matches = [i for i, label in enumerate(labels) if label.lower() == column.lower()]
    return sorted(matches, key=lambda i: labels[i] != column)


def _read(sheet: Sheet, header: Row, rows: list[Row]) -> tuple[Table, pd.DataFrame]:
    """Return the cells below the header, with genes that run on to the right gathered in their column."""
    body = [row for row in rows if row.line > header.line]
    target = member_columns(header.fields)[0]
    if not _runs_on(header, body, target):
        table = sheet.table(header.line)
        frame = table.frame()
        if unlabelled := [i for i in frame.columns[target:] if not table.labels[i] and frame[i].any()]:
            remedy = "If they hold more genes, head the first column of genes 'genes'."
            logger.warning("%s: skipped columns without a label: %s. %s", sheet.path, some(unlabelled), remedy)
        return table, frame
    sheet.log_titles([row for row in rows if row.line < header.line])
    lines = [row.line for row in body]
    genes = pd.Series([without_padding(row.fields[target:]) for row in body], index=lines)
    check_genes(sheet, genes[genes.map(len) > 1].explode())
    frame = pd.DataFrame([row.fields[:target] for row in body], index=lines, dtype=object).fillna("")
    frame[target] = genes.map(",".join)
    return Table(sheet, header.line, header.fields[: target + 1]), frame


def _runs_on(header: Row, body: list[Row], target: int) -> bool:
    widths = {len(row.fields) for row in body}
    # R writes no label above the row names, which are numbers or copy a column.
    has_row_names = widths == {len(header.fields) + 1} and all(
        fields[0].isdecimal() or fields[0] in fields[1:] for _, fields in body
    )
    is_last = heads_list(header.fields[target]) and all(map(_FURTHER_GENE.fullmatch, header.fields[target + 1 :]))
    return is_last and max(widths, default=0) > target + 1 and not has_row_names


def _choose_genes(table: Table) -> int:
    target, *others = member_columns(table.labels)
    # Ids beside symbols are the same genes.
    if rivals := [i for i in others if gene_id_column([table.labels[i]]) is None]:
        _log_choice(table, "genes", target, rivals, "To read another, make it the only one headed 'target'.")
    return target


def _choose_sets(table: Table, frame: pd.DataFrame, target: int, column: str | int | None) -> int:
    candidates = _candidates(table.labels, column)
    if _holds_lists(table.labels[target], list(frame[target])):
        # Each row is a set. GSEApy's Gene_set and g:Profiler's source repeat, because they name the library.
        candidates.sort(key=lambda i: not frame[i].is_unique)
    source, *others = candidates
    groups = {i: pd.factorize(frame[i])[0] for i in candidates}
    # A column is no rival if it has one value, or only gives the same sets other names.
    if rivals := [i for i in others if groups[i].any() and (groups[i] != groups[source]).any()]:
        remedy = f"{arg('column', table.labels[rivals[0]])} picks another."
        _log_choice(table, "sets", source, rivals, remedy)
    return source


def _holds_lists(label: str, texts: list[str]) -> bool:
    return heads_list(label) and (mostly(PARTED, texts) or any(map(PUNCTUATION.search, texts)))


def _log_choice(table: Table, what: str, chosen: int, rivals: list[int], remedy: str) -> None:
    others = some(repr(table.labels[i]) for i in rivals)
    logger.warning(f"{table.sheet.path}: read the {what} from {table.labels[chosen]!r}, and not {others}. {remedy}")


def _filled_down(sheet: Sheet, names: pd.Series) -> pd.Series:
    """Repeat names that stand on a set's first row only. Where names repeat, a gap is a mistake."""
    is_given = names != ""
    if is_given.all() or not is_given.iloc[0] or not names[is_given].is_unique:
        return names
    logger.warning(
        "%s: lines without a set's name belong to the set above: %s", sheet.path, some(names.index[~is_given])
    )
    return pd.Series(names[is_given].to_numpy()[is_given.cumsum() - 1], index=names.index)


def _one_gene_a_row(sheet: Sheet, members: pd.DataFrame, label: str) -> pd.DataFrame:
    genes = list(members["target"])
    if members["source"].is_unique or _holds_lists(label, genes):
        lists = [split_genes(text) or [text] for text in genes]
        return members.assign(target=lists).explode("target")
    # With a row per gene, these may be names, such as HLA-A/B or those of species.
    if parted := dict.fromkeys(filter(PARTED.search, genes)):
        remedy = "If they are lists, give each set one row, or each gene."
        logger.warning("%s: read as one gene each: %s. %s", sheet.path, some(map(repr, parted)), remedy)
    return members


def _weights(table: Table, frame: pd.DataFrame, decimal: str | None) -> pd.Series | None:
    columns = [i for i in weight_columns(table.labels) if frame[i].any()]
    if not columns:
        _log_lower_markers(table, frame)
        return None
    weights, *others = (_numbers(table, frame[i], table.labels[i], decimal) for i in columns)
    if others and (weights >= 0).all() and others[-1].isin(_SIGNS).all():
        weights, columns = weights * others[-1], columns[:-1]
    if columns[1:]:
        _log_choice(table, "weights", columns[0], columns[1:], "To read another, rename that column.")
    return weights


def _numbers(table: Table, texts: pd.Series, label: str, decimal: str | None) -> pd.Series:
    texts = texts.map(lambda text: unescape(text).replace("\u2212", "-"))
    decimal = decimal or find_decimal(table.sheet, texts.items())
    numbers = {}
    for line, text in texts.drop_duplicates().items():
        signs = (sign for sign, words in _SIGNS.items() if words.fullmatch(text))
        numbers[text] = next(signs, to_number(text, table.sheet.decimal_at(line, text, decimal)))
        if numbers[text] is None:
            raise table.sheet.error(
                line, f"{text!r} is no weight. Write a number, 'up' or 'down', or rename {label!r} to leave it unread."
            )
    return texts.map(numbers).astype(np.float64)


def _log_lower_markers(table: Table, frame: pd.DataFrame) -> None:
    change = change_column(table.labels)
    if change is not None and (n_lower := sum(text.startswith("-") for text in frame[change])):
        logger.warning(
            f"{table.sheet.path}: rows with a negative {table.labels[change]!r} ({n_lower:,}) count like the others. "
            "Delete them, or head that column 'weight' to keep its signs."
        )
