"""Empirical Bayes moderation: features lend each other their estimates of a dispersion."""

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.optimize import brentq

# Other features lend a feature at most so many degrees of freedom: each of them, and all.
_PRIOR_DF_PER_FEATURE = 0.5
_MOST_PRIOR_DF = 100
# The prior is fitted to logarithms, which a dispersion of zero would dominate.
_LEAST_DISPERSION = 1e-3


def moderate(dispersion: NDArray, df: int) -> tuple[NDArray, float]:
    """Shrink dispersions that all have ``df`` degrees of freedom, and return how many they then have."""
    if len(dispersion) < 2:
        return dispersion, df
    most = min(_PRIOR_DF_PER_FEATURE * len(dispersion), _MOST_PRIOR_DF)
    shrunk, total_df = shrink(dispersion, np.full(len(dispersion), float(df)), most)
    return shrunk, total_df[0]


def shrink(dispersion: NDArray, df: NDArray, most_prior_df: float) -> tuple[NDArray, NDArray]:
    """Shrink dispersions as limma does variances (Smyth 2004), and return them with their degrees of freedom."""
    values, which, counts = np.unique(df, return_inverse=True, return_counts=True)
    logs = np.log(np.maximum(dispersion, _LEAST_DISPERSION)) - (special.digamma(values / 2) - np.log(values / 2))[which]
    excess = logs.var(ddof=1) - np.average(special.polygamma(1, values / 2), weights=counts)
    prior_df = most_prior_df
    if excess > special.polygamma(1, most_prior_df / 2):
        prior_df = brentq(lambda guess: special.polygamma(1, guess / 2) - excess, 1e-3, most_prior_df)
    prior = np.exp(logs.mean() + special.digamma(prior_df / 2) - np.log(prior_df / 2))
    return (prior_df * prior + df * dispersion) / (prior_df + df), prior_df + df
