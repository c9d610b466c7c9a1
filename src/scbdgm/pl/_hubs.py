"""The best connected genes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .._docs import documented
from .._messages import some
from .._results import ComparisonView, SubsetView
from .._types import Evidence, Label
from .._words import at_fdr, capitalised
from ._canvas import Canvas, Entry, dot, name_axes, say_empty
from ._choose import choose_groups, first_rows, known_genes, title_of, touching
from ._edge_panels import comparison_between, ranked_edges, technical_genes, technical_note
from ._evidence import FAINT, carried_note, caveats, edge_noun, evidence_note
from ._glossary import FITTED, Palette
from ._palettes import GOLD, GREY, SIGN_COLORS, choose_palette, group_colors
from ._style import PLAIN, SMALL, shortened

_ROW = 0.16  # inches


@documented(FITTED)
def hubs(
    adata: AnnData,
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    evidence: Evidence | None = None,
    top: int | None = 20,
    genes: Iterable[str] | None = None,
    palette: Palette = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the best connected genes, technical ones last.

    One network has the degrees of :func:`scbdgm.get.hubs` as bars, strong for direct edges and faint for the others.
    A larger group has more edges for its power alone, so several groups show their summed estimates of the same edges,
    with rewired genes on gold.

    Parameters
    ----------
    {adata}
    group
        One of the groups of ``groupby``. By default each gets a dot.
    fdr
        Count the edges with ``padj`` at most this; None counts all selected ones.
    {evidence}
    top
        Draw this many genes, by their edges in any group; None draws all with an edge.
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
    subset = SubsetView.open(adata, key, within)
    groups, chosen = choose_groups(subset, group), known_genes(subset, genes)
    defaults = SIGN_COLORS if len(groups) == 1 else group_colors(adata, subset.settings.groupby, groups)
    colors = choose_palette(palette, defaults)
    edges, technical = ranked_edges(subset, groups, fdr, evidence), technical_genes(subset)
    degree = _degree(edges).sort_index()
    degree = degree.reindex(chosen or degree.index, fill_value=0).sort_values(ascending=False, kind="stable")
    degree = degree.iloc[np.argsort(degree.index.isin(technical.index), kind="stable")]
    degree = degree if chosen else first_rows(degree, top)

    canvas = Canvas(ax, 1, (3.8, float(np.clip(1.1 + _ROW * len(degree), 2.0, 100.0))), margin=1.3)
    panel, names = canvas.axes[0], list(degree.index)
    counted_edges, kind = touching(edges, names), f"{edge_noun(evidence)}s {at_fdr(fdr)}"
    text = "A gene that is detected in more cells has more power, and so more edges."
    if degree.empty:
        name_axes(panel, title=title_of(subset, groups[0]) if len(groups) == 1 else subset.within or "")
        say_empty(panel, f"no {kind}")
        return canvas.finish(f"No {kind}.", caption, show)
    if len(groups) == 1:
        entries = _draw_degrees(panel, edges, degree.index, subset.fitted_genes(groups[0]), colors)
        name_axes(panel, title=title_of(subset, groups[0]), x=capitalised(kind))
        text += evidence_note(subset, counted_edges, edges)
    else:
        comparison = comparison_between(subset, groups, None, fdr)
        entries = _draw_strengths(panel, _strengths(subset, groups, edges).reindex(names), colors, comparison)
        name_axes(panel, title=subset.within or "", x="Summed estimates of the same edges")
        direct = _degree(edges[edges["is_direct"] & (evidence is None)]).map(", {} direct".format)
        names = [f"{gene} ({count}{direct.get(gene, '')})" for gene, count in degree.items()]
        text = f"In brackets: a gene's {kind} in any group. The sums vary by chance and with expression"
        if comparison is None or not comparison.has_test("gene"):
            text += ", and no difference is tested here."
        else:
            which = "only those on gold were" if degree.index.isin(comparison.rewired).any() else "none was"
            text += f". Of these genes, {which} found to be rewired."
        text += " The cells' state does not explain a direct edge." if counted_edges["is_direct"].any() else ""
        text += caveats(subset, counted_edges)
    panel.set_yticks(range(len(names)), names, **PLAIN)
    panel.set_ylim(len(names) - 0.4, -0.6)
    panel.tick_params(axis="y", length=0)
    canvas.legend(entries)
    return canvas.finish(text + carried_note(counted_edges) + technical_note(subset), caption, show)


def _degree(edges: pd.DataFrame) -> pd.Series:
    return pd.concat([edges["gene_a"], edges["gene_b"]]).value_counts()


def _draw_degrees(
    ax: Axes, edges: pd.DataFrame, genes: pd.Index, fitted: NDArray, colors: dict[str, str]
) -> list[Entry]:
    rows, total = np.arange(len(genes)), np.zeros(len(genes))
    signs = np.where(edges["estimate"] > 0, "positive", "negative")
    entries: list[Entry] = []
    for is_faint in sorted(set(edges["is_faint"])):
        opacity = FAINT if is_faint else 1.0
        if is_faint or edges["is_direct"].any():
            entries.append((None, "Not direct" if is_faint else "Direct"))
        for sign, color in colors.items():
            own = edges[(edges["is_faint"] == is_faint) & (signs == sign)]
            counts = _degree(own).reindex(genes, fill_value=0).to_numpy()
            ax.barh(rows, counts, 0.75, left=total, color=color, alpha=opacity)
            entries += [(Patch(facecolor=color, alpha=opacity), sign)] if len(own) else []
            total = total + counts
    for row in np.flatnonzero(~genes.isin(fitted)).tolist():
        ax.text(0, row, " not fitted", fontsize=SMALL, color=GREY, va="center")
    ax.set_xlim(0, 1.03 * np.max(total, initial=1))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    return entries


def _strengths(subset: SubsetView, groups: list[str], edges: pd.DataFrame) -> pd.DataFrame:
    """Return genes x groups sums of the edges' estimates, each counted in the direction in which it was found."""
    sums = {}
    for group in groups:
        own = subset.pair_estimates(group, edges)
        along = own["estimate"] * np.sign(edges["estimate"][own.index])
        fitted = subset.fitted_genes(group)
        at_both_ends = pd.concat([along.set_axis(own[end]) for end in ("gene_a", "gene_b")])
        sums[group] = at_both_ends.groupby(level=0).sum().reindex(fitted, fill_value=0)
    return pd.DataFrame(sums)


def _draw_strengths(
    ax: Axes, sums: pd.DataFrame, colors: dict[str, str], comparison: ComparisonView | None
) -> list[Entry]:
    rows = np.arange(len(sums))
    ax.hlines(rows, 0, 1, "#ececec", linewidth=0.6, transform=ax.get_yaxis_transform(), zorder=0)
    ax.axvline(0, color=GREY, linewidth=0.5)
    is_rewired = sums.index.isin(() if comparison is None else comparison.rewired)
    for group, color in colors.items():
        ax.scatter(sums[group], rows, 24, np.where(is_rewired, color, "white"), edgecolors=color, gid="strengths")
    entries: list[Entry] = [(dot(colors[group]), shortened(group, 20)) for group in sums]
    for row in np.flatnonzero(sums.isna().any(axis=1)).tolist():
        absent = f"not fitted in {some(sums.columns[sums.iloc[row].isna()], 1)}"
        ax.text(
            1,
            row,
            absent,
            transform=ax.get_yaxis_transform(),
            fontsize=SMALL,
            color=GREY,
            ha="right",
            va="center",
            **PLAIN,
        )
    if comparison is not None and (rewired := np.flatnonzero(is_rewired)).size:
        bands = [
            ax.axhspan(row - 0.4, row + 0.4, color=GOLD, alpha=0.45, lw=0, zorder=-1, gid="rewired") for row in rewired
        ]
        entries.append((bands[0], f"rewired {at_fdr(comparison.fdr)}"))
    return entries
