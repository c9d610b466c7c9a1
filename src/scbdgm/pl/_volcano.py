"""The tests of edges as scatter plots."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.special import log_ndtr

from .._docs import documented
from .._results import ComparisonView, SubsetView, detectable_note
from .._types import Label, Unit
from .._words import at_fdr, counted
from ._canvas import Canvas, Entry, name_axes, say_empty
from ._choose import among, among_note, first_rows, known_genes, pairs_of
from ._glossary import OF_PAIRS, TESTED, Palette
from ._labels import Labels
from ._palettes import CHANGE_COLORS, CHANGE_MARKERS, GREY, LIGHT_GREY, choose_palette
from ._style import SMALL

_MANY_POINTS = 2000
_USUAL_AREA, _AREAS = 9, (1.5, 45)  # of a point, in square points
_PAIRS = {
    "top": "Name this many of the pairs that differ; None names all, and 0 none.",
    "genes": "Plot only the pairs among these genes.",
    "palette": """
        Colours of the pairs that are ``"gained"``, ``"lost"``, ``"sign flipped"``, ``"stronger"`` and ``"weaker"``,
        as a list or a dict.
    """,
}


@documented(OF_PAIRS, _PAIRS)
def volcano(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float = 0.05,
    top: int | None = 10,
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
    """Plot every tested pair's difference in weight, allowing for depth and expression, against its p-value.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    {top}
    {genes}
    {palette}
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
        >>> ax = bd.pl.volcano(adata)
    """
    comparison = SubsetView.open(adata, key, within).comparison(group, reference, unit, fdr, term, kind="groups first")
    table, text = _tested_pairs(comparison, genes)
    # From z, because the p-value of a strong difference underflows to zero.
    height = -(log_ndtr(-table["z"].abs().to_numpy()) + np.log(2)) / np.log(10)
    reach = _reach(table["delta_adjusted"].abs().to_numpy(), table)
    limits = np.array([[-reach, 0], [reach, 1.12 * height.max(initial=1)]])
    canvas = _scatter(comparison, table, np.column_stack([table["delta_adjusted"], height]), limits, top, palette, ax)
    panel = canvas.axes[0]
    panel.axvline(0, color=GREY, linewidth=0.5, zorder=0)
    x = f"{comparison.pair_difference} in weight,\n{comparison.group} minus {comparison.reference}"
    name_axes(panel, title=comparison.title, x=x, y="-log10 p")
    return canvas.finish(text, caption, show)


@documented(TESTED, _PAIRS)
def weights(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float = 0.05,
    top: int | None = 10,
    genes: Iterable[str] | None = None,
    palette: Palette = None,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Plot each pair's weight in one group against that in the other.

    Shown are the pairs that differ and those with a significant edge, in the pooled cells or in either group. The
    estimates of the other pairs are mostly noise, which for rare genes would dwarf the real weights.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    {top}
    {genes}
    {palette}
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
        >>> ax = bd.pl.weights(adata)
    """
    comparison = SubsetView.open(adata, key, within).comparison(group, reference, unit, fdr, kind="groups")
    table, text = _tested_pairs(comparison, genes)
    shown = table[pairs_of(table).isin(pairs_of(comparison.tests_of_edges()))]
    canvas = _one_against_other(comparison, shown, top, palette, ax)
    return canvas.finish(f"{text} Shown: {counted(len(shown), 'pair')} with a change or an edge.", caption, show)


@documented(TESTED, _PAIRS)
def agreement(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float = 0.05,
    top: int | None = 10,
    palette: Palette = None,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Plot how much of the wiring two groups share: both estimates of each significant edge of the pooled cells.

    The title gives the ``agreement`` of :func:`scbdgm.get.overview`. It is corrected for noise, which the points
    are not. A more precise edge counts for more, and is drawn larger. Any other pair that differs is drawn too.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    {top}
    {palette}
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
        >>> ax = bd.pl.agreement(adata)
    """
    comparison = SubsetView.open(adata, key, within).comparison(group, reference, unit, fdr, kind="groups")
    comparison.subset.require_pooled()
    table, _ = _tested_pairs(comparison, None)
    edges = table[table["is_pooled_edge"] | (table["padj"] <= comparison.fdr)]
    precision = edges["se"] ** -2.0
    areas = np.clip(_USUAL_AREA * precision / precision.median(), *_AREAS).to_numpy()
    canvas = _one_against_other(comparison, edges, top, palette, ax, areas)
    verdict = (
        f"The wiring agrees at {comparison.agreement_text}"
        if comparison.agreement_text
        else "The agreement could not be measured"
    )
    canvas.axes[0].title.set_text(f"{comparison.title}\n{verdict}")
    text = (
        f"{counted(edges['is_pooled_edge'].sum(), 'significant edge')} of the pooled cells, and any pair that "
        "differs, larger where more precise. Noise alone spreads them around the diagonal. "
        f"The agreement allows for it, and has a 95% interval. {comparison.unit_note}"
    )
    return canvas.finish(text, caption, show)


def _one_against_other(
    comparison: ComparisonView,
    table: pd.DataFrame,
    top: int | None,
    palette: Palette,
    ax: Axes | None,
    areas: NDArray | None = None,
) -> Canvas:
    points = table[["estimate_reference", "estimate_group"]].to_numpy()
    # A weight can be noise in one group only, so the smaller of the two tells where real ones lie.
    reach = _reach(np.abs(points).max(axis=1), table, floor=np.abs(points).min(axis=1).max(initial=0))
    low, high = np.clip([points.min(initial=0) - reach / 8, points.max(initial=0) + reach / 8], -reach, reach)
    canvas = _scatter(comparison, table, points, np.array([[low, low], [high, high]]), top, palette, ax, areas)
    panel = canvas.axes[0]
    panel.set_box_aspect(1)
    for direction, style in (((1, 0), "solid"), ((0, 1), "solid"), ((1, 1), "dashed")):
        panel.axline((0, 0), direction, color=GREY, linewidth=0.5, linestyle=style, zorder=0)
    name_axes(panel, title=comparison.title, x=f"Weight in {comparison.reference}", y=f"Weight in {comparison.group}")
    return canvas


def _tested_pairs(comparison: ComparisonView, genes: Iterable[str] | None) -> tuple[pd.DataFrame, str]:
    """Return all tested pairs, first the findings with their ``change``, and the caption."""
    tested, found_pairs = comparison.pair_tests, comparison.found("pair")
    rank = pairs_of(found_pairs).get_indexer(pairs_of(tested))
    table = tested.iloc[np.argsort(np.where(rank < 0, len(found_pairs), rank), kind="stable")]
    chosen = known_genes(comparison.subset, genes)
    table = among(table, chosen)
    found = f"{counted(table['change'].count(), 'changed pair')} {at_fdr(comparison.fdr)}"
    return table, f"{found}, of {len(table):,} tested{among_note(chosen)}. {comparison.unit_note}"


def _scatter(
    comparison: ComparisonView,
    table: pd.DataFrame,
    points: NDArray,
    limits: NDArray,
    top: int | None,
    palette: Palette,
    ax: Axes | None,
    areas: NDArray | None = None,
) -> Canvas:
    """Mark the pairs by their class of change, and name the first; ``limits`` holds two corners."""
    colors, differs = choose_palette(palette, CHANGE_COLORS), table["change"].notna().to_numpy()
    named = table[:0] if top == 0 else first_rows(table[differs], top)
    names = [f"{row.gene_a}\N{EN DASH}{row.gene_b}" for row in named.itertuples()]
    canvas = Canvas(ax, 1, (4.4, 4.2), margin=1.3)
    panel, rest = canvas.axes[0], np.clip(points[~differs], *limits)
    if n_beyond := np.sum(np.any(rest != points[~differs], axis=1)):
        canvas.notes.append(f"On the border: {counted(n_beyond, 'grey point')} from beyond the axes.")
    many = len(rest) > _MANY_POINTS
    (grey,) = panel.plot(*rest.T, "o", ms=2.2 if many else 3.5, mew=0, color=LIGHT_GREY, gid="not significant")
    grey.set(rasterized=many, in_layout=False)
    if areas is not None:
        grey.set_data([], [])  # it stays for the legend
        x, y = rest.T
        panel.scatter(x, y, areas[~differs], GREY, alpha=0.35, linewidths=0, rasterized=many, in_layout=False)
    entries: list[Entry] = [(None, f"In {comparison.group}")] if differs.any() else []
    for change, color in colors.items():
        if len(own := points[(table["change"] == change).to_numpy()]):
            (marks,) = panel.plot(*own.T, CHANGE_MARKERS[change], ms=6, mew=0.3, mec="white", color=color, gid=change)
            entries.append((marks, f"{change} ({len(own):,})"))
    panel.set(xlim=limits[:, 0], ylim=limits[:, 1])
    if not differs.any():
        say_empty(panel, f"no pair differs {at_fdr(comparison.fdr)}", 0.96)
        canvas.notes.append(detectable_note([comparison], ["pair"]))
    canvas.legend([*entries, (grey, f"not significant\n{at_fdr(comparison.fdr)}")])
    Labels(panel, names, points[differs], np.full(differs.sum(), 3.0), rest[:_MANY_POINTS], SMALL)
    return canvas


def _reach(sizes: NDArray, table: pd.DataFrame, floor: float = 0.0) -> float:
    """Return an axis limit that holds all changed pairs, but not the wild estimates of rare genes."""
    bulk = min(2 * np.quantile(sizes, 0.95), sizes.max()) if len(sizes) else 0.0
    return 1.15 * float(max(bulk, floor, sizes[table["change"].notna()].max(initial=0)) or 1.0)
