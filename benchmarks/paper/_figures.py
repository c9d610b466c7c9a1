"""Curves against the sample size, from the saved summaries."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ._cases import rate
from ._tables import with_published

METRICS = {
    "tpr": "True positive rate",
    "fpr": "False positive rate",
    "l1": r"$\ell_1$ error of $\theta_j$",
    "alpha_abs": r"Absolute error of $\alpha_j$",
}
METHODS = {"score_matching": "BRIDGE", "poisson": "Poisson likelihood"}


def draw_figures(results: Path, figures: Path) -> None:
    """Draw the curves of every experiment that has been run."""
    drawn = {}
    if (path := results / "consistency.csv").exists():
        table = pd.read_csv(path)
        drawn["rate"] = _rates(table)
        for graph, part in table.groupby("graph"):
            drawn[f"scenario_{graph.lower()}"] = _curves(part, "model", "p", list(METRICS))
    if (path := results / "sensitivity.csv").exists():
        drawn["sensitivity"] = _sensitivity(with_published(pd.read_csv(path), "mse"))
    if (path := results / "negative_edges.csv").exists():
        table = pd.read_csv(path).replace({"method": METHODS})
        drawn["negative_edges"] = _curves(table, "method", "p", list(METRICS), share_scale=True)
    if (path := results / "random_graphs.csv").exists():
        drawn["random_graphs"] = _curves(pd.read_csv(path), "model", "p", list(METRICS))
    if (path := results / "bounds.csv").exists():
        for graph, part in pd.read_csv(path).rename(columns={"bound": "R"}).groupby("graph"):
            drawn[f"bounds_{graph.lower()}"] = _curves(part, "model", "R", ["tpr", "fpr", "l1"])
    for name, figure in drawn.items():
        save(figure, figures / f"{name}.png")


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=90, bbox_inches="tight")


def _curves(table: pd.DataFrame, rows: str, lines: str, metrics: Sequence[str], *, share_scale: bool = False) -> Figure:
    groups = table.groupby(rows, sort=False)
    figure = Figure(figsize=(2.7 * len(metrics), 2 * len(groups) + 0.6), layout="constrained")
    grid = figure.subplots(len(groups), len(metrics), sharex=True, sharey=share_scale and "col", squeeze=False)
    for axes, (label, part) in zip(grid, groups, strict=True):
        axes[0].set_ylabel(label, fontweight="bold")
        for ax, metric in zip(axes, metrics, strict=True):
            _lines(ax, part, lines, metric)
    for column, metric in zip(grid.T, metrics, strict=True):
        column[0].set_title(METRICS[metric], fontsize="medium")
        column[-1].set_xlabel("n")
        for ax in column:
            top = 1 if metric == "tpr" else ax.dataLim.y1 if not share_scale else table[metric].max()
            ax.set_ylim(-0.03 * top, 1.06 * top or 1)
    _legend(figure, grid[0, 0])
    return figure


def _rates(table: pd.DataFrame) -> Figure:
    figure, panels = _panels(table)
    for ax, part in panels:
        _lines(ax, part, "p", "l1")
        largest = part[part["p"] == part["p"].max()]
        theory = rate(largest["n"], largest["p"])
        theory *= largest["l1"].iloc[-1] / theory.iloc[-1]
        ax.plot(largest["n"], theory, "k--", linewidth=1, label="Theorem 1, through the last point")
        ax.set_xticks([200, 500, 1000, 2000])
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    figure.supxlabel("n", fontsize="medium")
    figure.supylabel(METRICS["l1"], fontsize="medium")
    _legend(figure, figure.axes[0])
    return figure


def _sensitivity(table: pd.DataFrame) -> Figure:
    figure, panels = _panels(table)
    for ax, part in panels:
        for metric, label, colour in (
            ("squared_l2", r"$\theta_j$", "#0072B2"),
            ("alpha_squared", r"$\alpha_j$", "#D55E00"),
        ):
            ax.plot(part["c1"], 1e3 * part[metric], color=colour, label=f"{label}, ours")
            ax.axhline(1e3 * part[f"paper_{metric}"].iloc[0], color=colour, linestyle="--", label=f"{label}, paper")
        ax.set_xticks([0.05, 0.1, 0.2, 0.5, 1])
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    figure.supxlabel("$C_1$", fontsize="medium")
    figure.supylabel(r"Squared error $\times 10^3$", fontsize="medium")
    _legend(figure, figure.axes[0])
    return figure


def _panels(table: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """Return log-log axes for each scenario and model, with its rows."""
    figure, panels = Figure(figsize=(9, 5.2), layout="constrained"), []
    grid = figure.subplots(table["graph"].nunique(), table["model"].nunique(), sharex=True, squeeze=False)
    for ax, ((graph, model), part) in zip(grid.flat, table.groupby(["graph", "model"], sort=False), strict=True):
        ax.set(xscale="log", yscale="log", title=f"Scenario {graph}, {model}")
        ax.spines[["top", "right"]].set_visible(False)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_ticks([], minor=True)
        panels.append((ax, part))
    return figure, panels


def _lines(ax: Axes, table: pd.DataFrame, by: str, metric: str) -> None:
    groups = table.groupby(by)
    colours = colormaps["viridis"](np.linspace(0, 0.88, len(groups)))
    for (value, line), colour, marker in zip(groups, colours, "os^Dv", strict=False):
        ax.plot(line["n"], line[metric], color=colour, marker=marker, markersize=3.5, label=f"{by} = {value}")
    ax.spines[["top", "right"]].set_visible(False)


def _legend(figure: Figure, ax: Axes) -> None:
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
