"""Tests and samples' values in the form in which they are stored."""

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..model.inference._donor_support import carriers
from ._design import Design
from ._power import VARIANCES
from ._regression import SampleValues, Tests
from ._values import Measured

# A row per feature, and tables of samples x features by name.
Tested: TypeAlias = tuple[pd.DataFrame, dict[str, NDArray]]


def result_table(tests: Tests, measured: Measured, *, is_correlation: bool) -> pd.DataFrame:
    """Return a row for each feature.

    Noise, or a straight line, can carry a value beyond what is possible. Both values then move inside together.
    """
    lowest, highest = (-1, 1) if is_correlation else (measured.lowest, np.inf)
    delta, ci_low, ci_high = np.clip([tests.delta, tests.ci_low, tests.ci_high], lowest - highest, highest - lowest)
    reference = np.clip(tests.reference, lowest - delta.clip(max=0), highest - delta.clip(0))
    return pd.DataFrame(
        {
            "value_group": np.clip(reference + delta, lowest, highest),
            "value_reference": reference,
            "se": tests.se,
            "ci_low": ci_low,
            "ci_high": ci_high,
            "z": tests.z,
            "donor_share": tests.donor_share,
            "carried_by": carriers(tests.donor_share, measured.n_cells, tests.pval),
            **dict(zip(VARIANCES, tests.variances.astype(np.float32), strict=True)),
            "df": np.float32(tests.df),
        }
    )


def sample_tables(
    name: str, values: SampleValues, design: Design, columns: NDArray | None = None, width: int = 0
) -> dict[str, NDArray]:
    """Return the design's samples x features, and their errors; with ``columns``, at those places in a wider table."""
    rows = design.samples.index
    tables = np.array([values.readings[0, rows], np.sqrt(values.usual_variance()[rows])], np.float32)
    if columns is not None:
        tables, own = np.full((2, len(rows), width), np.nan, np.float32), tables
        tables[..., columns] = own
    return {name: tables[0], f"{name}_se": tables[1]}
