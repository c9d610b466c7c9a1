"""Work out which parts of a count table are names, and which way round it is."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from scipy import sparse

from ..._input._orientation import BARCODE, GENE_ID, mostly, only_first_has_genes
from ..._messages import arg, logger, some
from ..text._escape import MISSING, SPREADSHEET_ERROR
from ..text._names import (
    cell_column,
    count_column,
    counts_up,
    gene_column,
    heads_annotation,
    heads_names,
    heads_total,
    numbers_rows,
)
from ..text._numbers import is_number
from ..text._sheet import Row, Sheet, Table, tidy


def find_orientation(
    table: Table, head: list[Row], named_by: int | None, columns: Sequence[str], genes_in: str | None
) -> str:
    """Return "rows" or "columns", going by the names, then by the label above the row names.

    The table's shape is no evidence: panels have fewer genes than cells, and plates have more.
    """
    path, label = table.sheet.path, "" if named_by is None else table.labels[named_by]
    rows = [] if named_by is None else [tidy(row.fields[named_by]) for row in head]
    signs = [
        ("rows", "the row names are gene ids", mostly(GENE_ID, rows)),
        ("rows", "the column names are barcodes", mostly(BARCODE, columns)),
        ("columns", "the column names are gene ids", mostly(GENE_ID, columns)),
        ("columns", "the row names are barcodes", mostly(BARCODE, rows)),
    ]
    shown = {side: reason for side, reason, present in signs if present}
    if not shown and gene_column([label]) is not None:
        shown = {"rows": f"the row names are headed {label!r}"}
    if not shown and cell_column([label]) is not None:
        shown = {"columns": f"the row names are headed {label!r}"}
        # Some write "Cell" in the corner to head the row of cells.
        all_rows = (row.fields[named_by or 0] for row in table.rows())
        if genes_in is None and only_first_has_genes(all_rows, columns):
            shown["rows"] = "the row names are genes"

    if genes_in is not None:
        if shown and genes_in not in shown:
            logger.warning("%s: read with %s, although %s.", path, arg("genes_in", genes_in), *shown.values())
        return genes_in
    if len(shown) != 1:
        raise ValueError(
            f"{path} does not show whether its genes are the rows ({some(rows[:3]) or 'unnamed'}) or "
            f"the columns ({some(columns[:3])}). Pass {arg('genes_in', 'rows')} or {arg('genes_in', 'columns')}."
        )
    [(side, reason)] = shown.items()
    logger.info("%s: genes are in %s, because %s.", path, side, reason)
    return side


def describing_columns(table: Table, head: list[Row], row_names: bool | None) -> list[int]:
    """Return the columns that hold names or annotation."""
    if not head:
        raise table.sheet.error(table.header_line, "there are no rows below the header. Export it again.")
    described = []
    for i, label in enumerate(table.labels):
        values = [row.fields[i] for row in head]
        if i == 0 and row_names is not None:
            describes = row_names or _is_text(values)
        elif i == 0:
            # Leave room for names of which a spreadsheet made numbers.
            describes = heads_annotation(label) or _is_text(values, share=0.5)
        else:
            describes = (bool(label) and heads_annotation(label)) or _is_text(values)
            describes = describes or not (label or any(map(tidy, values)))  # a spacer
        if describes:
            described.append(i)
    if row_names is None and (n_numbering := _count_numbering(table, head)) in described:
        return sorted({*range(n_numbering), *described})
    return described


def _count_numbering(table: Table, head: list[Row]) -> int:
    """Count the leading columns of row numbers."""
    columns = enumerate(table.labels)
    return len(list(takewhile(bool, (numbers_rows(label, [row.fields[i] for row in head]) for i, label in columns))))


def _is_text(values: list[str], *, share: float = 1) -> bool:
    if share == 1 and any(map(is_number, values)):
        return False
    filled = [value for value in map(tidy, values) if value not in MISSING]
    words = sum(not is_number(value) and not SPREADSHEET_ERROR.match(value) for value in filled)
    return words > 0 and words >= share * len(filled)


def name_column(table: Table, head: list[Row], described: list[int]) -> int | None:
    """Choose the describing column that names the rows."""
    values = {i: [row.fields[i] for row in head] for i in described}
    for i in described:
        if mostly(BARCODE, values[i]):
            return i
    # A column such as "sample" or "condition" repeats itself; names, even gene symbols, seldom do.
    varied = [i for i in described if len(set(values[i])) > len(head) / 2]
    if "fov" in table.labels and cell_column([table.labels[i] for i in varied]) is None:
        varied = described  # cells are numbered anew in each field of view
    labels = [table.labels[i] for i in varied]
    if cell_column(labels[:1]) is None and (found := gene_column(labels)) is not None:
        return varied[found]
    if (found := cell_column(labels)) is not None:
        return varied[found]
    unclaimed = (i for i in described if heads_names(table.labels[i]) or not heads_annotation(table.labels[i]))
    after_numbers = _count_numbering(table, head)
    fitting = [
        i for i in unclaimed if i == 0 or len(set(values[i])) == len(head) or (i == after_numbers and i in varied)
    ]
    # Before a column of descriptions, numbers that do not count up are ids, such as Entrez's.
    is_prose = any(" " in tidy(text) for text in values.get(after_numbers, []))
    if after_numbers in fitting and (not is_prose or counts_up([row.fields[0] for row in head])):
        return after_numbers
    return next(iter(fitting), None)


def long_columns(
    table: Table, head: list[Row], described: list[int], genes_in: str | None
) -> tuple[int, int, int] | None:
    """Return the columns of cells, genes and counts if each row holds one count, as from UMI-tools or melt()."""
    counted = [i for i in range(len(table.labels)) if i not in described]
    counts = count_column([table.labels[i] for i in counted])
    if len(counted) == 1 and len(sides := [i for i in described if table.labels[i] in ("Var1", "Var2")]) == 2:
        # A melted matrix: Var1 names its rows, and Var2 its columns.
        columns = [tidy(row.fields[sides[1]]) for row in head]
        side = find_orientation(table, head, sides[0], list(dict.fromkeys(columns)), genes_in)
        return (sides[1], sides[0], counted[0]) if side == "rows" else (sides[0], sides[1], counted[0])
    if counts is None and (len(counted) > 1 or genes_in is not None):
        return None
    labels = [table.labels[i] for i in described]

    def naming(pattern: re.Pattern[str], labelled: int | None) -> int | None:
        if labelled is not None:
            return described[labelled]
        return next((i for i in described if table.labels[i] and mostly(pattern, [r.fields[i] for r in head])), None)

    cells, genes = naming(BARCODE, cell_column(labels)), naming(GENE_ID, gene_column(labels))
    # What melt() and pivot_longer() call the names is the side that is still open.
    melted = {"Var1", "Var2", "variable", *(["name"] if "value" in table.labels else [])}
    other = next((i for i in described if table.labels[i] in melted and i not in (cells, genes)), None)
    cells, genes = other if cells is None else cells, other if genes is None else genes
    if cells is None or genes is None or cells == genes:
        return None
    # A screen's table has a row per cell, and the gene and UMIs of its guide beside the counts.
    if len(counted) > 1 and len(names := [row.fields[cells] for row in table.rows()]) == len(set(names)):
        return None
    return cells, genes, counted[counts or 0]


def log_odd_cells(sheet: Sheet, cells: list[str]) -> None:
    """Point to the few columns without a barcode, which may hold something else than a cell's counts."""
    odd = [name for name in cells if not BARCODE.search(name)]
    if 0 < len(odd) < len(cells) / 10:
        logger.warning(
            "%s: read as cells, though they have no barcode: %s. Delete any that is none.", sheet.path, some(odd)
        )


def check_header(table: Table, columns: list[str], row_names: bool | None) -> None:
    """Stop if there are no counts, or if the header is itself a row of counts."""
    if not columns:
        raise table.sheet.error(
            table.header_line,
            f"no column holds counts (found {some(map(repr, table.labels))}). "
            f"Check that this is the count table, or {table.sheet.if_unsplit()}.",
        )
    numeric = all(map(is_number, columns))
    repeated = len(set(columns)) < len(columns)
    if numeric and (repeated or not (row_names or heads_names(table.labels[0]))):
        raise table.sheet.error(
            table.header_line,
            f"{some(table.labels)} look like counts, not column names. Add a header; "
            f"if this is the header, make its names unique and pass {arg('row_names', True)}.",
        )


def check_first_column(table: Table, matrix: sparse.csr_matrix) -> None:
    """Stop if the first column of a table without row names may be numeric ids after all."""
    values = matrix[:, 0].toarray().ravel()
    counts_up = len(values) >= 3 and (np.diff(values) == 1).all()
    never_repeats = len(values) >= 10 and len(np.unique(values)) == len(values) and (values % 1 == 0).all()
    if counts_up or never_repeats:
        raise table.sheet.error(
            table.header_line,
            f"column {table.labels[0]!r} ({some(values[:3])}, ...) may hold row names or counts. "
            f"Pass {arg('row_names', True)} if they are names, or {arg('row_names', False)}.",
        )


def check_names(sheet: Sheet, names: list[str], lines: list[int]) -> None:
    """Stop at a row or column that is not a gene or a cell."""
    for name, line in zip(names, lines, strict=True):
        if not name:
            raise sheet.error(line, "a row or column of counts has no name. Name it or delete it.")
        if "\n" in name:
            raise sheet.error(line, f"{name[:40]!r} has a line break in it. Look for a stray quotation mark.")
        if heads_total(name):
            raise sheet.error(line, f"{name!r} holds sums, which would be counted twice. Delete it.")
