"""Draws nodes and edges: one panel for each network, all on one layout and one scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from ._canvas import Canvas, Panels, name_axes, say_empty
from ._labels import Labels
from ._layout import network_layout, ring_layout
from ._style import DASHED_CHANGES, GREY, NORMAL, PLAIN, SMALL, counted

_NODE: dict[str, Any] = {"facecolor": "#e4e4e4", "edgecolor": "#333333"}
_HIGHLIGHT = "#fae79b"
# Beyond this many genes, only the best connected are named by default.
_ALL_LABELLED, _HUBS_LABELLED = 200, 30


@dataclass(frozen=True)
class Panel:
    """One network to draw.

    ``edges`` has ``gene_a``, ``gene_b``, a ``size`` for the width, a ``kind`` for the colour, and may have
    ``faint``. Genes that ``degree`` lacks were not fitted.
    """

    title: str
    subtitle: str
    edges: pd.DataFrame
    degree: pd.Series


@dataclass(frozen=True)
class Legend:
    """What colour, width, node size, highlight and a cross stand for."""

    colors: Mapping[str, str]
    color: str
    width: str
    size: str
    highlight: str = ""
    absent: str = "not fitted here"


@dataclass(frozen=True)
class _Scale:
    """Turns values into points, for all panels alike."""

    largest_size: float
    largest_degree: int
    zoom: float

    def width(self, size: Any) -> NDArray:
        return self.zoom * (0.55 + 3.1 * np.asarray(size, float) / self.largest_size)

    def radius(self, degree: Any) -> NDArray:
        return self.zoom * np.sqrt(4 + 36 * np.asarray(degree, float) / max(self.largest_degree, 6))


def draw_graphs(
    panels: Sequence[Panel],
    legend: Legend,
    *,
    genes: Sequence[str] = (),
    centre: str | None = None,
    highlighted: pd.DataFrame | None = None,
    labels: bool | int | Sequence[str],
    ax: Panels,
) -> Canvas:
    """Draw the panels' edges and the ``genes``, in a ring if there is a ``centre``, over any highlighted pairs."""
    edges = pd.concat([panel.edges for panel in panels if len(panel.edges)] or [panels[0].edges])
    linked = {*edges["gene_a"], *edges["gene_b"]}
    # A field of nameless dots would only squeeze the network.
    omitted = set(genes) - linked if len(genes) > _ALL_LABELLED else set()
    genes = [gene for gene in genes if gene not in omitted]
    n_genes = len({*genes, *linked})
    side = float(np.clip(1.4 + 0.56 * np.sqrt(n_genes), 3.0, 8.5 if len(panels) == 1 else 6.5))
    canvas = Canvas(ax, len(panels), (side, side), margin=1.3 if n_genes else 0.0)
    inches = canvas.axes[0].bbox.size / canvas.figure.dpi if ax is not None else np.array([side, side - 0.3])
    layout = network_layout(genes, edges, inches[0] / inches[1]) if centre is None else ring_layout(centre, edges)

    degrees = pd.DataFrame({number: panel.degree.reindex(layout.index) for number, panel in enumerate(panels)})
    highest = degrees.astype(float).fillna(0).max(axis=1).sort_values(ascending=False, kind="stable")
    named = _genes_to_name(highest.index, labels)
    order = pd.Index([*named, *highest.index.difference(named, sort=False)], dtype=object)
    layout, degrees, highest = layout.loc[order], degrees.loc[order], highest[order]
    limits = _limits(layout.to_numpy(), inches, margin=0.5 if centre else 0.32)
    points_per_unit = 72 * np.min(inches / np.ptp(limits, axis=0))
    zoom = float(np.clip(min(points_per_unit / 18, inches.min() * 2 / np.sqrt(max(n_genes, 1))), 0.35, 1))
    scale = _Scale(edges["size"].max() if len(edges) else 1.0, int(highest.to_numpy().max(initial=0)), zoom)

    fontsize = NORMAL - 0.5 if points_per_unit > 32 else SMALL

    # Every panel avoids the same things, so that a gene's label has the same place in each.
    along = np.linspace(0.05, 0.95, 16)[:, None, None]
    ends = _segments(layout, edges.drop_duplicates(["gene_a", "gene_b"]).head(500))
    clutter = (along * ends[:, 0] + (1 - along) * ends[:, 1]).reshape(-1, 2)
    for number, (one, panel) in enumerate(zip(canvas.axes, panels, strict=True)):
        one.set(xlim=limits[:, 0], ylim=limits[:, 1], xticks=[], yticks=[])
        one.spines[:].set(visible=len(panels) > 1, color="#dddddd", linewidth=0.6)
        name_axes(one, title=panel.title)
        if len(panels) > 1:
            one.set_xlabel(panel.subtitle, fontsize=SMALL + 0.5, color=GREY, **PLAIN)
        if panel.edges.empty:
            say_empty(one, panel.subtitle, 0.97 if n_genes else 0.5)
        if highlighted is not None and len(highlighted):
            bands = list(_segments(layout, highlighted))
            one.add_collection(LineCollection(bands, linewidths=6 * zoom, colors=_HIGHLIGHT, gid="highlights"))
        _draw_edges(one, layout, panel.edges, legend.colors, scale)
        _draw_nodes(one, layout, degrees[number].to_numpy(float), scale)
        Labels(one, named, layout.to_numpy(), scale.radius(highest), clutter, fontsize)
    canvas.legend(_legend_entries(legend, edges, scale, has_unfitted=degrees.isna().to_numpy().any()))
    if omitted:
        canvas.notes.append(f"Not drawn: {counted(len(omitted), 'gene')} without an edge here.")
    if 0 < len(named) < n_genes and isinstance(labels, int):
        canvas.notes.append(f"Named: the {counted(len(named), 'gene')} of highest degree.")
    return canvas


def _genes_to_name(by_degree: pd.Index, labels: Any) -> list[str]:
    if labels is True:
        return list(by_degree if len(by_degree) <= _ALL_LABELLED else by_degree[:_HUBS_LABELLED])
    if isinstance(labels, int):
        return list(by_degree[:labels])
    return list(by_degree[by_degree.isin(labels)])


def _limits(points: NDArray, inches: NDArray, margin: float) -> NDArray[np.float64]:
    """Fill the panel but for a margin in inches, without blowing up a small network or distorting it much."""
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
    room = np.maximum(inches - 2 * margin * np.array([1.2, 0.9]), inches / 2)
    units_per_inch = np.maximum((high - low) / room, 1.0)
    half = np.maximum(units_per_inch, units_per_inch.max() / 1.4) * inches / 2
    return (low + high) / 2 + np.array([-half, half])


def _segments(layout: pd.DataFrame, edges: pd.DataFrame) -> NDArray[np.float64]:
    return np.stack([layout.loc[edges[end]].to_numpy() for end in ("gene_a", "gene_b")], axis=1)


def _draw_edges(ax: Axes, layout: pd.DataFrame, edges: pd.DataFrame, colors: Mapping[str, str], scale: _Scale) -> None:
    if edges.empty:
        return
    edges = edges.iloc[::-1]  # the best supported on top
    segments, widths = _segments(layout, edges), scale.width(edges["size"])
    opacity = np.clip(np.sqrt(250 / len(edges)), 0.15, 0.9) * np.where(edges.get("faint", False), 0.25, 1)
    lines = LineCollection(
        list(segments),
        linewidths=widths,
        colors=[colors[kind] for kind in edges["kind"]],
        linestyles=[_dashes(kind) for kind in edges["kind"]] if edges["kind"].isin(DASHED_CHANGES).any() else "solid",
        alpha=opacity if opacity.ndim else float(opacity),
        gid="edges",
    )
    ax.add_collection(lines)


def _dashes(kind: str) -> Any:
    return (0, (2.2, 0.9)) if kind in DASHED_CHANGES else "solid"


def _draw_nodes(ax: Axes, layout: pd.DataFrame, degree: NDArray, scale: _Scale) -> None:
    fitted, (x, y) = ~np.isnan(degree), layout.to_numpy().T
    areas = (2 * scale.radius(degree[fitted])) ** 2
    ax.scatter(x[fitted], y[fitted], areas, linewidths=0.6 * scale.zoom, zorder=3, gid="nodes", **_NODE)
    if not fitted.all():
        ax.scatter(x[~fitted], y[~fitted], 16, GREY, marker="x", linewidths=0.8, zorder=3, gid="not fitted")


def _legend_entries(legend: Legend, edges: pd.DataFrame, scale: _Scale, *, has_unfitted: bool) -> list[tuple[Any, str]]:
    entries: list[tuple[Any, str]] = []
    if len(edges):
        entries.append((None, legend.color))
        for kind, color in legend.colors.items():
            entries.append((Line2D([], [], color=color, linewidth=2, linestyle=_dashes(kind)), kind))
        if legend.highlight:
            entries.append((Line2D([], [], color=_HIGHLIGHT, linewidth=5), legend.highlight))
        entries.append((None, legend.width))
        for size in sorted({float(f"{scale.largest_size * share:.1g}") for share in (0.15, 0.45, 0.9)}):
            entries.append((Line2D([], [], color=GREY, linewidth=float(scale.width(size))), f"{size:g}"))
        entries.append((None, legend.size))
        for degree in sorted({1, max(1, round(scale.largest_degree / 2.5)), scale.largest_degree}):
            style = {f"marker{name}": color for name, color in _NODE.items()}
            diameter = 2 * float(scale.radius(degree))
            entries.append((Line2D([], [], ls="none", marker="o", ms=diameter, mew=0.6, **style), f"{degree:,}"))
    if has_unfitted:
        entries.append((Line2D([], [], ls="none", marker="x", ms=4, mew=0.8, color=GREY), legend.absent))
    return entries
