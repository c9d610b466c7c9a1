"""Chooses the edges that each group's panel shows, and how they look."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .. import get
from .._store import Subset
from ._choose import first_rows, pairs_of, title_of
from ._gene_colors import GeneColors
from ._glossary import Palette
from ._graph import Encoding, Panel
from ._palettes import SIGN_COLORS, choose_palette
from ._style import top_of

NOT_A_TEST = "An edge in one panel only is no evidence of a difference."
# Most edges are positive, and in colour they would drown that of the genes.
_QUIET_SIGN_COLORS = SIGN_COLORS | {"positive": "#9a9a9a"}


def top_panels(
    subset: Subset,
    tables: dict[str, pd.DataFrame],
    fdr: float | None,
    top: int | None,
    also: Iterable[tuple[str, str]] = (),
) -> list[Panel]:
    """Return a panel for each group's table of edges, with the pairs that are among the first of any, or ``also``."""
    best = {pair for table in tables.values() for pair in pairs_of(first_rows(table, top))} | set(also)
    panels = []
    for group, table in tables.items():
        drawn = table[np.array([pair in best for pair in pairs_of(table)], bool)]
        subtitle = shown_of(len(first_rows(table, top)), len(drawn), len(table), fdr)
        panels.append(edge_panel(subset, group, drawn, subtitle, fdr))
    return panels


def shown_of(n_top: int, n_drawn: int, n_all: int, fdr: float | None) -> str:
    """Say how many of a group's edges are drawn; they are its best only if no other group added any."""
    shown = top_of(n_drawn, n_all, "edge", fdr)
    return shown if n_top == n_drawn else shown.removeprefix("top ")


def edge_panel(subset: Subset, group: str, edges: pd.DataFrame, subtitle: str, fdr: float | None) -> Panel:
    """Style rows of ``get.edges`` by their weight."""
    styled = edges.assign(size=edges["weight"].abs(), kind=np.where(edges["weight"] > 0, "positive", "negative"))
    degree = subset.read(get.hubs, group, fdr=fdr).set_index("gene")["degree"]
    return Panel(group, title_of(subset, group), subtitle, styled, degree)


def by_sign(panels: Sequence[Panel], genes: GeneColors | None, edge_palette: Palette, highlight: str = "") -> Encoding:
    """Colour edges by their sign, and size genes by their degree."""
    colors = choose_palette(edge_palette, SIGN_COLORS if genes is None else _QUIET_SIGN_COLORS, "edge_palette")
    is_whole = all(panel.degree.sum() == 2 * len(panel.edges) for panel in panels)
    return Encoding(
        colors, genes, "Edge", "|Weight|", "Degree" if is_whole else "Degree in the\nfull network", highlight
    )
