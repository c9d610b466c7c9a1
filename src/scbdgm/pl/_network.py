"""Fitted networks as nodes and edges."""

from collections.abc import Iterable
from typing import Literal

from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import get
from .._docs import documented
from .._store import read_subset
from .._types import Label
from ._choose import among, among_note, choose_groups, choose_labels, first_rows, known_genes, pairs_of, scale_note
from ._edge_panels import NOT_A_TEST, by_sign, edge_panel, shown_of, top_panels
from ._gene_colors import color_genes
from ._glossary import FITTED, Cmap, Named, Palette, Panels
from ._graph import draw_graphs

_EDGES_PER_FIGURE = 100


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

    An edge's width shows ``|weight|``. Negative edges are blue, and positive ones red or, among coloured genes,
    grey. A node's size shows its degree in :func:`scbdgm.get.hubs`, which counts the edges not drawn too.

    Parameters
    ----------
    {adata}
    {group}
    {fdr}
    top
        Draw this many of the first rows of :func:`scbdgm.get.edges`; None draws all, and ``"auto"`` shares 100
        among the panels. A pair among the first of any group is drawn in every group that has the edge, so the
        cut-off fakes no difference.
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
    subset = read_subset(adata, key, within)
    groups, chosen = choose_groups(subset, group), known_genes(subset, genes)
    n_top = max(_EDGES_PER_FIGURE // len(groups), 3) if top == "auto" else top
    tables = {one: among(subset.read(get.edges, one, fdr=fdr), chosen) for one in groups}
    panels = top_panels(subset, tables, fdr, n_top)
    encoding = by_sign(panels, color_genes(subset, groups, color, palette, cmap, fdr=fdr), edge_palette)
    canvas = draw_graphs(panels, encoding, genes=chosen or (), labels=choose_labels(subset, labels), ax=ax)
    if len(groups) == 1:
        return canvas.finish(f"{panels[0].subtitle}{among_note(chosen)}.", caption, show)
    text = f"Each group's best edges{among_note(chosen)}, drawn in every group that has them."
    return canvas.finish(f"{text} {NOT_A_TEST}{scale_note(subset, groups)}", caption, show)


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

    Parameters
    ----------
    {adata}
    gene
        The gene in the middle.
    {group}
    {fdr}
    top
        Draw this many of its best supported edges in each group; None draws all.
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
    subset = read_subset(adata, key, within)
    groups, centre = choose_groups(subset, group), subset.labels[subset.find_gene(gene)]
    tables = [subset.read(get.edges, one, fdr=fdr) for one in groups]
    spokes = [table[(table["gene_a"] == centre) | (table["gene_b"] == centre)] for table in tables]
    near = [centre, *{name for own in spokes for pair in pairs_of(first_rows(own, top)) for name in pair}]
    panels = []
    for one, table, own in zip(groups, tables, spokes, strict=True):
        drawn = among(table, near).assign(faint=lambda rows: (rows["gene_a"] != centre) & (rows["gene_b"] != centre))
        subtitle = shown_of(len(first_rows(own, top)), len(among(own, near)), len(own), fdr)
        panels.append(edge_panel(subset, one, drawn.sort_values("faint", kind="stable"), subtitle, fdr))
    text = f"Neighbours of {centre}" + (f": {panels[0].subtitle}." if len(groups) == 1 else ".")
    text += " Edges among the neighbours are faint."
    if len(groups) > 1:
        text += f" {NOT_A_TEST}{scale_note(subset, groups)}"
    encoding = by_sign(panels, color_genes(subset, groups, color, palette, cmap, fdr=fdr), edge_palette)
    canvas = draw_graphs(panels, encoding, centre=centre, labels=choose_labels(subset, labels), ax=ax)
    return canvas.finish(text, caption, show)
