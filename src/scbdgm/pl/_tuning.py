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

from .. import get, pp
from .._adata import check_is_anndata, in_memory
from .._checks import as_label, check_positive
from .._docs import documented
from .._input._columns import as_labels, as_mask, column
from .._messages import arg, some
from .._results import SubsetView
from .._types import Label, Mask
from .._words import counted
from ..pp._glossary import PREPROCESSING
from ._canvas import Canvas, name_axes
from ._choose import choose_groups, title_of
from ._glossary import FITTED, Palette, Panels
from ._palettes import BLUE, LIGHT_GREY, RED, choose_palette

_MEDIAN: dict[str, Any] = {"color": "black", "linewidth": 1.1}
_CUT: dict[str, Any] = {"linewidth": 1.1, "linestyle": "dashed"}


@documented(FITTED)
def cv(
    adata: AnnData,
    group: Label | None = None,
    *,
    palette: Palette = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Plot the held-out loss of a fit with ``lam="cv"`` against the penalty, and mark the chosen one.

    Parameters
    ----------
    {adata}
    {group}
    palette
        Colours of the ``"loss"`` and of the ``"chosen"`` penalty, as a list or a dict.
    {within}
    {key}
    {caption}
    {ax}
    {show}

    Returns
    -------
    The axes or, with several panels, the figure.

    Examples
    --------
    .. plot::

        >>> adata = bd.datasets.pbmc68k_reduced()
        >>> bd.tl.bridge(adata, bd.pp.select_genes(adata, 20), lam="cv")
        >>> ax = bd.pl.cv(adata)
    """
    subset = SubsetView.open(adata, key, within)
    colors = choose_palette(palette, {"loss": BLUE, "chosen": RED})
    curves = {one: subset.read(get.cv, one) for one in choose_groups(subset, group)}
    canvas = Canvas(ax, len(curves), (3.6, 2.8), margin=1.2)
    for panel, (one, curve) in zip(canvas.axes, curves.items(), strict=True):
        lam, loss, se = curve[["lam", "loss", "se"]].to_numpy().T
        band = panel.fill_between(lam, loss - se, loss + se, color=colors["loss"], alpha=0.18, linewidth=0)
        (line,) = panel.plot(lam, loss, "o-", color=colors["loss"], markersize=3, linewidth=1)
        chosen = lam[curve["chosen"]][0]
        mark = panel.axvline(chosen, gid="chosen", color=colors["chosen"], **_CUT)
        panel.set_xscale("log")
        panel.xaxis.set_major_locator(LogLocator(subs=(1,) if lam.max() > 30 * lam.min() else (1, 2, 5)))
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        panel.xaxis.set_minor_formatter(NullFormatter())
        title = f"{title_of(subset, one)}\nlam = {chosen:.3g}".strip()
        name_axes(panel, title=title, x="Penalty lam", y="Held-out loss per gene")
    canvas.legend([(line, "mean of folds"), (band, "standard error"), (mark, "chosen")])
    return canvas.finish("Cross-validation. A larger penalty gives fewer edges.", caption, show)


@documented(FITTED, PREPROCESSING)
def library_size(
    adata: AnnData,
    *,
    groupby: str | None = None,
    layer: str | None = None,
    mask_obs: Mask | None = None,
    library_size: str | None = None,
    qc: bool | tuple[float, float] = True,
    bins: int = 60,
    log: bool = True,
    palette: Palette = None,
    within: tuple[str, Label] | None = None,
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw each group's library sizes with the median and the cut-offs of :func:`scbdgm.pp.qc_cells`.

    Needs no fit, so use it to choose ``qc``.

    Parameters
    ----------
    {adata}
    groupby
        An ``obs`` column; each of its groups gets a panel, and has its own cut-offs.
    {layer}
    {mask_obs}
    {library_size}
    {qc}
    bins
        The number of bars.
    log
        Whether the axis of sizes is logarithmic.
    palette
        Colours of the cells that are ``"kept"`` and ``"left out"``, and of the ``"cut-offs"``, as a list or a dict.
    within
        An ``obs`` column and one of its labels, such as ``("cell_type", "B")``: show the cells of that label, as a
        fit with ``within`` judges them.
    {caption}
    {ax}
    {show}

    Returns
    -------
    The axes or, with several panels, the figure.

    Examples
    --------
    .. plot::

        >>> ax = bd.pl.library_size(bd.datasets.pbmc68k_reduced(), qc=(0.6, 2))
    """
    check_positive("bins", bins, whole=True)
    colors = choose_palette(palette, {"kept": "#7fb2d9", "left out": LIGHT_GREY, "cut-offs": RED})
    if within is not None:
        mask_obs = _cells_of_subset(adata, within, mask_obs)
    cells = pp.qc_cells(adata, layer=layer, mask_obs=mask_obs, groupby=groupby, library_size=library_size, qc=qc)
    judged = cells[cells["used"] | cells["left_out"].astype(str).str.endswith("QC cut-off")]
    marks = judged[["library_size", "lower", "upper"]].to_numpy()
    marks = marks[np.isfinite(marks) & (marks > 0)]
    borders = (np.geomspace if log else np.linspace)(marks.min() / 1.1 if log else 0, marks.max() * 1.1, bins + 1)
    groups = list(cells["group"].cat.categories[np.unique(judged["group"].cat.codes)])
    canvas = Canvas(ax, len(groups), (3.6, 2.7), margin=1.1)
    for panel, one in zip(canvas.axes, groups, strict=True):
        own = judged[judged["group"] == one]
        _histogram(panel, own, borders, colors, log=log)
        title = f"{one if groupby else ''}\n{own['used'].sum():,} of {counted(len(own), 'cell')} kept".strip()
        name_axes(panel, title=title, x=panel.get_xlabel(), y="Cells")
    entries = [(Patch(color=colors[fate]), fate) for fate in ("kept", "left out")]
    cut = Line2D([], [], color=colors["cut-offs"], **_CUT)
    canvas.legend([*entries, (Line2D([], [], **_MEDIAN), "median"), (cut, "cut-offs")])
    text = "Library size is a cell's total count."
    if len(others := cells["left_out"][~cells["used"] & ~cells["left_out"].isin(judged["left_out"].unique())]):
        reasons = [f"{counted(n, 'cell')} ({reason})" for reason, n in others.astype(str).value_counts().items()]
        text += f" Not shown: {'; '.join(reasons)}."
    return canvas.finish(text, caption, show)


def _cells_of_subset(adata: AnnData, within: tuple[str, Label], mask_obs: Mask | None) -> np.ndarray:
    check_is_anndata(adata)
    if not isinstance(within, tuple | list) or len(within) != 2:
        raise ValueError(f"This plot reads no fit, so {arg('within')} names a column and a label: ('cell_type', 'B').")
    obs = in_memory(adata.obs)
    labels = as_labels(column(obs, within[0], "within"))
    if as_label(within[1]) not in labels.categories:
        raise ValueError(f"obs[{within[0]!r}] has no label {within[1]!r}. It has: {some(labels.categories, 30)}.")
    inside = np.asarray(labels == as_label(within[1]))
    return inside if mask_obs is None else inside & as_mask(obs, mask_obs, "mask_obs", "obs")


def _histogram(ax: Axes, cells: pd.DataFrame, borders: np.ndarray, colors: dict[str, str], *, log: bool) -> None:
    for sizes, fate in ((cells["library_size"], "left out"), (cells["library_size"][cells["used"]], "kept")):
        ax.stairs(np.histogram(sizes, borders)[0], borders, fill=True, color=colors[fate])
    median, lower, upper = cells[["median", "lower", "upper"]].iloc[0]
    ax.axvline(median, gid="median", **_MEDIAN)
    cuts = [cut for cut in (lower, upper) if 0 < cut < np.inf]
    for cut in cuts:
        ax.axvline(cut, gid="cut-off", color=colors["cut-offs"], **_CUT)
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
