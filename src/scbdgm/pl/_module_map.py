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
from ..get._modules import compared_modules, own_modules
from ._canvas import Canvas, name_axes, say_empty
from ._choose import choose_groups, first_rows, title_of
from ._discs import arrange_discs, draw_discs, draw_links
from ._findings import Findings, choose_findings
from ._gene_colors import GeneColors, color_genes, module_by_gene, module_colors, modules_of, signed_scale
from ._glossary import FITTED, Cmap, Palette
from ._style import at_fdr, counted

_MODULE_TESTS = ("activity", "coherence")


@documented(FITTED)
def modules(
    adata: AnnData,
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    top: int | None = 30,
    color: str | None = "module",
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
    the two with which it shares most edges.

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
        change in ``"coupling"`` or ``"expression"``, a column of ``var``, or None.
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
    groups, findings = choose_groups(subset, group), None
    if term is not None or color in (*_MODULE_TESTS, "coupling", "expression"):
        compared = group if latest_comparisons([subset], group) else None
        findings = choose_findings(subset, compared, None, None, fdr or 0.05, term)
        require_gene_tests(findings.comparison)
    membership = _membership(subset, groups, findings)
    names = membership["module"].value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    # A study's modules include those of other cell types.
    names = names[names.isin(membership["module"][membership["gene"].isin(subset.labels)])]
    tests = None
    if findings is not None and color in _MODULE_TESTS:
        tests = findings.modules[findings.modules["test"] == color].set_index("module")
        names = tests.index[tests.index.isin(names) | tests["z"].notna()]
        colors: GeneColors | None = _by_test(findings, tests, str(color), cmap)
    elif color in ("module", "auto"):
        by_name = pd.Series(names, names)
        colors = GeneColors("", {"": by_name}, module_colors(membership["module"], palette))
    else:
        colors = color_genes(subset, [""], color, palette, cmap, findings)
    drawn = list(first_rows(names.to_frame(), top).index)
    members = [list(membership["gene"][membership["module"] == name]) for name in drawn]
    links = _count_links(subset, groups, fdr, module_by_gene(membership), drawn)

    n_dots = sum(map(len, members))
    side = float(np.clip(max(1.3 + 0.95 * np.sqrt(len(drawn)), 2 + np.sqrt(n_dots) / 10), 2.6, 7.0))
    canvas = Canvas(ax, 1, (side, side), margin=1.4 * bool(drawn))
    panel = canvas.axes[0]
    panel.set(xticks=[], yticks=[])
    panel.spines[:].set_visible(False)
    title = findings.title if findings else title_of(subset, groups[0]) if len(groups) == 1 else subset.within or ""
    name_axes(panel, title=title)
    if not drawn:
        say_empty(panel, "no modules")
        return canvas.finish("No modules were found.", caption, show)

    # The title takes room from an own panel, and the legend from a given one.
    room = canvas.inches - [0, 0.3] if canvas.is_own else canvas.inches * [0.8, 1]
    discs = arrange_discs(drawn, members, links, 72 * room)
    entries = draw_links(panel, discs, links)
    # A module's colour goes to all its genes, even those that it shares with another gene set.
    is_by_module = tests is not None or color in ("module", "auto")
    shown = [[name] * len(genes) for name, genes in zip(drawn, members, strict=True)] if is_by_module else members
    draw_discs(panel, discs, shown, colors, is_by_module)
    if colors is not None and colors.title:
        entries = colors.legend(sorted({name for names in shown for name in names})) + entries
    canvas.legend(entries)

    which = counted(len(names), "module") if len(drawn) == len(names) else f"{len(drawn)} of {len(names)} modules"
    n_fitted = len(set(subset.labels) & set().union(*members))
    text = f"{which}, with {n_fitted:,} of the {len(subset.labels):,} genes. A dot is a gene."
    text += f" Lines count the edges {at_fdr(fdr)} between a module and its two closest." if links.any() else ""
    return canvas.finish(f"{text} {colors.note if colors else ''}".strip(), caption, show)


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


def _by_test(findings: Findings, tests: pd.DataFrame, test: str, cmap: Cmap) -> GeneColors:
    by_z = GeneColors(f"{test.capitalize()}, z", {"": tests["z"]}, scale=signed_scale(tests["z"], cmap, least=4.0))
    changed = list(tests.index[tests["padj"] <= findings.fdr])
    note = f"Colour: the change in {test}. {findings.unit_note}"
    return replace(by_z, missing="not tested", ringed=changed, ring=f"changed {at_fdr(findings.fdr)}", note=note)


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
