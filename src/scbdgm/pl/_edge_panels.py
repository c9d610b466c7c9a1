"""Chooses the edges that the groups' panels show, and how they look."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import get
from .._messages import arg
from .._results import DEFAULT_FDR, ComparisonView, SubsetView
from .._words import at_fdr, counted
from ._choose import first_rows, pairs_of, title_of
from ._gene_colors import GeneColors
from ._glossary import Palette
from ._graph import Encoding, Panel
from ._palettes import SIGN_COLORS, choose_palette

# Beside coloured genes, or a second panel, red and blue would say more than the sign of an edge.
_QUIET_SIGN_COLORS = {"positive": "#8c8c8c", "negative": "#8c8c8c"}
# The pairs of more genes than this cost the tests much of their power.
_MANY_GENES = 1000


def ranked_edges(subset: SubsetView, groups: Sequence[str], fdr: float | None) -> pd.DataFrame:
    """Return the pairs with an edge in any of the groups, the best supported first and technical genes last."""
    # Groups take turns, so that the one with more power does not choose all.
    edges = pd.concat([subset.read(get.edges, one, fdr=fdr) for one in groups]).sort_index(kind="stable")
    edges = edges.drop_duplicates(["gene_a", "gene_b"])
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
        for one in subset.comparisons(group, reference, unit, fdr=fdr or DEFAULT_FDR, with_pairs=True)
    ]
    return max(tested, key=lambda one: one.call, default=None)


def edge_panels(subset: SubsetView, groups: Sequence[str], edges: pd.DataFrame, fdr: float | None) -> list[Panel]:
    """Return a panel for each group with these rows of `ranked_edges`.

    One network shows its weights. Several show their own estimates of the same pairs, and give a gene one size:
    whether an edge is selected or significant in a group depends on the group's power.
    """
    degrees = pd.DataFrame({one: subset.read(get.hubs, one, fdr=fdr).set_index("gene")["degree"] for one in groups})
    panels = []
    for group in groups:
        own = edges if len(groups) == 1 else subset.pair_estimates(group, edges)
        value = own["weight" if len(groups) == 1 else "estimate"].astype(float)
        # The estimate for a gene that a group barely expresses is noise, and would dwarf all others.
        size = value.abs().clip(upper=edges["estimate"].abs().max() if len(groups) > 1 else None)
        styled = own.assign(
            size=size, kind=np.where(value > 0, "positive", "negative"), faint=edges.get("faint", False)
        )
        degree = degrees.max(axis=1)[degrees[group].notna()]
        subtitle = counted(subset.n_cells(group), "cell")
        panels.append(Panel(group, title_of(subset, group), subtitle, styled, degree, f"no edges {at_fdr(fdr)}"))
    return panels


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


def difference_note(comparison: ComparisonView | None, n_marked: int) -> str:
    """Tell in a caption what may be read from several groups' estimates."""
    text = "Each group has its own estimate of the same pairs, so they vary by chance"
    if comparison is None:
        return f"{text}: no difference is tested here."
    found = f"only the {counted(n_marked, 'pair')} in gold" if n_marked else "none of them"
    return f"{text}: {found} differ{'s' * (n_marked < 2)} {at_fdr(comparison.fdr)}. {comparison.unit_note}"


def by_sign(
    panels: Sequence[Panel], genes: GeneColors | None, edge_palette: Palette, comparison: ComparisonView | None = None
) -> Encoding:
    """Style edges by their sign, and size genes by their degree."""
    is_alone = len(panels) == 1
    defaults = SIGN_COLORS if genes is None and is_alone else _QUIET_SIGN_COLORS
    colors = choose_palette(edge_palette, defaults, "edge_palette")
    if not is_alone:
        highlight = "" if comparison is None else f"differs {at_fdr(comparison.fdr)}"
        return Encoding(colors, genes, "Edge", "|Estimate|", "Highest degree", highlight)
    is_whole = panels[0].degree.sum() == 2 * len(panels[0].edges)
    return Encoding(colors, genes, "Edge", "|Weight|", "Degree" if is_whole else "Degree in the\nfull network")
