"""What makes two groups comparable: equal depth, equal expression, and the genes that both express."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._messages import TooLittleData, func, logger, some, warn
from ..model._family import count_levels
from ..model.solver._covariates import prepare_covariates
from ..pp._reload import ReloadedGroup
from ..pp._tables import column_sums
from ..pp._thinning import Thinning, shares_for_equal_depth, shares_for_equal_means
from ..pp._usable import reasons_to_leave_out
from ._fit_groups import covariates_of
from ._samples import Samples, Side

# A gene is switched on where it is detected in at least this share of cells, and ten times as often as in the
# other group, in which it stays below that share.
_EXPRESSED, _SWITCH = 0.05, 10


@dataclass(frozen=True)
class MatchedSide(Side):
    """A side with the thinning that matches it to the other, and its covariates at the thinned depth."""

    thinning: Thinning
    covariates: sparse.csr_matrix


def match_sides(obs: pd.DataFrame, result: _store.Result, samples: Samples, *, match_depth: bool) -> list[MatchedSide]:
    """Match the depth of the cells that are compared, and then each gene's mean count."""
    groups = [side.group for side in samples.sides]
    by_cell = [np.ones(len(group.cells)) for group in groups]
    if match_depth and uses_depth(result.params):
        by_cell = shares_for_equal_depth([group.depth for group in groups])
    means = [column_sums(group.counts, share) / len(share) for share, group in zip(by_cell, groups, strict=True)]
    matched = []
    for side, share, by_gene in zip(samples.sides, by_cell, shares_for_equal_means(means), strict=True):
        if (percent := round(100 * share.mean())) < 100:
            logger.info("To match depth, group %r%s keeps %d%% of its counts.", side.group.label, result.place, percent)
        covariates = prepared_covariates(obs, side.group, side.group.depth * share, result.params)
        matched.append(MatchedSide(side.group, side.donors, side.samples, Thinning(share, by_gene), covariates))
    return matched


def uses_depth(params: dict[str, Any]) -> bool:
    """Tell whether the fit took depth into account at all."""
    return bool(params["normalize"] or params["adjust_depth"])


def prepared_covariates(
    obs: pd.DataFrame, group: ReloadedGroup, depth: NDArray, params: dict[str, Any]
) -> sparse.csr_matrix:
    """Return the intercept and the fit's covariates for a group's cells, as independent columns."""
    return prepare_covariates(covariates_of(obs, group.cells, depth, group.scale, params), len(depth)).matrix


def describe_genes(result: _store.Result, sides: list[MatchedSide]) -> pd.DataFrame:
    """Return for each gene why it is ``untestable``, if it is, and how its expression changes."""
    reasons = np.full(len(result.labels), "", object)
    detected, rates = [], []
    for side in sides:
        group, network = side.group, result.network(side.group.label)
        histogram = count_levels(group.levels, group.scale.max_count.max())
        now = reasons_to_leave_out(group.levels, histogram, result.labels, result.params["min_cells"])
        here = np.where(network.fitted, now, network.genes["left_out"].to_numpy(object))
        separator = np.where(reasons == "", "", reasons + "; ")
        reasons = np.where(here == "", reasons, separator + here + f" in {group.label}")
        n_detected = np.bincount(group.counts.indices[group.counts.data > 0.5], minlength=len(reasons))
        detected.append((n_detected + 1) / (len(group.cells) + 1))
        exposure = group.depth.sum() if uses_depth(result.params) else len(group.cells)
        rates.append(np.maximum(column_sums(group.counts), 0.5) / exposure)
    if np.sum(reasons == "") < 2:
        raise TooLittleData(
            "Fewer than two genes are detected in both groups, so no pair can be compared.", "Add genes."
        )
    if len(names := result.labels[reasons != ""]):
        warn(
            f"Some genes are untestable{result.place}, not rewired: {some(names)}. "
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
