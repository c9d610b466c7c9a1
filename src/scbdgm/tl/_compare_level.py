"""Compares groups in one level of ``within``, from their counts to what is stored."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _store
from .._messages import TooLittleData, some
from .._parallel._runner import Runner
from ..model.inference._random_effects import Contrast
from ..pp._reload import ReloadedGroup
from ._common_modules import common_modules
from ._compare_genes import compare_genes_and_modules
from ._compare_pairs import pair_columns
from ._donor_covariates import donor_covariates
from ._matching import MatchedSide, describe_genes, match_sides
from ._samples import by_cell, by_donor

Outcome = _store.StoredComparison | TooLittleData


@dataclass(frozen=True)
class Call:
    """What all comparisons of one call share."""

    obs: pd.DataFrame
    number: int
    reference: str
    unit: str
    covariates: dict[str, pd.Series]
    match_depth: bool
    runner: Runner
    seed: int

    def n_donors(self, result: _store.Result) -> int:
        """Return the most samples that one group can have."""
        return self.obs[result.params["sample_key"]].nunique() if self.unit == "donor" else 1


def compare_in_level(
    call: Call,
    result: _store.Result,
    groups: dict[str, ReloadedGroup],
    labels: list[str],
    membership: pd.DataFrame | None,
) -> list[Outcome]:
    """Compare each of ``labels`` with the reference, all on the same modules: those given, or else those found."""
    lock = threading.Lock()

    def modules() -> pd.DataFrame:
        """Look for modules once, and only if some group can be compared."""
        nonlocal membership
        with lock:
            if membership is None:
                membership = common_modules(call.obs, result, list(groups.values()), call.runner)
            return membership

    def compare_group(label: str) -> Outcome:
        if absent := [name for name in (label, call.reference) if name not in groups]:
            return TooLittleData(f"Too few cells: {absent[0]!r} has no network here.")
        try:
            return _compare_two(call, result, [groups[label], groups[call.reference]], modules)
        except TooLittleData as error:
            return error

    return call.runner.overlap(compare_group, labels, "Comparing groups")


def _compare_two(
    call: Call, result: _store.Result, groups: list[ReloadedGroup], modules: Callable[[], pd.DataFrame]
) -> _store.StoredComparison:
    obs, params = call.obs, result.params
    is_by_donor = call.unit == "donor"
    samples = by_donor(obs, params["sample_key"], groups, result.place) if is_by_donor else by_cell(obs, groups)
    contrast = Contrast(is_by_donor, samples.paired, donor_covariates(call.covariates, samples))
    sides = match_sides(obs, result, samples, match_depth=call.match_depth)
    genes = describe_genes(result, sides)

    testable = (genes["untestable"] == "").to_numpy()
    match_expression = bool(call.match_depth and params["log_levels"])
    pairs = pair_columns(
        result, sides, testable, contrast, call.runner, seed=call.seed, match_expression=match_expression
    )
    membership = modules()
    in_both = testable & (genes["expression"] == "").to_numpy()
    tests = compare_genes_and_modules(obs, result, sides, in_both, membership, contrast, call.runner)
    return _store.StoredComparison(
        group=groups[0].label,
        reference=groups[1].label,
        unit=samples.unit,
        paired=samples.paired,
        scope=samples.scope + (f" Adjusted for {some(call.covariates)}." if call.covariates else ""),
        samples=pd.concat([_describe_samples(side) for side in sides], ignore_index=True),
        genes=genes.join(tests.genes),
        pairs=pairs,
        call=call.number,
        modules=tests.modules if len(membership) else None,
        membership=membership if len(membership) else None,
        by_sample=tests.by_sample,
    )


def _describe_samples(side: MatchedSide) -> pd.DataFrame:
    sizes = np.bincount(side.samples)
    kept = np.bincount(side.samples, side.thinning.by_cell) / sizes
    return pd.DataFrame(
        {"group": side.group.label, "donor": side.donors, "n_cells": sizes, "share_of_counts_kept": kept}
    )
