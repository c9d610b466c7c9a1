"""Read named sets of genes."""

from os import PathLike

import pandas as pd

from .._docs import documented
from .._messages import arg, logger, some
from ._files import existing
from ._glossary import TEXT
from .text._escape import CONVERTED_REMEDY, NO_GENE, as_typed, converted_names, describe_converted, escape
from .text._names import log_alike
from .text._numbers import check_decimal
from .text._set_lists import from_gmt, from_gmx, from_lists, is_gmt
from .text._set_table import find_header, from_table
from .text._sheet import Row, Sheet, is_comment


@documented(TEXT)
def read_gene_sets(
    path: str | PathLike[str],
    *,
    column: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    r"""Read gene sets, such as pathways, for :func:`scbdgm.tl.compare`.

    Parameters
    ----------
    path
        A file named ``.gmt`` or ``.gmx``, or a table with a row per gene in a set, a row per set or a column per
        set. Text may be gzipped; xlsx needs the ``excel`` extra.
    column
        The label of the column that names the sets, or its position counted from 0. By default it is the column
        with a label such as ``source``, ``pathway`` or ``cluster``. Without a header, 0 says that each row is a set.
    {encoding}
    {sep}
    {decimal}
    {sheet}

    Returns
    -------
    A row per gene in a set: ``source`` is the set, and ``target`` the gene. ``weight`` is there, with its sign, if
    the file has a column such as ``weight``, ``mor`` or ``direction``.

    Raises
    ------
    ValueError
        If the file holds no sets, its layout is unclear, a gene has two weights in one set, or a spreadsheet has
        turned names into dates.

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
    check_decimal(decimal)
    suffixes = set(map(str.lower, existing(path).suffixes))
    read_format = from_gmt if ".gmt" in suffixes else from_gmx if ".gmx" in suffixes else None
    if read_format and column is not None:
        raise ValueError(f"The format of {path} fixes where the sets are named. Leave out {arg('column')}.")
    text = Sheet(path, encoding=encoding, sep=sep or ("\t" if read_format else None), name=sheet)
    rows = [Row(row.line, row.tidied()) for row in text.rows()]
    comments = [row for row in rows if is_comment(row.fields[0])]
    rows = _with_fly_gene([row for row in rows if not is_comment(row.fields[0])])
    if not rows:
        raise ValueError(f"{text.path} holds no gene sets. Export or download it again.")
    if read_format:
        members = read_format(text, rows)
    elif header := find_header(text, rows, column):
        members = from_table(text, header, rows, column, decimal)
    elif text.sep == "\t" and column is None and is_gmt(rows):
        logger.warning("%s: read as GMT, with a set in each row. If so, let its name end in .gmt.", text.path)
        members = from_gmt(text, rows)
    else:
        members = from_lists(text, rows, column)
    text.log_comments(row for row in comments if row.line not in members.index)  # a table reads its full rows
    return _checked(text, members)


def _with_fly_gene(rows: list[Row]) -> list[Row]:
    """Escape ``nan``, so that it stays a gene, unless it stands beside or below another and so fills up lists."""
    places = {(i, j) for i, row in enumerate(rows) for j, text in enumerate(row.fields) if text == "nan"}
    if any({(i + 1, j), (i, j + 1)} & places for i, j in places):
        return rows
    return [Row(line, [escape(text) if text == "nan" else text for text in fields]) for line, fields in rows]


def _checked(sheet: Sheet, members: pd.DataFrame) -> pd.DataFrame:
    """Return each member once. They come indexed by their line."""
    if (is_gap := members["target"].isin(NO_GENE)).any():
        logger.warning(
            "%s: skipped NA in place of a gene, on lines %s.", sheet.path, some(members.index[is_gap].unique())
        )
        members = members[~is_gap]
    if members.empty:
        raise ValueError(f"{sheet.path} holds no gene sets. Export or download it again.")
    if converted := converted_names(list(members["target"]), list(members.index)):
        raise ValueError(f"{describe_converted(sheet.path, converted)} {CONVERTED_REMEDY}")
    members = members.assign(**{label: [*map(as_typed, members[label])] for label in ("source", "target")})
    last = members.drop_duplicates("source", keep="last")
    if ending := some(last["source"][last["target"] == "nan"]):
        logger.warning(f"{sheet.path}: the last 'nan' of {ending} is read as the fly's gene. Delete it if it is a gap.")
    log_alike(members["source"].unique(), "source", sheet.path)
    # Weights of one sign may differ, as between the groups in the command's membership.csv.
    members = members[~members.assign(is_up=members.get("weight", 1) > 0).duplicated(["source", "target", "is_up"])]
    for line, name, gene, *_ in members[members.duplicated(["source", "target"])].itertuples():
        raise sheet.error(
            line,
            f"{gene!r} is in the set {name!r} already, with the other sign. Keep one of the two, or, if they belong "
            f"to different sets, name these differently or pass the {arg('column')} that does.",
        )
    return members.reset_index(drop=True)
