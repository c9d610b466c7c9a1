"""Tests each gene's coupling, and each module's activity and coherence."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._input._rows import CountsBySubset
from .._parallel._runner import Runner
from ..pp._adjustment import covariate_table
from ..pp._thinning import expected_levels
from ._activity import detect, expressed_members, is_carried_by_few, mean_expression, switched_genes
from ._cells import SampledCells
from ._coupling import N_FOLDS, CouplingInput, coupling_and_coherence
from ._matching import Side
from ._regression import Design, Differences, SampleValues, compare_groups
from ._residual_levels import ResidualLevels

BothGroups = tuple[SampleValues, SampleValues]


@dataclass(frozen=True)
class GeneTests:
    """The columns and arrays that a comparison stores."""

    genes: pd.DataFrame
    modules: pd.DataFrame
    switched: pd.DataFrame
    by_sample: dict[str, NDArray]


def compare_genes_and_modules(
    obs: pd.DataFrame,
    subset: _store.Subset,
    sides: list[Side],
    testable: NDArray[np.bool_],
    modules: _store.Modules,
    counts: CountsBySubset,
    design: Design,
    runner: Runner,
) -> GeneTests:
    """Test the ``testable`` genes, and the modules."""
    members = [side.group.cells[side.samples == number] for side in sides for number in range(len(side.donors))]
    cells, n_first = SampledCells.of(subset, counts, members), len(sides[0].donors)
    detection = detect(cells, (np.arange(len(members)) >= n_first).astype(int))
    weights, gaps = expressed_members(modules, subset, detection)
    covariates = covariate_table(
        obs, cells.positions, cells.size, None, replace(subset.settings, sample_key=None, adjust_depth=False)
    ).tocsr()

    def by_group(weights: sparse.csr_matrix) -> BothGroups:
        both = mean_expression(cells, weights, detection.rate.mean(axis=0), covariates)
        first, second = (
            SampleValues(both.values[rows], both.precision[rows]) for rows in (slice(n_first), slice(n_first, None))
        )
        return first, second

    expression = by_group(sparse.identity(subset.adata.n_vars, format="csr")[:, subset.positions])
    activity = by_group(weights)
    coupled = sparse.csr_matrix(weights[subset.positions].sign().multiply(testable[:, None]))
    inputs = [_coupling_input(side, folds, testable) for side, folds in zip(sides, _folds(sides, design), strict=True)]
    coupling, coherence = coupling_and_coherence(inputs, coupled, runner)

    found = compare_groups(*coupling, design)
    genes = {"coupling_group": found.group, "coupling_reference": found.reference, "se": found.se, "z": found.z}
    few_cells, rows = is_carried_by_few(cells, weights), []
    for test, used, both in (("activity", weights, activity), ("coherence", coupled, coherence)):
        found = compare_groups(*both, design) if len(gaps) else Differences(*np.empty((4, 0)))
        described = {"module": modules.names, "test": test, "n_genes": np.ravel((used != 0).sum(axis=0))}
        tested = {"value_group": found.group, "value_reference": found.reference, "se": found.se, "z": found.z}
        gap = np.where((gaps == "") & np.isnan(found.z), "too few of its genes are fitted here", gaps)
        rows.append(pd.DataFrame(described | tested | {"few_cells": few_cells, "gap": gap}))
    values = {"coupling": coupling, "expression": expression, "activity": activity, "coherence": coherence}
    switched = switched_genes(subset, detection, 0, 1)
    return GeneTests(pd.DataFrame(genes), pd.concat(rows, ignore_index=True), switched, _by_sample(values))


def _coupling_input(side: Side, folds: NDArray[np.int64], testable: NDArray[np.bool_]) -> CouplingInput:
    group = side.group
    means, variances = expected_levels(group.counts, group.depth, group.scale, side.thinning)
    for table in (means, variances):
        table.data *= testable[table.indices]
    return CouplingInput(ResidualLevels.fit(means, variances, side.covariates, side.samples), side.samples, folds)


def _folds(sides: list[Side], design: Design) -> list[NDArray[np.int64]]:
    """Deal out whole donors, so that no donor is predicted by its own peculiarities, or else cells."""
    if not design.by_donor:
        return [np.arange(len(side.samples)) % N_FOLDS for side in sides]
    everyone = sorted({donor for side in sides for donor in side.donors})
    return [np.searchsorted(everyone, side.donors)[side.samples] % N_FOLDS for side in sides]


def _by_sample(values: dict[str, BothGroups]) -> dict[str, NDArray]:
    arrays = {}
    for name, groups in values.items():
        precision = np.vstack([group.precision for group in groups])
        arrays[name] = np.vstack([group.values for group in groups]).astype(np.float32)
        arrays[f"{name}_se"] = (np.where(precision > 0, precision, np.nan) ** -0.5).astype(np.float32)
    return {name: array for name, array in arrays.items() if array.size}
