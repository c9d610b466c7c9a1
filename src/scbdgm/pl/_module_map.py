"""The modules as a map: a disc of genes for each, and links between them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from numpy.typing import NDArray

from .._docs import documented
from .._messages import arg, func, some
from .._results import DEFAULT_FDR, ComparisonView, SubsetView, detectable_note, module_notes, statistics_of
from .._types import Evidence, Label
from .._words import at_fdr, counted
from ._canvas import Canvas, dot, name_axes, say_empty
from ._choose import choose_groups, first_rows, title_of
from ._discs import arrange_discs, draw_changed_links, draw_direct_links, draw_discs, draw_links
from ._edge_panels import ranked_edges
from ._evidence import carried_note, caveats, edge_noun
from ._gene_colors import GeneColors, by_module_change, color_genes, module_by_gene, module_colors, modules_of
from ._glossary import FITTED, Cmap, Palette
from ._style import signed

_AROUND = np.array([0.45, 1.0])  # inches beside the map, and for the text above and below


@documented(FITTED)
def modules(
    adata: AnnData,
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    evidence: Evidence | None = None,
    top: int | None = 30,
    color: str | None = "auto",
    palette: Palette = None,
    cmap: Cmap = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the modules as a map, which stays readable with thousands of genes.

    A module is a disc with a dot for each gene, the most central gene in the middle. Lines join each module to
    the two with which it shares most edges, and dark ones count the direct edges between any two. After a comparison
    the map shows what was found: each module's significant changes, changed links in gold, and a ring around each
    rewired gene.

    Parameters
    ----------
    adata
        With modules, from :func:`scbdgm.tl.modules` or :func:`scbdgm.tl.compare`.
    group
        Draw this group's own modules, if it has any, and count its edges. By default those of the latest
        comparison are drawn, with the edges of all groups.
    fdr
        Count the edges, and mark the changes, with ``padj`` at most this. None counts all selected edges, and
        marks the changes at 0.05.
    {evidence}
    top
        Draw this many modules, the largest or, if coloured by a test of modules, the most changed; None draws all.
    color
        What the colours show: the ``"module"``, its change in ``"activity"`` or ``"coherence"``, each gene's
        change in ``"coupling"`` or ``"expression"``, a column of ``var``, or None. ``"auto"`` shows activity if
        there is one latest comparison and ``group`` has no modules of its own. Else, or with a ``palette``, it shows
        the module.
    {palette}
    {cmap}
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

        >>> adata = bd.datasets.pbmc68k_reduced()
        >>> bd.tl.bridge(adata, bd.pp.select_genes(adata, 300))
        >>> bd.tl.modules(adata)
        >>> ax = bd.pl.modules(adata)
    """
    subset = SubsetView.open(adata, key, within)
    groups = choose_groups(subset, group)
    comparison = _choose_comparison(subset, group, color, term, fdr)
    if color == "auto":
        color = "module" if comparison is None or palette is not None else "activity"
    membership = _membership(subset, groups, comparison)
    names = membership["module"].value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    # A study's modules include those of other cell types.
    is_here = names.isin(membership["module"][membership["gene"].isin(subset.labels)])
    colors: GeneColors | None
    if comparison is not None and _is_test_of_modules(color):
        tested = comparison.module_tests.dropna(subset="z").sort_values("padj", kind="stable")["module"].unique()
        names = pd.Index([*comparison.found("module")["module"], *tested, *names[is_here]], dtype=object).unique()
        colors = by_module_change(comparison, str(color), cmap)
    elif color == "module":
        names = names[is_here]
        colors = GeneColors("", {"": pd.Series(names, names)}, module_colors(subset, membership, palette))
    else:
        names, colors = names[is_here], color_genes(subset, [""], color, palette, cmap, comparison)
    drawn = list(first_rows(names, top))
    members = [list(membership["gene"][membership["module"] == name]) for name in drawn]
    between = _between_modules(ranked_edges(subset, groups, fdr, evidence), module_by_gene(membership), drawn)
    links, direct = (_count_links(edges, len(drawn)) for edges in (between, between[between["is_direct"]]))
    title = comparison.title if comparison else title_of(subset, groups[0]) if len(groups) == 1 else subset.within or ""
    if not drawn:
        canvas = Canvas(ax, 1, (2.6, 2.0))
        _frame(canvas.axes[0], title)
        say_empty(canvas.axes[0], "no modules")
        return canvas.finish("No modules were found.", caption, show)

    # The legend takes room from a given panel; an own one is made to fit the map.
    room = None if ax is None else 72 * Canvas(ax, 1, (0, 0)).inches * [0.8, 1]
    discs = arrange_discs(drawn, _notes(subset, groups, comparison, drawn), members, links, room)
    canvas = Canvas(ax, 1, tuple(np.ptp(discs.limits, axis=0) / 72 + _AROUND), margin=1.4)
    panel = canvas.axes[0]
    _frame(panel, title)
    entries = draw_links(panel, discs, links) + draw_direct_links(panel, discs, direct, links.max())
    if comparison is not None:
        entries += draw_changed_links(
            panel, discs, _changed_links(comparison, drawn), f"link changed\n{at_fdr(comparison.fdr)}"
        )
    # A module's colour goes to all its genes, even those that it shares with another gene set.
    is_by_module = color == "module" or _is_test_of_modules(color)
    shown = [[name] * len(genes) for name, genes in zip(drawn, members, strict=True)] if is_by_module else members
    rewired = [] if comparison is None else comparison.rewired
    is_rewired = np.isin([gene for genes in members for gene in genes], rewired)
    draw_discs(panel, discs, shown, colors, is_rewired)
    if comparison is not None and is_rewired.any():
        entries.insert(0, (dot("white", ring=1.4), f"rewired {at_fdr(comparison.fdr)}"))
    if colors is not None and colors.title:
        entries = replace(colors, ringed=()).legend(sorted({name for names in shown for name in names})) + entries
    canvas.legend(entries)

    which = counted(len(names), "module") if len(drawn) == len(names) else f"{len(drawn)} of {len(names)} modules"
    n_fitted = len(set(subset.labels) & set().union(*members))
    text = f"{which}, with {n_fitted:,} of the {len(subset.labels):,} genes. A dot is a gene."
    if links.any():
        text += f" Grey lines count the {edge_noun(evidence)}s {at_fdr(fdr)} between a module and its two closest."
    if direct.any():
        text += " Dark lines count the direct ones, which the cells' state does not explain."
    elif links.any() and subset.has_state_test:
        text += " None is direct, that is, holds given the cells' state."
    text += caveats(subset, between) + carried_note(between)
    text += f" Numbers are changes {at_fdr(comparison.fdr)}. {comparison.unit_note}" if comparison else ""
    canvas.notes.append(detectable_note([comparison], ["activity", "coherence"]) if comparison else "")
    return canvas.finish(f"{text} {colors.note if colors else ''}".strip(), caption, show)


def _choose_comparison(
    subset: SubsetView, group: Label | None, color: str | None, term: str | None, fdr: float | None
) -> ComparisonView | None:
    """Return the test to show: one that was asked for, or else the latest unless a group's own modules were."""
    if term is None and color not in ("coupling", "expression") and not _is_test_of_modules(color):
        has_own = group is not None and subset.own_modules(subset.find_group(group)) is not None
        latest = subset.comparisons(group) or subset.comparisons()
        if color != "auto" or has_own or len(latest) != 1 or latest[0].modules is None:
            return None
    compared = group if subset.comparisons(group) else None
    comparison = subset.comparison(compared, None, None, fdr or DEFAULT_FDR, term)
    comparison.require("activity")
    return comparison


def _is_test_of_modules(color: str | None) -> bool:
    return any(color == statistic.name for statistic in statistics_of("module"))


def _frame(ax: Axes, title: str) -> None:
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    name_axes(ax, title=title)


def _notes(
    subset: SubsetView, groups: Sequence[str], comparison: ComparisonView | None, names: list[str]
) -> list[list[str]]:
    """Return what stands under each module's name: its label or technical kind, and its significant changes."""
    if comparison is not None:
        changed = comparison.found("module").sort_values("test")
        found = (
            (changed["test"] + " " + changed["delta"].map(signed).astype(object)).groupby(changed["module"]).agg(list)
        )
        return [[comparison.module_notes.get(name, ""), *found.get(name, [])] for name in names]
    sets = [one.modules for one in subset.all_comparisons(DEFAULT_FDR)] + list(map(subset.own_modules, groups))
    tables = [modules.about for modules in sets if modules is not None]
    notes = {name: note for about in tables for name, note in zip(about.index, module_notes(about), strict=True)}
    return [[notes.get(name, "")] for name in names]


def _changed_links(comparison: ComparisonView, names: list[str]) -> list[tuple[int, int]]:
    ends = comparison.found("link")[["module_a", "module_b"]].to_numpy()
    return [(names.index(one), names.index(other)) for one, other in ends if one in names and other in names]


def _membership(subset: SubsetView, groups: Sequence[str], comparison: ComparisonView | None) -> pd.DataFrame:
    membership = modules_of(subset, groups, groups[0], comparison)
    if (
        len(groups) > 1
        and subset.tested_modules() is None
        and any(subset.own_modules(one) is not None for one in groups)
    ):
        raise ValueError(f"Each group has its own modules. Name one {arg('group')} of: {some(groups, 30)}.")
    if membership is None:
        raise ValueError(f"This result has no modules. Run {func('tl.modules')} first.")
    return membership


def _between_modules(edges: pd.DataFrame, module: pd.Series, names: list[str]) -> pd.DataFrame:
    """Keep the edges that join two of these modules, with their places among ``names`` as ``first`` and ``second``."""
    first, second = (pd.Index(names, dtype=object).get_indexer(edges[end].map(module)) for end in ("gene_a", "gene_b"))
    is_between = (first >= 0) & (second >= 0) & (first != second)
    return edges.assign(first=first, second=second)[is_between]


def _count_links(between: pd.DataFrame, n_modules: int) -> NDArray:
    links = np.zeros((n_modules, n_modules), np.int64)
    np.add.at(links, (between["first"], between["second"]), 1)
    return links + links.T
