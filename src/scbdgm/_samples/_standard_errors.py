"""The adjustments of an effect's variance. Unless it says otherwise, each returns a factor for each feature."""

import numpy as np
from numpy.typing import NDArray

from ._design import Design
from ._shrinkage import moderate
from ._weighted_fit import WeightedFit, invert_each


def heteroscedasticity(fit: WeightedFit, own_variance: NDArray) -> NDArray[np.float64]:
    """Count the samples' own variance, if those that decide the effect hold noisier cells than usual."""
    return ratio(fit.sandwich(own_variance), fit.covariance).clip(1)


def largest_influence(fit: WeightedFit) -> NDArray[np.float64]:
    """Make the error as large as what one donor moves the effect by, so that an odd one makes no finding."""
    return _squared_influence(fit).max(axis=1)


def jackknife(fit: WeightedFit) -> NDArray[np.float64]:
    """Take the variance from the changes on leaving out each donor. That holds if groups differ in spread."""
    return _squared_influence(fit).sum(axis=1)


def lack_of_fit(misfit: NDArray, design: Design) -> NDArray[np.float64]:
    """Return the covariance that an error of ``misfit`` between the two furthest samples adds."""
    return (misfit[:, None, None] / design.reach) ** 2 * np.eye(design.n_tested)


def share_of_cells(fit: WeightedFit, of_cells: NDArray) -> NDArray[np.float64]:
    """Return the share of an effect's variance that comes from the samples' cells."""
    return ratio(fit.sandwich(of_cells), fit.covariance)


def cluster_robust(fit: WeightedFit) -> NDArray[np.float64]:
    """Take the variance from each donor's own residuals, without bias: HC2, or its like for several samples.

    A small group can vary more than the others. Donors can also differ in the effect itself, which more samples of
    each do not average out.
    """
    pull = fit.by_donor(fit.contributions * fit.residuals[..., None])
    return ratio(np.einsum("fdt,fdu->ftu", pull, fit.influence), fit.covariance).clip(0)


def effective_donors(fit: WeightedFit) -> NDArray[np.float64]:
    """Return how many donors of equal weight would decide each effect as evenly: Kish's number."""
    shares = fit.by_donor(_squares(fit.contributions, fit) * fit.variance)
    return shares.sum(axis=1) ** 2 / np.sum(shares**2, axis=1)


def moderate_cluster_robust(
    dispersion: NDArray, n_donors: NDArray, design: Design
) -> tuple[NDArray[np.float64], float]:
    """Shrink `cluster_robust` dispersions, and return the share of the design's degrees of freedom that they have.

    As in Welch's test, that is all for groups of equal size, and few if a few of the ``n_donors`` decide the effect.
    """
    per_donor = 1 if design.absorbed is None else design.n_tested
    own_df = np.clip((np.median(n_donors) - 1) * per_donor, 1, design.df)
    shrunk, df = moderate(dispersion, own_df)
    return shrunk, df / (df - own_df + design.df)


def _squared_influence(fit: WeightedFit) -> NDArray[np.float64]:
    """Return features x donors: how far each one moves the effect, in squared errors."""
    return _squares(fit.influence, fit)


def _squares(changes: NDArray, fit: WeightedFit) -> NDArray[np.float64]:
    return np.einsum("fst,ftu,fsu->fs", changes, invert_each(fit.covariance) / fit.design.n_tested, changes)


def ratio(covariance: NDArray, other: NDArray) -> NDArray[np.float64]:
    """Return how many times as large one covariance is as another, on average over the tested columns."""
    return np.einsum("ftu,fut->f", invert_each(other), covariance) / covariance.shape[1]
