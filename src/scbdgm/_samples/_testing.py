"""Tests every declared statistic by one design, and gives the tables that are stored."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._store import Modules, Subset
from ..model.inference._donor_support import NAMED_PVAL
from ._agreement import find_agreement
from ._design import Design
from ._measurements import Measurements
from ._regression import Noise, Tests, estimate_noise, regress
from ._statistics import STATISTICS
from ._tables import Tested, result_table, sample_tables
from ._values import Measured

# A smaller difference in the share of ambient RNA is not warned of.
_NOTABLE_AMBIENT = 0.02


def estimate_all_noise(measurements: Measurements, design: Design) -> dict[str, Noise]:
    """Estimate how much each kind of value varies between samples, beyond the design."""
    return {name: estimate_noise(one.values, design) for name, one in measurements.measured.items()}


@dataclass(frozen=True)
class Tester:
    """One design, applied to a subset's measurements."""

    subset: Subset
    modules: Modules
    measurements: Measurements
    noise: dict[str, Noise]
    design: Design
    testable: NDArray[np.bool_]  # the genes that get a test
    _done: dict[str, Tests] = field(default_factory=dict, init=False)

    @property
    def measured(self) -> dict[str, Measured]:
        """The samples' values, by name."""
        return self.measurements.measured

    def features(self, name: str) -> pd.DataFrame:
        """Return those of a declared statistic."""
        features = self.measured[name].features
        assert features is not None
        return features

    def regress(self, name: str) -> Tests:
        """Test the values of this name."""
        if name not in self._done:
            one = self.measured[name]
            self._done[name] = regress(one.values, self.design, self.noise[name], of_modules=one.of_modules)
        return self._done[name]

    def entries(self) -> dict[str, Any]:
        """Return the tests as the entries of a stored comparison."""
        tests, by_sample = {}, sample_tables("expression", self.measured["expression"].values, self.design)
        for name, statistic in STATISTICS.items():
            tests[name], own = statistic.test(self) if statistic.test else self.by_regression(name)
            by_sample |= own
        return {
            "modules": self.modules,
            "tests": tests,
            "by_sample": {name: table for name, table in by_sample.items() if table.size},
            **self._ambient_entries(),
        }

    def has_testable_ends(self, pairs: pd.DataFrame) -> NDArray[np.bool_]:
        """Mark the pairs of two testable genes."""
        return self.testable[pairs["gene_a"]] & self.testable[pairs["gene_b"]]

    def agreement(self) -> dict[str, float]:
        """Return how far two groups agree in the pooled edges."""
        features, values = self.features("pair"), self.measured["pair"].values
        counted = features["is_pooled_edge"].to_numpy() & self.has_testable_ends(features)
        return find_agreement(values.take(counted), self.noise["pair"].spread[counted], self.design)

    def fold_changes(self) -> NDArray[np.float64]:
        """Return log2 fold changes of the mean counts, of which the expression is a logarithm after adding 1."""
        expression = self.regress("expression")
        floor = self.measurements.detection.rate.min(axis=0)[self.subset.positions] / 100
        low, high = np.maximum(np.exp2([expression.reference, expression.reference + expression.delta]) - 1, floor)
        return np.log2(high / low)

    def by_regression(self, name: str) -> Tested:
        """Return the table and the samples' values of a statistic that needs no more than its regression."""
        measured, features = self.measured[name], self.features(name)
        rows = np.arange(len(features)) if measured.rows is None else measured.rows
        results = result_table(self.regress(name), measured, is_correlation=STATISTICS[name].is_correlation)
        table = features.join(results.set_axis(rows))
        if len(rows) < len(features):
            table = table.fillna({"carried_by": ""})
        if STATISTICS[name].of == "tie":  # they are too many to keep by sample
            return table[self.testable[table["gene"]]], {}
        return table, sample_tables(name, measured.values, self.design, rows, len(table))

    def _ambient_entries(self) -> dict[str, Any]:
        """Return the share of ambient RNA on both sides, and a caution if that differs."""
        if "ambient" not in self.measured:
            return {}
        tests = self.regress("ambient")
        reference, group = np.append(tests.reference, tests.reference + tests.delta).clip(0).tolist()
        entries: dict[str, Any] = {"ambient": {"ambient_group": group, "ambient_reference": reference}}
        if tests.pval[0] <= NAMED_PVAL and abs(group - reference) >= _NOTABLE_AMBIENT:
            entries["caution"] = (
                f"The share of ambient RNA or doublets differs{self.subset.place}: "
                f"{group:.1%} against {reference:.1%}. Changes of activity and coherence that it explains are marked."
            )
        return entries
