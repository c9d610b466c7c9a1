"""The depth of antibodies: a cell's background of unspecific binding, which says nothing of its RNA."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._counts import Counts
from .._input._features import is_antibody
from ._depth import estimate_depths

# Where the median stained cell has this many counts, a cell with none was not stained.
_NEVER_ZERO = 30


@dataclass(frozen=True)
class Antibodies:
    """All antibodies of a matrix, fitted or not."""

    marks: NDArray[np.bool_]  # by feature of `var`
    totals: NDArray[np.float64]  # by cell

    @classmethod
    def of(cls, var: pd.DataFrame, counts: Counts) -> Antibodies:
        """Sum each cell's counts of them."""
        marks, totals = is_antibody(var) & (counts.columns >= 0), np.zeros(len(counts.gene_totals))
        for cells, rows in counts.read(np.flatnonzero(marks), "Summing antibodies"):
            totals[cells] = rows @ np.ones(rows.shape[1])
        return cls(marks, totals)

    @property
    def unstained(self) -> NDArray[np.bool_]:
        """The cells whose zeros are no measurement, as after joining a sample without antibodies."""
        is_zero = self.totals == 0
        return is_zero & (not is_zero.all() and np.median(self.totals[~is_zero]) >= _NEVER_ZERO)

    def depths(self, counts: Counts, strata: Sequence[NDArray[np.int64]], names: pd.Index) -> NDArray[np.float64]:
        """Estimate it as that of RNA is. Antibodies that vary least weigh most, and so markers hardly count."""
        strata = [cells for cells in strata if self.totals[cells].any()]
        if not strata:
            return np.ones(len(names))
        depths = estimate_depths(counts, np.flatnonzero(self.marks), self.marks, self.totals, strata, names)
        return np.nan_to_num(depths, nan=np.nanmin(depths))
