"""Tests each gene's coupling, and each module's activity and coherence."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._parallel._runner import Runner
from ..model.solver._covariates import prepare_covariates
from ..pp._adjustment import covariate_table
from ..pp._thinning import expected_levels
from ._activity import expression_and_activity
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
    by_sample: dict[str, NDArray]


def compare_genes_and_modules(
    obs: pd.DataFrame,
    subset: _store.Subset,
    sides: list[Side],
    testable: NDArray[np.bool_],
    membership: pd.DataFrame,
    design: Design,
    runner: Runner,
) -> GeneTests:
    """Test the ``testable`` genes, and the modules of ``membership``."""
    codes, names = pd.factorize(membership["source"])
    members = sparse.csr_matrix((np.ones(len(codes)), (membership["gene"], codes)), (len(testable), len(names)))
    coupled_members = members.multiply(testable[:, None]).tocsr()

    expression, activity = _mean_levels(obs, subset, sides, members, runner)
    inputs = [_coupling_input(side, folds, testable) for side, folds in zip(sides, _folds(sides, design), strict=True)]
    coupling, coherence = coupling_and_coherence(inputs, coupled_members, runner)

    found = compare_groups(*coupling, design)
    genes = {"coupling_group": found.group, "coupling_reference": found.reference, "se": found.se, "z": found.z}
    modules = [
        _module_rows(names, "activity", members, compare_groups(*activity, design)),
        _module_rows(names, "coherence", coupled_members, compare_groups(*coherence, design)),
    ]
    values = {"coupling": coupling, "expression": expression, "activity": activity, "coherence": coherence}
    return GeneTests(pd.DataFrame(genes), pd.concat(modules, ignore_index=True), _by_sample(values))


def _mean_levels(
    obs: pd.DataFrame, subset: _store.Subset, sides: list[Side], members: sparse.csr_matrix, runner: Runner
) -> tuple[BothGroups, BothGroups]:
    """Return expression and activity, at matched depth but with each gene's own expression."""
    levels = []
    for side in sides:
        by_depth = replace(side.thinning, by_gene=np.ones_like(side.thinning.by_gene))
        levels.append(expected_levels(side.group.counts, side.group.depth, side.group.scale, by_depth)[0])
    cells = np.concatenate([side.group.cells for side in sides])
    depth = np.concatenate([side.group.depth * side.thinning.by_cell for side in sides])
    covariates = covariate_table(obs, cells, depth, sides[0].group.scale, replace(subset.settings, sample_key=None))
    prepared = prepare_covariates(covariates, len(cells)).matrix
    return expression_and_activity(levels, [side.samples for side in sides], prepared, members, runner)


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


def _module_rows(names: pd.Index, test: str, members: sparse.csr_matrix, found: Differences) -> pd.DataFrame:
    described = {
        "module": np.asarray(names, object),
        "test": test,
        "n_genes": np.ravel(members.sum(axis=0)).astype(int),
    }
    tested = {"value_group": found.group, "value_reference": found.reference, "se": found.se, "z": found.z}
    return pd.DataFrame(described | tested)


def _by_sample(values: dict[str, BothGroups]) -> dict[str, NDArray]:
    arrays = {}
    for name, groups in values.items():
        precision = np.vstack([group.precision for group in groups])
        arrays[name] = np.vstack([group.values for group in groups]).astype(np.float32)
        arrays[f"{name}_se"] = (np.where(precision > 0, precision, np.nan) ** -0.5).astype(np.float32)
    return {name: array for name, array in arrays.items() if array.size}
