"""What every plot starts and ends with: axes, legend, caption and showing."""

import sys
import textwrap
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._messages import arg
from .._words import capitalised
from ._glossary import Panels
from ._palettes import GREY
from ._style import LARGE, NORMAL, PAGE, PLAIN, SMALL

Entry = tuple[Artist | None, str]  # of a legend; one without a handle is a heading
_CHARACTERS_PER_INCH = 17
_CAPTION_HEIGHT, _CAPTION_LINE, _LEGEND_LINE = 0.4, 0.12, 0.165
# matplotlib's defaults turn text into outlines (SVG) or into Type 3 fonts, which journals refuse (PDF).
_EDITABLE_TEXT: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
_BOLD_LETTERS_PER_INCH = 11  # the names of genes are capitals, which are wide


class Canvas:
    """The panels of one plot, on the user's axes or on a new figure.

    ``size`` is that of a panel in inches, and ``margin`` the width to add for a legend. Several panels shrink
    to fit a page, unless ``n_columns`` is given; ``inches`` is the size that each gets.
    """

    def __init__(
        self, ax: Panels, n_panels: int, size: tuple[float, float], *, margin: float = 0.0, n_columns: int | None = None
    ) -> None:
        self.is_own = ax is None
        self.axes: list[Axes]
        self.notes: list[str] = []  # sentences to end the caption with
        self._height_for_legend = self._height_of_headline = 0.0
        if ax is None:
            self.inches = np.array(size)
            if n_columns is None:
                n_columns, self.inches = _grid(n_panels, self.inches, margin)
            self._n_rows = -(-n_panels // n_columns)
            width, height = self.inches * [n_columns, self._n_rows] + [margin, _CAPTION_HEIGHT]
            figure = plt.figure(figsize=(width, height), layout="constrained")
            self.axes = [figure.add_subplot(self._n_rows, n_columns, number + 1) for number in range(n_panels)]
        else:
            self.axes, self._n_rows = _checked_axes(ax, n_panels), 1
            self.inches = np.array(self.axes[0].bbox.size) / self.axes[0].figure.dpi
        self.figure: Any = self.axes[0].figure
        whole = self.figure.canvas.figure  # the axes may be in a subfigure
        vars(whole).setdefault("savefig", partial(_save_editable, whole))
        for one in self.axes:
            one.grid(False)
            one.spines[["top", "right"]].set_visible(False)
            one.tick_params(labelsize=NORMAL - 1)

    def headline(self, text: str) -> None:
        """Write a title above all panels."""
        style = {"fontsize": NORMAL + 0.5, "fontweight": "bold", "ha": "left", "gid": "headline", **PLAIN}
        inches = self.figure.get_figwidth() if self.is_own else self.inches[0]
        text = "\n".join(
            textwrap.fill(line, max(20, int(_BOLD_LETTERS_PER_INCH * inches))) for line in text.splitlines()
        )
        if self.is_own:
            self.figure.suptitle(text, x=0.01, **style)
            self._height_of_headline = _LEGEND_LINE * text.count("\n")
        else:
            above = ("axes fraction", self.axes[0].title)
            self.axes[0].annotate(text, (0, 1), (0, 4), xycoords=above, textcoords="offset points", **style)

    def legend(self, entries: Sequence[Entry], above: float = 0.0) -> None:
        """Put a legend to the right of the panels, which have so many inches of labels ``above`` them."""
        if not entries:
            return
        handles = [handle or Line2D([], [], linestyle="none") for handle, _ in entries]
        blanks = ["-"] * len(entries)  # matplotlib would drop a label that starts with an underscore
        style: dict[str, Any] = {"frameon": False, "fontsize": SMALL, "labelspacing": 0.55, "handlelength": 1.7}
        style |= {"handletextpad": 0.6, "markerscale": 1.0}
        if self._n_rows > 1:
            legend = self.figure.legend(handles, blanks, loc="outside right upper", **style)
        else:
            place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
            legend = self.axes[-1].legend(handles, blanks, **place, **style)
        for text, (handle, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, fontweight="bold" if handle is None else "normal", **PLAIN)
        if self.is_own:
            needed = _LEGEND_LINE * sum(1 + 0.7 * label.count("\n") for _, label in entries) + 3 * _CAPTION_HEIGHT
            self._height_for_legend = needed + self._height_of_headline + above
            self.figure.set_figheight(max(self.figure.get_figheight(), self._height_for_legend))

    def colorbar(self, image: ScalarMappable, label: str) -> Colorbar:
        """Add one colour bar for all panels."""
        if self.is_own:
            bar = self.figure.colorbar(image, ax=self.axes, shrink=0.6 / self._n_rows, aspect=22, pad=0.02)
        else:
            # An inset follows its axes through whatever layout the user applies.
            bar = self.figure.colorbar(image, cax=self.axes[-1].inset_axes((1.04, 0.2, 0.04, 0.6)))
        bar.set_label(label, fontsize=NORMAL, **PLAIN)
        bar.ax.tick_params(labelsize=NORMAL - 1)
        return bar

    def finish(self, text: str, caption: bool, show: bool | None) -> Any:
        """Write ``text`` as the caption, show the figure if it is due, and return the only axes or else the figure."""
        if caption:
            self._write_caption(" ".join(filter(None, [capitalised(text), *self.notes])))
        result = self.axes[0] if len(self.axes) == 1 else self.figure
        if show or (show is None and self.is_own and _shows_by_default()):
            _show(result)
        return result

    def _write_caption(self, text: str) -> None:
        style: dict[str, Any] = {"fontsize": SMALL, "color": GREY, "ha": "left", "gid": "caption", **PLAIN}
        inches = self.figure.get_figwidth() if self.is_own else self.inches[0]
        text = textwrap.fill(text, max(20, int(inches * _CHARACTERS_PER_INCH)))
        if self.is_own:
            self.figure.supxlabel(text, x=0.01, **style)
            # A long caption must not run into a long legend.
            needed = self._height_for_legend + _CAPTION_LINE * text.count("\n")
            self.figure.set_figheight(max(self.figure.get_figheight(), needed))
        else:
            first = self.axes[0]
            below = ("axes fraction", first.xaxis.label)
            first.annotate(text, (0, 0), (0, -4), xycoords=below, textcoords="offset points", va="top", **style)


def name_axes(ax: Axes, *, title: str = "", x: str = "", y: str = "") -> None:
    """Set the title and the axis labels as plain text."""
    ax.set_title(title, fontsize=LARGE - 0.5, **PLAIN)
    ax.set_xlabel(x, fontsize=NORMAL, **PLAIN)
    ax.set_ylabel(y, fontsize=NORMAL, **PLAIN)


def say_empty(ax: Axes, message: str, height: float = 0.5) -> None:
    """Say why a panel has nothing in it."""
    style = {"ha": "center", "va": "center", "fontsize": NORMAL, "color": GREY, "gid": "empty", **PLAIN}
    style["bbox"] = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    if height == 0.5:  # in the middle, so the panel has nothing for its axes to measure
        ax.set(xticks=[], yticks=[])
    ax.text(0.5, height, capitalised(message), transform=ax.transAxes, **style).set_in_layout(False)


def dot(color: Any, size: float = 6.0, *, ring: float = 0.5) -> Line2D:
    """Return a round mark for a legend; ``ring`` is the width of its outline."""
    return Line2D([], [], ls="none", marker="o", ms=size, mfc=color, mec="black" if ring > 1 else "#333333", mew=ring)


def _grid(n_panels: int, size: np.ndarray, margin: float) -> tuple[int, np.ndarray]:
    """Return the columns and the panels' size, for the grid in which they are largest on a page."""
    if n_panels == 1:
        return 1, size
    room = np.subtract(PAGE, [margin, _CAPTION_HEIGHT])
    columns = np.arange(n_panels, 1, -1)
    rows = -(-n_panels // columns)
    shrinkage = np.minimum(np.minimum(room[0] / (columns * size[0]), room[1] / (rows * size[1])), 1)
    best = np.argmax(shrinkage)
    return int(columns[best]), size * shrinkage[best]


def _checked_axes(ax: Panels, n_panels: int) -> list[Axes]:
    axes = list(np.ravel(np.asarray(ax, object)))
    if len(axes) != n_panels or not all(isinstance(one, Axes) for one in axes):
        raise ValueError(
            f"This plot has {n_panels} panel{'s' * (n_panels > 1)}, so {arg('ax')} must be that many matplotlib "
            f"Axes, not {len(axes)} of type {type(next(iter(axes), None)).__name__}. "
            "Leave it out, or pass one for each panel."
        )
    return axes


def _save_editable(figure: Figure, fname: Any, **options: Any) -> None:
    """Save as ``Figure.savefig`` does, with text that an editor can change, and without touching ``rcParams``."""
    # PdfPages embeds its fonts when it is closed, by the settings of that time.
    with plt.rc_context({} if isinstance(fname, PdfPages) else _EDITABLE_TEXT):
        type(figure).savefig(figure, fname, **options)


def _shows_by_default() -> bool:
    # Whoever changed scanpy's setting has imported scanpy, so we need not.
    return bool(getattr(getattr(sys.modules.get("scanpy"), "settings", None), "autoshow", True))


def _show(result: Any) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*non-interactive", UserWarning)
        plt.show()
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None and isinstance(result, Figure) and "inline" in plt.get_backend():
        _mute_until_cell_ends(result, shell)


def _mute_until_cell_ends(figure: Any, shell: Any) -> None:
    """Keep a notebook from showing a figure a second time, as the value of its cell."""

    def unmute(_: Any) -> None:
        vars(figure).pop("_ipython_display_", None)
        shell.events.unregister("post_run_cell", unmute)

    figure._ipython_display_ = lambda: None
    shell.events.register("post_run_cell", unmute)
