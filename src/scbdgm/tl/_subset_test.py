"""The job of one subset: to measure its samples, unless their values were kept, and to test each design."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import TooLittleData, noting_warnings
from .._parallel._runner import Runner
from .._samples._cells import SampledCells
from .._samples._design import Design, Plan
from .._samples._edge_weights import measure_edges
from .._samples._measurements import Measurements
from .._samples._other_cells import Tissue
from .._samples._samples import Adjustment, Samples
from .._samples._testing import Tester, estimate_all_noise
from .._settings import release
from .._store import Modules, StoredComparison, Subset
from ..pp._adjustment import covariate_table, strata_of
from ..pp._reload import FittedCells, StackedGroups
from ._state import state_counts

# Gives the entries of a stored comparison for one design, given `var`.
DesignTest = Callable[[Tester, pd.DataFrame], dict[str, Any]]
Outcomes = dict[str, StoredComparison | TooLittleData]  # by group


class Order(NamedTuple):
    """What a subset's job is given."""

    plan: Plan
    kept: Measurements | None  # by an earlier call, for the plan's samples
    room: float  # the most bytes of new values that are kept

    @property
    def must_measure(self) -> bool:
        """Whether it reads the cells."""
        return self.kept is None and self.plan.noise is not None


@dataclass(frozen=True)
class SubsetTest:
    """Runs in any process."""

    test: DesignTest
    modules: Modules
    tissue: Tissue | None
    covariates: Sequence[str]  # of the fit, for which the values allow
    identity: Mapping[str, Any]

    def __call__(
        self, cells: FittedCells, subset: Subset, order: Order, runner: Runner
    ) -> tuple[Outcomes, Measurements | None]:
        """Return each design's outcome, and any new values that are worth keeping."""
        plan, found, to_keep = order.plan, order.kept, None
        if plan.noise is None:
            return dict(plan.designs), None  # type: ignore[arg-type]
        if found is None:
            with noting_warnings() as warnings:
                found = self._measure(cells, subset, plan, runner)
            # Values that came with a warning are measured again, so that it is said again.
            to_keep = found if found.n_bytes <= order.room and not warnings else None
        noise, all_genes = estimate_all_noise(found, plan.noise), np.ones(len(subset.labels), bool)

        def test_design(design: Design | TooLittleData) -> StoredComparison | TooLittleData:
            if isinstance(design, TooLittleData):
                return design
            try:
                entries = self.test(Tester(subset, self.modules, found, noise, design, all_genes), cells.var)
            except TooLittleData as error:
                return error
            return StoredComparison(release=release(), **{**self.identity, **design.record, **entries})

        return {label: test_design(design) for label, design in plan.designs.items()}, to_keep

    def with_own_modules(self, outcomes: Outcomes) -> Outcomes:
        """Replace a worker's copy of the modules, so that they are stored once."""
        return {
            label: replace(one, modules=self.modules) if isinstance(one, StoredComparison) else one
            for label, one in outcomes.items()
        }

    def _measure(self, cells: FittedCells, subset: Subset, plan: Plan, runner: Runner) -> Measurements:
        obs, groups = cells.obs_as_fitted, cells.reload(subset, subset.networks)
        # The fit estimated depth in each group apart, and a sample's values must not depend on its group.
        sampled = SampledCells.of(cells, list(plan.samples["cells"]), as_totals=True)
        stacked = StackedGroups.of(groups, sampled.positions)
        state = state_counts(subset, cells, groups, stacked.counts, sampled.positions)
        edges = measure_edges(subset, groups, stacked, sampled, obs, self.covariates, runner)
        adjustment = self._adjustment(obs, subset, sampled)
        labels = _commonest_groups(sampled, stacked.groups, subset.groups)
        samples = Samples.of(
            subset, cells, state, sampled, labels, adjustment, self.modules, edges, self.tissue, runner
        )
        n_detected = sampled.add_up(stacked.levels, stacked.levels.data > 0).astype(np.int32)
        return Measurements.of(samples, n_detected, self.tissue)

    def _adjustment(self, obs: pd.DataFrame, subset: Subset, sampled: SampledCells) -> Adjustment:
        settings = replace(subset.settings, covariates=self.covariates, sample_key=None, adjust_depth=False)
        strata = np.zeros(len(obs), np.int64)
        for number, own in enumerate(strata_of(obs[list(self.covariates)], sampled.positions)):
            strata[own] = number
        table = covariate_table(obs, sampled.positions, sampled.size, None, settings)
        return Adjustment(table.tocsr(), strata[sampled.positions])


def _commonest_groups(cells: SampledCells, groups: NDArray[np.int64], labels: Sequence[str]) -> NDArray[np.object_]:
    """Return the group of the fit to which most of each sample's cells belong."""
    sizes = np.zeros((len(cells.n_cells), len(labels)))
    np.add.at(sizes, (cells.samples, groups), 1)
    return np.array(labels, object)[sizes.argmax(axis=1)]
