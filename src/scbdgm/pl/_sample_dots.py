"""Draws each sample's value: side by side for groups, or along a trait with its trend."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import NDArray

from ._style import PLAIN, Z_95, shortened

# The intervals of more samples than this would hide their dots.
MOST_INTERVALS = 80


def draw_groups(ax: Axes, values: pd.DataFrame, groups: Sequence[str], means: Sequence[float], *, paired: bool) -> None:
    """Draw rows of ``get.donor_values`` that have a ``color`` by group, each group with a bar at its mean."""
    by_group = [values[values["group"] == group] for group in groups]
    placed = [own.assign(x=across + _shifts(own, values, paired=paired)) for across, own in enumerate(by_group)]
    for own in placed:
        _draw_dots(ax, own, values)
    if paired:
        _join_donors(ax, pd.concat(placed))
    for across, mean in enumerate(means):
        ax.plot([across - 0.32, across + 0.32], [mean, mean], color="black", linewidth=1.4, zorder=4, gid="mean")
    for across, own in enumerate(by_group):
        if "fitted" in own and len(own):
            _draw_trend(ax, own.iloc[[0, 0]].assign(trait=[across - 0.32, across + 0.32]), "black")
    names = [f"{shortened(group, 16)}\nn = {len(own)}" for group, own in zip(groups, by_group, strict=True)]
    ax.set_xticks(range(len(groups)), names, rotation=90 * (len(groups) > 3), **PLAIN)
    ax.set_xlim(-0.55, len(groups) - 0.45)


def draw_trends(ax: Axes, values: pd.DataFrame, line_colors: Mapping[str, str], *, paired: bool) -> None:
    """Draw such rows along their ``trait``, with a trend for each group."""
    placed = values.assign(x=values["trait"]).sort_values("x", kind="stable")
    _draw_dots(ax, placed, values)
    if paired:
        _join_donors(ax, placed)
    for group, own in placed.groupby("group", sort=False):
        _draw_trend(ax, own, line_colors[group])


def _draw_dots(ax: Axes, own: pd.DataFrame, values: pd.DataFrame) -> None:
    is_crowded = len(values) > MOST_INTERVALS
    areas = (8 + 42 * own["n_cells"] / values["n_cells"].max()) / (3 if is_crowded else 1)
    ax.scatter(own["x"], own["value"], areas, list(own["color"]), edgecolors="#333333", lw=0.4, zorder=3, gid="donors")
    if not is_crowded:
        ends = [[(row.x, row.value + side * Z_95 * row.se) for side in (-1, 1)] for row in own.itertuples()]
        whiskers = LineCollection(ends, colors=list(own["color"]), linewidths=0.8, alpha=0.55, gid="intervals")
        ax.add_collection(whiskers, autolim=False)
        # The interval of a donor with few cells would squeeze all the dots together, so it may run off the panel.
        reach = Z_95 * own["se"].clip(upper=values["se"].median())
        for side in (-1, 1):
            ax.update_datalim(np.column_stack([own["x"], own["value"] + side * reach]))


def _join_donors(ax: Axes, placed: pd.DataFrame) -> None:
    paths = [own[["x", "value"]].to_numpy() for _, own in placed.groupby("donor") if len(own) > 1]
    ax.add_collection(LineCollection(paths, colors="#c4c4c4", linewidths=0.6, zorder=1, gid="pairs"))


def _draw_trend(ax: Axes, rows: pd.DataFrame, color: str) -> None:
    reach = Z_95 * rows["fitted_se"]
    ax.fill_between(
        rows["trait"], rows["fitted"] - reach, rows["fitted"] + reach, color=color, alpha=0.18, lw=0, gid="band"
    )
    ax.plot(rows["trait"], rows["fitted"], color=color, linewidth=1.4, zorder=4, gid="trend")


def _shifts(own: pd.DataFrame, values: pd.DataFrame, *, paired: bool) -> NDArray[np.float64]:
    """Give each donor a place of its own, so that intervals stay apart; a paired donor has it in every group."""
    donors = pd.Index((values if paired else own)["donor"].unique())
    places = (np.arange(len(donors)) - (len(donors) - 1) / 2) * min(0.1, 0.6 / max(len(donors), 1))
    return places[donors.get_indexer(own["donor"])]
