"""Compares groups in one subset, from their counts to what is stored."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _store
from .._messages import TooLittleData, some
from .._parallel._runner import Runner
from .._samples._design import by_cell, by_donor, donor_covariates
from .._samples._genes import compare_genes_and_modules
from .._samples._matching import Side, describe_genes, match_sides
from .._samples._pairs import compare_all_pairs
from .._samples._regression import Design
from .._types import Unit
from ..pp._reload import ReloadedGroup
from ._common_modules import common_modules


@dataclass(frozen=True)
class Call:
    """What all comparisons of one call share."""

    obs: pd.DataFrame
    number: int
    reference: str
    unit: Unit
    covariates: dict[str, pd.Series]
    match_depth: bool
    runner: Runner
    seed: int


def compare_in_subset(
    call: Call,
    subset: _store.Subset,
    groups: dict[str, ReloadedGroup],
    labels: list[str],
    membership: pd.DataFrame | None,
) -> list[_store.StoredComparison | TooLittleData]:
    """Compare each of ``labels`` with the reference, all on the same modules: those given, or else those found."""
    lock = threading.Lock()

    def modules() -> pd.DataFrame:
        """Look for modules once, and only if some group can be compared."""
        nonlocal membership
        with lock:
            if membership is None:
                membership = common_modules(call.obs, subset, list(groups.values()), call.runner)
            return membership

    def compare_group(label: str) -> _store.StoredComparison | TooLittleData:
        if absent := [name for name in (label, call.reference) if name not in groups]:
            return TooLittleData(f"Too few cells: {absent[0]!r} has no network here.")
        try:
            return _compare_two(call, subset, [groups[label], groups[call.reference]], modules)
        except TooLittleData as error:
            return error

    return call.runner.overlap(compare_group, labels, "Comparing groups")


def _compare_two(
    call: Call, subset: _store.Subset, groups: list[ReloadedGroup], modules: Callable[[], pd.DataFrame]
) -> _store.StoredComparison:
    obs, settings = call.obs, subset.settings
    is_by_donor = call.unit == "donor"
    rows, paired, scope = by_donor(obs[settings.sample_key], groups, subset.place) if is_by_donor else by_cell(groups)
    sides = match_sides(obs, subset, groups, rows, match_depth=call.match_depth)
    design = Design(is_by_donor, paired, donor_covariates(call.covariates, sides, paired=paired))
    genes = describe_genes(subset, sides)

    testable = (genes["untestable"] == "").to_numpy()
    match_expression = bool(call.match_depth and settings.log_levels)
    pairs = compare_all_pairs(
        subset, sides, testable, design, call.runner, seed=call.seed, match_expression=match_expression
    )
    membership = modules()
    in_both = testable & (genes["expression"] == "").to_numpy()
    tests = compare_genes_and_modules(obs, subset, sides, in_both, membership, design, call.runner)
    return _store.StoredComparison(
        group=groups[0].label,
        reference=groups[1].label,
        unit=call.unit,
        paired=paired,
        scope=scope + (f" Adjusted for {some(call.covariates)}." if call.covariates else ""),
        samples=pd.concat([_describe_samples(side) for side in sides], ignore_index=True),
        genes=genes.join(tests.genes),
        pairs=pairs,
        call=call.number,
        modules=tests.modules if len(membership) else None,
        membership=membership if len(membership) else None,
        by_sample=tests.by_sample,
    )


def _describe_samples(side: Side) -> pd.DataFrame:
    sizes = np.bincount(side.samples)
    kept = np.bincount(side.samples, side.thinning.by_cell) / sizes
    return pd.DataFrame(
        {"group": side.group.label, "donor": side.donors, "n_cells": sizes, "share_of_counts_kept": kept}
    )
