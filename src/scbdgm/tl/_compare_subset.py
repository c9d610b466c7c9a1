"""Compares groups in one subset, from their counts to what is stored."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import _store
from .._input._rows import CountsBySubset
from .._messages import TooLittleData, some
from .._parallel._runner import Runner
from .._samples._design import by_cell, by_donor, donor_covariates
from .._samples._genes import compare_genes_and_modules
from .._samples._matching import Side, describe_genes, match_sides
from .._samples._pairs import compare_all_pairs
from .._samples._regression import Design
from .._types import Unit
from ..pp._reload import ReloadedGroup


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
    modules: _store.Modules,
    counts: CountsBySubset,
) -> list[_store.StoredComparison | TooLittleData]:
    """Compare each of ``labels`` with the reference, all on the same modules."""

    def compare_group(label: str) -> _store.StoredComparison | TooLittleData:
        if absent := [name for name in (label, call.reference) if name not in groups]:
            return TooLittleData(f"Too few cells: {absent[0]!r} has no network here.")
        try:
            return _compare_two(call, subset, [groups[label], groups[call.reference]], modules, counts)
        except TooLittleData as error:
            return error

    return call.runner.overlap(compare_group, labels, "Comparing groups")


def _compare_two(
    call: Call, subset: _store.Subset, groups: list[ReloadedGroup], modules: _store.Modules, counts: CountsBySubset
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
    in_both = testable & (genes["expression"] == "").to_numpy()
    tests = compare_genes_and_modules(obs, subset, sides, in_both, modules, counts, design, call.runner)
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
        modules=modules,
        module_tests=tests.modules,
        switched=tests.switched,
        by_sample=tests.by_sample,
    )


def _describe_samples(side: Side) -> pd.DataFrame:
    sizes = np.bincount(side.samples)
    kept = np.bincount(side.samples, side.thinning.by_cell) / sizes
    return pd.DataFrame(
        {"group": side.group.label, "donor": side.donors, "n_cells": sizes, "share_of_counts_kept": kept}
    )
