"""Tests every declared statistic by one design, and gives the tables that are stored."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..model.inference._donor_support import NAMED_PVAL
from ._agreement import find_agreement
from ._design import Design
from ._measurements import Samples
from ._regression import Noise, SampleValues, Tests, estimate_noise, regress
from ._statistics import STATISTICS
from ._tables import Tested, result_table, sample_tables
from ._values import Measured

# A smaller difference in the share of ambient RNA is not warned of.
_NOTABLE_AMBIENT = 0.02


class Measurements(NamedTuple):
    """The values of all statistics, and how much they vary between samples."""

    samples: Samples
    measured: dict[str, Measured]
    values: dict[str, SampleValues]  # of those, and of what the test of genes needs besides
    noise: dict[str, Noise]

    @classmethod
    def of(cls, samples: Samples, design: Design) -> Measurements:
        """Measure each statistic, and estimate its noise beyond the ``design``."""
        measured = {name: one.measure(samples) for name, one in STATISTICS.items() if one.measure}
        values = samples.dependence | {name: one.values for name, one in measured.items()}
        values["expression"] = samples.gene_expression()
        if samples.ambient is not None:
            values["ambient"] = samples.ambient
        return cls(samples, measured, values, {name: estimate_noise(own, design) for name, own in values.items()})


@dataclass(frozen=True)
class Tester:
    """One design, applied to the measurements. Only the ``testable`` genes get a test."""

    measurements: Measurements
    design: Design
    testable: NDArray[np.bool_]
    _done: dict[str, Tests] = field(default_factory=dict)

    def regress(self, name: str) -> Tests:
        """Test the values of this name."""
        if name not in self._done:
            of_modules = name == "ambient" or (name in STATISTICS and STATISTICS[name].of in ("module", "link"))
            values, noise = self.measurements.values[name], self.measurements.noise[name]
            self._done[name] = regress(values, self.design, noise, of_modules=of_modules)
        return self._done[name]

    def entries(self) -> dict[str, Any]:
        """Return the tests as the entries of a stored comparison."""
        tests, by_sample = {}, sample_tables("expression", self.measurements.values["expression"], self.design)
        for name, statistic in STATISTICS.items():
            tests[name], own = statistic.test(self) if statistic.test else self.by_regression(name)
            by_sample |= own
        return {
            "modules": self.measurements.samples.modules,
            "tests": tests,
            "by_sample": {name: table for name, table in by_sample.items() if table.size},
            **self._ambient_entries(),
        }

    def has_testable_ends(self, pairs: pd.DataFrame) -> NDArray[np.bool_]:
        """Mark the pairs of two testable genes."""
        return self.testable[pairs["gene_a"]] & self.testable[pairs["gene_b"]]

    def agreement(self) -> dict[str, float]:
        """Return how far two groups agree in the pooled edges."""
        features, values, *_ = self.measurements.measured["pair"]
        counted = features["is_pooled_edge"].to_numpy() & self.has_testable_ends(features)
        return find_agreement(values.take(counted), self.measurements.noise["pair"].spread[counted], self.design)

    def fold_changes(self) -> NDArray[np.float64]:
        """Return log2 fold changes of the mean counts, of which the expression is a logarithm after adding 1."""
        samples, expression = self.measurements.samples, self.regress("expression")
        floor = samples.detection.rate.min(axis=0)[samples.subset.positions] / 100
        low, high = np.maximum(np.exp2([expression.reference, expression.reference + expression.delta]) - 1, floor)
        return np.log2(high / low)

    def by_regression(self, name: str) -> Tested:
        """Return the table and the samples' values of a statistic that needs no more than its regression."""
        features, values, rows, n_cells, limits = self.measurements.measured[name]
        rows = np.arange(len(features)) if rows is None else rows
        results = result_table(self.regress(name), n_cells, limits).set_axis(rows)
        table = features.join(results).fillna({"carried_by": ""})
        if STATISTICS[name].of == "tie":  # they are too many to keep by sample
            return table[self.testable[table["gene"]]], {}
        return table, sample_tables(name, values, self.design, rows, len(table))

    def _ambient_entries(self) -> dict[str, Any]:
        """Return the share of ambient RNA on both sides, and a caution if that differs."""
        if "ambient" not in self.measurements.values:
            return {}
        tests = self.regress("ambient")
        reference, group = np.append(tests.reference, tests.reference + tests.delta).clip(0).tolist()
        entries: dict[str, Any] = {"ambient": {"ambient_group": group, "ambient_reference": reference}}
        if tests.pval[0] <= NAMED_PVAL and abs(group - reference) >= _NOTABLE_AMBIENT:
            entries["caution"] = (
                f"The share of ambient RNA or doublets differs{self.measurements.samples.subset.place}: "
                f"{group:.1%} against {reference:.1%}. Changes of activity and coherence that it explains are marked."
            )
        return entries
