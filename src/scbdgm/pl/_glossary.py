"""The parameters that plots share: their types, and their descriptions for ``_docs.documented``."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from matplotlib.axes import Axes
from matplotlib.colors import Colormap

Color: TypeAlias = str | tuple[float, ...]
"""Anything that matplotlib takes for a colour."""

Palette: TypeAlias = str | Sequence[Color] | Mapping[str, Color] | None
"""Colours of categories: the name of a colormap, a list, or a dict by category."""

Cmap: TypeAlias = str | Colormap | None
"""Colours of numbers."""

Panels: TypeAlias = Axes | Sequence[Axes] | None
"""One Axes for each panel."""

Named: TypeAlias = bool | int | Iterable[str]
"""Which genes get a label: all, none, so many hubs, or these."""

FITTED = {
    "adata": "With the result of :func:`scbdgm.tl.bridge`.",
    "group": "One of the groups of ``groupby``. By default each gets a panel.",
    "fdr": "Draw the edges with ``padj`` at most this; None draws from all selected ones.",
    "evidence": 'Keep only the edges with this ``evidence`` in some group: ``"direct"`` keeps the strong ones alone.',
    "genes": "Draw these genes, with the edges among them. Of more than 200, those without an edge are only counted.",
    "labels": "True names all genes or, beyond 200, the 30 of highest degree. Also False, a number of genes, or names.",
    "color": """
        What the genes' colours show: their ``"module"``, their change in ``"coupling"`` or ``"expression"`` in the
        latest comparison, a column of ``var``, or None. ``"auto"`` shows modules if there are any.
    """,
    "palette": """
        Colours of modules or other categories of genes: the name of a colormap, a list, or a dict by category.
        By default ``uns[f"{color}_colors"]``, or else colours without red, blue and gold.
    """,
    "cmap": "The colormap of numbers. By default red is positive and blue negative.",
    "edge_palette": """
        Colours of the ``"positive"`` and ``"negative"`` edges, as a list or a dict. Faint edges then have these too,
        and not those of the state behind them.
    """,
    "within": "One subset of the fit's ``within``; needed if there are several.",
    "term": "The term of :func:`scbdgm.tl.associate` whose test to draw; by default the latest test of any kind.",
    "key": "The ``key_added`` of the fit.",
    "caption": "Whether to write below the plot what was drawn.",
    "ax": "The axes to draw on, one for each panel. By default a new figure is made.",
    "show": "Whether to show the figure. By default as ``scanpy.settings.autoshow`` says, unless ``ax`` is given.",
}

TESTED = FITTED | {
    "adata": "With a comparison from :func:`scbdgm.tl.compare`.",
    "group": "The group that was compared. Of the stored comparisons, the latest that matches is taken.",
    "reference": "The group that it was compared with.",
    "unit": 'Take the test by ``"donor"`` or the one by ``"cell"``, if both are stored.',
    "fdr": "A change is significant if its ``padj`` is at most this.",
}

ASSOCIATED = TESTED | {
    "adata": "With a comparison from :func:`scbdgm.tl.compare`, or a test from :func:`scbdgm.tl.associate`."
}

OF_PAIRS = ASSOCIATED | {
    "term": "The term of :func:`scbdgm.tl.associate` whose test to draw. By default two groups, if any were compared."
}
