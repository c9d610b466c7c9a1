"""What a weighted total says of a cell's depth, and a draw from that.

Genes that are independent given the true depth are independent given a draw from its posterior. They are not
given the posterior's mean, which follows their own noise and so sets them against each other.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv, softmax

# The prior is a mixture of gammas. These are its means and their common spread, in standard deviations of log depth.
_MEANS, _SPREAD = np.linspace(-3.5, 4, 16), 0.4
_N_ROUNDS = 50


@dataclass(frozen=True)
class DepthPosterior:
    """Depths have mean 1, and a weighted total is about Poisson with mean ``information * depth``."""

    information: float
    poisson_share: float  # of the total's variance, at depth 1
    prior_shape: float
    prior_rates: NDArray[np.float64]
    prior_weights: NDArray[np.float64]

    @classmethod
    def learn(cls, totals: NDArray, information: float, poisson_share: float) -> "DepthPosterior":
        """Fit the prior to the cells' weighted totals, by expectation-maximisation."""
        rough = totals / information
        noise = (poisson_share + (1 - poisson_share) * np.mean(rough**2)) / information
        log_sd = np.sqrt(np.log1p(max(rough.var() - noise, 1e-6)))
        shape = 1 / (_SPREAD * log_sd) ** 2
        rates = shape / np.exp(log_sd * _MEANS - log_sd**2 / 2)
        weights = softmax(-(_MEANS**2) / 2)
        model = cls(information, poisson_share, shape, rates, weights)
        likelihood = softmax(model._log_likelihood(totals), axis=1)
        for _ in range(_N_ROUNDS):
            weights = weights * (1 / (likelihood @ weights) @ likelihood) / len(totals) + 1e-12
        return replace(model, prior_weights=weights)

    def draw(self, totals: NDArray, uniform: NDArray) -> NDArray[np.float64]:
        """Turn a uniform number for each cell into a depth: it picks a component, and then a quantile of that."""
        shares = softmax(self._log_likelihood(totals) + np.log(self.prior_weights), axis=1)
        below = shares.cumsum(axis=1) - shares
        picked = np.arange(len(totals)), np.sum(below[:, 1:] < uniform[:, None], axis=1)
        quantile = np.clip((uniform - below[picked]) / shares[picked], 1e-9, 1 - 1e-9)
        count, exposure = self._as_poisson(totals)
        return gammaincinv(self.prior_shape + count, quantile) / (self.prior_rates[picked[1]] + exposure)

    def _as_poisson(self, totals: NDArray) -> tuple[NDArray, NDArray]:
        """Return the count and exposure of an equally informative Poisson; deep cells are more overdispersed."""
        discount = self.poisson_share + (1 - self.poisson_share) * (totals + 1) / (self.information + 1)
        return totals / discount, self.information / discount

    def _log_likelihood(self, totals: NDArray) -> NDArray[np.float64]:
        """Return cells x components negative binomial terms, without those that all components share."""
        count, exposure = (values[:, None] for values in self._as_poisson(totals))
        rates = self.prior_rates
        return -self.prior_shape * np.log1p(exposure / rates) - count * np.log(rates + exposure)
