"""The cells behind one edge."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from .. import get
from .._checks import check_choice
from .._docs import documented
from .._results import SubsetView
from .._types import Label
from ._canvas import Canvas, name_axes
from ._choose import among, choose_groups, scale_note, title_of
from ._evidence import caveats, with_evidence
from ._glossary import FITTED, Cmap, Panels
from ._palettes import choose_cmap
from ._style import NORMAL, SMALL, shortened

# More levels than this would leave no room for the numbers, and hardly a cell in most squares.
_MAX_LEVELS, _N_CLASSES = 12, 9


@documented(FITTED)
def pair(
    adata: AnnData,
    gene_a: str,
    gene_b: str,
    group: Label | None = None,
    *,
    color: Literal["ratio", "share"] = "ratio",
    cmap: Cmap = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw the number of cells at each pair of levels of two genes, from :func:`scbdgm.get.joint_levels`.

    A title says whether the edge is direct, or which state is behind it. More than twelve levels are
    pooled into classes.

    Parameters
    ----------
    adata
        With the result of :func:`scbdgm.tl.bridge`, and the cells and counts that it used.
    gene_a, gene_b
        The genes across and up.
    {group}
    color
        The ``"ratio"`` of observed cells to those expected of independent genes, as
        ``log2((observed + 1) / (expected + 1))``, or the ``"share"`` of the group's cells.
    cmap
        The colormap. By default a ratio above 1 is red.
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
        >>> bd.tl.bridge(adata, ["CD79A", "CD79B", "MS4A1", "NKG7", "GNLY", "CST3"])
        >>> ax = bd.pl.pair(adata, "CD79A", "CD79B")
    """
    check_choice("color", color, ("ratio", "share"))
    subset = SubsetView.open(adata, key, within)
    groups = choose_groups(subset, group)
    table = subset.read(get.joint_levels, gene_a, gene_b, group).drop(columns="within", errors="ignore")
    across, up = subset.find_gene(gene_a), subset.find_gene(gene_b)
    table = table if "group" in table else table.assign(group=groups[0])
    table, ticks = _pool_levels(table, subset.settings.log_levels)
    norm: Normalize
    if color == "share":
        table["color"] = 100 * table["share"].where(table["n_cells"] > 0)
        norm = LogNorm(min(table["color"].min(), 1), 100)
        colors, label = choose_cmap(cmap, "Purples"), "Share of cells (%)"
    else:
        table["color"] = np.log2((table["n_cells"] + 1) / (table["expected"] + 1))
        reach = max(table["color"].abs().max(), 1)
        norm, colors, label = Normalize(-reach, reach), choose_cmap(cmap), "log2 observed / expected"

    canvas = Canvas(ax, len(groups), (3.6, 3.3), margin=0.8)
    has_room = 72 * (canvas.inches[0] - 0.5) / len(ticks[0]) >= 0.6 * SMALL * len(str(table["n_cells"].max()))
    for panel, one in zip(canvas.axes, groups, strict=True):
        own = table[table["group"] == one]
        squares = np.full((len(ticks[1]), len(ticks[0])), np.nan)
        squares[own["level_b"], own["level_a"]] = own["color"]
        image = panel.imshow(squares, colors, norm, origin="lower", aspect="auto", interpolation="nearest")
        panel.set_xticks(range(len(ticks[0])), ticks[0], rotation=0 if all(map(str.isdigit, ticks[0])) else 90)
        panel.set_yticks(range(len(ticks[1])), ticks[1])
        for row in own.itertuples() if has_room else ():
            ink = "white" if _is_dark(image.to_rgba(row.color)) else "black"
            panel.text(row.level_a, row.level_b, f"{row.n_cells}", c=ink, size=SMALL, ha="center", va="center")
        title = f"{title_of(subset, one)}\n{_edge_in_words(subset, one, across, up)}".strip()
        name_axes(panel, title=title, x=f"Level of {across}", y=f"Level of {up}")
        panel.title.set_fontsize(NORMAL)
    bar = canvas.colorbar(image, label)
    if color == "share":
        bar.formatter = StrMethodFormatter("{x:g}")
    text = f"{'Numbers of cells' if has_room else 'Cells'} by their binned counts."
    text += " Unlike the weight, they are not adjusted for anything."
    edges = pd.concat([among(subset.read(get.edges, one), [across, up])[["estimate"]] for one in groups])
    text += caveats(subset, edges)
    return canvas.finish(text + scale_note(subset, groups), caption, show)


def _pool_levels(table: pd.DataFrame, log: bool) -> tuple[pd.DataFrame, list[list[str]]]:
    """Pool a gene's levels into classes if they are many, and name the classes across and up."""
    spaced = np.linspace if log else np.geomspace
    ticks = []
    for column in ("level_a", "level_b"):
        highest = int(table[column].max())
        starts = np.arange(highest + 1)
        if highest >= _MAX_LEVELS:
            starts = np.unique([0, *spaced(1, highest + 1, _N_CLASSES - 1)[:-1].round().astype(int)])
        ends = [*(starts[1:] - 1), highest]
        ticks.append([f"{low}" if low == high else f"{low}-{high}" for low, high in zip(starts, ends, strict=True)])
        table = table.assign(**{column: np.searchsorted(starts, table[column], side="right") - 1})
    return table.groupby(["group", "level_a", "level_b"], observed=True).sum().reset_index(), ticks


def _is_dark(rgba: Any) -> bool:
    return bool(rgba[3] > 0 and np.mean(rgba[:3]) < 0.55)


def _edge_in_words(subset: SubsetView, group: str, *genes: str) -> str:
    if len(edge := among(subset.read(get.edges, group), genes)):
        row = with_evidence(subset, [group], edge, None).iloc[0]
        lines = [
            f"weight {row['weight']:.2g}, padj {row['padj']:.2g}",
            "direct: holds given the cells' state" if row["is_direct"] else "",
            f"state: {shortened(row['via'])}" if row["via"] else "",
            f"carried by {row['carried_by']}" if row["carried_by"] else "",
        ]
        return "\n".join(filter(None, lines))
    fitted = set(subset.read(get.hubs, group)["gene"])
    unfitted = [gene for gene in genes if gene not in fitted]
    return f"{' and '.join(unfitted)} not fitted" if unfitted else "no edge selected"
