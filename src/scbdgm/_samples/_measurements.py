"""All values of a subset's samples, whatever their design. A test needs nothing else of the cells."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._detection import Detection
from ._other_cells import Tissue
from ._rewiring import GeneTies
from ._samples import Samples
from ._statistics import STATISTICS
from ._values import Measured


class Measurements(NamedTuple):
    """The values of the declared statistics, and what their tests need besides."""

    measured: dict[str, Measured]
    linked: NDArray[np.int64]  # the modules that have ties and links
    gene_ties: GeneTies
    detection: Detection
    n_detected: NDArray[np.int32]  # samples x fitted genes: the cells above the lowest level
    is_richer_in_soup: NDArray[np.bool_] | None  # by module with a coherence, if ambient RNA can be told

    @classmethod
    def of(cls, samples: Samples, n_detected: NDArray[np.int32], tissue: Tissue | None) -> Measurements:
        """Measure each statistic."""
        measured = samples.shared | {name: one.measure(samples) for name, one in STATISTICS.items() if one.measure}
        pseudobulk, is_richer = samples.pseudobulk, None
        if tissue is not None and (ambient := tissue.ambient_share(pseudobulk)) is not None:
            part = tissue.ambient_part(pseudobulk, ambient.readings[0, :, 0], samples.members[:, samples.expressed])
            measured["ambient"] = Measured(ambient, of_modules=True)
            measured["activity without ambient"] = Measured(measured["activity"].values.less(part), of_modules=True)
            is_richer = tissue.is_richer(pseudobulk, samples.members[:, samples.coherent])
        found = cls(measured, samples.linked, GeneTies.of(samples.partners), samples.detection, n_detected, is_richer)
        return found.of_samples(slice(None))

    @property
    def n_bytes(self) -> int:
        """About how much room they take."""
        of_groups = sum(table.nbytes for table in self.detection)
        return (
            of_groups + self.n_detected.nbytes + sum(2 * one.values.readings.nbytes for one in self.measured.values())
        )

    def of_samples(self, rows: NDArray[np.int64] | slice) -> Measurements:
        """Put the samples in another order."""
        measured = {name: one._replace(values=one.values.of_samples(rows)) for name, one in self.measured.items()}
        return self._replace(measured=measured, n_detected=self.n_detected[rows])
