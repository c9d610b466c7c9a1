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


def moderate(dispersion: NDArray, df: float) -> tuple[NDArray, float]:
    """Shrink dispersions as limma does variances (Smyth 2004), and return them with their new degrees of freedom."""
    if len(dispersion) < 2:
        return dispersion, df
    logs = np.log(np.maximum(dispersion, _LEAST_DISPERSION)) - (special.digamma(df / 2) - np.log(df / 2))
    excess = logs.var(ddof=1) - _trigamma(df / 2)
    prior_df = min(_PRIOR_DF_PER_FEATURE * len(dispersion), _MOST_PRIOR_DF)
    if excess > _trigamma(prior_df / 2):
        prior_df = brentq(lambda guess: _trigamma(guess / 2) - excess, 1e-3, prior_df)
    prior = np.exp(logs.mean() + special.digamma(prior_df / 2) - np.log(prior_df / 2))
    return (prior_df * prior + df * dispersion) / (prior_df + df), prior_df + df


def _trigamma(x: float) -> float:
    return special.zeta(2, x)  # several times as fast as `special.polygamma`
