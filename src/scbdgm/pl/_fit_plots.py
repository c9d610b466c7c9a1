"""Plots for choosing settings."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from .. import _store, get, pp
from .._checks import check_positive
from ._canvas import Canvas, Panels, name_axes
from ._choose import choose_groups, title_of
from ._style import LIGHT_GREY, SIGN_COLORS, counted

_BLUE, _RED, _KEPT = SIGN_COLORS["positive"], SIGN_COLORS["negative"], "#7fb2d9"
_MEDIAN: dict[str, Any] = {"color": "black", "linewidth": 1.1}
_CUT: dict[str, Any] = {"color": _RED, "linewidth": 1.1, "linestyle": "dashed"}


def cv(
    adata: AnnData, group: Any = None, *, key: str = "bridge", ax: Panels = None, show: bool | None = None
) -> Axes | Figure:
    """Plot the held-out loss of a fit with ``lam="cv"`` against the penalty, and mark the chosen one.

    Parameters
    ----------
    adata, group, key, ax, show
        As in :func:`network`.

    Returns
    -------
    The axes or, with several panels, the figure.
    """
    result = _store.read(adata, key)
    curves = {one: get.cv(adata, one, key=key) for one in choose_groups(result, group)}
    canvas = Canvas(ax, len(curves), (3.6, 2.8), margin=1.2)
    for panel, (one, curve) in zip(canvas.axes, curves.items(), strict=True):
        lam, loss, se = curve[["lam", "loss", "se"]].to_numpy().T
        band = panel.fill_between(lam, loss - se, loss + se, color=_BLUE, alpha=0.18, linewidth=0)
        (line,) = panel.plot(lam, loss, "o-", color=_BLUE, markersize=3, linewidth=1)
        chosen = lam[curve["chosen"]][0]
        mark = panel.axvline(chosen, gid="chosen", **_CUT)
        panel.set_xscale("log")
        panel.xaxis.set_minor_formatter(NullFormatter() if lam.max() > 10 * lam.min() else StrMethodFormatter("{x:g}"))
        title = f"{title_of(result, one)}\nlam = {chosen:.3g}".strip()
        name_axes(panel, title=title, x="Penalty lam", y="Held-out loss per gene")
    canvas.legend([(line, "mean of folds"), (band, "standard error"), (mark, "chosen")])
    return canvas.finish("Cross-validation. A larger penalty gives fewer edges.", show)


def library_size(
    adata: AnnData,
    *,
    groupby: str | None = None,
    layer: str | None = None,
    mask_obs: Any = None,
    library_size: str | None = None,
    qc: bool | tuple[float, float] = True,
    bins: int = 60,
    log: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw each group's library sizes with the median and the cut-offs of :func:`scbdgm.pp.qc_cells`.

    Needs no fit, so use it to choose ``qc``.

    Parameters
    ----------
    adata, groupby, layer, mask_obs, library_size, qc
        As in :func:`scbdgm.tl.bridge`.
    bins
        The number of bars.
    log
        Whether the axis of sizes is logarithmic.
    ax, show
        As in :func:`network`.

    Returns
    -------
    The axes or, with several panels, the figure.
    """
    check_positive("bins", bins, whole=True)
    cells = pp.qc_cells(adata, layer=layer, mask_obs=mask_obs, groupby=groupby, library_size=library_size, qc=qc)
    judged = cells[cells["used"] | cells["left_out"].astype(str).str.endswith("QC cut-off")]
    marks = judged[["library_size", "lower", "upper"]].to_numpy()
    marks = marks[np.isfinite(marks) & (marks > 0)]
    borders = (np.geomspace if log else np.linspace)(marks.min() / 1.1 if log else 0, marks.max() * 1.1, bins + 1)
    groups = list(cells["group"].cat.categories[np.unique(judged["group"].cat.codes)])
    canvas = Canvas(ax, len(groups), (3.6, 2.7), margin=1.1)
    for panel, one in zip(canvas.axes, groups, strict=True):
        own = judged[judged["group"] == one]
        _histogram(panel, own, borders, log=log)
        title = f"{one if groupby else ''}\n{own['used'].sum():,} of {counted(len(own), 'cell')} kept".strip()
        name_axes(panel, title=title, x=panel.get_xlabel(), y="Cells")
    entries = [(Patch(color=_KEPT), "kept"), (Patch(color=LIGHT_GREY), "left out")]
    canvas.legend([*entries, (Line2D([], [], **_MEDIAN), "median"), (Line2D([], [], **_CUT), "cut-offs")])
    caption = "Library size is a cell's total count."
    if len(others := cells["left_out"][~cells["used"] & ~cells["left_out"].isin(judged["left_out"].unique())]):
        reasons = [f"{counted(n, 'cell')} ({reason})" for reason, n in others.astype(str).value_counts().items()]
        caption += f" Not shown: {'; '.join(reasons)}."
    return canvas.finish(caption, show)


def _histogram(ax: Axes, cells: pd.DataFrame, borders: np.ndarray, *, log: bool) -> None:
    for sizes, color in ((cells["library_size"], LIGHT_GREY), (cells["library_size"][cells["used"]], _KEPT)):
        ax.stairs(np.histogram(sizes, borders)[0], borders, fill=True, color=color)
    median, lower, upper = cells[["median", "lower", "upper"]].iloc[0]
    ax.axvline(median, gid="median", **_MEDIAN)
    cuts = [cut for cut in (lower, upper) if 0 < cut < np.inf]
    for cut in cuts:
        ax.axvline(cut, gid="cut-off", **_CUT)
    if log:
        ax.set_xscale("log")
        decades = np.log10(borders[-1] / borders[0])
        ax.xaxis.set_major_locator(LogLocator(subs=(1,) if decades > 2.5 else (1, 3) if decades > 1.2 else (1, 2, 5)))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set_xlim(borders[0], borders[-1])
    limits = f", cut at {' and '.join(f'{cut:,.0f}' for cut in cuts)}" if cuts else ""
    ax.set_xlabel(f"Library size\nmedian {median:,.0f}{limits}")
