"""Colours, sizes and words that all plots share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps

# Blue against red as in ColorBrewer's RdBu; the rest is from Okabe and Ito's and Paul Tol's colour-blind-safe sets.
SIGN_COLORS = {"positive": "#2166ac", "negative": "#d6402f"}
SIGNED_COLORMAP = "RdBu"
_GROUP_COLORS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#f0e442", "#000000")
CHANGE_COLORS = {
    "gained": "#009e73",
    "lost": "#882255",
    "sign flipped": "#000000",
    "stronger": "#56b4e9",
    "weaker": "#e69f00",
}
# Shape repeats what colour says, for print in grey.
CHANGE_MARKERS = {"gained": "^", "lost": "v", "sign flipped": "X", "stronger": "o", "weaker": "s"}
DASHED_CHANGES = ("lost", "weaker")
GREY, LIGHT_GREY = "#555555", "#c8c8c8"

SMALL, NORMAL, LARGE = 7.0, 8.5, 10.0
# Names are text, whatever `$` or `_` they hold.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def group_colors(n_groups: int) -> list[Any]:
    """Return a colour for each group."""
    if n_groups <= len(_GROUP_COLORS):
        return list(_GROUP_COLORS[:n_groups])
    return list(colormaps["viridis"](np.linspace(0, 1, n_groups)))


def counted(number: int, noun: str) -> str:
    """Write "no edges", "1 edge" or "1,200 edges"."""
    return f"{f'{number:,}' if number else 'no'} {noun}{'' if number == 1 else 's'}"


def at_fdr(fdr: float | None) -> str:
    """Say which edges count."""
    return "selected, significant or not" if fdr is None else f"at FDR {100 * fdr:g}%"


def top_of(n_shown: int, n_all: int, noun: str, fdr: float | None) -> str:
    """Write "top 100 of 412 edges at FDR 5%"."""
    return f"{f'top {n_shown:,} of ' if n_shown < n_all else ''}{counted(n_all, noun)} {at_fdr(fdr)}"


def versus(differences: pd.DataFrame) -> str:
    """Name a comparison."""
    return f"{differences.attrs['group']} against {differences.attrs['reference']}"


def unit_note(differences: pd.DataFrame) -> str:
    """Say what a comparison speaks of."""
    if differences.attrs["unit"] == "cell":
        return "Cells are the unit of the test: it speaks of these cells, not of a population."
    return "Donors are the unit of the test."
