"""Draws nodes and edges: one panel for each network, all on one layout and one scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike, NDArray

from .._words import counted
from ._canvas import Canvas, Entry, dot, name_axes, say_empty
from ._cards import Card, card_layout, draw_cards
from ._evidence import FAINT, OTHER_COLOR, carrier_entries, mark_carried
from ._gene_colors import GeneColors
from ._glossary import Panels
from ._labels import Labels
from ._layout import network_layout, ring_layout
from ._palettes import DASHED, GOLD, GREY, NO_COLOR
from ._style import PAGE, PLAIN, SMALL, shortened

# Beyond this many genes, only the best connected are named by default.
_ALL_LABELLED, _HUBS_LABELLED = 200, 30
# In a grid of small panels, names must leave the edges in sight.
_LABELS_PER_SQUARE_INCH = 3
_MOST_STRETCH = 1.4  # of a layout, in one direction
_AROUND_CARDS = np.array([0.0, 1.0])  # inches for the text above and below


@dataclass(frozen=True)
class Panel:
    """One network to draw.

    ``edges`` has ``gene_a``, ``gene_b``, a ``size`` for the width, a ``kind`` for the colour, the columns of
    `with_evidence`, and ``is_aside`` for those that are only context. Genes that ``degree`` lacks were not fitted.
    A panel without edges says ``if_empty``.
    """

    group: str
    title: str
    subtitle: str
    edges: pd.DataFrame
    degree: pd.Series
    if_empty: str


@dataclass(frozen=True)
class Encoding:
    """The colours of edges and genes, and what colour, width, node size, highlight and a cross stand for."""

    edge_colors: Mapping[str, str]
    gene_colors: GeneColors | None
    color: str
    width: str
    size: str
    highlight: str = ""
    absent: str = "not fitted here"
    state_colors: Mapping[str, str] | None = None  # of faint edges by ``via``, in place of ``edge_colors``


@dataclass(frozen=True)
class _Scale:
    """Turns values into points, for all panels alike."""

    largest_size: float
    largest_degree: int
    zoom: float
    least_area: float

    def width(self, size: ArrayLike) -> NDArray:
        return self.zoom * (0.55 + 3.1 * np.asarray(size, float) / self.largest_size)

    def radius(self, degree: ArrayLike) -> NDArray:
        return self.zoom * np.sqrt(self.least_area + 36 * np.asarray(degree, float) / max(self.largest_degree, 6))


def draw_graphs(
    panels: Sequence[Panel],
    encoding: Encoding,
    *,
    genes: Sequence[str] = (),
    centre: str | None = None,
    cards: Sequence[Card] = (),
    highlighted: pd.DataFrame | None = None,
    labels: bool | int | Sequence[str],
    ax: Panels,
) -> Canvas:
    """Draw the panels' edges and the ``genes``, in a ring around a ``centre`` or on ``cards``, over highlights."""
    edges = pd.concat([panel.edges for panel in panels if len(panel.edges)] or [panels[0].edges])
    linked = {*edges["gene_a"], *edges["gene_b"]}
    # A field of nameless dots would only squeeze the network.
    omitted = set(genes) - linked if len(genes) > _ALL_LABELLED else set()
    genes = [gene for gene in genes if gene not in omitted]
    n_genes, colors = len({*genes, *linked}), encoding.gene_colors

    margin = 0.0 if not n_genes else 2.0 if encoding.state_colors or (colors and colors.palette) else 1.4
    if cards:
        layout, limits = card_layout(cards)
        canvas = Canvas(ax, len(panels), tuple(np.ptp(limits, axis=0) + _AROUND_CARDS), margin=margin)
        inches, zoom = canvas.inches, 0.9
    else:
        width = float(np.clip(1.4 + 0.56 * np.sqrt(n_genes), 3.0, 8.0))
        # What two panels lose in width to fit a page, they gain in height.
        narrow = min(width, (PAGE[0] - margin) / min(len(panels), 2))
        height = min(width**2 / narrow, 8.0) + 0.5 * (len(panels) == 2) if len(panels) < 3 else narrow
        layout = None if centre is None else ring_layout(centre, edges)
        if ax is None and len(panels) == 2 and n_genes:
            layout = network_layout(genes, edges, narrow / height) if layout is None else layout
            height = min(height, _height_filled(layout, narrow))
        canvas = Canvas(ax, len(panels), (narrow, height), margin=margin)
        inches = canvas.inches - [0, 0.3 * canvas.is_own]  # less the title
        layout = network_layout(genes, edges, inches[0] / inches[1]) if layout is None else layout
        limits = _limits(layout.to_numpy(), inches, margin=min(0.5 if centre else 0.32, inches.min() / 9))
        points_per_unit = 72 * np.min(inches / np.ptp(limits, axis=0))
        zoom = float(np.clip(min(points_per_unit / 18, inches.min() * 2 / np.sqrt(max(n_genes, 1))), 0.35, 1))

    degrees = pd.DataFrame({number: panel.degree.reindex(layout.index) for number, panel in enumerate(panels)})
    highest = degrees.astype(float).fillna(0).max(axis=1).sort_values(ascending=False, kind="stable")
    room = int(_LABELS_PER_SQUARE_INCH * inches.prod()) if len(panels) > 2 else _ALL_LABELLED
    if cards:  # a card's few edges say little of a gene's degree
        degrees, highest, encoding = degrees * 0 + 3, highest * 0 + 3, replace(encoding, size="")
    named = _genes_to_name(highest.index, labels, room)
    order = pd.Index([*named, *highest.index.difference(named, sort=False)], dtype=object)
    layout, degrees, highest = layout.loc[order], degrees.loc[order], highest[order]

    largest_size = edges["size"].max() if len(edges) else 1.0
    # A colour needs some area to be seen.
    scale = _Scale(largest_size, int(highest.to_numpy().max(initial=0)), zoom, 4 if colors is None else 13)

    # Every panel avoids the same things, so that a gene's label has the same place in each.
    along = np.linspace(0.05, 0.95, 16)[:, None, None]
    ends = _segments(layout, edges.drop_duplicates(["gene_a", "gene_b"]).head(500))
    clutter = (along * ends[:, 0] + (1 - along) * ends[:, 1]).reshape(-1, 2)
    for number, (one, panel) in enumerate(zip(canvas.axes, panels, strict=True)):
        _frame(one, panel, limits, is_alone=len(panels) == 1)
        taken = draw_cards(one, cards, panel.group) if cards else np.empty((0, 2))
        if panel.edges.empty and not cards:
            say_empty(one, panel.if_empty, 0.97 if len(layout) else 0.5)
        if highlighted is not None and len(highlighted):
            bands = list(_segments(layout, highlighted))
            one.add_collection(LineCollection(bands, linewidths=7 * zoom, colors=GOLD, gid="highlights"))
        _draw_edges(one, layout, panel.edges, encoding, scale)
        _draw_nodes(one, layout, degrees[number].to_numpy(float), scale, panel.group, colors)
        radii = np.append(scale.radius(highest), np.full(len(taken), 3.0))
        Labels(one, named, np.vstack([layout.to_numpy(), taken]), radii, clutter, SMALL)

    entries = colors.legend(list(order)) if colors and n_genes else []
    if highlighted is None or highlighted.empty:
        encoding = replace(encoding, highlight="")
    canvas.legend(entries + _legend_entries(encoding, edges, scale, has_unfitted=degrees.isna().to_numpy().any()))
    if entries and colors and colors.note:
        canvas.notes.append(colors.note)
    if omitted:
        canvas.notes.append(f"Not drawn: {counted(len(omitted), 'gene')} without an edge here.")
    if 0 < len(named) < n_genes and isinstance(labels, int):
        canvas.notes.append(f"Named: the {counted(len(named), 'gene')} of highest degree.")
    return canvas


def _height_filled(layout: pd.DataFrame, width: float) -> float:
    """Return the inches that a layout fills in a panel of this width, with room for the title and the caption."""
    across, down = np.ptp(layout.to_numpy(), axis=0) + 1
    return float(max(width * _MOST_STRETCH * down / across, width)) + 0.5


def _genes_to_name(by_degree: pd.Index, labels: bool | int | Sequence[str], room: int) -> list[str]:
    if labels is True:
        return list(by_degree if len(by_degree) <= room else by_degree[: min(room, _HUBS_LABELLED)])
    if isinstance(labels, int):
        return list(by_degree[:labels])
    return list(by_degree[by_degree.isin(labels)])


def _limits(points: NDArray, inches: NDArray, margin: float) -> NDArray[np.float64]:
    """Fill the panel but for a margin in inches, without blowing up a small network or distorting it much."""
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
    room = np.maximum(inches - 2 * margin * np.array([1.2, 0.9]), inches / 2)
    units_per_inch = np.maximum((high - low) / room, 1.0)
    half = np.maximum(units_per_inch, units_per_inch.max() / _MOST_STRETCH) * inches / 2
    return (low + high) / 2 + np.array([-half, half])


def _frame(ax: Axes, panel: Panel, limits: NDArray, *, is_alone: bool) -> None:
    ax.set(xlim=limits[:, 0], ylim=limits[:, 1], xticks=[], yticks=[])
    ax.spines[:].set(visible=not is_alone, color="#dddddd", linewidth=0.6)
    name_axes(ax, title=panel.title)
    if not is_alone:
        ax.set_xlabel(panel.subtitle, fontsize=SMALL, color=GREY, **PLAIN)


def _segments(layout: pd.DataFrame, edges: pd.DataFrame) -> NDArray[np.float64]:
    return np.stack([layout.loc[edges[end]].to_numpy() for end in ("gene_a", "gene_b")], axis=1)


def _draw_edges(ax: Axes, layout: pd.DataFrame, edges: pd.DataFrame, encoding: Encoding, scale: _Scale) -> None:
    if edges.empty:
        return
    edges = edges.iloc[::-1].sort_values("is_direct", kind="stable")  # the direct and best supported on top
    segments, widths = _segments(layout, edges), scale.width(edges["size"])
    opacity = np.clip(np.sqrt(250 / len(edges)), 0.15, 0.9) * np.where(edges["is_faint"], FAINT, 1)
    opacity *= np.where(edges["is_aside"], np.where(edges["is_faint"], 0.5, 0.25), 1)
    colors = [encoding.edge_colors[kind] for kind in edges["kind"]]
    if encoding.state_colors is not None:
        by_state = [encoding.state_colors.get(via, OTHER_COLOR) for via in edges["via"]]
        colors = np.where(edges["is_faint"], by_state, colors).tolist()
    lines = LineCollection(
        list(segments),
        linewidths=widths,
        colors=colors,
        linestyles=[_dashes(kind) for kind in edges["kind"]] if edges["kind"].isin(DASHED).any() else "solid",
        alpha=np.where(edges["is_direct"], 1.0, opacity),
        gid="edges",
    )
    ax.add_collection(lines)
    mark_carried(ax, segments.mean(axis=1), edges["carried_by"])


def _dashes(kind: str) -> Any:
    return (0, (2.2, 0.9)) if kind in DASHED else "solid"


def _draw_nodes(
    ax: Axes, layout: pd.DataFrame, degree: NDArray, scale: _Scale, group: str, colors: GeneColors | None
) -> None:
    fitted, (x, y) = ~np.isnan(degree), layout.to_numpy().T
    genes = layout.index[fitted]
    ringed = genes.isin(() if colors is None else colors.ringed)
    ax.scatter(
        x[fitted],
        y[fitted],
        (2 * scale.radius(degree[fitted])) ** 2,
        facecolor=NO_COLOR if colors is None else colors.of(group, genes),
        edgecolor=list(np.where(ringed, "black", "#555555")),
        linewidths=np.where(ringed, 1.5, 0.5) * np.sqrt(scale.zoom),
        zorder=3,
        gid="nodes",
    )
    if not fitted.all():
        ax.scatter(x[~fitted], y[~fitted], 16, GREY, marker="x", linewidths=0.8, zorder=3, gid="not fitted")


def _color_entries(encoding: Encoding, edges: pd.DataFrame) -> list[Entry]:
    def line(color: str, kind: str = "", opacity: float = 1.0) -> Line2D:
        return Line2D([], [], color=color, alpha=opacity, linewidth=2, linestyle=_dashes(kind))

    states = encoding.state_colors or {}
    is_by_state = edges["is_faint"] & (encoding.state_colors is not None)
    by_kind, by_state = edges[~is_by_state], edges[is_by_state]
    entries: list[Entry] = [(None, encoding.color)] if len(by_kind) else []
    for kind, color in encoding.edge_colors.items():
        if (by_kind["kind"] == kind).any():
            entries.append((line(color, kind), kind))
    if by_state.empty:
        return entries
    entries.append((None, "Not direct, by state" if states else "Not direct"))
    entries += [(line(color, opacity=FAINT), shortened(via)) for via, color in states.items()]
    if not by_state["via"].isin(states).all():
        entries.append((line(OTHER_COLOR, opacity=FAINT), "other" if states else "positive"))
    if (by_state["kind"] == "negative").any():
        entries.append((line(OTHER_COLOR, "negative", FAINT), "negative"))
    return entries


def _legend_entries(encoding: Encoding, edges: pd.DataFrame, scale: _Scale, *, has_unfitted: bool) -> list[Entry]:
    entries: list[Entry] = []
    if len(edges):
        entries += _color_entries(encoding, edges)
        if encoding.highlight:
            entries.append((Line2D([], [], color=GOLD, linewidth=5), encoding.highlight))
        entries += carrier_entries(edges["carried_by"])
        entries.append((None, encoding.width))
        for size in sorted({float(f"{scale.largest_size * share:.1g}") for share in (0.2, 0.9)}):
            entries.append((Line2D([], [], color=GREY, linewidth=float(scale.width(size))), f"{size:g}"))
    if len(edges) and encoding.size:
        entries.append((None, encoding.size))
        for degree in sorted({1, scale.largest_degree}):
            entries.append((dot(NO_COLOR, 2 * float(scale.radius(degree))), f"{degree:,}"))
    if has_unfitted:
        entries.append((Line2D([], [], ls="none", marker="x", ms=4, mew=0.8, color=GREY), encoding.absent))
    return entries
