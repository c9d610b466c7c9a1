"""A whole study at a glance: its modules by cell type."""

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from .. import get
from .._docs import documented
from .._messages import some
from .._store import latest_comparisons, read_study, require_gene_tests
from .._types import Label, Unit
from ._canvas import Canvas, dot, say_empty
from ._choose import first_rows
from ._findings import Findings, module_titles
from ._glossary import ASSOCIATED, Cmap
from ._palettes import choose_cmap
from ._style import NORMAL, PLAIN, SMALL, at_fdr, counted, shortened

_TESTS = ("activity", "coherence")
_STEP, _WIDEST = 0.2, 6.2  # inches of a row or column, and of all columns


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
    """Draw the change of each module in each cell type and group, with activity and coherence apart.

    A row is one list of genes in every column. A dash marks a module that has no test there, mostly because too few
    of its genes are detected; :func:`scbdgm.get.module_differences` gives the reason.

    Parameters
    ----------
    {adata}
    group
        One of the groups that were compared. By default all of the latest call of :func:`scbdgm.tl.compare`.
    {reference}
    {fdr}
    top
        Draw this many rows, the most changed first; None draws all.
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
    latest = latest_comparisons(read_study(adata, key).select(within), group, reference, unit, term, required=True)
    columns = [Findings(subset, comparison, fdr) for subset, comparison in latest]
    require_gene_tests(columns[0].comparison)
    colors = choose_cmap(cmap)
    tests = pd.concat([one.modules.assign(column=number) for number, one in enumerate(columns)], ignore_index=True)
    tests = tests[tests["z"].notna().groupby(tests["module"]).transform("any")].sort_values(
        ["padj", "pval"], kind="stable"
    )
    # In format 2 each subset had its own modules, whatever their names.
    are_alike = all(
        one.comparison.modules.are_shared or one.comparison.modules.are_given
        for one in columns
        if one.comparison.modules
    )
    owners = [None if are_alike else columns[number].subset.within for number in tests["column"]]
    tests["row"], _ = pd.factorize(pd.Series(list(zip(owners, tests["module"], strict=True))))
    names = module_titles(tests.drop_duplicates("row"))
    n_rows = len(first_rows(pd.DataFrame(index=names), top))
    drawn = tests[tests["row"] < n_rows]

    step = min(_STEP, _WIDEST / (2 * len(columns) + 1))
    headings = [shortened(heading, 34) for heading in _headings(columns)]
    row_names = [shortened(name, 56) for name in names[:n_rows]]
    width = max(step * (2 * len(columns) + 1), 1.9) + 0.068 * max(map(len, row_names), default=0) + 0.2
    height = max(_STEP * n_rows, 1.5) + 0.065 * max(map(len, headings)) + 0.9
    canvas = Canvas(ax, 1, (width, height), margin=1.3)
    panel = canvas.axes[0]
    _frame(panel, headings, row_names)
    canvas.headline(_headline(columns))
    text = columns[0].unit_note + _skipped_note(adata, columns, group, within, key)
    if drawn.empty:
        say_empty(panel, "no modules to test")
        return canvas.finish(text, caption, show)

    reach = float(np.clip(2 * np.ceil(drawn["z"].abs().max() / 2), 4, 8))
    scale = ScalarMappable(Normalize(-reach, reach), colors)
    room = min(step, 0.6 * canvas.inches[0] / (2 * len(columns) + 1), 0.8 * canvas.inches[1] / n_rows)
    diameter = 72 * 0.8 * (step if canvas.is_own else room)
    across = drawn["column"] + (len(columns) + 1) * (drawn["test"] == _TESTS[1])
    for gid, rows, size, outline, width in (
        ("changed", drawn["padj"] <= fdr, diameter, "black", 1.1),
        ("unchanged", drawn["padj"] > fdr, diameter / 2, "#888888", 0.4),
    ):
        fills = scale.to_rgba(drawn["z"][rows].to_numpy())
        dots = panel.scatter(across[rows], drawn["row"][rows], size**2, fills, edgecolors=outline, linewidths=width)
        dots.set(zorder=3, gid=gid)
    untested = drawn["z"].isna()
    (dashes,) = panel.plot(across[untested], drawn["row"][untested], "_", color="#bbbbbb", ms=4, gid="untested")
    keys = [(dot(scale.to_rgba(z), 8), f"{z:g}") for z in np.linspace(reach, -reach, 5)]
    marks = [(dot("white", 9, ring=1.1), f"changed\n{at_fdr(fdr)}"), (dot("white", 4.5), "not significant")]
    marks += [(dashes, "not tested")] if untested.any() else []
    canvas.legend([(None, "Change, z"), *keys, *marks])

    if len(set(owners)) > 1:
        text += " Each subset has its own modules; compare again to get one set."
    n_hidden = tests["row"][(tests["row"] >= n_rows) & (tests["padj"] <= fdr)].nunique()
    if n_rows < len(names):
        text += f" Not drawn: {counted(len(names) - n_rows, 'row')}, {n_hidden or 'none'} of them with a change."
    return canvas.finish(
        f"Activity is mean expression; coherence, how closely the genes go together. {text}", caption, show
    )


def _headings(columns: list[Findings]) -> list[str]:
    has_groups = len({one.comparison.group for one in columns}) > 1
    parts = [(one.subset.within, one.comparison.group if has_groups else None) for one in columns]
    return [": ".join(part for part in named if part is not None) for named in parts]


def _headline(columns: list[Findings]) -> str:
    groups, first = {one.comparison.group for one in columns}, columns[0].comparison
    return f"{columns[0].contrast if len(groups) == 1 else f'Each group against {first.reference}'}, by {first.unit}"


def _frame(ax: Axes, headings: list[str], row_names: list[str]) -> None:
    """Lay out a block of columns for each test, one column apart."""
    n_columns, n_rows = len(headings), max(len(row_names), 1)
    starts = (0, n_columns + 1)
    ax.set(xlim=(-0.7, 2 * n_columns + 0.7), ylim=(n_rows - 0.4, -0.6))
    across = [start + column for start in starts for column in range(n_columns)]
    ax.set_xticks(across, headings * 2, rotation=90, fontsize=SMALL + 0.5 * (n_columns <= 15), **PLAIN)
    ax.set_yticks(range(len(row_names)), row_names, fontsize=SMALL + 0.5, **PLAIN)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    ax.set_title(" ", fontsize=NORMAL)  # keeps room for the blocks' names
    for start, test in zip(starts, _TESTS, strict=True):
        place = (start + (n_columns - 1) / 2, 1)
        ax.annotate(
            test.capitalize(), place, (0, 4), ("data", "axes fraction"), "offset points", ha="center", fontsize=NORMAL
        )
        if row_names:
            ax.hlines(range(n_rows), start - 0.5, start + n_columns - 0.5, "#ececec", linewidth=0.6, zorder=1)
            ax.vlines(start + np.arange(n_columns), -0.5, n_rows - 0.5, "#ececec", linewidth=0.6, zorder=1)


def _skipped_note(adata: AnnData, columns: list[Findings], group: Label | None, within: Label | None, key: str) -> str:
    first = columns[0].comparison
    rows = get.overview(adata, group, first.reference, unit=first.unit, term=first.term, within=within, key=key)
    names = rows.loc[rows["skipped"] != "", [name for name in ("within", "group") if name in rows]]
    if rows["group"].nunique() == 1:
        names = names.drop(columns="group")
    return f" Not compared: {some(map(': '.join, names.to_numpy()), 5)}." if len(names) else ""
