"""Which genes two groups can be compared in."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _store
from .._messages import TooLittleData, func, some, warn
from ..pp._usable import why_too_rare


def why_untestable(subset: _store.Subset, samples: pd.DataFrame, n_detected: NDArray) -> NDArray[np.object_]:
    """Return for each gene why these ``samples`` of two groups cannot be compared in it, or an empty string."""
    reasons = np.full(len(subset.labels), "", object)
    for label, own in samples.groupby("group", sort=False):
        network = subset.network(label)
        now = why_too_rare(n_detected[own.index].sum(axis=0), subset.settings.min_cells)
        here = np.where(network.fitted, now, network.genes["left_out"].to_numpy(object))
        separator = np.where(reasons == "", "", reasons + "; ")
        reasons = np.where(here == "", reasons, separator + here + f" in {label}")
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
