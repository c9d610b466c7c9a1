"""How far two groups' weights agree: their correlation about zero, corrected for attenuation by noise."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ._design import Design
from ._values import SampleValues
from ._weighted_fit import LEFT_OUT, WeightedFit

_FEWEST_EDGES = 3
# The jackknife leaves out each donor or, of more, each of so many sets of donors.
_MOST_FOLDS = 20


def find_agreement(values: SampleValues, spread: NDArray, design: Design) -> dict[str, float]:
    """Return the ``agreement`` of some edges, with a 95% interval; nothing if a group shows no more than noise.

    An edge counts by the precision of its difference. ``spread`` is its variance between samples.
    """
    rows = design.samples.index
    weights, own = values.readings[0, rows].T, values.variance[rows].T
    variance = values.usual_variance()[rows].T + spread[:, None]
    if len(weights) < _FEWEST_EDGES:
        return {}
    precision = 1 / WeightedFit.of(weights, variance, design).covariance[:, 0, 0]
    by_edge = _moments(weights, variance, own, design) * precision
    total = by_edge.sum(axis=1)
    if np.isnan(estimate := _correlation(total)):
        return {}

    # Which edges were found is a matter of chance too.
    margin = _jackknife_margin(_correlation(total[:, None] - by_edge))
    if design.by_donor:
        folds = _folds(design, values.information[rows].sum(axis=1))
        variances = (variance / np.where(folds == fold, LEFT_OUT, 1) for fold in range(folds.max() + 1))
        left_out = [_correlation(_moments(weights, one, own, design) @ precision) for one in variances]
        margin = np.hypot(margin, _jackknife_margin(np.array(left_out)))
    estimate = np.clip(estimate, -1, 1)
    low, high = np.clip([estimate - margin, estimate + margin], -1, 1)
    return {"agreement": float(estimate), "agreement_low": float(low), "agreement_high": float(high)}


def _moments(weights: NDArray, variance: NDArray, own_variance: NDArray, design: Design) -> NDArray[np.float64]:
    """Return 3 x edges: both groups' squared weights and their product, each less what noise adds to it."""
    fit, total_precision = WeightedFit.of(weights, variance, design), np.sum(1 / variance, axis=1)
    shares = 1 / variance / total_precision[:, None]
    contributions = fit.contributions[..., 0]
    # The weighted mean and the difference are uncorrelated.
    mean, delta = np.sum(shares * weights, axis=1), np.sum(contributions * weights, axis=1)
    noise = fit.residuals**2 / fit.residual_share if design.by_donor else own_variance
    delta_variance = np.sum(contributions**2 * noise, axis=1)

    def product(one: NDArray, other: NDArray) -> NDArray[np.float64]:
        return (mean + one * delta) * (mean + other * delta) - 1 / total_precision - one * other * delta_variance

    reference = -shares @ design.matrix[:, 0]
    group = reference + 1
    return np.array([product(group, group), product(reference, reference), product(group, reference)])


def _correlation(moments: NDArray) -> NDArray[np.float64]:
    squares = np.where(moments[:2] > 0, moments[:2], np.nan)
    return moments[2] / np.sqrt(squares[0] * squares[1])


def _jackknife_margin(left_out: NDArray) -> float:
    df = len(left_out) - 1
    return float(np.nan_to_num(special.stdtrit(df, 0.975) * np.sqrt(df * left_out.var()), nan=np.inf))


def _folds(design: Design, information: NDArray) -> NDArray[np.int64]:
    """Deal the donors out by their group's size and their information, so that no name decides."""
    samples = design.samples
    donors = np.arange(len(samples)) if design.donors is None else design.donors
    group_size = samples.groupby("group")["donor"].transform("size").to_numpy()
    by_donor = pd.DataFrame({"group_size": group_size, "information": information}).groupby(donors).sum()
    order = np.lexsort((by_donor["information"], by_donor["group_size"]))
    return np.argsort(order)[donors] % _MOST_FOLDS
