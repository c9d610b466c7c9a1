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
from .._types import Evidence, Label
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
from ._evidence import edge_noun, evidence_note, keeping_direct, with_evidence
from ._gene_colors import color_genes
from ._glossary import FITTED, Cmap, Named, Palette, Panels
from ._graph import draw_graphs
from ._style import top_of

_EDGES_PER_FIGURE, _FEWEST_EDGES = 100, 10
_POOLED = {"pooled": "Draw the one network of all groups together, each with its own means."}


@documented(FITTED, _POOLED)
def network(
    adata: AnnData,
    group: Label | None = None,
    *,
    pooled: bool = False,
    fdr: float | None = 0.05,
    evidence: Evidence | None = None,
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

    Direct edges are strong. The others are faint, in the colour of the latent factor behind them. An edge's width
    shows ``|weight|``, a negative edge is dashed, and one that a donor carries is marked.

    A node's size shows its degree in :func:`scbdgm.get.hubs`, which counts the edges not drawn too. Several groups
    each show their own edges, unless :func:`scbdgm.tl.compare` tested them: see :func:`compare`.

    Parameters
    ----------
    {adata}
    {group}
    {pooled}
    {fdr}
    {evidence}
    top
        Draw this many edges: the direct ones, and then the first rows of :func:`scbdgm.get.edges`; None draws all.
        ``"auto"`` draws 100 over the number of panels, or more to hold up to 500 direct ones. Groups take turns, and
        the edges of technical genes come last; ``"auto"`` leaves those out, unless ``genes`` or ``evidence`` is given.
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
    subset = subset.pooled(group) if pooled else subset
    groups, chosen = choose_groups(subset, group), known_genes(subset, genes)
    edges = among(ranked_edges(subset, groups, fdr, evidence), chosen)
    comparison = comparison_between(subset, groups, None, fdr)
    if top == "auto":
        # Unless they were chosen, technical genes only fill up a picture that would be nearly empty.
        wanted = edges if chosen or evidence else edges[~edges["is_technical"]]
        wanted = edges[: max(len(wanted), _FEWEST_EDGES)]
        drawn = keeping_direct(wanted, max(_EDGES_PER_FIGURE // len(groups), _FEWEST_EDGES))
    else:
        drawn = first_rows(edges, top)
    panels, changed = edge_panels(subset, groups, drawn, fdr, evidence, comparison), changed_among(comparison, drawn)
    encoding = by_sign(panels, color_genes(subset, groups, color, palette, cmap, fdr=fdr), edge_palette, comparison)
    named = choose_labels(subset, labels)
    canvas = draw_graphs(panels, encoding, genes=chosen or (), highlighted=changed, labels=named, ax=ax)
    text = top_of(len(drawn), len(edges), edge_noun(evidence), fdr)
    text += f"{among_note(chosen)}{' in any group' * (len(groups) > 1)}."
    text += evidence_note(subset, drawn, edges, by_group=len(groups) > 1 and comparison is None)
    text += technical_note(subset) if len(drawn) < len(edges) else ""
    if len(groups) > 1 and len(drawn):
        text += f" {difference_note(subset, groups, comparison, len(changed), fdr)}"
    return canvas.finish(text + scale_note(subset, groups), caption, show)


@documented(FITTED)
def neighborhood(
    adata: AnnData,
    gene: str,
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    evidence: Evidence | None = None,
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
    """Draw one gene amid its neighbours; direct edges are strong, and other edges among the neighbours faintest.

    Several groups each show their own edges, unless :func:`scbdgm.tl.compare` tested them: see :func:`compare`.

    Parameters
    ----------
    {adata}
    gene
        The gene in the middle.
    {group}
    {fdr}
    {evidence}
    top
        Draw this many of its edges, direct ones first, and up to as many of its pairs that differ; None draws all.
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
    edges, comparison = ranked_edges(subset, groups, fdr, evidence), comparison_between(subset, groups, None, fdr)
    spokes = touching(edges, [centre])
    shown = (
        first_rows(spokes, top)
        if comparison is None
        else with_changed(spokes, touching(comparison.found("pair"), [centre]), top)
    )
    others = among(edges, list({*shown["gene_a"], *shown["gene_b"]} - {centre}))
    drawn = pd.concat([shown, others], ignore_index=True) if len(others) else shown
    drawn = with_evidence(subset, groups, drawn, fdr).assign(is_aside=np.arange(len(drawn)) >= len(shown))
    panels = edge_panels(subset, groups, drawn, fdr, evidence, comparison)
    changed = changed_among(comparison, drawn)
    encoding = by_sign(panels, color_genes(subset, groups, color, palette, cmap, fdr=fdr), edge_palette, comparison)
    canvas = draw_graphs(
        panels, encoding, centre=centre, highlighted=changed, labels=choose_labels(subset, labels), ax=ax
    )
    text = f"Neighbours of {centre}: {top_of(len(first_rows(spokes, top)), len(spokes), edge_noun(evidence), fdr)}"
    text += f"{' in any group' * (len(groups) > 1)}."
    text += "" if subset.has_state_test else " Edges among the neighbours are faint."
    text += evidence_note(
        subset,
        drawn,
        edges[edges.index.isin([*spokes.index, *others.index])],
        by_group=len(groups) > 1 and comparison is None,
    )
    if len(groups) > 1 and len(drawn):
        text += f" {difference_note(subset, groups, comparison, len(changed), fdr)}"
    if comparison is not None and centre in comparison.rewired:
        text += f" {centre} is rewired: its own ties changed, taken together."
    return canvas.finish(text + scale_note(subset, groups), caption, show)
