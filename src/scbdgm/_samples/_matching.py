"""What makes two groups' pairs comparable: equal depth, equal expression, and the genes that both express."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._input._tables import column_sums
from .._messages import TooLittleData, func, logger, some, warn
from .._settings import Settings
from ..model._family import count_levels
from ..model.solver._covariates import prepare_covariates
from ..pp._adjustment import covariate_table
from ..pp._reload import ReloadedGroup
from ..pp._thinning import Thinning, shares_for_equal_depth, shares_for_equal_means
from ..pp._usable import reasons_to_leave_out


@dataclass(frozen=True)
class Side:
    """One group of a comparison. Its cells are ordered by donor and name, so their order in ``obs`` cannot matter."""

    group: ReloadedGroup
    donors: list[str]  # by sample
    samples: NDArray[np.int64]  # by cell
    thinning: Thinning  # that matches it to the other side
    covariates: sparse.csr_matrix  # at the thinned depth


def match_sides(
    obs: pd.DataFrame, subset: _store.Subset, groups: list[ReloadedGroup], samples: pd.DataFrame, *, match_depth: bool
) -> list[Side]:
    """Match the depth of the cells that are compared, and then each gene's mean count."""
    rows = [samples[samples["group"] == group.label] for group in groups]
    groups = [_in_order(obs, group, own["cells"]) for group, own in zip(groups, rows, strict=True)]
    by_cell = [np.ones(len(group.cells)) for group in groups]
    if match_depth and subset.settings.uses_depth:
        by_cell = shares_for_equal_depth([group.depth for group in groups])
    means = [column_sums(group.counts, share) / len(share) for share, group in zip(by_cell, groups, strict=True)]
    sides = []
    for group, own, share, by_gene in zip(groups, rows, by_cell, shares_for_equal_means(means), strict=True):
        if (percent := round(100 * share.mean())) < 100:
            logger.info("To match depth, group %r%s keeps %d%% of its counts.", group.label, subset.place, percent)
        numbers = np.repeat(np.arange(len(own)), own["n_cells"])
        covariates = prepared_covariates(obs, group, group.depth * share, subset.settings)
        sides.append(Side(group, list(own["donor"]), numbers, Thinning(share, by_gene), covariates))
    return sides


def prepared_covariates(
    obs: pd.DataFrame, group: ReloadedGroup, depth: NDArray, settings: Settings
) -> sparse.csr_matrix:
    """Return the intercept and the fit's covariates for a group's cells, as independent columns."""
    return prepare_covariates(covariate_table(obs, group.cells, depth, group.scale, settings), len(depth)).matrix


def why_untestable(subset: _store.Subset, sides: list[Side]) -> NDArray[np.object_]:
    """Return for each gene why the two groups cannot be compared in it, or an empty string."""
    reasons = np.full(len(subset.labels), "", object)
    for side in sides:
        group, network = side.group, subset.network(side.group.label)
        histogram = count_levels(group.levels, group.scale.max_count.max())
        now = reasons_to_leave_out(group.levels, histogram, subset.labels, subset.settings.min_cells)
        here = np.where(network.fitted, now, network.genes["left_out"].to_numpy(object))
        separator = np.where(reasons == "", "", reasons + "; ")
        reasons = np.where(here == "", reasons, separator + here + f" in {group.label}")
    if np.sum(reasons == "") < 2:
        raise TooLittleData(
            "Fewer than two genes are detected in both groups, so no pair can be compared.", "Add genes."
        )
    if len(names := subset.labels[reasons != ""]):
        warn(
            f"Some genes are untestable{subset.place}, not rewired: {some(names)}. "
            f"{func('get.rewiring')} gives the reasons."
        )
    return reasons


def _in_order(obs: pd.DataFrame, group: ReloadedGroup, samples: pd.Series) -> ReloadedGroup:
    names, rows = obs.index[group.cells].to_numpy(str), [np.searchsorted(group.cells, cells) for cells in samples]
    return group.take(np.concatenate([own[np.lexsort((group.depth[own], names[own]))] for own in rows]))
