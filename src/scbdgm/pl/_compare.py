"""A comparison as networks: the two groups side by side, and the pairs that differ."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._docs import documented
from .._store import Subset, has_ties, read_subset
from .._types import Label, Unit
from ..get._pair_tests import DEFAULT_FDR
from ._cards import Card, choose_cards
from ._choose import among, among_note, choose_labels, choose_two_groups, first_rows, known_genes, scale_note
from ._edge_panels import (
    by_sign,
    changed_among,
    difference_note,
    edge_panels,
    findings_between,
    ranked_edges,
    with_changed,
)
from ._findings import Findings, choose_findings
from ._gene_colors import GeneColors, by_module_change, color_genes, module_by_gene
from ._glossary import TESTED, Cmap, Named, Palette
from ._graph import Encoding, Panel, draw_graphs
from ._palettes import CHANGE_COLORS, choose_palette
from ._style import at_fdr, capitalised, top_of

# So many of the most rewired genes are drawn even if none of their edges is significant.
_REWIRED_DRAWN = 20
_EDGES_PER_CARD, _MOST_CARDS = 8, 8


@documented(TESTED)
def compare(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float | None = 0.05,
    top: int | None = 50,
    genes: Iterable[str] | None = None,
    labels: Named = True,
    color: str | None = "auto",
    palette: Palette = None,
    cmap: Cmap = None,
    edge_palette: Palette = None,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
) -> Figure:
    """Draw what changed between two groups on their networks, the reference on the left.

    Each of the modules that changed most has a card, with its leading genes and what :func:`scbdgm.tl.compare` found.
    Both panels show their own estimates of the same pairs. Rewired genes have a ring, and pairs that differ are gold.
    Unless more modules changed than pairs, and with ``genes`` or ``top=None``, the network is drawn without cards.

    Parameters
    ----------
    adata
        With the result of :func:`scbdgm.tl.bridge` with ``groupby``. It needs no comparison.
    group, reference
        By default those of the latest comparison, or else the only two groups.
    fdr
        Draw the edges, and mark the changes, with ``padj`` at most this. None draws from all selected edges,
        and marks the changes at 0.05.
    top
        Draw this many edges, those of the most rewired genes first, and up to as many pairs that differ; None draws
        all. A card counts as eight edges, and there are at most eight cards.
    {genes}
    {labels}
    color
        What the genes' colours show: their ``"module"``, their change in ``"coupling"`` or ``"expression"``, a
        column of ``var``, or None. ``"auto"`` shows the change in their module's activity, where it is significant.
    {palette}
    {cmap}
    {edge_palette}
    {unit}
    {within}
    {key}
    {caption}
    {ax}
    {show}

    Returns
    -------
    The figure.

    Examples
    --------
    .. plot::

        >>> adata = bd.sim.changed_programs(60)
        >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
        >>> bd.tl.compare(adata, "disease", "control")
        >>> figure = bd.pl.compare(adata, top=30)
    """
    subset = read_subset(adata, key, within)
    groups = choose_two_groups(subset, group, reference, unit)[::-1]
    chosen, findings = known_genes(subset, genes), findings_between(subset, groups, unit, fdr)
    if findings is None and unit is not None:  # a test that was asked for by its unit must exist
        findings = choose_findings(subset, groups[1], groups[0], unit, fdr or DEFAULT_FDR, with_pairs=True)
    edges = among(ranked_edges(subset, groups, fdr), chosen)
    drawn, cards = first_rows(edges, top), []
    if findings is not None:
        if chosen is None and top is not None:
            cards = choose_cards(findings, edges, min(max(top // _EDGES_PER_CARD, 1), _MOST_CARDS))
        drawn = _on_cards(cards, edges, findings) if cards else _changes_first(edges, findings, chosen, top)
    panels, changed = edge_panels(subset, groups, drawn, fdr), changed_among(findings, drawn)
    colors = _gene_colors(subset, groups, findings, color, palette, cmap)
    rewired = [] if findings is None else list(findings.rewired[: min(top or _REWIRED_DRAWN, _REWIRED_DRAWN)])
    canvas = draw_graphs(
        [_described(panel, findings) for panel in panels],
        by_sign(panels, colors, edge_palette, findings),
        genes=[gene for card in cards for gene in card.genes] or chosen or rewired,
        cards=cards,
        highlighted=changed,
        labels=choose_labels(subset, labels),
        ax=ax,
    )
    if findings is None:
        prefix = "" if subset.within is None else f"{subset.within}: "
        canvas.headline(f"{prefix}{groups[1]} beside {groups[0]}, not tested")
    else:
        canvas.headline(f"{findings.title}, by {findings.comparison.unit}\n{capitalised(findings.counts)}")
    text = f"Edges {at_fdr(fdr)} in either group{among_note(chosen)}."
    if cards:
        text = f"Leading genes of the modules that changed most, with their edges {at_fdr(fdr)} in either group."
        activity = "log2 expression" if findings is not None and has_ties(findings.comparison) else "level"
        text += f" Activity is a module's mean {activity}; a change in dependence is on gold."
    return canvas.finish(f"{text} {difference_note(findings, len(changed))}{scale_note(subset, groups)}", caption, show)


@documented(TESTED)
def differences(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float = 0.05,
    top: int | None = 100,
    genes: Iterable[str] | None = None,
    labels: Named = True,
    color: str | None = None,
    palette: Palette = None,
    cmap: Cmap = None,
    edge_palette: Palette = None,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the pairs that differ between two groups as a network, coloured by the class of change.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    top
        Draw this many of the first rows of :func:`scbdgm.get.differences`; None draws all.
    {genes}
    {labels}
    {color}
    {palette}
    {cmap}
    edge_palette
        Colours of the pairs that are ``"gained"``, ``"lost"``, ``"sign flipped"``, ``"stronger"`` and
        ``"weaker"``, as a list or a dict.
    {unit}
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

        >>> adata = bd.sim.two_conditions(20, 250, change=0.3)
        >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
        >>> bd.tl.compare(adata, "disease", "control")
        >>> ax = bd.pl.differences(adata)
    """
    subset = read_subset(adata, key, within)
    findings, chosen = choose_findings(subset, group, reference, unit, fdr, with_pairs=True), known_genes(subset, genes)
    compared, changed = findings.comparison.group, among(findings.changed_pairs, chosen)
    drawn = first_rows(changed, top)
    subtitle = top_of(len(drawn), len(changed), "changed pair", fdr)
    edges = drawn.assign(size=drawn["delta"].abs(), kind=drawn["change"].astype(object))
    panel = Panel(
        compared, findings.title, subtitle, edges, findings.genes.query("untestable == ''")["n_changed"], subtitle
    )
    encoding = Encoding(
        choose_palette(edge_palette, CHANGE_COLORS, "edge_palette"),
        color_genes(subset, [compared], color, palette, cmap, findings),
        color=f"In {compared}",
        width="|Difference|",
        size="Changed pairs",
        absent="untestable",
    )
    canvas = draw_graphs([panel], encoding, genes=chosen or (), labels=choose_labels(subset, labels), ax=ax)
    return canvas.finish(f"{subtitle}{among_note(chosen)}. {findings.unit_note}", caption, show)


def _changes_first(edges: pd.DataFrame, findings: Findings, chosen: list[str] | None, top: int | None) -> pd.DataFrame:
    """Return the pairs that differ, then the edges of the most clearly rewired genes, then the best supported."""
    ranks = np.array([findings.rewired.get_indexer(edges[end]) for end in ("gene_a", "gene_b")])
    best = np.where(ranks < 0, len(findings.rewired), ranks).min(axis=0)
    return with_changed(edges.iloc[np.argsort(best, kind="stable")], among(findings.changed_pairs, chosen), top)


def _on_cards(cards: Sequence[Card], edges: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Return the edges inside each card. Between cards, only pairs that differ are worth the clutter."""
    inside = pd.concat([among(edges, card.genes) for card in cards])
    return with_changed(inside, among(findings.changed_pairs, [gene for card in cards for gene in card.genes]), None)


def _gene_colors(
    subset: Subset, groups: Sequence[str], findings: Findings | None, color: str | None, palette: Palette, cmap: Cmap
) -> GeneColors | None:
    """Colour genes as asked or else, beside the group only, by their module's change in activity."""
    if findings is None or color != "auto" or not findings.tests_genes:
        return color_genes(subset, groups, color, palette, cmap, findings)
    by_module = by_module_change(findings, "activity", cmap)
    change = module_by_gene(findings.membership).map(by_module.values[""]).astype(float)
    values = {findings.comparison.reference: change[:0], findings.comparison.group: change}
    rings = {"ringed": list(findings.rewired), "ring": f"rewired\n{at_fdr(findings.fdr)}"}
    return replace(by_module, values=values, missing="reference, or no\nchange found", **rings)  # type: ignore[arg-type]


def _described(panel: Panel, findings: Findings | None) -> Panel:
    """Name a panel by its group alone, with the cells and donors that were compared."""
    size = panel.subtitle if findings is None else findings.sample_size(panel.group)
    return replace(panel, title=panel.group, subtitle=size)
