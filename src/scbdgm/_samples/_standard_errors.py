"""The adjustments of an effect's variance. Unless it says otherwise, each returns a factor for each feature."""

import numpy as np
from numpy.typing import NDArray

from ._design import Design
from ._shrinkage import moderate
from ._weighted_fit import WeightedFit, sum_by

# The correction for a donor's leverage at most doubles its residuals.
_MOST_LEVERAGE = 0.75


def heteroscedasticity(fit: WeightedFit, own_variance: NDArray) -> NDArray[np.float64]:
    """Count the samples' own variance, if those that decide the effect hold noisier cells than usual."""
    return _ratio(fit.sandwich(own_variance), fit.covariance).clip(1)


def largest_influence(fit: WeightedFit) -> NDArray[np.float64]:
    """Make the error as large as what one donor moves the effect by, so that an odd one makes no finding."""
    return _squared_influence(fit).max(axis=1)


def jackknife(fit: WeightedFit) -> NDArray[np.float64]:
    """Take the variance from the changes on leaving out each donor. That holds if groups differ in spread."""
    return _squared_influence(fit).sum(axis=1)


def lack_of_fit(misfit: NDArray, design: Design) -> NDArray[np.float64]:
    """Return the covariance that an error of ``misfit`` over the range of each tested column adds."""
    ranges = np.ptp(design.matrix[:, : design.n_tested], axis=0)
    return misfit[:, None, None] ** 2 * np.diag(np.where(ranges > 0, ranges, 1) ** -2.0)


def shares_of_variance(
    fit: WeightedFit, of_cells: NDArray, misfit: NDArray, covariance: NDArray
) -> NDArray[np.float64]:
    """Return 3 x features: the shares of an effect's ``covariance`` from cells, from donors and from the ``misfit``."""
    from_misfit = _ratio(misfit, covariance)
    from_cells = _ratio(fit.sandwich(of_cells), fit.covariance) * (1 - from_misfit)
    return np.array([from_cells, (1 - from_cells - from_misfit).clip(0), from_misfit])


def cluster_robust(fit: WeightedFit, covariance: NDArray) -> NDArray[np.float64]:
    """Replace ``covariance`` by what whole donors' residuals show.

    Donors can differ in the effect itself, which more samples of each do not average out.
    """
    donors = fit.design.absorbed
    assert donors is not None
    shares = sum_by(donors, np.sum(fit.contributions**2, axis=2) * fit.variance)
    # A donor pulls the fit towards itself: by its share, or by twice that if it is one of half of the donors.
    leverage = 2 * shares / shares.sum(axis=1, keepdims=True)
    influence = sum_by(donors, fit.contributions * fit.residuals[..., None])
    influence = influence / np.sqrt(1 - leverage.clip(max=_MOST_LEVERAGE))[..., None]
    return _ratio(influence.swapaxes(1, 2) @ influence, covariance)


def moderate_cluster_robust(factors: NDArray, design: Design) -> tuple[NDArray[np.float64], float]:
    """Shrink all features' `cluster_robust` factors, and return them with their degrees of freedom."""
    shrunk, df = moderate(factors, max(design.n_donors - 2, 1) * design.n_tested)
    return shrunk.clip(1), df


def _squared_influence(fit: WeightedFit) -> NDArray[np.float64]:
    """Return features x donors: how far each one's most influential sample moves the effect, in squared errors."""
    standardised = fit.influence @ np.linalg.inv(fit.covariance)
    squares = np.sum(standardised * fit.influence, axis=2) / fit.design.n_tested
    if (donors := fit.design.absorbed) is None:
        return squares
    order = np.argsort(donors)
    starts = np.flatnonzero(np.diff(donors[order], prepend=-1))
    return np.maximum.reduceat(squares[:, order], starts, axis=1)


def _ratio(covariance: NDArray, other: NDArray) -> NDArray[np.float64]:
    """Return how many times as large one covariance is as another, on average over the tested columns."""
    return np.einsum("ftt->f", np.linalg.solve(other, covariance)) / covariance.shape[1]
