"""Each gene's change in coupling against its change in expression."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._docs import documented
from .._store import read_subset, require_gene_tests
from .._types import Label, Unit
from ._canvas import Canvas, Entry, name_axes, say_empty
from ._choose import first_rows, known_genes
from ._findings import choose_findings
from ._glossary import ASSOCIATED, Palette
from ._labels import Labels
from ._palettes import GREY, LIGHT_GREY, choose_palette
from ._style import SMALL, at_fdr, counted

_COLORS = {"coupling only": "#d55e00", "coupling and expression": "#0072b2", "not significant": LIGHT_GREY}
_MARKERS = {"coupling only": "o", "coupling and expression": "D", "not significant": "o"}
# In log2: a change in expression below twofold is what a list of differential genes usually leaves out.
_SIMILAR_EXPRESSION = 1.0


@documented(ASSOCIATED)
def rewiring(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float = 0.05,
    top: int | None = 20,
    genes: Iterable[str] | None = None,
    palette: Palette = None,
    unit: Unit | None = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Plot each gene's change in coupling against its change in expression.

    The rewired genes in the shaded band change less than twofold in expression, so that a list of differentially
    expressed genes is likely to miss them. The band is a cut-off and no test.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    top
        Name this many rewired genes, the clearest inside and outside the band in turn; None names all, and 0 none.
    genes
        Name these genes instead.
    palette
        Colours of the genes that changed in ``"coupling only"``, in ``"coupling and expression"``, and that are
        ``"not significant"``, as a list or a dict.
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

        >>> adata = bd.sim.changed_programs()
        >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
        >>> bd.tl.compare(adata, "disease", "control")
        >>> ax = bd.pl.rewiring(adata)
    """
    subset = read_subset(adata, key, within)
    findings = choose_findings(subset, group, reference, unit, fdr, term)
    require_gene_tests(findings.comparison)
    colors, chosen = choose_palette(palette, _COLORS), known_genes(subset, genes)
    table = findings.genes.dropna(subset="z")
    is_similar = table["expression_change"].abs() < _SIMILAR_EXPRESSION
    kinds = is_similar.map({True: "coupling only", False: "coupling and expression"})
    kinds = kinds.where(table["padj"] <= fdr, "not significant")
    named = _clearest(kinds, top) if chosen is None else [gene for gene in chosen if gene in table.index]
    points = table[["expression_change", "coupling_change"]]

    canvas = Canvas(ax, 1, (4.2, 3.7), margin=1.4)
    panel = canvas.axes[0]
    entries: list[Entry] = []
    for kind, color in colors.items():
        own, is_rewired = points[kinds == kind].to_numpy(), kind != "not significant"
        style: dict[str, Any] = (
            {"ms": 4.5, "mew": 0.3, "mec": "white", "zorder": 3} if is_rewired else {"ms": 3, "mew": 0}
        )
        (marks,) = panel.plot(*own.T, _MARKERS[kind], color=color, gid=kind, **style)
        entries += [(marks, f"{kind} ({len(own):,})".replace("and ", "and\n"))] if len(own) else []
    _frame(panel, points.to_numpy())
    name_axes(panel, title=findings.title, x="Expression, log2 fold change", y="Coupling, change")
    canvas.legend(entries)
    ordered = points.loc[[*named, *kinds.index[kinds != "not significant"].difference(named)]].to_numpy()
    Labels(panel, named, ordered, np.full(len(ordered), 2.5), points.to_numpy(), SMALL)

    if table.empty:
        say_empty(panel, "no gene could be tested")
    text = f"{counted(len(findings.rewired), 'gene')} rewired {at_fdr(fdr)}, of {len(table):,} tested."
    text += f" Shaded: less than a twofold change in expression. {findings.unit_note}"
    if untested := len(findings.genes) - len(table):
        n_switched = (findings.genes["expression"] != "").sum()
        text += f" Not drawn: {counted(untested, 'gene')} without a test"
        text += f", {n_switched:,} of them switched on or off." if n_switched else "."
    return canvas.finish(text, caption, show)


def _clearest(kinds: pd.Series, top: int | None) -> list[str]:
    """Return rewired genes of both kinds in turn; ``kinds`` has the clearest first."""
    rewired = kinds[kinds != "not significant"]
    turns = rewired.groupby(rewired).cumcount().sort_values(kind="stable")
    return [] if top == 0 else list(first_rows(turns.to_frame(), top).index)


def _frame(ax: Axes, points: np.ndarray) -> None:
    low = np.minimum(points.min(axis=0, initial=0), [-1.3, -0.1])
    high = np.maximum(points.max(axis=0, initial=0), [1.3, 0.1])
    margin = 0.1 * (high - low)
    ax.set(xlim=(low[0] - margin[0], high[0] + margin[0]), ylim=(low[1] - margin[1], high[1] + margin[1]))
    ax.axvspan(-_SIMILAR_EXPRESSION, _SIMILAR_EXPRESSION, color="#f3f3f3", linewidth=0, zorder=-2)
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
