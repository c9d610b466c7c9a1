"""Weighted least squares across samples, for many features at once, each with its own weights."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._design import Design


@dataclass(frozen=True)
class WeightedFit:
    """Tables are features x samples, and some have a last axis of tested columns."""

    design: Design
    variance: NDArray[np.float64]  # whose inverse is the weight
    contributions: NDArray[np.float64]  # the factor of each value in each effect
    residuals: NDArray[np.float64]
    leverage: NDArray[np.float64]

    @classmethod
    def of(cls, values: NDArray, variance: NDArray, design: Design) -> WeightedFit:
        """Fit the values. Paired donors are absorbed: each one's weighted mean is taken out."""
        weights = 1 / variance
        columns = np.broadcast_to(design.matrix, (len(values), *design.matrix.shape))
        table = np.concatenate([columns, values[..., None]], axis=2)
        leverage = np.zeros_like(values)
        if (donors := design.absorbed) is not None:
            leverage = weights / sum_by(donors, weights)[:, donors]
            table -= sum_by(donors, leverage[..., None] * table)[:, donors]

        columns, centred = table[..., :-1], table[..., -1:]
        weighted = columns * weights[..., None]
        contributions = weighted @ np.linalg.inv(weighted.swapaxes(1, 2) @ columns)
        residuals = centred - columns @ (contributions.swapaxes(1, 2) @ centred)
        leverage = leverage + np.einsum("fsc,fsc->fs", contributions, columns)
        return cls(design, variance, contributions[..., : design.n_tested], residuals[..., 0], leverage)

    @property
    def residual_share(self) -> NDArray[np.float64]:
        """The share of a sample's variance that stays in its residual."""
        return (1 - self.leverage).clip(1e-6)

    @cached_property
    def influence(self) -> NDArray[np.float64]:
        """How much of each effect goes when a sample is left out: DFBETA."""
        return self.contributions * (self.residuals / self.residual_share)[..., None]

    @cached_property
    def covariance(self) -> NDArray[np.float64]:
        """That of each feature's effects, if the weights are right."""
        return self.sandwich(self.variance)

    def sandwich(self, variance: NDArray) -> NDArray[np.float64]:
        """Return the covariance of each feature's effects, if the samples have these variances."""
        return (self.contributions.swapaxes(1, 2) * variance[:, None]) @ self.contributions


def sum_by(donors: NDArray[np.int64], table: NDArray) -> NDArray[np.float64]:
    """Add up the second axis, that of samples."""
    n_samples = len(donors)
    indicators = sparse.csr_matrix((np.ones(n_samples), (donors, np.arange(n_samples))))
    by_sample = table.swapaxes(0, 1)
    sums = indicators @ by_sample.reshape(n_samples, -1)
    return sums.reshape(-1, *by_sample.shape[1:]).swapaxes(0, 1)
