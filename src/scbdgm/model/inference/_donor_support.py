"""Tells whether an edge holds in most donors, or rests on one."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._refit import RefittedPairs

ONE_DONOR, FEW_CELLS = "one donor", "few cells"
_CARRIERS = pd.CategoricalDtype(pd.Index(["", ONE_DONOR, FEW_CELLS], object))
# One donor carries a finding if leaving it out takes this share of the effect; few cells, if it rests on so many.
_DONOR_SHARE, _FEWEST_CELLS = 1 / 3, 10
# From this p-value, an effect is worth describing.
NAMED_PVAL = 0.05
# A donor with less than this share of the mean information on an edge hardly has its genes.
_INFORMATIVE = 0.1


def carriers(donor_share: NDArray, n_cells: NDArray | float, pval: NDArray) -> pd.Categorical:
    """Say what carries each effect, which rests on ``n_cells`` in effect; an empty string if nothing does."""
    is_few = n_cells < np.full(len(donor_share), _FEWEST_CELLS)
    conditions = [pval > NAMED_PVAL, donor_share > _DONOR_SHARE, is_few]  # in the order of `_CARRIERS`
    return pd.Categorical.from_codes(np.select(conditions, range(3)), dtype=_CARRIERS)


def donor_columns(edges: RefittedPairs, pval: NDArray) -> dict[str, NDArray | pd.Categorical]:
    """Return the columns of edges whose samples are donors."""
    estimates, information, pooled = edges.estimate, edges.information, edges.overall
    scores, total = estimates * information, information.sum(axis=0)
    is_informative = information >= _INFORMATIVE * total / len(information)
    agrees = is_informative & (estimates * pooled > 0)

    # Under a prior as wide as the edge is strong, donors who could not have shown it do not vouch for it.
    prior = 1 / np.maximum(pooled**2, 1e-12)
    without = (scores.sum(axis=0) - scores) / (total - information + prior)
    with_all = scores.sum(axis=0) / (total + prior)
    share = np.max(1 - without / np.where(with_all == 0, np.inf, with_all), axis=0)
    return {
        "donors_agreeing": agrees.sum(axis=0) / is_informative.sum(axis=0),
        "donor_share": share,
        "carried_by": carriers(share, edges.n_cells, pval),
    }
