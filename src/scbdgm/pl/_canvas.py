"""What every plot starts and ends with: axes, legend, caption and showing."""

import sys
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ._style import GREY, LARGE, NORMAL, PLAIN, SMALL

Panels = Axes | Sequence[Axes] | None
_CHARACTERS_PER_INCH = 17


class Canvas:
    """The panels of one plot, on the user's axes or on a new figure.

    ``size`` is that of a panel in inches, and ``margin`` the width to add for a legend.
    """

    def __init__(self, ax: Panels, n_panels: int, size: tuple[float, float], *, margin: float = 0.0) -> None:
        self._is_own = ax is None
        self.axes: list[Axes]
        self.notes: list[str] = []  # sentences to end the caption with
        if ax is None:
            self._n_columns = n_panels if n_panels <= 3 else int(np.ceil(np.sqrt(n_panels)))
            n_rows = -(-n_panels // self._n_columns)
            figsize = size[0] * self._n_columns + margin, size[1] * n_rows + 0.4
            figure = plt.figure(figsize=figsize, layout="constrained")
            self.axes = [figure.add_subplot(n_rows, self._n_columns, number + 1) for number in range(n_panels)]
        else:
            self.axes, self._n_columns = list(np.ravel(np.asarray(ax, object))), n_panels
            if len(self.axes) != n_panels or not all(isinstance(one, Axes) for one in self.axes):
                raise ValueError(
                    f"This plot has {n_panels} panel{'s' * (n_panels > 1)}, so `ax` must be that many matplotlib "
                    f"Axes, not {len(self.axes)} of type {type(next(iter(self.axes), None)).__name__}. "
                    "Leave out `ax`, or pass one for each panel."
                )
        self.figure: Any = self.axes[0].figure
        for one in self.axes:
            one.grid(False)
            one.spines[["top", "right"]].set_visible(False)
            one.tick_params(labelsize=NORMAL - 1)

    def legend(self, entries: Sequence[tuple[Artist | None, str]]) -> None:
        """Put a legend beside the first row. An entry without a handle is a heading."""
        if not entries:
            return
        legend = self.axes[self._n_columns - 1].legend(
            [handle or Line2D([], [], linestyle="none") for handle, _ in entries],
            ["-"] * len(entries),  # matplotlib would drop a label that starts with an underscore
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            borderaxespad=0,
            frameon=False,
            fontsize=SMALL + 0.5,
            labelspacing=0.6,
            handlelength=2.0,
            handletextpad=0.8,
            markerscale=1.0,
        )
        for text, (handle, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, fontweight="bold" if handle is None else "normal", **PLAIN)

    def colorbar(self, image: Any, label: str) -> None:
        """Add one colour bar for all panels."""
        if self._is_own:
            bar = self.figure.colorbar(image, ax=self.axes, shrink=0.6, aspect=22, pad=0.02)
        else:
            # An inset follows its axes through whatever layout the user applies.
            bar = self.figure.colorbar(image, cax=self.axes[-1].inset_axes((1.04, 0.2, 0.04, 0.6)))
        bar.set_label(label, fontsize=NORMAL)
        bar.ax.tick_params(labelsize=NORMAL - 1)

    def finish(self, caption: str, show: bool | None) -> Any:
        """Add the caption, show the figure if it is due, and return the only axes or else the figure."""
        style: dict[str, Any] = {"fontsize": SMALL, "color": GREY, "ha": "left", "gid": "caption", **PLAIN}
        first = self.axes[0]
        inches = (self.figure if self._is_own else first).bbox.width / self.figure.dpi
        text = textwrap.fill(
            " ".join([caption[:1].upper() + caption[1:], *self.notes]), max(20, int(inches * _CHARACTERS_PER_INCH))
        )
        if self._is_own:
            self.figure.supxlabel(text, x=0.01, **style)
        else:
            below = ("axes fraction", first.xaxis.label)
            first.annotate(text, (0, 0), (0, -4), xycoords=below, textcoords="offset points", va="top", **style)
        result = first if len(self.axes) == 1 else self.figure
        if show or (show is None and self._is_own and _shows_by_default()):
            _show(result)
        return result


def name_axes(ax: Axes, *, title: str = "", x: str = "", y: str = "") -> None:
    """Set the title and the axis labels as plain text."""
    ax.set_title(title, fontsize=LARGE, **PLAIN)
    ax.set_xlabel(x, fontsize=NORMAL, **PLAIN)
    ax.set_ylabel(y, fontsize=NORMAL, **PLAIN)


def say_empty(ax: Axes, message: str, height: float = 0.5) -> None:
    """Say why a panel has nothing in it."""
    text = message[:1].upper() + message[1:]
    ax.text(0.5, height, text, transform=ax.transAxes, ha="center", va="center", fontsize=NORMAL, color=GREY, **PLAIN)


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
