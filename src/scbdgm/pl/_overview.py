"""A whole study at a glance: its modules by cell type."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap

from .. import get
from .._docs import documented
from .._messages import some
from .._results import (
    MARKS_OF_A_SUBSET,
    STATISTICS,
    ComparisonView,
    StudyView,
    by_first_finding,
    detectable_note,
    has_groups,
    module_notes,
    question_of,
    statistics_of,
)
from .._types import Label, Unit
from .._words import at_fdr, counted
from ._canvas import Canvas, Entry, dot, say_empty
from ._choose import first_rows
from ._glossary import ASSOCIATED, Cmap
from ._palettes import LIGHT_GREY, choose_cmap, signed_root
from ._style import NORMAL, PLAIN, SMALL, shortened, signed

_STEPS, _WIDEST = (0.15, 0.22), 4.7  # inches of a column, at least and at most, and of all columns
_FOOTER = 0.75  # the height of a row of counts, in rows of modules


@documented(ASSOCIATED)
def overview(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float = 0.05,
    top: int | None = 25,
    cmap: Cmap = None,
    unit: Unit | None = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw which cell type changed most, and in what, with expression and dependence apart.

    A row is one list of genes in every column, and colour is the size of a significant change. A dash marks a module
    that has no test there; :func:`scbdgm.get.module_differences` gives the reason. Under the modules stand the other
    findings on dependence, and the donors.

    Parameters
    ----------
    {adata}
    group
        One of the groups that were compared. By default all of the latest call of :func:`scbdgm.tl.compare`.
    {reference}
    {fdr}
    top
        Draw this many rows, in the order of :func:`scbdgm.get.findings`; None draws all.
    {cmap}
    {unit}
    {term}
    within
        One subset of the fit's ``within``. By default each gets a column.
    {key}
    {caption}
    {ax}
    {show}

    Returns
    -------
    The axes.

    Examples
    --------
    .. plot::

        >>> adata = bd.sim.changed_programs(60)
        >>> adata.obs["cell_type"] = np.resize(["B", "NK", "T"], adata.n_obs)
        >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
        >>> bd.tl.compare(adata, "disease", "control")
        >>> ax = bd.pl.overview(adata)
    """
    study = StudyView.open(adata, key, within)
    columns = study.comparisons(group, reference, unit, term, fdr=fdr, required=True)
    columns[0].require("activity")
    columns, findings = by_first_finding(columns)
    colors = choose_cmap(cmap)
    tests, blocks = _ranked_tests(columns, findings), [one.name for one in statistics_of("module")]
    n_slots = len(blocks) * (len(columns) + 1) - 1
    about = tests.drop_duplicates("row")
    n_rows = len(first_rows(about, top))
    drawn, counts = tests[tests["row"] < n_rows], _counts(columns, blocks)

    step = float(np.clip(_WIDEST / n_slots, *_STEPS))
    headings = [shortened(heading, 30) for heading in _headings(columns)]
    names = [shortened(name, 30) for name in about["module"][:n_rows]]
    notes = [
        shortened(note, 32)
        for note in module_notes(about.replace({"technical": dict.fromkeys(MARKS_OF_A_SUBSET, "")}))[:n_rows]
    ]
    width = max(step * n_slots, 2.0) + 0.066 * max(map(len, [*names, *notes, *counts.index]))
    height = (0.25 if any(notes) else 0.19) * (max(n_rows, 2) + _FOOTER * len(counts)) + 0.06 * max(map(len, headings))
    canvas = Canvas(ax, 1, (width, max(height, 2.8) + 1.6), margin=1.3)
    panel = canvas.axes[0]
    _frame(panel, blocks, headings, names, notes, counts)
    canvas.headline("\n".join([_headline(columns), *_leaders(findings, columns)]))
    text = columns[0].unit_note + _skipped_note(study, columns, group)
    if doubtful := [heading or "these cells" for heading, one in zip(headings, columns, strict=True) if one.caution]:
        text += f" In {some(doubtful, 5)}, ambient RNA may differ."
    canvas.notes.append(detectable_note(columns))
    if drawn.empty:
        say_empty(panel, "no modules to test", 0.85)
        return canvas.finish(text, caption, show)

    room = min(step, 0.6 * canvas.inches[0] / n_slots, 0.6 * canvas.inches[1] / n_rows)
    diameter = 72 * 0.88 * (step if canvas.is_own else room)
    drawn = drawn.assign(x=drawn["comparison"] + (len(columns) + 1) * drawn["test"].map(blocks.index))
    canvas.legend(_draw_tests(panel, drawn, fdr, colors, diameter), above=0.06 * max(map(len, headings)))
    if tests["owner"].nunique() > 1:
        text += " Each subset has its own modules; compare again to get one set."
    n_hidden = tests["row"][(tests["row"] >= n_rows) & (tests["padj"] <= fdr)].nunique()
    if n_rows < len(about):
        text += f" Not drawn: {counted(len(about) - n_rows, 'row')}, {n_hidden or 'none'} of them with a change."
    terms = " ".join(map(columns[0].definition, blocks))
    order = "Rows and columns are ordered by their largest change, doubtful ones last."
    return canvas.finish(f"{terms} {order} {text}", caption, show)


def _ranked_tests(columns: list[ComparisonView], findings: pd.DataFrame) -> pd.DataFrame:
    """Return all tests of modules with their ``comparison`` and ``row``: first the findings, and then by p-value."""
    places = ["comparison", "test", "module"]
    tables = [
        one.module_tests.assign(comparison=number, within=one.subset.within) for number, one in enumerate(columns)
    ]
    tests = pd.concat(tables, ignore_index=True)
    tests = tests[tests["z"].notna().groupby(tests["module"]).transform("any")]
    rank = {tuple(row): number for number, row in enumerate(findings[places].to_numpy())}
    are_own = any(one.modules.are_of_one_subset for one in columns if one.modules)
    tests = tests.assign(
        owner=tests["within"].astype(str) if are_own else "",
        rank=[rank.get(tuple(row), len(findings)) for row in tests[places].to_numpy()],
        is_technical=~tests["technical"].isin(["", *MARKS_OF_A_SUBSET]),
    ).sort_values(["rank", "is_technical", "pval"], kind="stable")
    return tests.assign(row=tests.groupby(["owner", "module"], sort=False).ngroup())


def _counts(columns: list[ComparisonView], blocks: list[str]) -> pd.DataFrame:
    """Return the rows of numbers under the modules, with a column for each of all blocks; NaN stays blank."""
    summary, first = pd.DataFrame([one.summary for one in columns]).reset_index(drop=True), columns[0]
    found = {
        "Rewired genes" if one.name == "gene" else f"Changed {one.name}s": one.count_column
        for one in STATISTICS.values()
        if one.is_finding and one.of != "module"
    }
    compared = first.group if summary["group"].nunique() == 1 else "each group"
    sides = {f"Donors, {shortened(compared, 18)}": "group", f"Donors, {shortened(first.reference, 18)}": "reference"}
    donors = {name: f"n_donors_{side}" for name, side in ({"Donors": "group"} if first.term else sides).items()}
    rows = {name: [*summary[column]] * len(blocks) for name, column in donors.items()}
    rows = {
        name: [*[None] * len(columns) * (len(blocks) - 1), *summary[column]] for name, column in found.items()
    } | rows
    return pd.DataFrame(rows).astype("Int64").T.dropna(how="all")


def _leaders(findings: pd.DataFrame, columns: list[ComparisonView]) -> list[str]:
    """Give the first finding on expression, and the first on dependence."""
    places = [f"{heading}: " if len(columns) > 1 else "" for heading in _headings(columns)]
    differs = any(one.summary["padj"] <= one.fdr for one in columns)
    has_foreign = (findings["is_foreign"] & ~findings["is_dependence"]).any()
    lines = {
        False: f"Expression: no module {'of their own ' if has_foreign else ''}changed",
        True: f"Dependence: {'only a network as a whole differs' if differs else 'no finding'}",
    }
    for first in findings[~findings["is_foreign"]].drop_duplicates("is_dependence").itertuples():
        lines[first.is_dependence] = places[first.comparison] + first.sentence
    return list(lines.values())


def _draw_tests(ax: Axes, tests: pd.DataFrame, fdr: float, colors: Colormap, diameter: float) -> list[Entry]:
    """Draw a dot for each test, in colour if it is significant or none is, and return the legend."""
    entries: list[Entry] = []
    changed = tests[tests["padj"] <= fdr]
    # Without any finding, the effects are all that there is to see.
    is_blank = changed.empty
    gid, outline = ("effects", "none") if is_blank else ("changed", "#333333")
    for test, own in (tests.dropna(subset="z") if is_blank else changed).groupby("test"):
        reach = max(own["delta"].abs().max(), STATISTICS[str(test)].large)
        scale = ScalarMappable(signed_root(reach), colors)
        fills = scale.to_rgba(own["delta"].to_numpy())
        ax.scatter(own["x"], own["row"], diameter**2, fills, edgecolors=outline, lw=0.4, zorder=3, gid=gid)
        keys = reach * np.array([1, 0.2, -0.2, -1])
        entries += [(None, f"{str(test).capitalize()}, change\n{'(none is significant)' if is_blank else at_fdr(fdr)}")]
        entries += [(dot(fill, 8), signed(key)) for key, fill in zip(keys, scale.to_rgba(keys), strict=True)]
    is_doubtful = changed["technical"].isin(MARKS_OF_A_SUBSET) | (changed.get("carried_by", "") != "")
    for gid, rows, marker, color, words in (
        ("doubtful", changed[is_doubtful], "x", "black", "other cells, ambient\nRNA, one donor\nor few cells"),
        ("unchanged", tests[tests["padj"] > fdr], "o", LIGHT_GREY, "not significant"),
        ("untested", tests[tests["z"].isna()], "_", "#999999", "not tested"),
    ):
        (marks,) = ax.plot(rows["x"], rows["row"], marker, color=color, ms=3.5, mew=0.8, zorder=4, gid=gid)
        entries += [(marks, words)] if len(rows) else []
    return entries


def _headings(columns: list[ComparisonView]) -> list[str]:
    parts = [(one.subset.within, one.group if has_groups(columns) else None) for one in columns]
    return [": ".join(part for part in named if part is not None) for named in parts]


def _headline(columns: list[ComparisonView]) -> str:
    return f"{question_of(columns)}, by {columns[0].unit}"


def _frame(
    ax: Axes, blocks: list[str], headings: list[str], names: list[str], notes: list[str], counts: pd.DataFrame
) -> None:
    """Lay out a block of columns for each test, one column apart, with the counts below."""
    n_columns, n_rows = len(headings), max(len(names), 2)
    starts = [block * (n_columns + 1) for block in range(len(blocks))]
    across = [start + column for start in starts for column in range(n_columns)]
    below = [n_rows + 0.1 + _FOOTER * row for row in range(len(counts))]
    ax.set(xlim=(-0.7, across[-1] + 0.7), ylim=(n_rows + _FOOTER * len(counts), -0.6))
    ax.set_xticks(across, headings * len(blocks), rotation=90, fontsize=SMALL, **PLAIN)
    named_at = [row - 0.2 * bool(note) for row, note in enumerate(notes)]
    ax.set_yticks([*named_at, *below], [*names, *counts.index], fontsize=SMALL, **PLAIN)
    noted_at = {row + 0.23: note for row, note in enumerate(notes) if note}
    ax.set_yticks(list(noted_at), list(noted_at.values()), minor=True, fontsize=SMALL, color="#777777", **PLAIN)
    ax.tick_params(which="both", length=0, pad=3, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    for (row, column), number in np.ndenumerate(counts.to_numpy()):
        if pd.notna(number):
            style: dict[str, Any] = {"color": "black" if number else "#999999", "rotation": 90 * (number > 99)}
            ax.text(across[column], below[row], number, ha="center", va="center", fontsize=SMALL, gid="count", **style)
    ax.set_title("\n", fontsize=SMALL)  # keeps room for the blocks' names
    for start, block in zip(starts, blocks, strict=True):
        name = f"{'Dependence' if STATISTICS[block].is_dependence else 'Expression'}\n({block})"
        place = (start + (n_columns - 1) / 2, 0)
        ax.annotate(name, place, xycoords=("data", ax.title), ha="center", va="bottom", fontsize=NORMAL)
        ax.hlines(range(len(names)), start - 0.5, start + n_columns - 0.5, "#f0f0f0", linewidth=0.6, zorder=1)
        ax.hlines(n_rows - 0.4, start - 0.5, start + n_columns - 0.5, LIGHT_GREY, linewidth=0.6)


def _skipped_note(study: StudyView, columns: list[ComparisonView], group: Label | None) -> str:
    first = columns[0]
    reference = None if first.term else first.reference
    rows = study.read(get.overview, group=group, reference=reference, unit=first.unit, term=first.term)
    names = rows.loc[rows["skipped"] != "", [name for name in ("within", "group") if name in rows]]
    if not has_groups(rows.itertuples()):
        names = names.drop(columns="group")
    return f" Not compared: {some(map(': '.join, names.to_numpy()), 5)}." if len(names) else ""
