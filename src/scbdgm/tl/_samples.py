"""The units of a comparison: each group's cells as a whole, or its donors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import TooLittleData, arg, logger, some, warn
from ..pp._columns import as_labels
from ..pp._reload import ReloadedGroup

MIN_DONORS = 3
MIN_CELLS_PER_DONOR = 10


@dataclass(frozen=True)
class Side:
    """One group of a comparison. Its cells are ordered by donor and name, so their order in ``obs`` cannot matter."""

    group: ReloadedGroup
    donors: list[str]  # by sample; one empty name in a test by cell
    samples: NDArray[np.int64]  # by cell


@dataclass(frozen=True)
class Samples:
    """The two sides, and what their test speaks of."""

    sides: tuple[Side, Side]
    unit: str
    paired: bool
    scope: str


def by_cell(obs: pd.DataFrame, groups: Sequence[ReloadedGroup]) -> Samples:
    """Treat each group as one sample of independent cells."""
    one, other = (_side(obs, group, {"": np.arange(len(group.cells))}) for group in groups)
    scope = (
        f"Cells are the unit: this compares these {len(one.samples):,} and {len(other.samples):,} cells, and says "
        f"nothing of a population of donors. That takes a test by donor, with {arg('sample_key')}."
    )
    return Samples((one, other), "cell", False, scope)


def by_donor(obs: pd.DataFrame, sample_key: str, groups: Sequence[ReloadedGroup], place: str = "") -> Samples:
    """Split each group by donor; pair the donors if most of them are in both groups."""
    one, other = (
        _rows_by_donor(as_labels(obs[sample_key].iloc[group.cells]), f"{group.label!r}{place}") for group in groups
    )
    shared = [donor for donor in one if donor in other]
    paired = len(shared) >= MIN_DONORS and len(shared) > len(one | other) / 2
    if paired:
        if single := sorted(one.keys() ^ other.keys()):
            warn(f"The test{place} is paired, so it leaves out donors who are in only one group: {some(single)}.")
        one, other = ({donor: rows[donor] for donor in shared} for rows in (one, other))
    if min(len(one), len(other)) < MIN_DONORS:
        raise TooLittleData(
            f"Too few donors: {groups[0].label!r} has {len(one)} and {groups[1].label!r} has {len(other)} with at "
            f"least {MIN_CELLS_PER_DONOR} cells, and a test by donor needs {MIN_DONORS} in each.",
            f"{arg('unit', 'cell')} compares the cells at hand, without speaking of a population.",
        )
    if shared and not paired:
        logger.warning(
            "Too few donors are in both groups%s (%s) to pair them; the test is unpaired.", place, some(shared)
        )
    design = f"{len(one)} donors, paired" if paired else f"{len(one)} against {len(other)} donors, unpaired"
    sides = _side(obs, groups[0], one), _side(obs, groups[1], other)
    return Samples(sides, "donor", paired, f"Donors are the unit: {design}.")


def _rows_by_donor(donors: pd.Categorical, group: str) -> dict[str, NDArray[np.int64]]:
    rows = {donor: np.flatnonzero(donors.codes == code) for code, donor in enumerate(donors.categories)}
    if small := [donor for donor, found in rows.items() if len(found) < MIN_CELLS_PER_DONOR]:
        warn(f"Left out donors with fewer than {MIN_CELLS_PER_DONOR} cells in group {group}: {some(small)}.")
    return {donor: rows[donor] for donor in sorted(rows.keys() - set(small))}


def _side(obs: pd.DataFrame, group: ReloadedGroup, rows: dict[str, NDArray[np.int64]]) -> Side:
    names = obs.index[group.cells].to_numpy(str)
    ordered = [found[np.lexsort((group.depth[found], names[found]))] for found in rows.values()]
    samples = np.repeat(np.arange(len(rows)), [len(found) for found in ordered])
    return Side(group.take(np.concatenate(ordered)), list(rows), samples)
