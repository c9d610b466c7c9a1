"""Which genes two groups can be compared in."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .. import _store
from .._messages import TooLittleData, func, some, warn
from ..model._family import count_levels
from ..pp._reload import ReloadedGroup
from ..pp._usable import reasons_to_leave_out


def why_untestable(subset: _store.Subset, groups: Sequence[ReloadedGroup], cells: NDArray) -> NDArray[np.object_]:
    """Return for each gene why these ``cells`` of two groups cannot be compared in it, or an empty string."""
    reasons = np.full(len(subset.labels), "", object)
    for group in groups:
        network, levels = subset.network(group.label), group.levels[np.isin(group.cells, cells)]
        histogram = count_levels(levels, group.scale.max_count.max())
        now = reasons_to_leave_out(levels, histogram, subset.labels, subset.settings.min_cells)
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
