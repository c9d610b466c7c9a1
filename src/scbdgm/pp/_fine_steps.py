"""Finer levels for genes whose counts are so deep that a doubling would hide how they vary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._counts import Counts
from .._input._rows import evenly_by_depth, read_by_group
from ._levels import Scale

# Below this count, sampling alone spreads a gene over several doublings.
_DEEP_COUNT = 10
# Data are deep from this library size on, or if so many fitted genes, and most of them, have twice that count.
_DEEP_LIBRARY, _DEEP_PANEL = 10_000, 20
# Standard deviations, in doublings, below which a gene gets finer steps. Rounding to doublings adds one of 0.29.
# The steadiest genes of shallow cells lie just above the second, and so keep the scale of all their other genes.
_STEADY_IN_DEEP_DATA, _STEADY_IN_SHALLOW_DATA = 0.75, 0.3
# Rounding then adds under 4% to a gene's variance, and the gene takes about seven levels.
_STEPS_PER_SD = 1.5
_MOST_LEVELS = 24
# The share of a group at either end that is clipped. Its shallowest rows would otherwise be extreme in all genes.
_CLIPPED = 0.03
_CELLS_IN_ALL, _CELLS_OF_A_GROUP = 10_000, 200


def find_candidates(
    histograms: Sequence[NDArray], scale: Scale, library_size: float
) -> tuple[NDArray[np.int64], float]:
    """Return the genes worth a closer look, of which most data have none, and the spread that they must stay below.

    Each group's histogram has genes x levels that double.
    """
    shares = np.array([histogram / histogram.sum(axis=1, keepdims=True) for histogram in histograms])
    levels = np.arange(shares.shape[2])
    median_level = np.sum(shares.cumsum(axis=2) < 0.5, axis=2).max(axis=0)
    unit = scale.bin_width * library_size / scale.target_sum * (median_level > 0)
    least_count, most_count = ((2 ** (median_level + half) - 1) * unit for half in (-0.5, 0.5))
    n_very_deep = np.sum(least_count >= 2 * _DEEP_COUNT)
    if library_size >= _DEEP_LIBRARY or n_very_deep >= max(_DEEP_PANEL, len(unit) / 2):
        return np.flatnonzero(most_count > _DEEP_COUNT), _STEADY_IN_DEEP_DATA
    # A constant that lies between two levels has a variance of 1/4.
    is_steady = np.mean(shares @ levels**2 - (shares @ levels) ** 2, axis=0) < 0.3
    return np.flatnonzero((most_count > _DEEP_COUNT) & is_steady), _STEADY_IN_SHALLOW_DATA


def sample_groups(
    counts: Counts, genes: NDArray[np.int64], groups: Sequence[NDArray[np.int64]], depth: NDArray, names: pd.Index
) -> pd.DataFrame:
    """Return the genes' counts in some cells of each group, indexed by the group's number and the cell's position."""
    size = max(_CELLS_IN_ALL // len(groups), _CELLS_OF_A_GROUP)
    samples = [np.sort(evenly_by_depth(cells, depth, names, size)) for cells in groups]
    parts = [
        pd.DataFrame(rows.toarray(), pd.MultiIndex.from_product([[number], cells], names=["group", "cell"]))
        for number, cells, rows in read_by_group(counts, genes, samples, "Sampling deep genes")
    ]
    return pd.concat(parts).sort_index()


def with_fine_steps(
    scale: Scale,
    genes: NDArray[np.int64],
    sample: pd.DataFrame,
    depth: NDArray,
    labels: Sequence[NDArray],
    steady: float,
) -> Scale:
    """Spread each of ``genes`` that is deep, and varies less than ``steady``, over its range in the groups' ``sample``.

    ``labels`` are the codes of the columns that the fit adjusts for. What they explain is not a gene's own spread.
    """
    group, cells = (sample.index.get_level_values(name).to_numpy() for name in ("group", "cell"))
    doublings = np.log2(1 + sample * (scale.target_sum / depth[cells])[:, None] / scale.bin_width[genes])
    lowest = doublings.groupby(group).quantile(_CLIPPED, "higher").min().to_numpy()
    highest = doublings.groupby(group).quantile(1 - _CLIPPED, "lower").max().to_numpy()
    doublings = doublings.clip(lowest, highest, axis=1)
    strata = doublings.groupby([group, *(codes[cells] for codes in labels)])
    # Weighted, or a few shallow rows would hide how steady a gene is in the others.
    squares = depth[cells] @ (doublings - strata.transform("mean")).to_numpy() ** 2 / depth[cells].mean()
    spread = np.sqrt(squares / max(len(cells) - strata.ngroups, 1))

    step = np.maximum(spread / _STEPS_PER_SD, (highest - lowest) / (_MOST_LEVELS - 1))
    is_deep = sample.groupby(group).median().max().to_numpy() >= _DEEP_COUNT
    # A gene with most of the counts is steady only because it is the depth. Its fine levels would mirror all others.
    is_the_depth = sample.sum().to_numpy() > depth[cells].sum() / 2
    is_fine = is_deep & ~is_the_depth & (spread < steady) & (step > 0) & (step < 1)

    fine, step = genes[is_fine], step[is_fine]
    steps, origins, bounds = scale.step.copy(), scale.origin.copy(), scale.max_count.copy()
    steps[fine], origins[fine] = step, lowest[is_fine] - step
    bounds[fine] = 1 + np.rint((highest - lowest)[is_fine] / step)
    return replace(scale, step=steps, origin=origins, max_count=bounds)
