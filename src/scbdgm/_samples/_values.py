"""The samples' values of some statistic, as every test across samples takes them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

TINY = 1e-12


@dataclass(frozen=True)
class SampleValues:
    """Samples x features, computed without regard to the samples' groups.

    More counts show more dependence, so a value allows for its genes' expression in the sample. That can have changed
    by a factor or by an amount, and there is a reading for each. A finding must hold in both, and in between.
    """

    readings: NDArray[np.floating]  # 2 x samples x features
    variance: NDArray[np.floating]  # from the sample's own cells
    information: NDArray[np.floating]  # about the number of its cells

    def take(self, features: NDArray | slice) -> SampleValues:
        """Keep some of the features."""
        return SampleValues(self.readings[..., features], self.variance[:, features], self.information[:, features])

    def less(self, part: NDArray) -> SampleValues:
        """Take samples x features off both readings."""
        return SampleValues(self.readings - part, self.variance, self.information)

    def of_samples(self, rows: NDArray[np.int64] | slice) -> SampleValues:
        """Put the samples in another order, laid out as stored values are, so that sums round alike."""
        tables = self.readings[:, rows], self.variance[rows], self.information[rows]
        return SampleValues(*map(np.ascontiguousarray, tables))

    def usual_variance(self) -> NDArray[np.float64]:
        """Return the variance of a typical sample with as much information. Its own would rise with its value."""
        information = self.information.astype(np.float64)
        return np.maximum((self.variance * information**2).sum(axis=0) / information.sum(axis=0), TINY) / information


class Measured(NamedTuple):
    """One statistic in all samples."""

    values: SampleValues
    features: pd.DataFrame | None = None  # the modules or genes of each, as numbers, if it has a table of its own
    rows: NDArray[np.int64] | None = None  # the features that have values, if not all do
    n_cells: NDArray[np.float64] | float = np.inf  # on which each rests, in effect
    lowest: NDArray[np.float64] | float = -np.inf  # that a value can be, if it is no correlation
    of_modules: bool = False  # as `regress` takes it
