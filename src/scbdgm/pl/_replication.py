"""A discovery beside a second cohort."""

import textwrap
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._checks import check_choice
from .._docs import documented
from .._results import MEASURES, REPLICATION_KEY, ReplicationView
from .._types import Label
from ._canvas import Canvas, dot, name_axes, say_empty
from ._glossary import FITTED, Palette, Panels
from ._palettes import GREY, choose_palette
from ._style import NORMAL

_VERDICT_COLORS = {"replicated": "#009e73", "not replicated": "#e69f00", "opposite": "#882255", "undecided": "#b0b0b0"}
_NOUNS = {"findings": "Change", "edges": "Weight", "modules": "Coherence"}
_MANY_POINTS = 200
_OWN = {
    "adata": "The second cohort, with the result of :func:`scbdgm.tl.replicate`.",
    "within": "One of the discovery's subsets. By default all of them.",
    "key": "The ``key_added`` of the replication.",
    "palette": "Colours of the four verdicts, as a list or a dict.",
}


@documented(FITTED, _OWN)
def replication(
    adata: AnnData,
    of: Literal["findings", "edges", "modules"] | None = None,
    *,
    palette: Palette = None,
    within: Label | None = None,
    key: str = REPLICATION_KEY,
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Plot each value of :func:`scbdgm.get.replication` in the second cohort against that in the discovery.

    Parameters
    ----------
    {adata}
    of
        Draw only the ``"findings"``, the ``"edges"`` or the ``"modules"``. By default each that there are gets a panel.
    {palette}
    {within}
    {key}
    {caption}
    {ax}
    {show}

    Returns
    -------
    The figure or, with one panel, the axes.

    Examples
    --------
    .. plot::

        >>> discovery, second = (bd.sim.changed_programs(60, 60, rng=seed) for seed in (0, 1))
        >>> bd.tl.bridge(discovery, groupby="condition", sample_key="donor")
        >>> bd.tl.compare(discovery, "disease", "control")
        >>> bd.tl.replicate(second, discovery)
        >>> figure = bd.pl.replication(second)
    """
    check_choice("of", of, (*MEASURES, None))
    view, colors = ReplicationView.open(adata, key, within), choose_palette(palette, _VERDICT_COLORS)
    shown = [of] if of else [name for name in MEASURES if len(view.tables[name])] or ["edges"]
    canvas = Canvas(ax, len(shown), (2.9, 3.3), margin=1.2, n_columns=len(shown))
    for panel, name in zip(canvas.axes, shown, strict=True):
        column, noun = MEASURES[name], _NOUNS[name]
        _draw(panel, view.tables[name].dropna(subset=column), column, colors)
        name_axes(panel, x=f"{noun} in the discovery", y=f"{noun} in this cohort")
        panel.set_title(textwrap.fill(view.verdicts(name), 38), fontsize=NORMAL)
    canvas.legend([(dot(color, ring=0), verdict) for verdict, color in colors.items()])
    sentences = [
        "Lines are 95% intervals." * ("findings" in shown),
        view.agreement * ("edges" in shown),
    ]
    return canvas.finish(" ".join(filter(None, [view.summary[-1], *sentences, *view.notes[1:]])), caption, show)


def _draw(ax: Axes, table: pd.DataFrame, column: str, colors: dict[str, str]) -> None:
    if table.empty:
        say_empty(ax, "none could be measured")
        return
    table = table.sort_values("verdict", key=lambda verdicts: verdicts != "undecided", kind="stable")
    x, y, inks = table[f"{column}_discovery"], table[column], table["verdict"].astype(object).map(colors)
    if column == "delta":
        ax.vlines(x, table["ci_low"], table["ci_high"], list(inks), linewidth=0.6, alpha=0.6)
        ax.hlines(y, table["ci_low_discovery"], table["ci_high_discovery"], list(inks), linewidth=0.6, alpha=0.6)
    is_many = len(table) > _MANY_POINTS
    ax.scatter(x, y, 5 if is_many else 16, list(inks), linewidths=0, zorder=3, rasterized=is_many, gid="values")
    if is_many:  # the wild estimates of rare genes would squeeze all others
        low, high = np.quantile(y, [0.005, 0.995])
        ax.set_ylim(min(low, x.min(), 0), max(high, x.max(), 0))
    for direction, style in (((1, 0), "solid"), ((0, 1), "solid"), ((1, 1), "dashed")):
        ax.axline(
            (0, 0), (direction[0] / 1000, direction[1] / 1000), color=GREY, linewidth=0.5, linestyle=style, zorder=0
        )
