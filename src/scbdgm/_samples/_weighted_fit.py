"""Weighted least squares across samples, for many features at once, each with its own weights."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._design import Design

# A sample is left out by giving it this share of its weight, which keeps every design solvable.
LEFT_OUT = 1e-8


@dataclass(frozen=True)
class WeightedFit:
    """Tables are features x samples, and some have a last axis of tested columns."""

    design: Design
    variance: NDArray[np.float64]  # whose inverse is the weight
    columns: NDArray[np.float64]  # all of the design, less any donor's mean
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
        return cls(design, variance, columns, contributions[..., : design.n_tested], residuals[..., 0], leverage)

    @property
    def residual_share(self) -> NDArray[np.float64]:
        """The share of a sample's variance that stays in its residual."""
        return (1 - self.leverage).clip(1e-6)

    @cached_property
    def influence(self) -> NDArray[np.float64]:
        """Features x donors x effects: how much goes when a donor is left out, with all its samples."""
        if (donors := self.design.donors) is None:
            return self.contributions * (self.residuals / self.residual_share)[..., None]
        weighted = self.columns / self.variance[..., None]
        information = weighted.swapaxes(1, 2) @ self.columns
        changes = np.empty((len(weighted), donors.max() + 1, self.design.n_tested))
        for donor in range(changes.shape[1]):
            rows = np.flatnonzero(donors == donor)
            own = (1 - LEFT_OUT) * weighted[:, rows].swapaxes(1, 2)
            change = _solve(information - own @ self.columns[:, rows], own @ self.residuals[:, rows, None])
            changes[:, donor] = change[:, : self.design.n_tested, 0]
        return changes

    def by_donor(self, table: NDArray) -> NDArray[np.float64]:
        """Add up the samples of each donor."""
        return table if self.design.donors is None else sum_by(self.design.donors, table)

    @cached_property
    def covariance(self) -> NDArray[np.float64]:
        """That of each feature's effects, if the weights are right."""
        return self.sandwich(self.variance)

    def sandwich(self, variance: NDArray) -> NDArray[np.float64]:
        """Return the covariance of each feature's effects, if the samples have these variances."""
        return (self.contributions.swapaxes(1, 2) * variance[:, None]) @ self.contributions


def _solve(matrices: NDArray, targets: NDArray) -> NDArray[np.float64]:
    # Most paired designs have one column, and a division is far quicker.
    return targets / matrices if matrices.shape[1] == 1 else np.linalg.solve(matrices, targets)


def sum_by(donors: NDArray[np.int64], table: NDArray) -> NDArray[np.float64]:
    """Add up the second axis, that of samples."""
    n_samples = len(donors)
    indicators = sparse.csr_matrix((np.ones(n_samples), (donors, np.arange(n_samples))))
    by_sample = table.swapaxes(0, 1)
    sums = indicators @ by_sample.reshape(n_samples, by_sample[0].size)
    return sums.reshape(len(sums), *by_sample.shape[1:]).swapaxes(0, 1)
