"""The best connected genes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .. import get
from .._docs import documented
from .._store import read_subset
from .._types import Label
from ._canvas import Canvas, name_axes, say_empty
from ._choose import choose_groups, first_rows, known_genes, title_of
from ._glossary import FITTED, Palette
from ._palettes import GREY, SIGN_COLORS, choose_palette, group_colors
from ._style import PLAIN, SMALL, at_fdr

_PAGE_HEIGHT = 10.5


@documented(FITTED)
def hubs(
    adata: AnnData,
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    top: int | None = 20,
    genes: Iterable[str] | None = None,
    palette: Palette = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the degrees of :func:`scbdgm.get.hubs` as bars: by group or, for one network, by sign.

    Parameters
    ----------
    {adata}
    group
        One of the groups of ``groupby``. By default each gets a bar.
    fdr
        Count the edges with ``padj`` at most this; None counts all selected ones.
    top
        Draw this many genes, by their highest degree in any group; None draws all with an edge.
    genes
        Draw these genes instead.
    palette
        Colours of the groups or, for one network, of ``"positive"`` and ``"negative"``: the name of a colormap, a
        list or a dict.
    {within}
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

        >>> adata = bd.datasets.pbmc68k_reduced()
        >>> bd.tl.bridge(adata, bd.pp.select_genes(adata, 100))
        >>> ax = bd.pl.hubs(adata, top=15)
    """
    subset = read_subset(adata, key, within)
    groups, chosen = choose_groups(subset, group), known_genes(subset, genes)
    defaults = SIGN_COLORS if len(groups) == 1 else group_colors(adata, subset.settings.groupby, groups)
    colors = choose_palette(palette, defaults)
    tables = {one: subset.read(get.hubs, one, fdr=fdr).set_index("gene") for one in groups}
    degrees = pd.DataFrame({one: table["degree"] for one, table in tables.items()}, dtype=float)
    degrees = degrees[degrees.sum(axis=1) > 0] if chosen is None else degrees.reindex(chosen)
    degrees = degrees.iloc[np.lexsort((-degrees.sum(axis=1), -degrees.fillna(0).max(axis=1)))]
    degrees = degrees if chosen else first_rows(degrees, top)

    # Bars get thinner to fit a page, but every name keeps its line.
    tallest = np.clip(0.13 * len(degrees), _PAGE_HEIGHT, 100.0)
    height = np.clip(0.9 + len(degrees) * (0.1 + 0.06 * len(groups)), 2.0, tallest)
    canvas = Canvas(ax, 1, (3.6, height), margin=1.1)
    panel, rows = canvas.axes[0], np.arange(len(degrees))
    offsets = (np.arange(len(groups)) - (len(groups) - 1) / 2) * 0.8 / len(groups)
    text = "A gene that is detected in more cells has more power, and so more edges."
    if len(groups) == 1:
        positive, negative = tables[groups[0]].reindex(degrees.index)[["n_positive", "n_negative"]].fillna(0).T.values
        panel.barh(rows, positive, 0.75, color=colors["positive"])
        panel.barh(rows, negative, 0.75, left=positive, color=colors["negative"])
    else:
        for one, offset in zip(groups, offsets, strict=True):
            panel.barh(rows + offset, degrees[one].fillna(0), 0.8 / len(groups), color=colors[one])
        text += " So has a larger group: a difference in degree is no test of rewiring."
    for row, column in np.argwhere(degrees.isna().to_numpy()):
        panel.text(0, row + offsets[column], " not fitted", fontsize=SMALL - 1.5, color=GREY, va="center")
    panel.set_yticks(rows, degrees.index, **PLAIN)
    panel.set(xlim=(0, 1.03 * degrees.fillna(0).to_numpy().max(initial=1)), ylim=(max(len(rows), 1) - 0.4, -0.6))
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panel.tick_params(axis="y", length=0)
    name_axes(
        panel, title=title_of(subset, groups[0]) if len(groups) == 1 else subset.within or "", x=f"Edges {at_fdr(fdr)}"
    )
    if degrees.empty:
        say_empty(panel, f"no edges {at_fdr(fdr)}")
    else:
        canvas.legend([(Patch(color=color), name) for name, color in colors.items()])
    return canvas.finish(text, caption, show)
