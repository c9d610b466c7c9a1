"""The units of a comparison: each group's cells as a whole, or its donors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import logger, some, warn
from ..pp._columns import as_labels
from ..pp._reload import ReloadedGroup

MIN_DONORS = 3
MIN_CELLS_PER_DONOR = 10


@dataclass(frozen=True)
class Samples:
    """For each group, the rows of its levels to use, in order of sample, and each row's sample number."""

    unit: str
    paired: bool
    scope: str
    rows: list[NDArray[np.int64]]
    numbers: list[NDArray[np.int64]]
    table: pd.DataFrame


def by_cell(groups: list[ReloadedGroup]) -> Samples:
    """Treat each group as one sample of independent cells."""
    rows = [np.arange(len(group.members.cells)) for group in groups]
    scope = (
        f"Cells are the unit: this compares these {len(rows[0]):,} and {len(rows[1]):,} cells, and says nothing "
        "of a population of donors. That takes a test by donor, with `sample_key`."
    )
    table = pd.DataFrame([_describe(group, "", cells) for group, cells in zip(groups, rows, strict=True)])
    return Samples("cell", False, scope, rows, [np.zeros_like(cells) for cells in rows], table)


def by_donor(obs: pd.DataFrame, sample_key: str, groups: list[ReloadedGroup]) -> Samples:
    """Split each group by donor; pair the donors if most of them are in both groups."""
    labels = as_labels(obs[sample_key])
    one, other = (_rows_by_donor(labels[group.members.cells], group.label) for group in groups)
    shared = [donor for donor in one if donor in other]
    paired = len(shared) >= MIN_DONORS and len(shared) > len(one | other) / 2
    if paired:
        if single := sorted(one.keys() ^ other.keys()):
            warn(f"The test is paired, so it leaves out donors who are in only one group: {some(single)}.")
        one, other = ({donor: rows[donor] for donor in shared} for rows in (one, other))
    elif shared:
        logger.warning("Too few donors are in both groups (%s) to pair them; the test is unpaired.", some(shared))
    if min(len(one), len(other)) < MIN_DONORS:
        raise ValueError(
            f"Too few donors: {groups[0].label!r} has {len(one)} and {groups[1].label!r} has {len(other)} with at "
            f"least {MIN_CELLS_PER_DONOR} cells, and a test by donor needs {MIN_DONORS} in each. "
            "`unit='cell'` compares the cells at hand, without speaking of a population."
        )
    design = f"{len(one)} donors, paired" if paired else f"{len(one)} against {len(other)} donors, unpaired"
    described = [
        _describe(group, donor, rows)
        for group, donors in zip(groups, (one, other), strict=True)
        for donor, rows in donors.items()
    ]
    return Samples(
        unit="donor",
        paired=paired,
        scope=f"Donors are the unit: {design}.",
        rows=[np.concatenate(list(donors.values())) for donors in (one, other)],
        numbers=[np.repeat(np.arange(len(donors)), [len(rows) for rows in donors.values()]) for donors in (one, other)],
        table=pd.DataFrame(described),
    )


def _rows_by_donor(donors: pd.Categorical, group: str) -> dict[str, NDArray[np.int64]]:
    rows = {donor: np.flatnonzero(donors.codes == code) for code, donor in enumerate(donors.categories)}
    if small := [donor for donor, found in rows.items() if 0 < len(found) < MIN_CELLS_PER_DONOR]:
        warn(f"Left out donors with fewer than {MIN_CELLS_PER_DONOR} cells in group {group!r}: {some(small)}.")
    return {donor: found for donor, found in rows.items() if len(found) >= MIN_CELLS_PER_DONOR}


def _describe(group: ReloadedGroup, donor: str, rows: NDArray) -> dict[str, object]:
    share = group.members.kept_share
    kept = 1.0 if share is None else share[rows].mean()
    return {"group": group.label, "donor": donor, "n_cells": len(rows), "share_of_counts_kept": kept}
