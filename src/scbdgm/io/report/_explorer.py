"""The network to zoom and search: an empty Bokeh plot, and the data with which ``page.js`` fills it."""

from typing import Any

import numpy as np
import pandas as pd
from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, HoverTool, Range1d, TapTool, WheelZoomTool
from bokeh.plotting import figure
from matplotlib.colors import to_hex

from ... import get
from ..._store import Study, Subset
from ...pl._choose import pairs_of
from ...pl._findings import Findings
from ...pl._gene_colors import GeneColors, color_genes
from ...pl._layout import network_layout
from ...pl._style import top_of

# For each network. More would make the picture a blur, and panning slow.
MAX_EDGES, MAX_GENES = 5_000, 2_500
# The layout follows each gene's best edges only, which keeps a dense network from becoming one ball.
_EDGES_THAT_PLACE = 2
_ASPECT, _ENDS = 1.35, ["gene_a", "gene_b"]


def explorer(study: Study, findings: list[Findings], fdr: float) -> dict[str, Any]:
    """Return the Bokeh ``item`` and the ``subsets`` that it can show, those with the clearest difference first."""
    ordered = list(dict.fromkeys([*(one.subset for one in findings), *study.select()]))
    subsets = [_subset(subset, [one for one in findings if one.subset is subset], fdr) for subset in ordered]
    height = 640 if any(subset["x"] for subset in subsets) else 160
    names = {"within": study.settings.within, "groupby": study.settings.groupby}
    return {"item": json_item(_empty_plot(height)), "subsets": subsets, **names}


def _subset(subset: Subset, findings: list[Findings], fdr: float) -> dict[str, Any]:
    """Lay out one subset, with every gene at the same place in all groups. Genes without a place come last."""
    tables = {group: subset.read(get.edges, group, fdr=fdr) for group in subset.groups}
    # Groups take turns, so that the one with more power does not decide alone.
    pairs = pd.concat([table.head(MAX_EDGES) for table in tables.values()])
    pairs = pairs.sort_index(kind="stable").drop_duplicates(_ENDS)
    rewired = [gene for one in findings for gene in one.rewired]
    placed = list(dict.fromkeys([*pairs[_ENDS].to_numpy().flat, *rewired]))[:MAX_GENES]
    pairs = pairs[pairs["gene_a"].isin(placed) & pairs["gene_b"].isin(placed)]
    layout = network_layout(placed, _backbone(pairs), _ASPECT)
    genes = pd.Index([*layout.index, *pd.Index(subset.labels).difference(layout.index)], dtype=object)

    groups = []
    for group, table in tables.items():
        drawn = table[pairs_of(table).isin(pairs_of(pairs))].head(MAX_EDGES)
        degree = subset.read(get.hubs, group, fdr=fdr).set_index("gene")["degree"].reindex(genes)
        groups.append(
            {
                "name": group,
                "about": top_of(len(drawn), len(table), "edge", fdr),
                "a": genes.get_indexer(drawn["gene_a"]).tolist(),
                "b": genes.get_indexer(drawn["gene_b"]).tolist(),
                "weight": [float(f"{weight:.3g}") for weight in drawn["weight"]],
                "degree": degree.fillna(-1).astype(int).tolist(),  # -1: not fitted
                "colorings": _colorings(subset, group, findings, genes, len(layout)),
            }
        )
    x, y = layout.round(2).to_numpy().T.tolist() if len(layout) else ([], [])
    return {"name": subset.within, "genes": list(genes), "x": x, "y": y, "groups": groups}


def _backbone(pairs: pd.DataFrame) -> pd.DataFrame:
    """Keep each gene's first positive edges. A negative one would pull opposed programs together, so it comes last."""
    pairs = pairs.sort_values("weight", key=lambda weight: weight < 0, kind="stable")
    ends = pd.Series(pairs[_ENDS].to_numpy().ravel())
    rank = ends.groupby(ends).cumcount().to_numpy().reshape(-1, 2).min(axis=1)
    return pairs[rank < np.where(pairs["weight"] > 0, _EDGES_THAT_PLACE, 1)]


def _colorings(
    subset: Subset, group: str, findings: list[Findings], genes: pd.Index, n_placed: int
) -> list[dict[str, Any]]:
    """Return the choices of colour. A group shows its own latest comparison, and a reference that of a group."""
    own = [one for one in findings if one.tests_genes and one.comparison.group == group]
    own += [one for one in findings if one.tests_genes and one.comparison.reference == group]
    tested = own[0] if own else None
    choices = {"Module": color_genes(subset, [group], "auto", None, None, tested)}
    if tested is not None:
        choices |= {
            f"Change in {kind}": color_genes(subset, [group], kind, None, None, tested)
            for kind in ("coupling", "expression")
        }
    return [_coloring(name, colors, group, genes, n_placed) for name, colors in choices.items() if colors is not None]


def _coloring(name: str, colors: GeneColors, group: str, genes: pd.Index, n_placed: int) -> dict[str, Any]:
    values = colors.values[group].reindex(genes)
    texts = values.map((lambda value: f"{value:+.2f}") if colors.scale else str, na_action="ignore")
    key = [
        {"label": label, "color": to_hex(mark.get_markerfacecolor(), keep_alpha=True), "ring": label == colors.ring}  # type: ignore[attr-defined]
        for mark, label in colors.legend(list(genes[:n_placed]))
        if mark is not None and n_placed
    ]
    return {
        "name": name,
        "title": colors.title.replace("\n", " "),
        "note": colors.note,
        "values": texts.astype(object).fillna(colors.missing).tolist(),
        "colors": colors.of(group, genes[:n_placed]),
        "ringed": np.flatnonzero(genes.isin(colors.ringed)).tolist(),
        "key": key,
    }


def _empty_plot(height: int) -> figure:
    def source(name: str, *columns: str) -> ColumnDataSource:
        return ColumnDataSource({column: [] for column in columns}, name=name)

    zoom = WheelZoomTool()
    ranges: dict[str, Any] = {"x_range": Range1d(start=0, end=1), "y_range": Range1d(start=0, end=1)}
    plot = figure(
        name="network", height=height, sizing_mode="stretch_width", tools=["pan", zoom, "zoom_in", "zoom_out"], **ranges
    )
    plot.toolbar.update(logo=None, active_scroll=zoom)
    plot.axis.visible = plot.grid.visible = False
    links = source("links", "x0", "y0", "x1", "y1", "width", "color", "alpha")
    plot.segment("x0", "y0", "x1", "y1", line_width="width", line_color="color", line_alpha="alpha", source=links)
    nodes = source("nodes", "x", "y", "gene", "about", "size", "color", "alpha", "ring")
    style: dict[str, Any] = {"fill_color": "color", "alpha": "alpha", "line_color": "#333333", "line_width": "ring"}
    dots = plot.scatter("x", "y", size="size", source=nodes, **style)
    dots.update(selection_glyph=None, nonselection_glyph=None)
    names = source("names", "x", "y", "gene", "offset")
    behind: dict[str, Any] = {"background_fill_color": "white", "background_fill_alpha": 0.7}
    plot.text(
        "x",
        "y",
        "gene",
        x_offset="offset",
        text_baseline="middle",
        text_font_size="12px",
        text_color="black",
        source=names,
        **behind,
    )
    # As a list: older releases of Bokeh put values into an HTML template unescaped.
    tooltips = [("Gene", "@gene"), ("Has", "@about")]
    plot.add_tools(HoverTool(renderers=[dots], tooltips=tooltips), TapTool(renderers=[dots]))
    return plot
