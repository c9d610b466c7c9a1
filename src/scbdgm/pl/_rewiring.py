"""Each gene's change in coupling against its change in expression."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .._docs import documented
from .._results import ComparisonView, SubsetView, detectable_note
from .._types import Label, Unit
from .._words import at_fdr, counted
from ._canvas import Canvas, Entry, dot, name_axes, say_empty
from ._choose import first_rows, known_genes
from ._glossary import ASSOCIATED, Palette
from ._labels import Labels
from ._palettes import GOLD, GREY, LIGHT_GREY, choose_palette
from ._style import SMALL, shortened

_COLORS = {"coupling only": GOLD, "coupling and expression": GOLD, "not significant": LIGHT_GREY}
_WORDS = {"coupling only": "rewired, similar expression", "coupling and expression": "rewired, expression changed too"}
_MOST_LISTED = 6  # genes whose modules the legend names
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

    Coupling is a gene's correlation with its usual partners. The test is of all its ties, so the legend names the
    modules that it gained and lost. Rewired genes in the shaded band change less than twofold in expression, so that a
    list of differentially expressed genes is likely to miss them. The band is a cut-off and no test.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    top
        Name this many rewired genes, in the order of :func:`scbdgm.get.findings`; None names all, and 0 none.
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
    subset = SubsetView.open(adata, key, within)
    comparison = subset.comparison(group, reference, unit, fdr, term)
    comparison.require("gene")
    colors, chosen = choose_palette(palette, _COLORS), known_genes(subset, genes)
    table = comparison.genes.dropna(subset=["z", "expression_change"])
    is_similar = table["expression_change"].abs() < _SIMILAR_EXPRESSION
    kinds = is_similar.map({True: "coupling only", False: "coupling and expression"})
    kinds = kinds.where(table["padj"] <= fdr, "not significant")
    named = [
        gene for gene in chosen or (first_rows(comparison.rewired, top) if top != 0 else []) if gene in table.index
    ]
    exact = table[["expression_change", "coupling_change"]]
    intervals = table.loc[named].reindex(columns=["expression_change", "ci_low", "ci_high"]).dropna().to_numpy()
    # A few wild estimates without a finding would squeeze the rewired genes together.
    wanted = [exact[kinds != "not significant"], exact.loc[named], exact.quantile([0.02, 0.98]).dropna()]
    limits = _limits(np.vstack([*wanted, intervals[:, [0, 1]], intervals[:, [0, 2]]]))
    points = exact.clip(*limits, axis=1)

    canvas = Canvas(ax, 1, (4.8, 4.0), margin=2.3)
    panel = canvas.axes[0]
    entries: list[Entry] = []
    for kind, color in colors.items():
        own, is_rewired = points[kinds == kind].to_numpy(), kind != "not significant"
        style: dict[str, Any] = (
            {"ms": 5, "mew": 0.6, "mec": "black", "zorder": 3} if is_rewired else {"ms": 3, "mew": 0}
        )
        (marks,) = panel.plot(*own.T, _MARKERS[kind], color=color, gid=kind, **style)
        entries += [(marks, f"{_WORDS.get(kind, kind)} ({len(own):,})")] if len(own) else []
    panel.vlines(
        intervals[:, 0], intervals[:, 1], intervals[:, 2], colors="#b0b0b0", linewidth=1.0, zorder=2, gid="intervals"
    )
    _frame(panel, limits)
    name_axes(
        panel, title=comparison.title, x="Expression, log2 fold change", y="Correlation with its usual partners, change"
    )
    canvas.legend(entries + _traded_modules(comparison, named))
    ordered = points.loc[[*named, *kinds.index[kinds != "not significant"].difference(named)]].to_numpy()
    Labels(panel, named, ordered, np.full(len(ordered), 2.5), points.to_numpy(), SMALL)

    if table.empty:
        say_empty(panel, "no gene could be tested")
    elif comparison.rewired.empty:
        say_empty(panel, f"no gene is rewired {at_fdr(fdr)}", 0.96)
    if n_beyond := (points != exact).any(axis=1).sum():
        canvas.notes.append(f"On the border: {counted(n_beyond, 'grey point')} from beyond the axes.")
    text = f"{counted(len(comparison.rewired), 'gene')} rewired {at_fdr(fdr)}, of {len(table):,} tested."
    if len(intervals):
        text += " Lines are 95% intervals. A gene that trades partners is rewired even if its interval includes 0."
    text += f" Shaded: less than a twofold change in expression. {comparison.unit_note}"
    if untested := len(comparison.genes) - len(table):
        n_switched = (comparison.genes["expression"] != "").sum()
        text += f" Not drawn: {counted(untested, 'gene')} without a test"
        text += f", {n_switched:,} of them switched on or off." if n_switched else "."
    canvas.notes.append(detectable_note([comparison], ["gene"]))
    return canvas.finish(text, caption, show)


def _traded_modules(comparison: ComparisonView, named: list[str]) -> list[Entry]:
    """List the modules that the first of the named genes gained and lost, and what casts doubt on them."""
    entries: list[Entry] = []
    rows = comparison.genes.reindex(columns=["gained", "lost", "carried_by", "technical"]).fillna("")
    rows = rows.loc[comparison.rewired[comparison.rewired.isin(named)]]
    rows = rows[(rows != "").any(axis=1)]
    for gene, row in rows.head(_MOST_LISTED).iterrows():
        lines = [f"{gene} (technical: {row['technical']})" if row["technical"] else str(gene)]
        for word, module in row[["gained", "lost"]].items():
            lines += [f"{word} {shortened(module, 26)}"] if module else []
            lines += [f"  ({shortened(note)})"] if (note := comparison.module_notes.get(module)) else []
        lines += [f"carried by {row['carried_by']}"] if row["carried_by"] else []
        entries.append((dot("none", ring=0), "\n  ".join(lines)))
    if len(rows) > _MOST_LISTED:
        entries.append((dot("none", ring=0), f"and {len(rows) - _MOST_LISTED} more in get.rewiring"))
    return [(None, "Ties to modules"), *entries] if entries else []


def _limits(points: np.ndarray) -> np.ndarray:
    """Return two corners around the points and the shaded band."""
    low = np.minimum(points.min(axis=0, initial=0), [-1.3, -0.1])
    high = np.maximum(points.max(axis=0, initial=0), [1.3, 0.1])
    margin = 0.1 * (high - low)
    return np.array([low - margin, high + margin])


def _frame(ax: Axes, limits: np.ndarray) -> None:
    ax.set(xlim=limits[:, 0], ylim=limits[:, 1])
    ax.axvspan(-_SIMILAR_EXPRESSION, _SIMILAR_EXPRESSION, color="#f3f3f3", linewidth=0, zorder=-2)
    ax.axhline(0, color=GREY, linewidth=0.5, zorder=0)
