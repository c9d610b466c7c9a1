"""A comparison as networks: the two groups side by side, and the pairs that differ."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import get
from .._docs import documented
from .._store import Subset, latest_comparisons, read_subset
from .._types import Label, Unit
from ._choose import among, among_note, choose_labels, choose_two_groups, first_rows, known_genes, pairs_of, scale_note
from ._edge_panels import NOT_A_TEST, by_sign, top_panels
from ._findings import Findings, choose_findings
from ._gene_colors import color_genes
from ._glossary import TESTED, Cmap, Named, Palette
from ._graph import Encoding, Panel, draw_graphs
from ._palettes import CHANGE_COLORS, choose_palette
from ._style import at_fdr, capitalised, counted, top_of

# So many of the most rewired genes are drawn even if none of their edges is significant.
_REWIRED_DRAWN = 20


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
    """Draw two groups' networks on one layout and one scale, the reference on the left.

    The headline says what :func:`scbdgm.tl.compare` tested and found. Rewired genes have a ring, and the pairs
    that differ are highlighted.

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
        Draw this many edges of each group, those of the most rewired genes first, and up to as many pairs that
        differ; None draws all. A pair is drawn in every group that has the edge, so the cut-off fakes no difference.
    {genes}
    {labels}
    color
        What the genes' colours show: their ``"module"``, their change in ``"coupling"`` or ``"expression"``, a
        column of ``var``, or None. ``"auto"`` shows coupling if some gene is rewired, and else any modules.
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
    chosen, findings = known_genes(subset, genes), _findings_of(subset, groups, unit, fdr or 0.05)
    rewired = pd.Index([]) if findings is None else findings.rewired
    tables = {one: _rewired_first(among(subset.read(get.edges, one, fdr=fdr), chosen), rewired) for one in groups}
    changed = None if findings is None else among(findings.changed_pairs, chosen)
    panels = top_panels(subset, tables, fdr, top, also=() if changed is None else pairs_of(first_rows(changed, top)))
    if changed is not None:
        changed = changed[np.any([pairs_of(changed).isin(pairs_of(panel.edges)) for panel in panels], axis=0)]

    colors = color_genes(
        subset, groups, "coupling" if color == "auto" and len(rewired) else color, palette, cmap, findings
    )
    highlight = f"differs {at_fdr(fdr or 0.05)}" if changed is not None and len(changed) else ""
    canvas = draw_graphs(
        _side_by_side(subset, panels, findings),
        replace(by_sign(panels, colors, edge_palette, highlight), size="Degree, the\nhigher of both"),
        genes=chosen or list(rewired[: min(top or _REWIRED_DRAWN, _REWIRED_DRAWN)]),
        highlighted=changed,
        labels=choose_labels(subset, labels),
        ax=ax,
    )
    first = "those of the most rewired genes" if len(rewired) else "the best supported"
    text = f"Each group's edges{among_note(chosen)}, {first} first."
    if findings is None:
        prefix = "" if subset.within is None else f"{subset.within}: "
        canvas.headline(f"{prefix}{groups[1]} beside {groups[0]}, not tested")
    else:
        canvas.headline(f"{findings.title}, by {findings.comparison.unit}\n{capitalised(findings.counts)}")
        text += f" {findings.unit_note}"
    return canvas.finish(f"{text} {NOT_A_TEST}{scale_note(subset, groups)}", caption, show)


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
    panel = Panel(compared, findings.title, subtitle, edges, findings.genes.query("untestable == ''")["n_changed"])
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


def _findings_of(subset: Subset, groups: Sequence[str], unit: Unit | None, fdr: float) -> Findings | None:
    """Return the latest test of two groups, in either direction, if there is one."""
    tested = [one for pair in (groups, groups[::-1]) for _, one in latest_comparisons([subset], pair[0], pair[1], unit)]
    if tested:
        return Findings(subset, max(tested, key=lambda one: one.call), fdr)
    # A test that was asked for by its unit must exist.
    return None if unit is None else choose_findings(subset, groups[1], groups[0], unit, fdr)


def _side_by_side(subset: Subset, panels: Sequence[Panel], findings: Findings | None) -> list[Panel]:
    """Give each panel its cells and donors, and a gene one size: a larger group has more edges for its power alone."""
    degree = pd.concat([panel.degree for panel in panels], axis=1).max(axis=1)
    n_cells = subset.read(get.summary).set_index("group")["n_cells"]
    described = []
    for panel in panels:
        size = counted(n_cells[panel.group], "cell") if findings is None else findings.sample_size(panel.group)
        subtitle = f"{size}\n{panel.subtitle.removeprefix('top ')}"
        described.append(replace(panel, title=panel.group, subtitle=subtitle, degree=degree[panel.degree.index]))
    return described


def _rewired_first(edges: pd.DataFrame, rewired: pd.Index) -> pd.DataFrame:
    """Order edges by the more clearly rewired of their genes; the others keep their order, at the end."""
    ranks = [rewired.get_indexer(edges[end]) for end in ("gene_a", "gene_b")]
    best = np.where(np.array(ranks) < 0, len(rewired), ranks).min(axis=0)
    return edges.iloc[np.argsort(best, kind="stable")]
