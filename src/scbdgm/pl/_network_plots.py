"""Fitted networks as nodes and edges."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import _store, get
from ..get._joint import find_gene
from ._canvas import Panels
from ._choose import (
    among,
    among_note,
    choose_genes,
    choose_groups,
    choose_labels,
    choose_two_groups,
    first_rows,
    pairs_of,
    scale_note,
    title_of,
)
from ._graph import Legend, Panel, draw_graphs
from ._style import SIGN_COLORS, at_fdr, counted, top_of, unit_note

_NOT_A_TEST = "An edge in one panel only is no evidence of a difference."


def network(
    adata: AnnData,
    group: Any = None,
    *,
    fdr: float | None = 0.05,
    top: int | None = 100,
    genes: Iterable[str] | None = None,
    labels: bool | int | Iterable[str] = True,
    key: str = "bridge",
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw a network: blue edges are positive, red ones negative, and their width shows ``|weight|``.

    A node's size shows its degree as in :func:`scbdgm.get.hubs`, which counts the edges not drawn too.

    Parameters
    ----------
    adata
        With the result of :func:`scbdgm.tl.bridge`.
    group
        One of the groups. By default each gets a panel, all on one layout and one scale.
    fdr
        Draw the edges with ``padj`` at most this; None draws from all selected ones.
    top
        Draw this many of the first rows of :func:`scbdgm.get.edges`; None draws all. With several panels, a pair
        among the first of any group is drawn in every group that has the edge, so the cut-off fakes no difference.
    genes
        Draw these genes, with the edges among them. Of more than 200, those without an edge are only counted.
    labels
        True names all genes or, beyond 200, the 30 of highest degree. Also False, a number of genes, or names.
    key
        The ``key_added`` of the fit.
    ax
        The axes to draw on, one for each panel.
    show
        Whether to show the figure. By default as ``scanpy.settings.autoshow`` says, unless ``ax`` is given.

    Returns
    -------
    The axes or, with several panels, the figure. Either way ``.figure.savefig(path)`` saves it.
    """
    result = _store.read(adata, key)
    groups, chosen = choose_groups(result, group), choose_genes(result, genes)
    panels, caption = _top_panels(adata, key, groups, fdr, top, chosen)
    if len(groups) > 1:
        caption += f" {_NOT_A_TEST}{scale_note(result, groups)}"
    canvas = draw_graphs(panels, _legend(panels), genes=chosen or (), labels=choose_labels(result, labels), ax=ax)
    return canvas.finish(caption, show)


def compare(
    adata: AnnData,
    group: Any = None,
    reference: Any = None,
    *,
    fdr: float | None = 0.05,
    top: int | None = 50,
    genes: Iterable[str] | None = None,
    labels: bool | int | Iterable[str] = True,
    unit: Literal["cell", "donor"] | None = None,
    key: str = "bridge",
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
) -> Figure:
    """Draw two groups' networks on one layout and one scale, the reference on the left.

    If :func:`scbdgm.tl.compare` has tested the two, the edges that differ at ``fdr`` (or at 0.05) are highlighted.
    Up to ``top`` of them are drawn besides the ``top`` edges.

    Parameters
    ----------
    adata
        With the result of :func:`scbdgm.tl.bridge` with ``groupby``.
    group, reference
        By default those of the latest comparison, or else the only two groups.
    unit
        Which test to highlight, if there is one by cell and one by donor; by default the later.
    fdr, top, genes, labels, key, ax, show
        As in :func:`network`.

    Returns
    -------
    The figure.
    """
    result = _store.read(adata, key)
    group, reference = choose_two_groups(result, group, reference, unit)
    chosen = choose_genes(result, genes)
    changed = _latest_test(adata, key, group, reference, fdr or 0.05, unit)
    also = () if changed is None else pairs_of(first_rows(among(changed, chosen), top))
    panels, caption = _top_panels(adata, key, [reference, group], fdr, top, chosen, also)
    marked, highlight = None, ""
    if changed is not None:
        marked = changed[np.any([pairs_of(changed).isin(pairs_of(panel.edges)) for panel in panels], axis=0)]
        highlight = f"differs {at_fdr(fdr or 0.05)}" if len(marked) else ""
        caption += f" The test finds {counted(len(changed), 'changed pair')} {at_fdr(fdr or 0.05)}"
        caption += f" ({len(marked):,} drawn)." if len(changed) else "."
        caption += f" {unit_note(changed)}"
    caption += f" {_NOT_A_TEST}{scale_note(result, [reference, group])}"
    legend, named = _legend(panels, highlight), choose_labels(result, labels)
    canvas = draw_graphs(panels, legend, genes=chosen or (), highlighted=marked, labels=named, ax=ax)
    return canvas.finish(caption, show)


def neighborhood(
    adata: AnnData,
    gene: str,
    group: Any = None,
    *,
    fdr: float | None = 0.05,
    top: int | None = 15,
    labels: bool | int | Iterable[str] = True,
    key: str = "bridge",
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw one gene amid its neighbours; the edges among those are faint.

    Parameters
    ----------
    adata, group, fdr, labels, key, ax, show
        As in :func:`network`.
    gene
        The gene in the middle.
    top
        Draw this many of its best supported edges in each group; None draws all.

    Returns
    -------
    The axes or, with several panels, the figure.
    """
    result = _store.read(adata, key)
    groups, centre = choose_groups(result, group), result.labels[find_gene(result, gene)]
    tables = [get.edges(adata, one, fdr=fdr, key=key) for one in groups]
    spokes = [table[(table["gene_a"] == centre) | (table["gene_b"] == centre)] for table in tables]
    near = [centre, *{name for own in spokes for pair in pairs_of(first_rows(own, top)) for name in pair}]
    panels = []
    for one, table, own in zip(groups, tables, spokes, strict=True):
        drawn = among(table, near).assign(faint=lambda rows: (rows["gene_a"] != centre) & (rows["gene_b"] != centre))
        subtitle = _shown_of(len(first_rows(own, top)), len(among(own, near)), len(own), fdr)
        panels.append(_panel(adata, key, one, drawn.sort_values("faint", kind="stable"), subtitle, fdr))
    caption = f"Neighbours of {centre}" + (f": {panels[0].subtitle}." if len(groups) == 1 else ".")
    caption += " Edges among the neighbours are faint."
    if len(groups) > 1:
        caption += f" {_NOT_A_TEST}{scale_note(result, groups)}"
    canvas = draw_graphs(panels, _legend(panels), centre=centre, labels=choose_labels(result, labels), ax=ax)
    return canvas.finish(caption, show)


def _top_panels(
    adata: AnnData,
    key: str,
    groups: Sequence[str],
    fdr: float | None,
    top: int | None,
    genes: list[str] | None,
    also: Iterable[tuple[str, str]] = (),
) -> tuple[list[Panel], str]:
    """Return a panel for each group, with the pairs that are among the first of any or ``also``, and the caption."""
    tables = [among(get.edges(adata, group, fdr=fdr, key=key), genes) for group in groups]
    best = {pair for table in tables for pair in pairs_of(first_rows(table, top))} | set(also)
    panels = []
    for group, table in zip(groups, tables, strict=True):
        drawn = table[np.array([pair in best for pair in pairs_of(table)], bool)]
        subtitle = _shown_of(len(first_rows(table, top)), len(drawn), len(table), fdr)
        panels.append(_panel(adata, key, group, drawn, subtitle, fdr))
    if len(groups) == 1:
        return panels, f"{panels[0].subtitle}{among_note(genes)}."
    return panels, f"Edges{among_note(genes)} on one layout."


def _shown_of(n_top: int, n_drawn: int, n_all: int, fdr: float | None) -> str:
    if n_top == n_drawn or n_drawn == n_all:
        return top_of(n_drawn, n_all, "edge", fdr)
    return f"{top_of(n_top, n_all, 'edge', fdr)},\nand {n_drawn - n_top:,} more for comparison"


def _panel(adata: AnnData, key: str, group: str, edges: pd.DataFrame, subtitle: str, fdr: float | None) -> Panel:
    styled = edges.assign(size=edges["weight"].abs(), kind=np.where(edges["weight"] > 0, "positive", "negative"))
    degree = get.hubs(adata, group, fdr=fdr, key=key).set_index("gene")["degree"]
    return Panel(title_of(_store.read(adata, key), group), subtitle, styled, degree)


def _legend(panels: Sequence[Panel], highlight: str = "") -> Legend:
    is_whole = all(panel.degree.sum() == 2 * len(panel.edges) for panel in panels)
    return Legend(SIGN_COLORS, "Edge", "|Weight|", "Degree" if is_whole else "Degree in the\nfull network", highlight)


def _latest_test(adata: AnnData, key: str, group: str, reference: str, fdr: float, unit: Any) -> pd.DataFrame | None:
    """Return the differences of the latest test of two groups, in either direction, if there is one."""
    for test in reversed(_store.read(adata, key).comparisons):
        if {test.group, test.reference} == {group, reference} and unit in (None, test.unit):
            return get.differences(adata, test.group, test.reference, fdr=fdr, unit=unit, key=key)
    # A test that was asked for by its unit must exist: the getter says which there are.
    return None if unit is None else get.differences(adata, group, reference, fdr=fdr, unit=unit, key=key)
