"""The samples' values of some statistic, as every test across samples takes them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

TINY = 1e-12
# The least and the most that a value can be.
CORRELATION, UNBOUNDED = (-1.0, 1.0), (-np.inf, np.inf)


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

    def usual_variance(self) -> NDArray[np.float64]:
        """Return the variance of a typical sample with as much information. Its own would rise with its value."""
        information = self.information.astype(np.float64)
        return np.maximum((self.variance * information**2).sum(axis=0) / information.sum(axis=0), TINY) / information


class Measured(NamedTuple):
    """One statistic in all samples."""

    features: pd.DataFrame  # the modules or genes of each, as numbers
    values: SampleValues
    rows: NDArray[np.int64] | None = None  # the features that have values, if not all do
    n_cells: NDArray[np.float64] | float = np.inf  # on which each rests, in effect
    limits: tuple[NDArray | float, float] = CORRELATION
