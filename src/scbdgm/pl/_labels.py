"""Labels that never overlap."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from ._palettes import GREY
from ._style import PLAIN, SMALL

# In points. A label beyond the first gap is tied to its point by a line.
_GAPS = np.array([1.0, 7.0, 13.0, 21.0, 31.0, 44.0])
_MARGIN = np.array([1.8, 0.5])
_ANGLES = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
# The cost of a place, in points of distance from the labelled point.
_COVERS_MARK, _COVERS_CLUTTER, _CROSSES_LABEL = 40.0, 0.6, 25.0


class Labels(Artist):
    """Names the first points of a plot, and places the names anew whenever the figure is drawn.

    They therefore stay apart after ``tight_layout``, resizing or zooming. Earlier names choose first. One
    that finds no room is hidden, and a note in the corner counts those.

    Parameters
    ----------
    ax
        Takes the labels.
    names
        Of the first ``points``.
    points, radii
        Marks that labels should not cover, in data coordinates, and their radii in points.
    clutter
        Data coordinates that labels avoid where it is cheap, such as spots along the edges.
    """

    def __init__(
        self, ax: Axes, names: Sequence[str], points: NDArray, radii: NDArray, clutter: NDArray, fontsize: float
    ) -> None:
        super().__init__()
        self._ax, self._points, self._radii, self._clutter = ax, points, radii, clutter
        self._placed_for: tuple[float, ...] = ()
        style: dict[str, Any] = {"fontsize": fontsize, "ha": "center", "va": "center", "zorder": 5, **PLAIN}
        stroke = withStroke(linewidth=2.2, foreground="white")
        halo: dict[str, Any] = {**style, "color": "white", "zorder": 4, "path_effects": [stroke]}
        self.texts = [
            ax.annotate(name, point, (0, 0), textcoords="offset points", color="black", gid="label", **style)
            for name, point in zip(names, points, strict=False)
        ]
        # Text with a path effect is saved as outlines, so the halo is a text of its own and the name stays editable.
        self._halos = [ax.annotate(text.get_text(), (0.5, 0.5), xycoords=text, **halo) for text in self.texts]
        (self._leaders,) = ax.plot([], [], color="0.15", linewidth=0.45, zorder=3.5, scalex=False, scaley=False)
        self._note = ax.text(1, 0, "", transform=ax.transAxes, ha="right", va="bottom", fontsize=SMALL, color=GREY)
        for artist in (self, self._note, *self.texts, *self._halos):
            artist.set_in_layout(False)
        self.set_zorder(-1)  # drawn first, so that the texts are in place when their turn comes
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        """Place the labels, unless nothing has moved."""
        pixels = renderer.points_to_pixels(1.0)
        state = (pixels, *self._ax.bbox.bounds, *self._ax.viewLim.bounds)
        if state == self._placed_for or not self.texts:
            return
        self._placed_for = state
        to_page = self._ax.transData
        points, frame = to_page.transform(self._points) / pixels, self._ax.bbox.get_points() / pixels
        frame[0, 1] += SMALL + 1  # room for the note
        sizes = np.empty((len(self.texts), 2))
        for size, text in zip(sizes, self.texts, strict=True):
            text.set_visible(True)
            size[:] = text.get_window_extent(renderer).size / pixels
        centres, leaders = place_labels(sizes, points, self._radii, to_page.transform(self._clutter) / pixels, frame)
        shown = ~np.isnan(centres[:, 0])
        for text, halo, centre, point, visible in zip(self.texts, self._halos, centres, points, shown, strict=False):
            text.set(visible=visible, position=tuple(np.nan_to_num(centre - point)))
            halo.set_visible(visible)
        self._leaders.set_data(*to_page.inverted().transform(leaders * pixels).T)
        self._note.set_text("" if shown.all() else f"no room for {np.sum(~shown):,} of {len(shown):,} labels")


def place_labels(
    sizes: NDArray, points: NDArray, radii: NDArray, clutter: NDArray, frame: NDArray
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return each label's centre (NaN where there is no room) and the leader lines, separated by NaN."""
    halves = sizes / 2 + _MARGIN
    centres, leaders = np.full(sizes.shape, np.nan), [np.empty((0, 2))]
    gaps, directions = np.repeat(_GAPS, len(_DIRECTIONS)), np.tile(_DIRECTIONS, (len(_GAPS), 1))
    for index, (half, point, radius) in enumerate(zip(halves, points, radii, strict=False)):
        if np.any(point < frame[0] - SMALL - 1) or np.any(point > frame[1]):
            continue
        starts, anchors = point + directions * radius, point + directions * (radius + gaps)[:, None]
        options = anchors + half * np.clip(2 * directions, -1, 1)
        free = np.all((options - half >= frame[0]) & (options + half <= frame[1]), axis=1)
        free &= _count_within(options, centres, half + halves) == 0
        if not free.any():
            continue
        reach = 2 * half + radius + _GAPS[-1] + radii.max()
        near = np.all(np.abs(points - point) < reach, axis=1)
        obstacles = np.vstack([clutter[np.all(np.abs(clutter - point) < reach, axis=1)], *leaders])
        cost = gaps + _COVERS_CLUTTER * np.minimum(_count_within(options, obstacles, half), 12)
        cost += _COVERS_MARK * _count_within(options, points[near], half + 0.7 * radii[near, None])
        # A label without a line is read as that of the nearest mark.
        cost += 5.0 * (gaps == _GAPS[0]) * (_count_within(options, points[near], half + radii[near, None] + 3) > 1)
        for share in (0.25, 0.5, 0.75):
            cost += _CROSSES_LABEL * _count_within(starts + share * (anchors - starts), centres, halves)
        best = np.argmin(np.where(free, cost, np.inf))
        centres[index] = options[best]
        if gaps[best] > _GAPS[0]:
            leaders.append(np.vstack([np.linspace(starts[best], anchors[best], 12), [np.nan, np.nan]]))
    return centres, np.vstack(leaders)


def _count_within(centres: NDArray, others: NDArray, reach: NDArray) -> NDArray[np.int64]:
    """Count for each centre the other points that are within reach along both axes."""
    reach = np.broadcast_to(reach, others.shape)
    inside = [np.abs(centres[:, None, axis] - others[:, axis]) < reach[:, axis] for axis in (0, 1)]
    return np.sum(inside[0] & inside[1], axis=1)
