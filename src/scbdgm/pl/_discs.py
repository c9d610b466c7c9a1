"""Draws sets of genes as named discs of dots."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.text import Text
from numpy.typing import NDArray

from ._canvas import Entry
from ._evidence import DIRECT_COLOR
from ._gene_colors import GeneColors
from ._layout import gather_boxes
from ._palettes import GOLD
from ._style import PLAIN, SMALL, shortened

_LINKS_PER_MODULE, _LINK_COLOR = 2, "#bdbdbd"
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
# In points: the widest spacing of a disc's genes, and the clear ground around a disc with its name.
_MAX_SPACING, _PADDING = 8.0, np.array([8.0, 10.0])
_LINE_LENGTH, _WIDEST = 15, 380.0  # characters of a name, and points of a map


@dataclass(frozen=True)
class Discs:
    """Where the modules go, in points at the map's own size; ``zoom`` fits that to the panel."""

    centres: NDArray
    radii: NDArray
    labels: list[str]
    spacing: float
    limits: NDArray
    zoom: float


class _Name(Text):
    """A text that shrinks with the map, so that names stay apart whatever room the figure's layout leaves."""

    def draw(self, renderer: Any) -> None:
        left, right = self.get_transform().transform([(0, 0), (1, 0)])[:, 0]
        self.set_fontsize(SMALL * min((right - left) / renderer.points_to_pixels(1.0), 1.1))
        super().draw(renderer)


def arrange_discs(
    names: list[str], notes: list[list[str]], members: list[list[str]], links: NDArray, room: NDArray | None
) -> Discs:
    """Place a disc with its name and notes for each module, in a panel of so many points or else at its own size."""
    sizes = np.array([len(genes) for genes in members])
    area = 4500 * len(names) + 50 * sizes.sum()
    width = min(np.sqrt(area), _WIDEST)
    panel = np.array([width, area / width]) if room is None else room
    radii = 0.6 * np.sqrt(sizes) + 0.6  # in spacings
    # The discs cover a quarter of the panel at most, which leaves room for names.
    spacing = min(_MAX_SPACING, float(np.sqrt(0.25 * panel.prod() / (np.pi * np.sum(radii**2)))))
    radii = radii * spacing
    lines = [
        textwrap.wrap(f"{shortened(name, 44).replace('_', ' ')} ({size})", _LINE_LENGTH, break_on_hyphens=False)
        + [line for note in own for line in textwrap.wrap(shortened(note, 36), _LINE_LENGTH + 6)]
        for name, size, own in zip(names, sizes, notes, strict=True)
    ]
    text = SMALL * np.array([(0.62 * max(map(len, label)), 1.2 * len(label)) for label in lines])
    boxes = np.column_stack([np.maximum(2 * radii, text[:, 0]), 2 * radii + text[:, 1]]) + _PADDING
    order = np.argsort(-sizes, kind="stable")
    centres = np.empty_like(boxes)
    centres[order] = gather_boxes(boxes[order], links[order][:, order], panel[0] / panel[1])
    low, high = (centres - boxes / 2).min(axis=0), (centres + boxes / 2).max(axis=0)
    zoom = 1.0 if room is None else min(1.25, *(panel / (high - low)))
    # A small map is not blown up to fill the panel.
    limits = (low + high) / 2 + np.outer([-0.5, 0.5], np.maximum(high - low, panel.min() / 1.25))
    centres[:, 1] += text[:, 1] / 2  # the name is below the disc
    return Discs(centres, radii, ["\n".join(label) for label in lines], spacing, limits, zoom)


def draw_links(ax: Axes, discs: Discs, links: NDArray) -> list[Entry]:
    """Join each module to its closest, and return the legend of the lines."""
    closest = np.argsort(-links, axis=1, kind="stable")[:, :_LINKS_PER_MODULE]
    pairs = sorted({(min(a, b), max(a, b)) for a, row in enumerate(closest) for b in row if links[a, b]})
    if not pairs:
        return []
    counts = {pair: links[pair] for pair in pairs}
    return [(None, "Edges"), *_draw_counts(ax, discs, counts, links.max(), _LINK_COLOR, "links")]


def draw_direct_links(ax: Axes, discs: Discs, direct: NDArray, most: int) -> list[Entry]:
    """Join all modules that share a direct edge, on the scale of links with ``most`` edges; return the legend."""
    counts = {(a, b): direct[a, b] for a, b in np.argwhere(np.triu(direct))}
    if not counts:
        return []
    return [(None, "Direct edges"), *_draw_counts(ax, discs, counts, most, DIRECT_COLOR, "direct links")]


def _draw_counts(
    ax: Axes, discs: Discs, counts: dict[tuple[int, int], int], most: int, color: str, gid: str
) -> list[Entry]:
    thinnest = 0.9 if color == DIRECT_COLOR else 0.4
    widths = {count: thinnest + 4 * count / max(most, 5) for count in counts.values()}
    segments = [discs.centres[list(pair)] for pair in counts]
    line_widths = [widths[count] for count in counts.values()]
    ax.add_collection(LineCollection(segments, linewidths=line_widths, colors=color, zorder=1, gid=gid))
    keys = sorted({min(widths), max(widths)})
    return [(Line2D([], [], color=color, lw=widths[count]), f"{count:,}") for count in keys]


def draw_changed_links(ax: Axes, discs: Discs, pairs: list[tuple[int, int]], meaning: str) -> list[Entry]:
    """Join these modules in gold, and return the legend of that."""
    segments = [discs.centres[list(pair)] for pair in pairs]
    ax.add_collection(LineCollection(segments, linewidths=3, colors=GOLD, zorder=1.5, gid="changed links"))
    return [(Line2D([], [], color=GOLD, linewidth=3), meaning)] if pairs else []


def draw_discs(ax: Axes, discs: Discs, shown: list[list[str]], colors: GeneColors | None, is_rewired: NDArray) -> None:
    """Draw each module; ``shown`` holds, for each of its dots, what ``colors`` knows it by."""

    def circles(centres: NDArray, radii: NDArray | float, **style: Any) -> None:
        sizes = 2 * np.broadcast_to(radii, len(centres))
        ax.add_collection(
            EllipseCollection(sizes, sizes, 0, units="xy", offsets=centres, offset_transform=ax.transData, **style)
        )

    keys = [key for dots in shown for key in dots]
    circles(
        discs.centres, discs.radii, facecolors="#fafafa", zorder=2, edgecolors="#d0d0d0", linewidths=0.5, gid="modules"
    )

    # A sunflower's spiral packs dots evenly: the k-th lies at radius sqrt(k), a golden angle after the last.
    rank = np.concatenate([np.arange(len(dots)) for dots in shown])
    turn = _GOLDEN_ANGLE * rank
    offsets = 0.6 * discs.spacing * np.sqrt(rank + 0.5)[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    places = np.repeat(discs.centres, [len(dots) for dots in shown], axis=0) + offsets
    fills = to_rgba_array(colors.of("", keys) if colors else "#9a9a9a")
    widths = np.where(is_rewired, 0.2, 0.04) * discs.spacing * discs.zoom
    outline = {"edgecolors": np.where(is_rewired, "black", "#666666"), "linewidths": widths}
    circles(places, 0.42 * discs.spacing, facecolors=fills, zorder=3, gid="genes", **outline)

    behind = {"facecolor": "white", "edgecolor": "none", "alpha": 0.9, "pad": 0.5}
    style: dict[str, Any] = {
        "ha": "center",
        "va": "top",
        "bbox": behind,
        **PLAIN,
    }
    for label, (x, y), radius in zip(discs.labels, discs.centres, discs.radii, strict=True):
        ax.add_artist(_Name(x, y - radius - 2, label, zorder=4, gid="label", in_layout=False, **style))
    # The limits give way to keep the discs round; a box that did would mislead the figure's layout.
    ax.update_datalim(discs.limits)
    ax.margins(0)
    ax.set_aspect("equal", adjustable="datalim")
    ax.autoscale_view()
