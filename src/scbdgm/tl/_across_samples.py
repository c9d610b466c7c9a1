"""The steps that ``tl.compare`` and ``tl.associate`` share: from each subset's plan to its stored tests."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from anndata import AnnData

from .. import _store
from .._checks import check_choice
from .._messages import TooLittleData, arg, func, logger, some, warn, with_warnings_gathered
from .._parallel._runner import Runner
from .._samples._design import Plan
from .._samples._donors import warn_if_samples_share_donors
from .._samples._error_rates import adjust_together
from .._samples._linear_model import LinearModel
from .._samples._other_cells import Tissue
from .._samples._planner import Planner
from .._store import StoredComparison, Subset
from .._types import GeneSets, Unit
from ..pp._adjustment import strata_of
from ..pp._reload import FittedCells
from ._gene_sets import given_modules
from ._kept_values import KeptValues
from ._memory import check_tests_fit
from ._study_modules import study_modules
from ._subset_jobs import SubsetJobs
from ._subset_test import DesignTest, Outcomes, SubsetTest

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
        networks = {one: [own for own in one.networks if groups is None or own.group in groups] for one in subsets}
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
        # What is tested must not be taken out beforehand.
        covariates = [name for name in self.study.settings.covariates if name not in model.tested]
        fitted_groups = sorted({network.group for own in networks.values() for network in own})
        kept = KeptValues(self.study, self.cells, given, fitted_groups, covariates)
        orders = {subset: kept.order(subset, plan) for subset, plan in plans.items()}
        must_measure = any(one.must_measure for one in orders.values())
        check_tests_fit(plans, networks, given, self.runner, n_strata=self._count_strata())

        jobs = SubsetJobs(networks, self.cells, self.runner)
        modules = given or kept.modules or study_modules(jobs)
        tissue = (
            jobs.run_once(Tissue.of, "Sampling cell types") if self.study.settings.within and must_measure else None
        )
        job = SubsetTest(test, modules, tissue, covariates, identity)
        tested = with_warnings_gathered(lambda: list(jobs.run(job, orders, "Testing subsets")), gather=is_study)
        outcomes = {subset: job.with_own_modules(own) for subset, (own, _) in zip(subsets, tested, strict=True)}
        values = kept.updated(modules, {subset: new for subset, (_, new) in zip(subsets, tested, strict=True)})
        return replace(self.study.with_subsets(self._with_outcomes(outcomes, identity)), kept_values=values)

    def _count_strata(self) -> int:
        covariates = self.cells.obs_as_fitted[list(self.study.settings.covariates)]
        return len(strata_of(covariates, np.flatnonzero(self.cells.used)))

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
