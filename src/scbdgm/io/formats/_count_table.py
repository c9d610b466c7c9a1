"""Read counts from a delimited text file."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import compress, islice
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ..._input._features import is_metadata
from ..._input._orientation import GENE_ID, mostly
from ..._messages import arg, logger, some
from ..text._escape import CONVERTED_REMEDY, MISSING, NO_GENE, converted_names, describe_converted, unescape
from ..text._names import gene_id_column, heads_group, heads_measure, log_alike, unique_names, within_fields
from ..text._numbers import find_decimal, is_number, to_number
from ..text._sheet import HEAD_ROWS, Row, Sheet, Table, tidy
from . import _layout
from ._cell_properties import set_aside_properties


def read_count_table(sheet: Sheet, *, genes_in: str | None, row_names: bool | None, decimal: str | None) -> AnnData:
    """Read a table in either orientation; see :func:`scbdgm.io.read_counts`."""
    table = sheet.table()
    head = list(islice(table.rows(), HEAD_ROWS))
    described = _layout.describing_columns(table, head, row_names)
    counted = sorted(set(range(len(table.labels))) - set(described))
    columns = [table.labels[i] for i in counted]
    _layout.check_header(table, columns, row_names)
    if long := _layout.long_columns(table, head, described, genes_in):
        return _narrowed(_read_long(table, *long, decimal))

    named_by = 0 if row_names else None
    if row_names is None:
        named_by = _layout.name_column(table, head, described)
    genes_in = _layout.find_orientation(table, head, named_by, columns, genes_in)
    if named_by is None and genes_in == "rows":
        raise ValueError(f"{sheet.path} has no column of gene names. Add one, or pass {arg('genes_in', 'columns')}.")

    may_have_gaps = set(np.compress(is_metadata(columns), counted)) if genes_in == "columns" else set()
    matrix, lines, notes = _read_body(table, counted, described, may_have_gaps, decimal)
    if named_by is None:
        rows = [str(i) for i in range(len(lines))]
        if row_names is None and counted[0] == 0:
            _layout.check_first_column(table, matrix)
    else:
        rows = notes.pop(named_by)
    if genes_in == "rows":
        rows = _ids_for_gaps(table, rows, notes)
        _layout.log_odd_cells(sheet, columns)
    notes = {i: texts for i, texts in notes.items() if any(texts)}
    header_lines = [table.header_line] * len(columns)
    _layout.check_names(sheet, [*columns, *rows], [*header_lines, *lines])
    _log_converted(sheet, *((rows, lines) if genes_in == "rows" else (columns, header_lines)))

    rows, columns = [*map(unescape, rows)], [*map(unescape, columns)]
    by_row = pd.DataFrame(
        {table.labels[i] or f"column_{i + 1}": _annotation(table.labels[i], texts) for i, texts in notes.items()},
        index=[str(i) for i in range(len(rows))],
    )
    if notes:
        kind = "gene" if genes_in == "rows" else "cell"
        logger.warning("%s: kept as %s annotation, not counts: %s", sheet.path, kind, some(by_row))
    if genes_in == "rows":
        adata, cells, genes = AnnData(matrix.T.tocsr(), var=by_row), columns, rows
    else:
        adata, cells, genes = AnnData(matrix, obs=by_row), rows, columns
    adata.var_names = unique_names(genes, "gene", sheet.path)
    return _narrowed(_with_cell_names(set_aside_properties(adata, sheet.path), cells, sheet.path))


def _read_long(table: Table, cell: int, gene: int, count: int, decimal: str | None) -> AnnData:
    """Read a row per cell and gene. A pair without a row has no counts."""
    sheet, others = table.sheet, [i for i in range(len(table.labels)) if i != count]
    counts, lines, notes = _read_body(table, [count], others, set(), decimal)
    notes[gene] = _ids_for_gaps(table, notes.pop(gene), notes)
    text = pd.DataFrame(notes, index=lines, dtype=object)
    # Symbols repeat, and ids do not.
    by_id = gene_id_column([label * (i in others) for i, label in enumerate(table.labels)])
    text["gene"] = text.groupby([gene] if by_id is None else [gene, by_id], sort=False).ngroup()
    cells, genes = (text.drop_duplicates(i) for i in (cell, "gene"))
    _layout.check_names(sheet, [*cells[cell], *genes[gene]], [*cells.index, *genes.index])
    for line, name, symbol in text.loc[text.duplicated([cell, "gene"]), [cell, gene]].itertuples():
        remedy = "Keep one row for each pair, and give each cell and gene a name of its own."
        raise sheet.error(line, f"{symbol!r} has a count in cell {name!r} already. {remedy}")
    _log_converted(sheet, list(genes[gene]), list(genes.index))
    adata = AnnData(sparse.csr_matrix((counts.toarray().ravel(), (text[cell].factorize()[0], text["gene"]))))
    adata.X.eliminate_zeros()
    adata.obs_names = [*map(unescape, cells[cell])]
    adata.var_names = unique_names([*map(unescape, genes[gene])], "gene", sheet.path)
    for i, names in ((cell, adata.obs_names), (gene, adata.var_names)):
        log_alike(names, table.labels[i], sheet.path)

    unread = []
    for i in (i for i in others if i not in (cell, gene) and text[i].any()):
        label = table.labels[i] or f"column_{i + 1}"
        if len(text.drop_duplicates([cell, i])) == len(cells):
            adata.obs[label] = _annotation(label, list(cells[i]))
        elif len(text.drop_duplicates(["gene", i])) == len(genes):
            adata.var[label] = _annotation(label, list(genes[i]))
        elif heads_group(label):  # a barcode recurs in other samples
            raise sheet.error(
                table.header_line,
                f"{label!r} differs between the rows of one cell. Add it to the names of the cells, or delete it.",
            )
        else:
            unread.append(repr(label))
    if unread:
        logger.warning("%s: read the counts from %r, and skipped %s.", sheet.path, table.labels[count], some(unread))
    return adata


def _ids_for_gaps(table: Table, symbols: list[str], notes: dict[int, list[str]]) -> list[str]:
    """Name the genes without a symbol by their ids, if the table has those."""
    columns = (ids for i, ids in notes.items() if gene_id_column([table.labels[i]]) == 0 or mostly(GENE_ID, ids))
    if NO_GENE.isdisjoint(symbols) or (ids := next(columns, None)) is None:
        return symbols
    pairs = list(zip(symbols, ids, strict=True))
    unnamed = [gene_id for symbol, gene_id in pairs if symbol in NO_GENE]
    logger.warning("%s: genes without a symbol go by their ids: %s", table.sheet.path, some(unnamed))
    return [gene_id if symbol in NO_GENE else symbol for symbol, gene_id in pairs]


def _log_converted(sheet: Sheet, genes: list[str], lines: list[int]) -> None:
    if converted := converted_names(genes, lines):
        logger.warning("%s They are kept as written. %s", describe_converted(sheet.path, converted), CONVERTED_REMEDY)


def _narrowed(adata: AnnData) -> AnnData:
    if (adata.X.data % 1 == 0).all() and (np.abs(adata.X.data) < 2**31).all():
        adata.X = adata.X.astype(np.int32)
    return adata


def _annotation(label: str, texts: list[str]) -> list[str] | list[int]:
    if heads_measure(label) and all(text.isdecimal() for text in texts):
        return [*map(int, texts)]
    return [*map(unescape, texts)]


def _with_cell_names(adata: AnnData, names: list[str], path: Path) -> AnnData:
    if "fov" in adata.obs and len(set(names)) < len(names):
        is_cell = np.array(names) != "0"
        if not is_cell.all():
            logger.warning("%s: left out cell 0 of each fov, under which CosMx counts what lies in no cell.", path)
        adata = adata[is_cell].copy()
        names = within_fields(compress(names, is_cell), adata.obs["fov"])
    adata.obs_names = unique_names(names, "cell", path)
    return adata


def _read_body(
    table: Table, counted: list[int], described: list[int], may_have_gaps: set[int], decimal: str | None
) -> tuple[sparse.csr_matrix, list[int], dict[int, list[str]]]:
    """Return the counts, the line of each row, and the text of each describing column."""

    def counts_of(row: Row) -> list[str]:
        fields = row.fields.copy()
        for i in reversed(described):
            del fields[i]
        return fields

    def all_counts() -> Iterator[tuple[int, str]]:
        return ((row.line, text) for row in table.rows() for text in counts_of(row))

    lines, indices, data = [], [], []
    notes: dict[int, list[str]] = {i: [] for i in described}
    for row in table.rows():
        texts = counts_of(row)
        joined = "".join(texts)
        if decimal is None and ("." in joined or "," in joined):
            decimal = find_decimal(table.sheet, all_counts())
        values = None
        # float() is quick, but knows only the decimal point and accepts 1_000.
        if "_" not in joined and not (decimal == "," and "." in joined):
            with suppress(ValueError):
                values = np.array(texts, dtype=np.float64)
        if values is None or not np.isfinite(values).all():
            gaps = {i for i in may_have_gaps if tidy(row.fields[i]) in MISSING}
            values = np.array([np.nan if i in gaps else _count(table, row, i, decimal or ".") for i in counted])
        indices.append(np.flatnonzero(values).astype(np.int32))
        data.append(values[indices[-1]])
        lines.append(row.line)
        for i in described:
            notes[i].append(tidy(row.fields[i]))

    indptr = np.cumsum([0, *map(len, indices)])
    matrix = sparse.csr_matrix(
        (np.concatenate(data), np.concatenate(indices), indptr), shape=(len(lines), len(counted))
    )
    return matrix, lines, notes


def _count(table: Table, row: Row, column: int, decimal: str) -> float:
    text = row.fields[column]
    number = float(text) if text.isdecimal() else to_number(text, table.sheet.decimal_at(row.line, text, decimal))
    if number is not None:
        return number
    if is_number(text):
        problem = f"does not fit the decimal mark {decimal!r}. Use one mark throughout, or pass {arg('decimal')}."
    elif tidy(text) in MISSING:
        problem = "is a missing value. Write 0 if nothing was counted, or delete the row or column."
    else:
        problem = "is not a number. Correct it, or delete the line if it is not a row of counts."
    raise table.sheet.error(row.line, f"{text!r} in column {table.labels[column]!r} {problem}")
