"""The design of a comparison: its samples, their pairing, and the covariates of donors."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._columns import as_labels, as_numbers
from .._messages import TooLittleData, arg, logger, some, warn
from ..pp._cells import lacks_value
from ..pp._reload import ReloadedGroup
from ._matching import RowsByDonor, Side

MIN_DONORS = 3
MIN_CELLS_PER_DONOR = 10
# Less than this share of the difference between the groups would be left to test.
_CONFOUNDED = 0.01
_MIN_DF = 2


def by_cell(groups: Sequence[ReloadedGroup]) -> tuple[list[RowsByDonor], bool, str]:
    """Treat each group as one sample of independent cells. Return what `by_donor` does."""
    scope = (
        f"Cells are the unit: this compares these {len(groups[0].cells):,} and {len(groups[1].cells):,} cells, and "
        f"says nothing of a population of donors. That takes a test by donor, with {arg('sample_key')}."
    )
    return [{"": np.arange(len(group.cells))} for group in groups], False, scope


def by_donor(donors: pd.Series, groups: Sequence[ReloadedGroup], place: str) -> tuple[list[RowsByDonor], bool, str]:
    """Return each group's samples, whether donors are paired, as they are if most are in both groups, and the scope."""
    one, other = (_rows_by_donor(as_labels(donors.iloc[group.cells]), f"{group.label!r}{place}") for group in groups)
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
    return ([one, other], paired, f"Donors are the unit: {design}.")


def _rows_by_donor(donors: pd.Categorical, group: str) -> RowsByDonor:
    rows = {donor: np.flatnonzero(donors.codes == code) for code, donor in enumerate(donors.categories)}
    if small := [donor for donor, found in rows.items() if len(found) < MIN_CELLS_PER_DONOR]:
        warn(f"Left out donors with fewer than {MIN_CELLS_PER_DONOR} cells in group {group}: {some(small)}.")
    return {donor: rows[donor] for donor in sorted(rows.keys() - set(small))}


def donor_covariates(
    columns: Mapping[str, pd.Series], sides: Sequence[Side], *, paired: bool
) -> NDArray[np.float64] | None:
    """Return independent columns with a row per sample or, if donors are paired, per donor."""
    if not columns:
        return None
    n_in_group = len(sides[0].donors)
    blocks = {name: _by_sample(values, sides) for name, values in columns.items()}
    if paired:
        blocks = {name: block[:n_in_group] - block[n_in_group:] for name, block in blocks.items()}
        condition = np.ones(n_in_group)
        if constant := [name for name, block in blocks.items() if np.allclose(block, 0)]:
            logger.info("Pairing the donors already accounts for %s.", some(constant))
    else:
        blocks = {name: block - block.mean(axis=0) for name, block in blocks.items()}
        in_group = np.arange(n_in_group + len(sides[1].donors)) < n_in_group
        condition = in_group - in_group.mean()

    basis = _orthonormal(np.hstack(list(blocks.values())))
    culprits = [name for name, block in blocks.items() if _explains(_orthonormal(block), condition)]
    df = len(basis) - basis.shape[1] - (1 if paired else 2)
    if culprits or (_explains(basis, condition) and df >= _MIN_DF):
        first, second = (side.group.label for side in sides)
        raise TooLittleData(
            f"The condition is confounded with {some(culprits or columns)}: that alone tells the donors of {first!r} "
            f"from those of {second!r}, so no test can separate the two.",
            f"Leave it out of {arg('covariates')}, and report that a finding may be due to either.",
        )
    if df < _MIN_DF:
        raise TooLittleData(
            f"Too few donors to adjust for {some(columns)}: that takes {basis.shape[1]} of their degrees of freedom.",
            f"Give fewer {arg('covariates')}, or merge their categories.",
        )
    return basis


def _by_sample(column: pd.Series, sides: Sequence[Side]) -> NDArray[np.float64]:
    """Return each sample's mean of a number, or its share of cells with each label."""
    one, other = sides
    values = column.iloc[np.concatenate([one.group.cells, other.group.cells])]
    numbers = np.concatenate([one.samples, other.samples + len(one.donors)])
    if (missing := lacks_value(values)).any():
        donors = dict.fromkeys(np.array(one.donors + other.donors)[numbers[missing]])
        raise ValueError(
            f"obs[{column.name!r}] has no value for cells of the donors {some(donors)}. Fill it in, or leave it out of "
            f"{arg('covariates')}."
        )
    sizes = np.bincount(numbers)[:, None]
    if (measured := as_numbers(values)) is not None:
        spread = measured.std()
        return np.bincount(numbers, measured - measured.mean())[:, None] / sizes / (spread or 1)
    return pd.crosstab(numbers, as_labels(values).codes).to_numpy() / sizes


def _orthonormal(columns: NDArray) -> NDArray[np.float64]:
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, sizes > 1e-6]


def _explains(basis: NDArray, condition: NDArray) -> bool:
    return bool(np.sum((basis.T @ condition) ** 2) > (1 - _CONFOUNDED) * np.sum(condition**2))
