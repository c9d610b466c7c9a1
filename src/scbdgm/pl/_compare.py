"""A comparison as networks: the two groups side by side, and the pairs that differ."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import get
from .._docs import documented
from .._messages import arg
from .._results import DEFAULT_FDR, ComparisonView, SubsetView, agreement_sentence, detectable_note
from .._types import Evidence, Label, Unit
from .._words import at_fdr, capitalised
from ._cards import Card, choose_cards
from ._choose import among, among_note, choose_labels, choose_two_groups, first_rows, known_genes, pairs_of, scale_note
from ._edge_panels import (
    by_sign,
    changed_among,
    comparison_between,
    difference_note,
    edge_panels,
    ranked_edges,
    with_changed,
)
from ._evidence import edge_noun, evidence_note, keeping_direct, with_evidence
from ._gene_colors import GeneColors, by_module_change, color_genes, module_by_gene
from ._glossary import OF_PAIRS, TESTED, Cmap, Named, Palette
from ._graph import Encoding, Panel, draw_graphs
from ._palettes import CHANGE_COLORS, LIGHT_GREY, choose_palette
from ._style import top_of

# So many of the most rewired genes are drawn even if none of their edges is significant.
_REWIRED_DRAWN = 20
_EDGES_PER_CARD, _MOST_CARDS = 8, 8
_EDGES_DRAWN, _UNTESTED_EDGES_DRAWN = 50, 2000
_SHARED = {"shared": LIGHT_GREY}


@documented(TESTED)
def compare(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float | None = 0.05,
    evidence: Evidence | None = None,
    top: int | Literal["auto"] | None = "auto",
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
    Edges are strong where they are direct, and else faint. Rewired genes have a ring. Pairs that differ are gold, and
    only they look different in the two panels. Unless more modules changed than pairs, and with ``genes`` or
    ``top=None``, the network is drawn without cards.

    Where nothing was tested, each group has all its own edges, on one layout and scale, as in the BRIDGE paper. The
    caption says how far the numbers of cells explain their density.

    Parameters
    ----------
    adata
        With the result of :func:`scbdgm.tl.bridge` with ``groupby``. It needs no comparison.
    group, reference
        By default those of the latest comparison, or else the only two groups.
    fdr
        Draw the edges, and mark the changes, with ``padj`` at most this. None draws from all selected edges,
        and marks the changes at 0.05.
    {evidence}
    top
        Draw this many edges, those of the most rewired genes first, and up to as many pairs that differ; None draws
        all. ``"auto"`` draws 50, or more to hold the direct ones; without a test, up to 2,000. A card counts as
        eight edges, and there are at most eight cards.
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
    subset = SubsetView.open(adata, key, within)
    groups = choose_two_groups(subset, group, reference, unit)[::-1]
    chosen, comparison = known_genes(subset, genes), comparison_between(subset, groups, unit, fdr)
    if comparison is None and unit is not None:  # a test that was asked for by its unit must exist
        comparison = subset.comparison(groups[1], groups[0], unit, fdr or DEFAULT_FDR, kind="groups")
    edges = among(ranked_edges(subset, groups, fdr, evidence), chosen)
    ranked = edges if comparison is None else _rewired_first(edges, comparison)
    if top == "auto" and comparison is None:
        drawn, top = edges[:_UNTESTED_EDGES_DRAWN], _UNTESTED_EDGES_DRAWN
    elif top == "auto":
        drawn, top = keeping_direct(ranked, _EDGES_DRAWN), _EDGES_DRAWN
    else:
        drawn = first_rows(ranked, top)
    cards = []
    if comparison is not None:
        if chosen is None and top is not None:
            cards = choose_cards(comparison, edges, min(max(top // _EDGES_PER_CARD, 1), _MOST_CARDS))
        differing = first_rows(among(comparison.found("pair"), chosen), top)
        drawn = _on_cards(cards, edges, comparison) if cards else with_changed(drawn, differing, None)
        drawn = with_evidence(subset, groups, drawn, fdr)
    panels, changed = edge_panels(subset, groups, drawn, fdr, evidence, comparison), changed_among(comparison, drawn)
    colors = _gene_colors(subset, groups, comparison, color, palette, cmap)
    rewired = [] if comparison is None else list(comparison.rewired[: min(top or _REWIRED_DRAWN, _REWIRED_DRAWN)])
    encoding = by_sign(panels, colors, edge_palette, comparison)
    if comparison is None and colors is None:  # as in the paper, colour is the sign
        encoding = replace(encoding, color="Edge", state_colors=None)
    canvas = draw_graphs(
        [_described(panel, comparison) for panel in panels],
        encoding,
        genes=[gene for card in cards for gene in card.genes] or chosen or rewired,
        cards=cards,
        highlighted=changed,
        labels=choose_labels(subset, labels),
        ax=ax,
    )
    if comparison is None:
        prefix = "" if subset.within is None else f"{subset.within}: "
        canvas.headline(f"{prefix}{groups[1]} beside {groups[0]}, not tested")
    else:
        canvas.notes.append(detectable_note([comparison]))
        canvas.headline(f"{comparison.title}, by {comparison.unit}\n{capitalised(comparison.counts)}")
    which = f"{edge_noun(evidence)}s {at_fdr(fdr)} in either group"
    n_drawn = pairs_of(edges).isin(pairs_of(drawn)).sum()
    text = f"{top_of(n_drawn, len(edges), edge_noun(evidence), fdr)} in either group{among_note(chosen)}."
    if cards:
        text = f"Leading genes of the modules that changed most, with their {which}."
        assert comparison is not None
        text += f" {comparison.definition('activity')} A change in dependence is on gold."
    if comparison is None and fdr is not None and subset.settings.as_in_paper:
        text += f" The paper draws all selected edges, as {arg('fdr', 1)} does."
    text += evidence_note(subset, drawn, edges, by_group=comparison is None)
    return canvas.finish(
        f"{text} {difference_note(subset, groups, comparison, len(changed), fdr)}{scale_note(subset, groups)}",
        caption,
        show,
    )


@documented(OF_PAIRS)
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
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the pairs that differ between two groups as a network, coloured by the class of change.

    If none differs, it draws the clearest edges of the pooled cells, in grey.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    top
        Draw this many of the first pairs of :func:`scbdgm.get.findings`; None draws all.
    {genes}
    {labels}
    {color}
    {palette}
    {cmap}
    edge_palette
        Colours of the pairs that are ``"gained"``, ``"lost"``, ``"sign flipped"``, ``"stronger"`` and
        ``"weaker"``, as a list or a dict.
    {unit}
    {term}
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
    subset = SubsetView.open(adata, key, within)
    comparison = subset.comparison(group, reference, unit, fdr, term, kind="groups first")
    comparison.require("pair")
    chosen = known_genes(subset, genes)
    changed = among(comparison.found("pair"), chosen)
    drawn = first_rows(changed, top)
    text = subtitle = top_of(len(drawn), len(changed), "changed pair", fdr)
    edges = drawn.assign(size=drawn["delta"].abs(), kind=drawn["change"].astype(object))
    encoding = Encoding(
        choose_palette(edge_palette, CHANGE_COLORS, "edge_palette"),
        color_genes(subset, [comparison.group], color, palette, cmap, comparison),
        color=f"In {comparison.group}",
        width=f"|{comparison.pair_difference}|".replace(" ", "\n"),
        size="Changed pairs",
        absent="untestable",
    )
    title = comparison.title
    if changed.empty and len(shared := _shared_edges(comparison, chosen)):
        edges, title = first_rows(shared, min(top or _EDGES_DRAWN, _EDGES_DRAWN)), f"{title}\n{capitalised(subtitle)}"
        encoding = replace(encoding, edge_colors=_SHARED, color="Edge", width="|Estimate|", size="")
        text += f", so it shows the {top_of(len(edges), len(shared), 'pooled edge', DEFAULT_FDR)}"
    edges = edges.assign(is_direct=False, is_faint=False, is_aside=False, carried_by="")
    n_changed = comparison.genes.query("untestable == ''")["n_changed"]
    panel = Panel(comparison.group, title, subtitle, edges, n_changed, subtitle)
    canvas = draw_graphs([panel], encoding, genes=chosen or (), labels=choose_labels(subset, labels), ax=ax)
    notes = [f"{text}{among_note(chosen)}.", agreement_sentence([comparison]), comparison.unit_note]
    canvas.notes.append(detectable_note([comparison], ["pair"]))
    return canvas.finish(" ".join(filter(None, notes)), caption, show)


def _shared_edges(comparison: ComparisonView, genes: Sequence[str] | None) -> pd.DataFrame:
    """Return the pooled edges that were tested, the best first."""
    if not comparison.subset.has_pooled_network:
        return pd.DataFrame()
    edges = among(comparison.subset.read(get.edges, pooled=True, fdr=DEFAULT_FDR), genes)
    edges = edges[pairs_of(edges).isin(pairs_of(comparison.pair_tests))]
    return edges.assign(size=edges["estimate"].abs(), kind="shared")


def _rewired_first(edges: pd.DataFrame, comparison: ComparisonView) -> pd.DataFrame:
    """Return the edges of the most rewired genes, and then the others as they were."""
    ranks = np.array([comparison.rewired.get_indexer(edges[end]) for end in ("gene_a", "gene_b")])
    best = np.where(ranks < 0, len(comparison.rewired), ranks).min(axis=0)
    return edges.iloc[np.argsort(best, kind="stable")]


def _on_cards(cards: Sequence[Card], edges: pd.DataFrame, comparison: ComparisonView) -> pd.DataFrame:
    """Return the edges inside each card. Between cards, only pairs that differ are worth the clutter."""
    inside = pd.concat([among(edges, card.genes) for card in cards])
    return with_changed(inside, among(comparison.found("pair"), [gene for card in cards for gene in card.genes]), None)


def _gene_colors(
    subset: SubsetView,
    groups: Sequence[str],
    comparison: ComparisonView | None,
    color: str | None,
    palette: Palette,
    cmap: Cmap,
) -> GeneColors | None:
    """Colour genes as asked or else, beside the group only, by their module's change in activity."""
    if comparison is None or color != "auto" or not comparison.has_test("gene"):
        return color_genes(subset, groups, color, palette, cmap, comparison)
    by_module = by_module_change(comparison, "activity", cmap)
    change = module_by_gene(comparison.membership).map(by_module.values[""]).astype(float)
    values = {comparison.reference: change[:0], comparison.group: change}
    rings = {"ringed": list(comparison.rewired), "ring": f"rewired\n{at_fdr(comparison.fdr)}"}
    return replace(by_module, values=values, missing="reference, or no\nchange found", **rings)  # type: ignore[arg-type]


def _described(panel: Panel, comparison: ComparisonView | None) -> Panel:
    """Name a panel by its group alone, with the cells and donors that were compared."""
    size = panel.subtitle if comparison is None else comparison.sample_size(panel.group)
    return replace(panel, title=panel.group, subtitle=size)
