"""What makes two groups comparable: equal depth, equal expression, and the genes that both express."""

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

# A gene is switched on where it is detected in at least this share of cells, and ten times as often as in the
# other group, in which it stays below that share.
_EXPRESSED, _SWITCH = 0.05, 10


RowsByDonor = dict[str, NDArray[np.int64]]  # of one group; in a test by cell, under one empty name


@dataclass(frozen=True)
class Side:
    """One group of a comparison. Its cells are ordered by donor and name, so their order in ``obs`` cannot matter."""

    group: ReloadedGroup
    donors: list[str]  # by sample
    samples: NDArray[np.int64]  # by cell
    thinning: Thinning  # that matches it to the other side
    covariates: sparse.csr_matrix  # at the thinned depth


def match_sides(
    obs: pd.DataFrame, subset: _store.Subset, groups: list[ReloadedGroup], rows: list[RowsByDonor], *, match_depth: bool
) -> list[Side]:
    """Match the depth of the cells that are compared, and then each gene's mean count."""
    groups = [_in_order(obs, group, own) for group, own in zip(groups, rows, strict=True)]
    by_cell = [np.ones(len(group.cells)) for group in groups]
    if match_depth and subset.settings.uses_depth:
        by_cell = shares_for_equal_depth([group.depth for group in groups])
    means = [column_sums(group.counts, share) / len(share) for share, group in zip(by_cell, groups, strict=True)]
    sides = []
    for group, own, share, by_gene in zip(groups, rows, by_cell, shares_for_equal_means(means), strict=True):
        if (percent := round(100 * share.mean())) < 100:
            logger.info("To match depth, group %r%s keeps %d%% of its counts.", group.label, subset.place, percent)
        samples = np.repeat(np.arange(len(own)), [len(found) for found in own.values()])
        covariates = prepared_covariates(obs, group, group.depth * share, subset.settings)
        sides.append(Side(group, list(own), samples, Thinning(share, by_gene), covariates))
    return sides


def _in_order(obs: pd.DataFrame, group: ReloadedGroup, rows: RowsByDonor) -> ReloadedGroup:
    names = obs.index[group.cells].to_numpy(str)
    return group.take(np.concatenate([own[np.lexsort((group.depth[own], names[own]))] for own in rows.values()]))


def prepared_covariates(
    obs: pd.DataFrame, group: ReloadedGroup, depth: NDArray, settings: Settings
) -> sparse.csr_matrix:
    """Return the intercept and the fit's covariates for a group's cells, as independent columns."""
    return prepare_covariates(covariate_table(obs, group.cells, depth, group.scale, settings), len(depth)).matrix


def describe_genes(subset: _store.Subset, sides: list[Side]) -> pd.DataFrame:
    """Return for each gene why it is ``untestable``, if it is, and how its expression changes."""
    reasons = np.full(len(subset.labels), "", object)
    detected, rates = [], []
    for side in sides:
        group, network = side.group, subset.network(side.group.label)
        histogram = count_levels(group.levels, group.scale.max_count.max())
        now = reasons_to_leave_out(group.levels, histogram, subset.labels, subset.settings.min_cells)
        here = np.where(network.fitted, now, network.genes["left_out"].to_numpy(object))
        separator = np.where(reasons == "", "", reasons + "; ")
        reasons = np.where(here == "", reasons, separator + here + f" in {group.label}")
        n_detected = np.bincount(group.counts.indices[group.counts.data > 0.5], minlength=len(reasons))
        detected.append((n_detected + 1) / (len(group.cells) + 1))
        exposure = group.depth.sum() if subset.settings.uses_depth else len(group.cells)
        rates.append(np.maximum(column_sums(group.counts), 0.5) / exposure)
    if np.sum(reasons == "") < 2:
        raise TooLittleData(
            "Fewer than two genes are detected in both groups, so no pair can be compared.", "Add genes."
        )
    if len(names := subset.labels[reasons != ""]):
        warn(
            f"Some genes are untestable{subset.place}, not rewired: {some(names)}. "
            f"{func('get.rewiring')} gives the reasons."
        )
    switches = [_is_switched_on(*detected), _is_switched_on(*detected[::-1])]
    return pd.DataFrame(
        {
            "untestable": reasons,
            "expression_change": np.log2(rates[0] / rates[1]),
            "expression": np.select(switches, ["switched on", "switched off"], "").astype(object),
        }
    )


def _is_switched_on(share: NDArray, other_share: NDArray) -> NDArray[np.bool_]:
    return (share >= np.maximum(_EXPRESSED, _SWITCH * other_share)) & (other_share < _EXPRESSED)
