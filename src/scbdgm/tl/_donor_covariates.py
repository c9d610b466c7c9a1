"""Covariates of the test by donor, such as batch or age."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import TooLittleData, arg, logger, some
from ..pp._cells import lacks_value
from ..pp._columns import as_labels, as_numbers
from ._samples import Samples

# Less than this share of the difference between the groups would be left to test.
_CONFOUNDED = 0.01
_MIN_DF = 2


def donor_covariates(columns: Mapping[str, pd.Series], samples: Samples) -> NDArray[np.float64] | None:
    """Return independent columns with a row per sample or, if donors are paired, per donor."""
    if not columns:
        return None
    n_in_group = len(samples.sides[0].donors)
    blocks = {name: _by_sample(values, samples) for name, values in columns.items()}
    if samples.paired:
        blocks = {name: block[:n_in_group] - block[n_in_group:] for name, block in blocks.items()}
        condition = np.ones(n_in_group)
        if constant := [name for name, block in blocks.items() if np.allclose(block, 0)]:
            logger.info("Pairing the donors already accounts for %s.", some(constant))
    else:
        blocks = {name: block - block.mean(axis=0) for name, block in blocks.items()}
        in_group = np.arange(n_in_group + len(samples.sides[1].donors)) < n_in_group
        condition = in_group - in_group.mean()

    basis = _orthonormal(np.hstack(list(blocks.values())))
    culprits = [name for name, block in blocks.items() if _explains(_orthonormal(block), condition)]
    df = len(basis) - basis.shape[1] - (1 if samples.paired else 2)
    if culprits or (_explains(basis, condition) and df >= _MIN_DF):
        first, second = (side.group.label for side in samples.sides)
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


def _by_sample(column: pd.Series, samples: Samples) -> NDArray[np.float64]:
    """Return each sample's mean of a number, or its share of cells with each label."""
    one, other = samples.sides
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
