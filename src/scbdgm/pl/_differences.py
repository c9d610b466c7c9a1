"""Pictures of a test of rewiring."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.special import log_ndtr

from .. import _store, get
from ._canvas import Canvas, name_axes
from ._choose import among, among_note, choose_genes, choose_labels, first_rows, pairs_of
from ._graph import Legend, Panel, draw_graphs
from ._labels import Labels
from ._style import (
    CHANGE_COLORS,
    CHANGE_MARKERS,
    GREY,
    LIGHT_GREY,
    SMALL,
    at_fdr,
    counted,
    top_of,
    unit_note,
    versus,
)

_MANY_POINTS = 2000


def differences(
    adata: AnnData,
    group: Any = None,
    reference: Any = None,
    *,
    fdr: float = 0.05,
    top: int | None = 100,
    genes: Iterable[str] | None = None,
    labels: bool | int | Iterable[str] = True,
    unit: Literal["cell", "donor"] | None = None,
    key: str = "bridge",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the pairs that differ between two groups as a network, coloured by the class of change.

    Parameters
    ----------
    adata
        With a comparison from :func:`scbdgm.tl.compare`.
    group, reference, unit
        Which comparison; the latest that matches is taken.
    fdr
        A pair differs if its ``padj`` is at most this.
    top
        Draw this many of the first rows of :func:`scbdgm.get.differences`; None draws all.
    genes, labels, key, ax, show
        As in :func:`network`.

    Returns
    -------
    The axes.
    """
    result = _store.read(adata, key)
    table = _changed_pairs(adata, group, reference, fdr, unit, key)
    chosen = choose_genes(result, genes)
    changed = among(table, chosen)
    drawn = first_rows(changed, top)
    subtitle = top_of(len(drawn), len(changed), "changed pair", fdr)
    degree = get.rewiring(adata, group, reference, fdr=fdr, unit=unit, key=key).query("untestable == ''")
    edges = drawn.assign(size=drawn["delta"].abs(), kind=drawn["change"].astype(object))
    panel = Panel(versus(table), subtitle, edges, degree.set_index("gene")["n_changed"])
    colors = {change: color for change, color in CHANGE_COLORS.items() if change in set(edges["kind"])}
    legend = Legend(colors, f"In {table.attrs['group']}", "|Difference|", "Changed pairs", absent="untestable")
    canvas = draw_graphs([panel], legend, genes=chosen or (), labels=choose_labels(result, labels), ax=ax)
    return canvas.finish(f"{subtitle}{among_note(chosen)}. {unit_note(table)}", show)


def volcano(
    adata: AnnData,
    group: Any = None,
    reference: Any = None,
    *,
    fdr: float = 0.05,
    top: int | None = 10,
    genes: Iterable[str] | None = None,
    unit: Literal["cell", "donor"] | None = None,
    key: str = "bridge",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Plot every tested pair's difference in weight against its p-value.

    Parameters
    ----------
    adata, group, reference, fdr, unit, key, ax, show
        As in :func:`differences`.
    top
        Name this many of the pairs that differ; None names all, and 0 none.
    genes
        Plot only the pairs among these genes.

    Returns
    -------
    The axes.
    """
    table, caption = _tested_pairs(adata, group, reference, fdr, genes, unit, key)
    # From z, because the p-value of a strong difference underflows to zero.
    height = -(log_ndtr(-table["z"].abs().to_numpy()) + np.log(2)) / np.log(10)
    reach = _reach(table["delta"].abs().to_numpy(), table)
    limits = np.array([[-reach, 0], [reach, 1.12 * height.max(initial=1)]])
    canvas = _scatter(table, np.column_stack([table["delta"], height]), limits, fdr, top, ax)
    panel = canvas.axes[0]
    panel.axvline(0, color=GREY, linewidth=0.5, zorder=0)
    names = table.attrs
    name_axes(panel, title=versus(table), x=f"Weight in {names['group']} minus {names['reference']}", y="-log10 p")
    return canvas.finish(caption, show)


def weights(
    adata: AnnData,
    group: Any = None,
    reference: Any = None,
    *,
    fdr: float = 0.05,
    top: int | None = 10,
    genes: Iterable[str] | None = None,
    unit: Literal["cell", "donor"] | None = None,
    key: str = "bridge",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Plot each pair's weight in one group against that in the other, as the comparison estimated them.

    Shown are the pairs that differ and those with an edge at ``fdr`` in either group. The estimates of the other
    pairs are mostly noise, which for rare genes would dwarf the real weights.

    Parameters
    ----------
    adata, group, reference, fdr, top, genes, unit, key, ax, show
        As in :func:`volcano`.

    Returns
    -------
    The axes.
    """
    table, caption = _tested_pairs(adata, group, reference, fdr, genes, unit, key)
    names, keep = table.attrs, table["change"].notna().to_numpy()
    for side in ("group", "reference"):
        keep = keep | pairs_of(table).isin(pairs_of(get.edges(adata, names[side], fdr=fdr, key=key)))
    points = table.loc[keep, ["estimate_reference", "estimate_group"]].to_numpy()
    # A weight can be noise in one group only, so the smaller of the two tells where real ones lie.
    reach = _reach(np.abs(points).max(axis=1), table[keep], floor=np.abs(points).min(axis=1).max(initial=0))
    low, high = np.clip([points.min(initial=0) - reach / 8, points.max(initial=0) + reach / 8], -reach, reach)
    canvas = _scatter(table[keep], points, np.array([[low, low], [high, high]]), fdr, top, ax)
    panel = canvas.axes[0]
    panel.set_box_aspect(1)
    for direction, style in (((1, 0), "solid"), ((0, 1), "solid"), ((1, 1), "dashed")):
        panel.axline((0, 0), direction, color=GREY, linewidth=0.5, linestyle=style, zorder=0)
    name_axes(panel, title=versus(table), x=f"Weight in {names['reference']}", y=f"Weight in {names['group']}")
    shown = f"Shown: {counted(len(points), 'pair')} with a change, or an edge in either group."
    return canvas.finish(f"{caption} {shown}", show)


def _changed_pairs(adata: AnnData, group: Any, reference: Any, fdr: float, unit: Any, key: str) -> pd.DataFrame:
    if fdr is None:
        raise ValueError("`fdr` decides which pairs count as changed, so it cannot be None. Give one such as 0.05.")
    return get.differences(adata, group, reference, fdr=fdr, unit=unit, key=key)


def _tested_pairs(
    adata: AnnData, group: Any, reference: Any, fdr: float, genes: Iterable[str] | None, unit: Any, key: str
) -> tuple[pd.DataFrame, str]:
    """Return all tested pairs, classed at ``fdr``, and the caption."""
    changed = _changed_pairs(adata, group, reference, fdr, unit, key)
    table = get.differences(adata, group, reference, unit=unit, key=key)
    # Both tables are in the same order, and without `fdr` the getter classes pairs at 0.05.
    table.loc[:, "change"] = np.nan
    table.loc[table["padj"] <= fdr, "change"] = changed["change"].to_numpy()
    chosen = choose_genes(_store.read(adata, key), genes)
    table = among(table, chosen)
    found = f"{counted(table['change'].count(), 'changed pair')} {at_fdr(fdr)}"
    return table, f"{found}, of {len(table):,} tested{among_note(chosen)}. {unit_note(table)}"


def _scatter(
    table: pd.DataFrame, points: NDArray, limits: NDArray, fdr: float, top: int | None, ax: Axes | None
) -> Canvas:
    """Mark the pairs by their class of change, and name the first; ``limits`` holds two corners."""
    differs = table["change"].notna().to_numpy()
    named = table[:0] if top == 0 else first_rows(table[differs], top)
    names = [f"{row.gene_a}\N{EN DASH}{row.gene_b}" for row in named.itertuples()]
    canvas = Canvas(ax, 1, (4.4, 4.2), margin=1.3)
    panel, rest = canvas.axes[0], np.clip(points[~differs], *limits)
    if n_beyond := np.sum(np.any(rest != points[~differs], axis=1)):
        canvas.notes.append(f"On the border: {counted(n_beyond, 'grey point')} from beyond the axes.")
    many = len(rest) > _MANY_POINTS
    (grey,) = panel.plot(*rest.T, "o", ms=2.2 if many else 3.5, mew=0, color=LIGHT_GREY, gid="not significant")
    grey.set(rasterized=many, in_layout=False)
    entries: list[tuple[Any, str]] = [(None, f"In {table.attrs['group']}")] if differs.any() else []
    for change, color in CHANGE_COLORS.items():
        if len(own := points[(table["change"] == change).to_numpy()]):
            (marks,) = panel.plot(*own.T, CHANGE_MARKERS[change], ms=6, mew=0.3, mec="white", color=color, gid=change)
            entries.append((marks, f"{change} ({len(own):,})"))
    panel.set(xlim=limits[:, 0], ylim=limits[:, 1])
    canvas.legend([*entries, (grey, f"not significant\n{at_fdr(fdr)}")])
    Labels(panel, names, points[differs], np.full(differs.sum(), 3.0), rest[:_MANY_POINTS], SMALL)
    return canvas


def _reach(sizes: NDArray, table: pd.DataFrame, floor: float = 0.0) -> float:
    """Return an axis limit that holds all changed pairs, but not the wild estimates of rare genes."""
    bulk = min(2 * np.quantile(sizes, 0.95), sizes.max()) if len(sizes) else 0.0
    return 1.15 * float(max(bulk, floor, sizes[table["change"].notna()].max(initial=0)) or 1.0)
