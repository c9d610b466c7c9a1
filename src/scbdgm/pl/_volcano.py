"""The tests of all pairs as scatter plots."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.special import log_ndtr

from .. import get
from .._docs import documented
from .._results import ComparisonView, SubsetView
from .._types import Label, Unit
from .._words import at_fdr, counted
from ._canvas import Canvas, Entry, name_axes, say_empty
from ._choose import among, among_note, first_rows, known_genes, pairs_of
from ._glossary import TESTED, Palette
from ._labels import Labels
from ._palettes import CHANGE_COLORS, CHANGE_MARKERS, GREY, LIGHT_GREY, choose_palette
from ._style import SMALL

_MANY_POINTS = 2000
_PAIRS = {
    "top": "Name this many of the pairs that differ; None names all, and 0 none.",
    "genes": "Plot only the pairs among these genes.",
    "palette": """
        Colours of the pairs that are ``"gained"``, ``"lost"``, ``"sign flipped"``, ``"stronger"`` and ``"weaker"``,
        as a list or a dict.
    """,
}


@documented(TESTED, _PAIRS)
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
    within: Label | None = None,
    key: str = "bridge",
    caption: bool = True,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Plot every tested pair's difference in weight against its p-value.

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
        >>> ax = bd.pl.volcano(adata)
    """
    comparison = SubsetView.open(adata, key, within).comparison(group, reference, unit, fdr, with_pairs=True)
    table, text = _tested_pairs(comparison, genes)
    # From z, because the p-value of a strong difference underflows to zero.
    height = -(log_ndtr(-table["z"].abs().to_numpy()) + np.log(2)) / np.log(10)
    reach = _reach(table["delta"].abs().to_numpy(), table)
    limits = np.array([[-reach, 0], [reach, 1.12 * height.max(initial=1)]])
    canvas = _scatter(comparison, table, np.column_stack([table["delta"], height]), limits, top, palette, ax)
    panel = canvas.axes[0]
    panel.axvline(0, color=GREY, linewidth=0.5, zorder=0)
    name_axes(
        panel, title=comparison.title, x=f"Weight in {comparison.group} minus {comparison.reference}", y="-log10 p"
    )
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
    """Plot each pair's weight in one group against that in the other, as the comparison estimated them.

    Shown are the pairs that differ and those with an edge at ``fdr`` in either group. The estimates of the other
    pairs are mostly noise, which for rare genes would dwarf the real weights.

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
    comparison = SubsetView.open(adata, key, within).comparison(group, reference, unit, fdr, with_pairs=True)
    table, text = _tested_pairs(comparison, genes)
    keep = table["change"].notna().to_numpy()
    for side in (comparison.group, comparison.reference):
        keep = keep | pairs_of(table).isin(pairs_of(comparison.subset.read(get.edges, side, fdr=fdr)))
    points = table.loc[keep, ["estimate_reference", "estimate_group"]].to_numpy()
    # A weight can be noise in one group only, so the smaller of the two tells where real ones lie.
    reach = _reach(np.abs(points).max(axis=1), table[keep], floor=np.abs(points).min(axis=1).max(initial=0))
    low, high = np.clip([points.min(initial=0) - reach / 8, points.max(initial=0) + reach / 8], -reach, reach)
    canvas = _scatter(comparison, table[keep], points, np.array([[low, low], [high, high]]), top, palette, ax)
    panel = canvas.axes[0]
    panel.set_box_aspect(1)
    for direction, style in (((1, 0), "solid"), ((0, 1), "solid"), ((1, 1), "dashed")):
        panel.axline((0, 0), direction, color=GREY, linewidth=0.5, linestyle=style, zorder=0)
    name_axes(panel, title=comparison.title, x=f"Weight in {comparison.reference}", y=f"Weight in {comparison.group}")
    shown = f"Shown: {counted(len(points), 'pair')} with a change, or an edge in either group."
    return canvas.finish(f"{text} {shown}", caption, show)


def _tested_pairs(comparison: ComparisonView, genes: Iterable[str] | None) -> tuple[pd.DataFrame, str]:
    """Return all tested pairs, first the findings with their ``change``, and the caption."""
    tested, found_pairs = comparison.read(get.differences), comparison.found("pair")
    rank = pairs_of(found_pairs).get_indexer(pairs_of(tested))
    change = np.append(found_pairs["change"].to_numpy(object), np.nan)[rank]
    table = tested.assign(change=change).iloc[np.argsort(np.where(rank < 0, len(found_pairs), rank), kind="stable")]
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
    entries: list[Entry] = [(None, f"In {comparison.group}")] if differs.any() else []
    for change, color in colors.items():
        if len(own := points[(table["change"] == change).to_numpy()]):
            (marks,) = panel.plot(*own.T, CHANGE_MARKERS[change], ms=6, mew=0.3, mec="white", color=color, gid=change)
            entries.append((marks, f"{change} ({len(own):,})"))
    panel.set(xlim=limits[:, 0], ylim=limits[:, 1])
    if not differs.any():
        say_empty(panel, f"no pair differs {at_fdr(comparison.fdr)}", 0.96)
    canvas.legend([*entries, (grey, f"not significant\n{at_fdr(comparison.fdr)}")])
    Labels(panel, names, points[differs], np.full(differs.sum(), 3.0), rest[:_MANY_POINTS], SMALL)
    return canvas


def _reach(sizes: NDArray, table: pd.DataFrame, floor: float = 0.0) -> float:
    """Return an axis limit that holds all changed pairs, but not the wild estimates of rare genes."""
    bulk = min(2 * np.quantile(sizes, 0.95), sizes.max()) if len(sizes) else 0.0
    return 1.15 * float(max(bulk, floor, sizes[table["change"].notna()].max(initial=0)) or 1.0)
