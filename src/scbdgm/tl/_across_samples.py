"""The steps that ``tl.compare`` and ``tl.associate`` share: from each subset's plan to its stored tests."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from anndata import AnnData

from .. import _store
from .._checks import check_choice
from .._messages import TooLittleData, arg, func, logger, some, warn, with_warnings_gathered
from .._parallel._runner import Runner
from .._samples._cells import SampledCells
from .._samples._design import Design, Plan
from .._samples._donors import warn_if_samples_share_donors
from .._samples._edge_weights import measure_edges
from .._samples._error_rates import adjust_together
from .._samples._linear_model import LinearModel
from .._samples._measurements import Adjustment, Samples
from .._samples._other_cells import Tissue
from .._samples._planner import Planner
from .._samples._testing import Measurements
from .._settings import release
from .._store import StoredComparison, Subset
from .._types import GeneSets, Unit
from ..pp._adjustment import covariate_table, strata_of
from ..pp._reload import FittedCells, ReloadedGroup
from ._gene_sets import given_modules
from ._memory import check_tests_fit
from ._state import state_counts
from ._study_modules import study_modules
from ._subset_jobs import SubsetJobs

TESTING = {
    "gene_sets": """
        Programs to test in place of the modules that are otherwise found in all groups and subsets together: a
        dict of gene lists, or a table of ``source``, ``target`` and any signed ``weight``. A set is tested where
        three of its genes are detected.
    """,
    "unit": """
        ``"donor"``, the default if the fit had a ``sample_key``, asks whether a finding holds across donors.
        ``"cell"`` asks only whether it holds in these cells.
    """,
    "paired": """
        Whether each donor is compared with itself. By default it is if most donors have several samples, unless
        their labels only count replicates, as rep1 to rep3 do.
    """,
}
# Gives the entries of a stored comparison for one design, from the subset's measurements, its groups and the cells.
DesignTest = Callable[[Design, Measurements, dict[str, ReloadedGroup], FittedCells], dict[str, Any]]
Outcomes = dict[str, StoredComparison | TooLittleData]  # by group


@dataclass(frozen=True)
class Call:
    """What all tests of one call share."""

    study: _store.Study
    cells: FittedCells
    sample_key: str | None  # None for a test by cell
    paired: bool | None
    is_by_default: bool  # whether the unit was left open
    runner: Runner

    @classmethod
    def open(
        cls, adata: AnnData, key: str, unit: Unit | None, paired: bool | None, runner: Runner, *, copy: bool
    ) -> Call:
        """Read the study, and refuse what its fit cannot give."""
        check_choice("unit", unit, ("cell", "donor", None))
        if not (paired is None or isinstance(paired, bool | np.bool_)):
            raise ValueError(f"{arg('paired')} must be True, False or None, not {paired!r}.")
        study = _store.read_study(adata, key, to_test=True)
        _store.check_writable(adata, key, copy=copy)
        cells = FittedCells.of(adata, key, study.settings, runner, with_all_genes=True)
        obs, sample_key = cells.obs_as_fitted, None if unit == "cell" else study.settings.sample_key
        if sample_key is not None:
            warn_if_samples_share_donors(obs, sample_key)
        elif unit == "cell" and paired:
            raise ValueError(f"{arg('paired')} needs the test by donor. Leave out {arg('unit')}.")
        elif unit == "donor" or paired:
            raise ValueError(
                f"A test by donor needs the donors: run {func('tl.bridge')} again with {arg('sample_key')}."
            )
        return cls(study, cells, sample_key, paired, unit is None, runner)

    def run(self, model: LinearModel, test: DesignTest, gene_sets: GeneSets | None) -> _store.Study:
        """Return the study with a test of each contrast. A term is tested in the cells of all groups."""
        planner = Planner(model, self.cells.obs_as_fitted, self.sample_key, self.paired, self.study.settings.covariates)
        reference = model.contrasts[0].reference
        groups = None if model.term else [*(contrast.group for contrast in model.contrasts), reference]
        subsets = self.study.select()
        networks = {one: one.networks if groups is None else one.networks_of(groups) for one in subsets}
        given = None if gene_sets is None else given_modules(self.cells.var, gene_sets, self.study)
        number = max((one.call + 1 for _, one in _store.latest_comparisons(subsets)), default=0)
        identity = {
            "call": number,
            "reference": reference,
            "term": model.term and model.term.name,
            "unit": "donor" if self.sample_key else "cell",
        }

        def plan_subset(subset: Subset) -> Plan:
            cells = np.sort(np.concatenate([np.empty(0, np.int64), *self.cells.by_network(subset, networks[subset])]))
            return planner.plan(cells, subset.place)

        is_study = len(subsets) > 1 or len(groups or ()) > 2
        plans = with_warnings_gathered(lambda: {subset: plan_subset(subset) for subset in subsets}, gather=is_study)
        _check_something_is_left({subset: own.designs for subset, own in plans.items()})
        covariates = self.cells.obs_as_fitted[list(self.study.settings.covariates)]
        n_strata = len(strata_of(covariates, np.flatnonzero(self.cells.used)))
        check_tests_fit(plans, networks, given, self.runner, n_strata=n_strata)
        jobs = SubsetJobs(networks, self.cells, self.runner)
        tissue = jobs.run_once(Tissue.of, "Sampling cell types") if self.study.settings.within else None
        job = _SubsetTest(test, given or study_modules(jobs), tissue, model.tested, identity)
        tested = with_warnings_gathered(lambda: list(jobs.run(job, plans, "Testing subsets")), gather=is_study)
        outcomes = {subset: job.with_own_modules(own) for subset, own in zip(subsets, tested, strict=True)}
        return self.study.with_subsets(self._with_outcomes(outcomes, identity))

    def _with_outcomes(self, outcomes: dict[Subset, Outcomes], identity: dict[str, Any]) -> list[Subset]:
        """Return the subsets with the call's comparisons, and its reasons for the ones that could not be made."""
        if reasons := _check_something_is_left(outcomes):
            warn(f"Not compared: {reasons}. {func('get.overview')} lists them.")
        made = [one for own in outcomes.values() for one in own.values() if isinstance(one, StoredComparison)]
        # Whoever asked for a test by cell knows its scope.
        (logger.warning if self.is_by_default and self.sample_key is None else logger.info)(made[0].scope)
        tested = adjust_together(made)
        if cautions := list(dict.fromkeys(one.caution for one in tested if one.caution)):
            warn("\n".join(cautions))
        adjusted = iter(tested)
        return [
            subset.with_outcomes(
                [
                    _store.Uncompared(group=label, reason=one.reason, **identity)
                    if isinstance(one, TooLittleData)
                    else next(adjusted)
                    for label, one in own.items()
                ]
            )
            for subset, own in outcomes.items()
        ]


@dataclass(frozen=True)
class _SubsetTest:
    """Measures a subset's samples and tests each design of its plan, in any process."""

    test: DesignTest
    modules: _store.Modules
    tissue: Tissue | None
    tested_columns: Sequence[str]
    identity: dict[str, Any]

    def __call__(self, cells: FittedCells, subset: Subset, plan: Plan, runner: Runner) -> Outcomes:
        if plan.noise is None:
            return dict(plan.designs)  # type: ignore[arg-type]
        loaded = {group.label: group for group in cells.reload(subset, subset.networks)}
        found = self._measure(cells, subset, plan, list(loaded.values()), runner)

        def test_design(label: str) -> StoredComparison | TooLittleData:
            if not isinstance(design := plan.designs[label], Design):
                return design
            try:
                entries = design.record | self.test(design, found, loaded, cells)
            except TooLittleData as error:
                return error
            return StoredComparison(release=release(), **(self.identity | entries))

        return {label: test_design(label) for label in plan.designs}

    def with_own_modules(self, outcomes: Outcomes) -> Outcomes:
        """Replace a worker's copy of the modules, so that they are stored once."""
        return {
            label: replace(one, modules=self.modules) if isinstance(one, StoredComparison) else one
            for label, one in outcomes.items()
        }

    def _measure(
        self, cells: FittedCells, subset: Subset, plan: Plan, groups: list[ReloadedGroup], runner: Runner
    ) -> Measurements:
        assert plan.noise is not None
        # The fit estimated depth in each group apart, and a sample's values must not depend on its group.
        sampled = SampledCells.of(cells, list(plan.samples["cells"]), as_totals=True)
        # What is tested must not be taken out beforehand.
        names = [name for name in subset.settings.covariates if name not in self.tested_columns]
        settings = replace(subset.settings, covariates=names, sample_key=None, adjust_depth=False)
        covariates = covariate_table(cells.obs_as_fitted, sampled.positions, sampled.size, None, settings).tocsr()
        strata = np.zeros(len(cells.obs), np.int64)
        for number, own in enumerate(strata_of(cells.obs_as_fitted[names], sampled.positions)):
            strata[own] = number
        adjustment = Adjustment(covariates, strata[sampled.positions])
        state = state_counts(subset, cells, groups, sampled.positions)
        edges = measure_edges(subset, groups, sampled, cells.obs_as_fitted, names, runner)
        labels = plan.samples["group"]
        samples = Samples.of(
            subset, cells, state, sampled, labels, adjustment, self.modules, edges, self.tissue, runner
        )
        return Measurements.of(samples, plan.noise)


def _check_something_is_left(outcomes: dict[Subset, dict[str, Any]]) -> str:
    """List the tests that cannot be made, or refuse if that is all of them."""
    failed = {
        f"{label!r}{subset.place}": one
        for subset, own in outcomes.items()
        for label, one in own.items()
        if isinstance(one, TooLittleData)
    }
    listed = some((f"{name} ({error.reason.rstrip('.')})" for name, error in failed.items()), 4)
    if len(failed) == sum(map(len, outcomes.values())):
        first = next(iter(failed.values()))
        if len(failed) == 1:
            raise first
        raise ValueError(f"Nothing can be compared. {first} All reasons: {listed}.") from first
    return listed
