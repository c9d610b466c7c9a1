"""Fitted networks as nodes and edges."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._docs import documented
from .._results import SubsetView
from .._types import Label
from ._choose import among, among_note, choose_groups, choose_labels, first_rows, known_genes, scale_note, touching
from ._edge_panels import (
    by_sign,
    changed_among,
    comparison_between,
    difference_note,
    edge_panels,
    ranked_edges,
    technical_note,
    with_changed,
)
from ._gene_colors import color_genes
from ._glossary import FITTED, Cmap, Named, Palette, Panels
from ._graph import draw_graphs
from ._style import top_of

_EDGES_PER_FIGURE, _FEWEST_EDGES = 100, 10


@documented(FITTED)
def network(
    adata: AnnData,
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    top: int | Literal["auto"] | None = "auto",
    genes: Iterable[str] | None = None,
    labels: Named = True,
    color: str | None = "auto",
    palette: Palette = None,
    cmap: Cmap = None,
    edge_palette: Palette = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw a network, or those of all groups on one layout and one scale.

    An edge's width shows ``|weight|``, and a negative edge is dashed. A node's size shows its degree in
    :func:`scbdgm.get.hubs`, which counts the edges not drawn too. Several groups show their own ``estimate`` of the
    same pairs, in gold where :func:`scbdgm.tl.compare` found that two groups differ.

    Parameters
    ----------
    {adata}
    {group}
    {fdr}
    top
        Draw this many of the first rows of :func:`scbdgm.get.edges`; None draws all, and ``"auto"`` 100
        over the number of panels. Groups take turns, and the edges of technical genes come last; ``"auto"``
        leaves those out.
    {genes}
    {labels}
    {color}
    {palette}
    {cmap}
    {edge_palette}
    {within}
    {key}
    {caption}
    {ax}
    {show}

    Returns
    -------
    The axes or, with several panels, the figure. Either way ``.figure.savefig(path)`` saves it.

    Examples
    --------
    .. plot::

        >>> adata = bd.datasets.pbmc68k_reduced()
        >>> bd.tl.bridge(adata, bd.pp.select_genes(adata, 100))
        >>> bd.tl.modules(adata)
        >>> ax = bd.pl.network(adata, top=60, color="module")
    """
    subset = SubsetView.open(adata, key, within)
    groups, chosen = choose_groups(subset, group), known_genes(subset, genes)
    edges, comparison = among(ranked_edges(subset, groups, fdr), chosen), comparison_between(subset, groups, None, fdr)
    if top == "auto":
        # Unless they were chosen, technical genes only fill up a picture that would be nearly empty.
        wanted = edges if chosen else edges[~edges["is_technical"]]
        top = max(min(_EDGES_PER_FIGURE // len(groups), len(wanted)), _FEWEST_EDGES)
    drawn = first_rows(edges, top)
    panels, changed = edge_panels(subset, groups, drawn, fdr), changed_among(comparison, drawn)
    encoding = by_sign(panels, color_genes(subset, groups, color, palette, cmap, fdr=fdr), edge_palette, comparison)
    named = choose_labels(subset, labels)
    canvas = draw_graphs(panels, encoding, genes=chosen or (), highlighted=changed, labels=named, ax=ax)
    text = f"{top_of(len(drawn), len(edges), 'edge', fdr)}{among_note(chosen)}{' in any group' * (len(groups) > 1)}."
    text += technical_note(subset) if len(drawn) < len(edges) else ""
    if len(groups) > 1 and len(drawn):
        text += f" {difference_note(comparison, len(changed))}"
    return canvas.finish(text + scale_note(subset, groups), caption, show)


@documented(FITTED)
def neighborhood(
    adata: AnnData,
    gene: str,
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    top: int | None = 15,
    labels: Named = True,
    color: str | None = "auto",
    palette: Palette = None,
    cmap: Cmap = None,
    edge_palette: Palette = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Panels = None,
    show: bool | None = None,
) -> Axes | Figure:
    """Draw one gene amid its neighbours; the edges among those are faint.

    Several groups show their own ``estimate`` of the same pairs, in gold where two groups were found to differ.

    Parameters
    ----------
    {adata}
    gene
        The gene in the middle.
    {group}
    {fdr}
    top
        Draw this many of its best supported edges, and up to as many of its pairs that differ; None draws all.
    {labels}
    {color}
    {palette}
    {cmap}
    {edge_palette}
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
        >>> bd.tl.bridge(adata, bd.pp.select_genes(adata, 100))
        >>> ax = bd.pl.neighborhood(adata, bd.get.hubs(adata)["gene"][0])
    """
    subset = SubsetView.open(adata, key, within)
    groups, centre = choose_groups(subset, group), subset.find_gene(gene)
    edges, comparison = ranked_edges(subset, groups, fdr), comparison_between(subset, groups, None, fdr)
    spokes = touching(edges, [centre])
    shown = (
        first_rows(spokes, top)
        if comparison is None
        else with_changed(spokes, touching(comparison.found("pair"), [centre]), top)
    )
    others = among(edges, list({*shown["gene_a"], *shown["gene_b"]} - {centre}))
    drawn = pd.concat([shown, others], ignore_index=True) if len(others) else shown
    panels = edge_panels(subset, groups, drawn.assign(faint=np.arange(len(drawn)) >= len(shown)), fdr)
    changed = changed_among(comparison, drawn)
    encoding = by_sign(panels, color_genes(subset, groups, color, palette, cmap, fdr=fdr), edge_palette, comparison)
    canvas = draw_graphs(
        panels, encoding, centre=centre, highlighted=changed, labels=choose_labels(subset, labels), ax=ax
    )
    text = f"Neighbours of {centre}: {top_of(len(first_rows(spokes, top)), len(spokes), 'edge', fdr)}"
    text += f"{' in any group' * (len(groups) > 1)}. Edges among the neighbours are faint."
    if len(groups) > 1 and len(drawn):
        text += f" {difference_note(comparison, len(changed))}"
    if comparison is not None and centre in comparison.rewired:
        text += f" {centre} is rewired: its own ties changed, taken together."
    return canvas.finish(text + scale_note(subset, groups), caption, show)
