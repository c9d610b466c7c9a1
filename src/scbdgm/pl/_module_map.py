"""The modules as a map: a disc of genes for each, and links between them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from numpy.typing import NDArray

from .. import get
from .._docs import documented
from .._messages import arg, func, some
from .._store import Subset, latest_comparisons, read_subset, require_gene_tests
from .._types import Label
from ..get._modules import about_modules, compared_modules, own_modules
from ..get._pair_tests import DEFAULT_FDR
from ._canvas import Canvas, dot, name_axes, say_empty
from ._choose import choose_groups, first_rows, title_of
from ._discs import arrange_discs, draw_changed_links, draw_discs, draw_links
from ._findings import Findings, choose_findings, module_notes
from ._gene_colors import GeneColors, by_module_change, color_genes, module_by_gene, module_colors, modules_of
from ._glossary import FITTED, Cmap, Palette
from ._style import at_fdr, counted, signed

_MODULE_TESTS = ("activity", "coherence")
_AROUND = np.array([0.45, 1.0])  # inches beside the map, and for the text above and below


@documented(FITTED)
def modules(
    adata: AnnData,
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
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
    the two with which it shares most edges. After a comparison the map shows what was found: each module's
    significant changes, changed links in gold, and a ring around each rewired gene.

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
    subset = read_subset(adata, key, within)
    groups = choose_groups(subset, group)
    findings = _choose_findings(subset, group, color, term, fdr)
    if color == "auto":
        color = "module" if findings is None or palette is not None else "activity"
    membership = _membership(subset, groups, findings)
    names = membership["module"].value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    # A study's modules include those of other cell types.
    is_here = names.isin(membership["module"][membership["gene"].isin(subset.labels)])
    colors: GeneColors | None
    if findings is not None and color in _MODULE_TESTS:
        tested = findings.modules.dropna(subset="z").sort_values("padj", kind="stable")["module"].unique()
        names = pd.Index([*tested, *names[is_here]], dtype=object).unique()
        colors = by_module_change(findings, str(color), cmap)
    elif color == "module":
        names = names[is_here]
        colors = GeneColors("", {"": pd.Series(names, names)}, module_colors(subset, membership, palette))
    else:
        names, colors = names[is_here], color_genes(subset, [""], color, palette, cmap, findings)
    drawn = list(first_rows(names, top))
    members = [list(membership["gene"][membership["module"] == name]) for name in drawn]
    links = _count_links(subset, groups, fdr, module_by_gene(membership), drawn)
    title = findings.title if findings else title_of(subset, groups[0]) if len(groups) == 1 else subset.within or ""
    if not drawn:
        canvas = Canvas(ax, 1, (2.6, 2.0))
        _frame(canvas.axes[0], title)
        say_empty(canvas.axes[0], "no modules")
        return canvas.finish("No modules were found.", caption, show)

    # The legend takes room from a given panel; an own one is made to fit the map.
    room = None if ax is None else 72 * Canvas(ax, 1, (0, 0)).inches * [0.8, 1]
    discs = arrange_discs(drawn, _notes(subset, groups, findings, drawn), members, links, room)
    canvas = Canvas(ax, 1, tuple(np.ptp(discs.limits, axis=0) / 72 + _AROUND), margin=1.4)
    panel = canvas.axes[0]
    _frame(panel, title)
    entries = draw_links(panel, discs, links)
    if findings is not None:
        entries += draw_changed_links(
            panel, discs, _changed_links(findings, drawn), f"link changed\n{at_fdr(findings.fdr)}"
        )
    # A module's colour goes to all its genes, even those that it shares with another gene set.
    is_by_module = color in (*_MODULE_TESTS, "module")
    shown = [[name] * len(genes) for name, genes in zip(drawn, members, strict=True)] if is_by_module else members
    rewired = [] if findings is None else findings.rewired
    is_rewired = np.isin([gene for genes in members for gene in genes], rewired)
    draw_discs(panel, discs, shown, colors, is_rewired)
    if findings is not None and is_rewired.any():
        entries.insert(0, (dot("white", ring=1.4), f"rewired {at_fdr(findings.fdr)}"))
    if colors is not None and colors.title:
        entries = replace(colors, ringed=()).legend(sorted({name for names in shown for name in names})) + entries
    canvas.legend(entries)

    which = counted(len(names), "module") if len(drawn) == len(names) else f"{len(drawn)} of {len(names)} modules"
    n_fitted = len(set(subset.labels) & set().union(*members))
    text = f"{which}, with {n_fitted:,} of the {len(subset.labels):,} genes. A dot is a gene."
    text += f" Grey lines count the edges {at_fdr(fdr)} between a module and its two closest." if links.any() else ""
    text += f" Numbers are changes {at_fdr(findings.fdr)}. {findings.unit_note}" if findings else ""
    return canvas.finish(f"{text} {colors.note if colors else ''}".strip(), caption, show)


def _choose_findings(
    subset: Subset, group: Label | None, color: str | None, term: str | None, fdr: float | None
) -> Findings | None:
    """Return the test to show: one that was asked for, or else the latest unless a group's own modules were."""
    if term is None and color not in (*_MODULE_TESTS, "coupling", "expression"):
        has_own = group is not None and own_modules(subset, subset.network(group).group) is not None
        latest = latest_comparisons([subset], group) or latest_comparisons([subset])
        if color != "auto" or has_own or len(latest) != 1 or compared_modules(subset, latest[0][1]) is None:
            return None
    compared = group if latest_comparisons([subset], group) else None
    findings = choose_findings(subset, compared, None, None, fdr or DEFAULT_FDR, term)
    require_gene_tests(findings.comparison)
    return findings


def _frame(ax: Axes, title: str) -> None:
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    name_axes(ax, title=title)


def _notes(subset: Subset, groups: Sequence[str], findings: Findings | None, names: list[str]) -> list[list[str]]:
    """Return what stands under each module's name: its label or technical kind, and its significant changes."""
    if findings is not None:
        changed = findings.changed_modules.sort_values("test")
        found = (
            (changed["test"] + " " + changed["delta"].map(signed).astype(object)).groupby(changed["module"]).agg(list)
        )
        return [[findings.module_notes.get(name, ""), *found.get(name, [])] for name in names]
    sets = [one.modules for one in subset.comparisons] + [one.modules for one in subset.networks_of(groups)]
    tables = [about_modules(modules) for modules in sets if modules is not None]
    notes = {name: note for about in tables for name, note in zip(about.index, module_notes(about), strict=True)}
    return [[notes.get(name, "")] for name in names]


def _changed_links(findings: Findings, names: list[str]) -> list[tuple[int, int]]:
    ends = findings.changed_links[["module_a", "module_b"]].to_numpy()
    return [(names.index(one), names.index(other)) for one, other in ends if one in names and other in names]


def _membership(subset: Subset, groups: Sequence[str], findings: Findings | None) -> pd.DataFrame:
    membership = modules_of(subset, groups, groups[0], findings)
    if (
        len(groups) > 1
        and compared_modules(subset) is None
        and any(own_modules(subset, one) is not None for one in groups)
    ):
        raise ValueError(f"Each group has its own modules. Name one {arg('group')} of: {some(groups, 30)}.")
    if membership is None:
        raise ValueError(f"This result has no modules. Run {func('tl.modules')} first.")
    return membership


def _count_links(
    subset: Subset, groups: Sequence[str], fdr: float | None, module: pd.Series, names: list[str]
) -> NDArray:
    """Count the pairs of genes between any two modules that have an edge in some group."""
    edges = pd.concat([subset.read(get.edges, one, fdr=fdr)[["gene_a", "gene_b"]] for one in groups]).drop_duplicates()
    first, second = (pd.Index(names, dtype=object).get_indexer(edges[end].map(module)) for end in edges)
    between = (first >= 0) & (second >= 0) & (first != second)
    links = np.zeros((len(names), len(names)), np.int64)
    np.add.at(links, (first[between], second[between]), 1)
    return links + links.T
