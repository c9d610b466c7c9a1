"""Chooses the edges that the groups' panels show, and how they look."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import get
from .._messages import arg
from .._results import DEFAULT_FDR, ComparisonView, SubsetView, agreement_sentence
from .._types import Evidence
from .._words import at_fdr, counted
from ._choose import first_rows, pairs_of, title_of
from ._evidence import DIRECT_COLOR, edge_noun, state_colors, with_evidence
from ._gene_colors import GeneColors
from ._glossary import Palette
from ._graph import Encoding, Panel
from ._palettes import SIGN_COLORS, choose_palette

# Beside coloured genes, or a test, red and blue would say more than the sign of an edge.
_QUIET_SIGN_COLORS = {"positive": "#8c8c8c", "negative": "#8c8c8c"}
_DIRECT_COLORS = {"positive": DIRECT_COLOR, "negative": DIRECT_COLOR}
# The pairs of more genes than this cost the tests much of their power.
_MANY_GENES = 1000
_LIKE_SIZE = 0.95


def ranked_edges(
    subset: SubsetView, groups: Sequence[str], fdr: float | None, evidence: Evidence | None = None
) -> pd.DataFrame:
    """Return the pairs with an edge in any of the groups: direct ones, the best supported, and last technical ones."""
    by_group = [subset.read(get.edges, one, fdr=fdr, evidence=evidence) for one in groups]
    # Groups take turns, so that the one with more power does not choose all.
    edges = pd.concat(by_group).sort_index(kind="stable")
    edges = edges.drop_duplicates(["gene_a", "gene_b"], ignore_index=True)
    edges = with_evidence(subset, groups, edges, fdr).sort_values("is_faint", kind="stable")
    technical = technical_genes(subset).index
    edges = edges.assign(is_technical=edges["gene_a"].isin(technical) | edges["gene_b"].isin(technical))
    return edges.sort_values("is_technical", kind="stable", ignore_index=True)


def technical_genes(subset: SubsetView) -> pd.Series:
    """Return the kind of each technical gene, such as ``"ribosomal"``."""
    kinds = subset.technical
    return kinds[kinds != ""]


def technical_note(subset: SubsetView) -> str:
    """Tell in a caption that technical genes come last and, of a large fit, how to find more edges."""
    note = " Technical genes, such as ribosomal ones, come last." if len(technical_genes(subset)) else ""
    if subset.settings.n_genes is None and len(subset.labels) > _MANY_GENES:
        note += f" Fewer genes than these {len(subset.labels):,}, as with {arg('n_genes', 300)}, often give more edges."
    return note


def comparison_between(
    subset: SubsetView, groups: Sequence[str], unit: str | None, fdr: float | None
) -> ComparisonView | None:
    """Return the latest test of exactly two groups, in either direction, if there is one."""
    if len(groups) != 2:
        return None
    first, second = groups
    tested = [
        one
        for group, reference in ((first, second), (second, first))
        for one in subset.comparisons(group, reference, unit, fdr=fdr or DEFAULT_FDR, kind="groups")
    ]
    return max(tested, key=lambda one: one.call, default=None)


def edge_panels(
    subset: SubsetView,
    groups: Sequence[str],
    edges: pd.DataFrame,
    fdr: float | None,
    evidence: Evidence | None,
    comparison: ComparisonView | None,
) -> list[Panel]:
    """Return a panel for each group with these rows of `ranked_edges`.

    Without a ``comparison``, each shows those that are its own edges. With one, the panels differ only in the pairs
    that do: whether an edge is found in a group, and how strong it looks, depends on the group's noise.
    """
    hubs = {one: subset.read(get.hubs, one, fdr=fdr, evidence=evidence) for one in groups}
    degrees = pd.DataFrame({one: table.set_index("gene")["degree"] for one, table in hubs.items()})
    if_empty = f"no {edge_noun(evidence)}s {at_fdr(fdr)}"
    panels = []
    for group in groups:
        if comparison is None:
            own, degree = _own_weights(subset, group, edges, fdr, evidence), degrees[group].dropna()
        else:
            own, degree = _tested_weights(comparison, group, edges), degrees.max(axis=1)[degrees[group].notna()]
        styled = with_evidence(subset, [group] if comparison is None else groups, own, fdr).assign(
            size=own["value"].abs(),
            kind=np.where(own["value"] > 0, "positive", "negative"),
            via=edges["via"].reindex(own.index),  # the groups share one state
            is_aside=edges["is_aside"].reindex(own.index) if "is_aside" in edges else False,
        )
        subtitle = counted(subset.n_cells(group), "cell")
        if comparison is None and len(groups) > 1:
            subtitle += f", {counted(int(degree.sum()) // 2, edge_noun(evidence))}"
        panels.append(Panel(group, title_of(subset, group), subtitle, styled, degree, if_empty))
    return panels


def _own_weights(
    subset: SubsetView, group: str, pairs: pd.DataFrame, fdr: float | None, evidence: Evidence | None
) -> pd.DataFrame:
    own = subset.read(get.edges, group, fdr=fdr, evidence=evidence)
    weights = own["weight"].set_axis(pairs_of(own)).reindex(pairs_of(pairs))
    return pairs[["gene_a", "gene_b"]].assign(value=weights.to_numpy(float)).dropna()


def _tested_weights(comparison: ComparisonView, group: str, pairs: pd.DataFrame) -> pd.DataFrame:
    """Return the group's estimate where the groups differ, and elsewhere the mean of both, weighted by precision."""
    by_group = {one: comparison.subset.pair_estimates(one, pairs) for one in (comparison.group, comparison.reference)}
    both, own = pd.concat(by_group.values()), by_group[group]
    precision = both["se"] ** -2
    shared = (both["estimate"] * precision).groupby(level=0).sum() / precision.groupby(level=0).sum()
    differs = own.index.isin(changed_among(comparison, pairs).index)
    return own[["gene_a", "gene_b"]].assign(value=own["estimate"].where(differs, shared[own.index]))


def changed_among(comparison: ComparisonView | None, edges: pd.DataFrame) -> pd.DataFrame:
    """Return those of some pairs that the test found to differ."""
    return edges[:0] if comparison is None else edges[pairs_of(edges).isin(pairs_of(comparison.found("pair")))]


def with_changed(edges: pd.DataFrame, changed: pd.DataFrame, top: int | None) -> pd.DataFrame:
    """Return the first edges, after up to as many pairs that differ, which need no edge in either group."""
    if changed.empty:
        return first_rows(edges, top)
    larger = changed[["value_group", "value_reference"]].abs().max(axis=1)
    both = [first_rows(changed.assign(estimate=larger)[["gene_a", "gene_b", "estimate"]], top), first_rows(edges, top)]
    return pd.concat([one for one in both if len(one)], ignore_index=True).drop_duplicates(["gene_a", "gene_b"])


def difference_note(
    subset: SubsetView, groups: Sequence[str], comparison: ComparisonView | None, n_marked: int, fdr: float | None
) -> str:
    """Tell in a caption what may be read from several groups' panels."""
    if comparison is None:
        return f"Each group has its own edges, and no difference is tested here.{_density_note(subset, groups, fdr)}"
    found = f"only the {counted(n_marked, 'pair')} in gold" if n_marked else "none of them"
    text = f"Of these, {found} differ{'s' * (n_marked < 2)} {at_fdr(comparison.fdr)}"
    text += f", so {'the others' if n_marked else 'they'} have one estimate in both panels."
    return " ".join(filter(None, [text, agreement_sentence([comparison]), comparison.unit_note]))


def _density_note(subset: SubsetView, groups: Sequence[str], fdr: float | None) -> str:
    """Say how many edges the largest group would have with the cells of the smallest."""
    smallest, *_, largest = sorted(groups, key=subset.n_cells)
    fdr, n_cells = fdr or DEFAULT_FDR, subset.n_cells(smallest)
    if n_cells > _LIKE_SIZE * subset.n_cells(largest):
        return " Their numbers of cells are alike, and explain no difference in density."
    n_small, n_large = (len(subset.read(get.edges, one, fdr=fdr)) for one in (smallest, largest))
    n_expected = subset.edges_expected(largest, n_cells, fdr)
    return (
        f" More cells give more edges: with the {n_cells:,} cells of {smallest}, {largest} would have about "
        f"{n_expected:,} of its {n_large:,} {at_fdr(fdr)}, and {smallest} has {n_small:,}."
    )


def by_sign(
    panels: Sequence[Panel], genes: GeneColors | None, edge_palette: Palette, comparison: ComparisonView | None = None
) -> Encoding:
    """Style edges by their sign, or faint ones by the state behind them, and size genes by their degree."""
    is_tested = comparison is not None
    edges = pd.concat([panel.edges[["is_direct", "is_faint", "via"]] for panel in panels])
    has_state_test = (edges["is_direct"] | edges["is_faint"]).any()
    quiet = _DIRECT_COLORS if has_state_test else _QUIET_SIGN_COLORS
    colors = choose_palette(edge_palette, SIGN_COLORS if genes is None and not is_tested else quiet, "edge_palette")
    states = state_colors(edges[edges["is_faint"]]) if has_state_test and edge_palette is None else None
    title = "Edge" if states is None else "Direct edge"
    if comparison is not None:
        highlight = f"differs {at_fdr(comparison.fdr)}"
        return Encoding(colors, genes, title, "|Estimate|", "Highest degree", highlight, state_colors=states)
    is_whole = all(panel.degree.sum() == 2 * len(panel.edges) for panel in panels)
    size = "Degree" if is_whole else "Degree in the\nfull network"
    return Encoding(colors, genes, title, "|Weight|", size, state_colors=states)
