"""The default colours, and the user's choice of others."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.colors import Colormap, FuncNorm, is_color_like, to_hex

from .._adata import in_memory
from .._checks import as_label
from .._messages import arg, some
from ._glossary import Cmap, Palette

GREY, LIGHT_GREY, NO_COLOR = "#555555", "#c8c8c8", "#e4e4e4"
# Red against blue as in ColorBrewer's RdBu; the rest is from Okabe and Ito's and Paul Tol's colour-blind-safe sets.
RED, BLUE = "#c9463d", "#2166ac"
GOLD = "#ffd92e"  # marks what a test found, and nothing else
SIGN_COLORS = {"positive": RED, "negative": BLUE}
SIGNED_COLORMAP = "RdBu_r"
# Scales of the modules' changes reach at least so far, or the largest of a few slight ones would look strong.
CHANGE_COLORS = {
    "gained": "#009e73",
    "lost": "#882255",
    "sign flipped": "#000000",
    "stronger": "#99bb33",
    "weaker": "#cc79a7",
}
# Shape repeats what colour says, for print in grey.
CHANGE_MARKERS = {"gained": "^", "lost": "v", "sign flipped": "X", "stronger": "o", "weaker": "s"}
DASHED = ("lost", "weaker", "negative")
_GROUP_COLORS = ("#44aa99", "#aa4499", "#e69f00", "#332288", "#999933", "#117733", "#8c564b", "#000000")
_CATEGORY_COLORS = (
    *("#279e68", "#ff7f0e", "#aa40fc", "#8c564b", "#e377c2", "#b5bd61", "#17cfc0", "#ffbb78", "#98df8a", "#c5b0d5"),
    *("#0b5d3b", "#5c2a84", "#c49c94", "#ad6b00", "#f7b6d2", "#5f6b12", "#00857c", "#a3156f", "#d5f0a0", "#3d2a1c"),
)
# A colormap with at most this many colours is a list of categories, not a gradient.
_QUALITATIVE = 20


def choose_palette(palette: Palette, defaults: Mapping[str, str], argument: str = "palette") -> dict[str, str]:
    """Return a colour for each category of ``defaults``. A dict may change only some."""
    if palette is None or not defaults:
        return dict(defaults)
    given: dict[str, Any]
    if isinstance(palette, Mapping):
        given = {as_label(name): color for name, color in palette.items() if as_label(name) in defaults}
        if not given:
            raise ValueError(f"{arg(argument)} names none of the categories, which are: {some(defaults)}.")
    elif isinstance(palette, str):
        colormap = choose_cmap(palette, argument=argument)
        places = np.arange(colormap.N) if colormap.N <= _QUALITATIVE else np.linspace(0, 1, len(defaults))
        given = dict(zip(defaults, cycle(map(tuple, colormap(places)))))
    else:
        given = dict(zip(defaults, cycle(palette if isinstance(palette, Iterable) else [palette])))
    if not given or not all(map(is_color_like, given.values())):
        raise ValueError(f"{arg(argument)} must hold colours, such as 'red' or '#1f77b4', not {palette!r}.")
    return dict(defaults) | {name: to_hex(color) for name, color in given.items()}


def choose_cmap(cmap: Cmap, default: str = SIGNED_COLORMAP, *, argument: str = "cmap") -> Colormap:
    """Return the colormap of numbers."""
    if isinstance(cmap, Colormap):
        return cmap
    if cmap is not None and not (isinstance(cmap, str) and cmap in colormaps):
        raise ValueError(f"{arg(argument)} must name a matplotlib colormap, such as 'PuOr' or 'tab10', not {cmap!r}.")
    return colormaps[cmap or default]


def signed_root(reach: float) -> FuncNorm:
    """Return a square-root scale to each side of zero, on which a few large values do not wash out the others."""
    return FuncNorm((lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: x * np.abs(x)), -reach, reach)


def scanpy_colors(categories: Sequence[str]) -> dict[str, str]:
    """Colour categories from the smallest of Scanpy's palettes that holds them."""
    from scanpy.plotting import palettes  # takes a second, which plots without categories need not wait

    choices = (palettes.default_20, palettes.default_28, palettes.default_102)
    colors = next((colors for colors in choices if len(colors) >= len(categories)), choices[-1])
    return dict(zip(categories, cycle(map(to_hex, colors))))


def category_colors(categories: Sequence[str]) -> dict[str, str]:
    """Colour categories of genes, without the red, blue, gold and grey that have meanings of their own."""
    return dict(zip(categories, cycle(_CATEGORY_COLORS)))


def stored_colors(adata: AnnData, column: str | None, categories: Sequence[object]) -> dict[str, str]:
    """Return the colours that Scanpy keeps for a column's categories, if it has given them any."""
    colors = list(in_memory(adata.uns.get(f"{column}_colors", [])))
    if len(colors) != len(categories) or not all(map(is_color_like, colors)):
        return {}
    return dict(zip(map(as_label, categories), map(to_hex, colors), strict=True))


def group_colors(adata: AnnData, groupby: str | None, groups: Sequence[str]) -> dict[str, str]:
    """Colour the groups as the user's Scanpy plots do, or else so that the colour-blind can tell them apart."""
    categories = getattr(in_memory(adata.obs[groupby]).dtype, "categories", []) if groupby in adata.obs else []
    stored = stored_colors(adata, groupby, categories)
    if all(group in stored for group in groups):
        return {group: stored[group] for group in groups}
    return (
        dict(zip(groups, _GROUP_COLORS, strict=False)) if len(groups) <= len(_GROUP_COLORS) else scanpy_colors(groups)
    )
