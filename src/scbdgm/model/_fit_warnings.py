"""Warnings about a fit, naming the genes concerned."""

import numpy as np
from numpy.typing import NDArray

from .._messages import ConvergenceWarning, arg, some, warn
from ._network import Network

# The paper's simulations fit well with a third of the cells at the bound, and fail from about a half.
_PILE_UP = 0.5
# So few cells leave gaps by chance.
_FEW_CELLS = 40


def share_at_bound(histogram: NDArray, max_count: NDArray) -> NDArray[np.float64]:
    """Return the share of cells in which each gene is at its top level."""
    return histogram[np.arange(len(histogram)), max_count] / histogram.sum(axis=1)


def warn_of_levels(
    histogram: NDArray, max_count: NDArray, names: NDArray, where: str = "", *, log: bool = False
) -> None:
    """Warn of genes that sit at their bound, the failure of the paper's appendix A.3, or skip levels.

    With ``log`` levels the bound is just the highest that occurs, and a steady gene may well have most cells there.
    """
    piled = (share_at_bound(histogram, max_count) > _PILE_UP) & (max_count > 1) & (not log)
    if piled.any():
        warn(
            f"Levels pile up at the bound{where}: over half of the cells are at {arg('max_count')} for "
            f"{some(names[piled])}. Edges of these genes are unreliable. "
            f"Raise {arg('max_count')}, or use coarser levels."
        )
    detected = histogram[:, 1:].sum(axis=1)
    # An abundant gene never has the lowest levels, which is no gap.
    is_gap = (histogram == 0) & (histogram.cumsum(axis=1) > 0)
    above_gap = (histogram[:, 1:] * is_gap[:, :-1]).sum(axis=1)
    gappy = above_gap > np.maximum(detected / 2, _FEW_CELLS)
    if gappy.any():
        warn(
            f"Levels have gaps{where} for {some(names[gappy])}: for most non-zero values, the level below never "
            "occurs. The model compares neighbouring levels, so use fewer and coarser ones."
        )


def warn_of_fit(network: Network, names: NDArray, where: str = "") -> None:
    """Warn of whatever makes part of a fit unreliable."""
    if (flat := np.isnan(network.beta)).any():
        warn(f"No edges were fitted{where} for {some(names[flat])}: constant, or fixed by the covariates.")
    if not network.converged.all():
        warn(
            f"The fit did not converge{where} for {some(names[~network.converged], 20)}. Treat their edges with "
            f"care, or use a stronger penalty, {arg('loss', 'pseudolikelihood')} or a higher {arg('max_iter')}.",
            ConvergenceWarning,
        )
    if network.runaway.any():
        warn(
            f"The intercept ran off towards infinity{where} for {some(names[network.runaway], 20)}. That happens where "
            "a gene's levels have gaps, or the predictors separate them perfectly. Use fewer levels, "
            "a stronger penalty or fewer covariates.",
            ConvergenceWarning,
        )
    if network.cv is not None:
        best = network.cv["loss"].argmin()
        if best == len(network.cv) - 1:
            warn(
                f"The held-out loss{where} is lowest at the small end of the grid, so the best penalty may be "
                f"below {network.cv['lam'].iloc[best]:.3g}. Give smaller values in {arg('cv_lams')}."
            )
        elif best == 0:
            warn(
                f"The held-out loss{where} is lowest at the large end of the grid. Either no edge predicts "
                f"held-out cells, or {arg('cv_lams')} needs larger values."
            )
