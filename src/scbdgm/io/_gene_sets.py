"""Read named sets of genes."""

from os import PathLike

import pandas as pd

from .._docs import documented
from .._messages import some
from ._files import existing
from ._glossary import TEXT
from .text._escape import CONVERTED_REMEDY, converted_names, describe_converted, unescape
from .text._names import gene_column, set_column
from .text._sheet import Sheet, is_comment


@documented(TEXT)
def read_gene_sets(
    path: str | PathLike[str], *, encoding: str | None = None, sep: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    r"""Read gene sets, such as pathways, for :func:`scbdgm.tl.compare`.

    Parameters
    ----------
    path
        A GMT file, named ``.gmt``, or a table with a row per gene in a set and the columns ``source`` (or ``set``,
        ``pathway``, ``term``, ``module``) and ``target`` (or ``gene``, ``symbol``). Text may be gzipped.
    {encoding}
    {sep}
    {sheet}

    Returns
    -------
    A row per gene in a set: ``source`` is the set, and ``target`` the gene.

    Raises
    ------
    ValueError
        If the file holds no sets, its columns are unclear, or a spreadsheet has turned names into dates.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import mkdtemp
    >>> path = Path(mkdtemp(), "sets.gmt")
    >>> _ = path.write_text("T cell\tmarkers\tCD3D\tCD3E\nB cell\tmarkers\tCD79A\n")
    >>> bd.io.read_gene_sets(path)
       source target
    0  T cell   CD3D
    1  T cell   CD3E
    2  B cell  CD79A
    """
    is_gmt = ".gmt" in map(str.lower, existing(path).suffixes)
    text = Sheet(path, encoding=encoding, sep=sep or ("\t" if is_gmt else None), name=sheet)
    members = _from_gmt(text) if is_gmt else _from_table(text)
    if not members:
        raise ValueError(f"{text.path} holds no gene sets. Export or download it again.")
    lines, sets, genes = zip(*members, strict=True)
    if converted := converted_names(genes, lines):
        raise ValueError(f"{describe_converted(text.path, converted)} {CONVERTED_REMEDY}")
    return pd.DataFrame({"source": sets, "target": genes}).map(unescape).drop_duplicates(ignore_index=True)


def _from_gmt(sheet: Sheet) -> list[tuple[int, str, str]]:
    members = []
    for row in sheet.rows():
        fields = row.tidied()
        if is_comment(fields[0]):
            continue
        if len(fields) < 3 or not fields[0]:
            raise sheet.error(row.line, "a GMT file needs a set's name, a description and its genes, parted by tabs.")
        members += [(row.line, fields[0], gene) for gene in fields[2:] if gene]
    return members


def _from_table(sheet: Sheet) -> list[tuple[int, str, str]]:
    table = sheet.table()
    labels = [label.lower() for label in table.labels]
    source, target = set_column(labels), labels.index("target") if "target" in labels else gene_column(labels)
    if source is None or target is None:
        raise sheet.error(
            table.header_line,
            f"found the columns {some(map(repr, table.labels))}. Head the sets 'source' and their genes 'target', "
            f"or {sheet.if_unsplit()}. The name of a GMT file must end in .gmt.",
        )
    members = list(table.frame()[[source, target]].itertuples(name=None))
    for line, name, gene in members:
        if not (name and gene):
            raise sheet.error(line, "the set or the gene is missing. Fill in both, or delete the line.")
    return members
