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
    columns: NDArray[np.float64]  # all of the design, less any donor's mean; without donors, the same for all features
    products: NDArray[np.float64]  # of those, with each feature's weights
    values: NDArray[np.float64]

    @classmethod
    def of(cls, values: NDArray, variance: NDArray, design: Design) -> WeightedFit:
        """Fit the values. Paired donors are absorbed: each one's weighted mean is taken out."""
        columns = design.matrix
        if design.absorbed is None:
            products = ((1 / variance) @ _outer_rows(columns)).reshape(len(values), *[columns.shape[1]] * 2)
        else:
            columns = _less_donors_means(columns, variance[..., None], design.absorbed)
            products = (columns / variance[..., None]).swapaxes(1, 2) @ columns
        return cls(design, variance, columns, products, values)

    @cached_property
    def inverse(self) -> NDArray[np.float64]:
        """That of each feature's `products`."""
        return invert_each(self.products)

    @cached_property
    def contributions(self) -> NDArray[np.float64]:
        """The factor of each value in each effect."""
        return _times_each(self.columns, self.inverse[..., : self.design.n_tested]) / self.variance[..., None]

    @cached_property
    def residuals(self) -> NDArray[np.float64]:
        """What the fit leaves of the values."""
        return self.residuals_of(self.values)

    def residuals_of(self, values: NDArray) -> NDArray[np.float64]:
        """Return what a fit with the same weights leaves of other values."""
        if self.design.absorbed is None:
            scores = (values / self.variance) @ self.columns
        else:
            values = _less_donors_means(values, self.variance, self.design.absorbed)
            scores = np.einsum("fs,fsc->fc", values / self.variance, self.columns)
        return values - _times_each(self.columns, np.einsum("fcd,fd->fc", self.inverse, scores)[..., None])[..., 0]

    @cached_property
    def leverage(self) -> NDArray[np.float64]:
        """Each sample's weight in its own fitted value."""
        weights = 1 / self.variance
        if (donors := self.design.absorbed) is None:
            return weights * (
                self.inverse.reshape(len(weights), self.columns.shape[1] ** 2) @ _outer_rows(self.columns).T
            )
        of_columns = np.einsum("fsc,fsc->fs", self.columns @ self.inverse, self.columns)
        return weights * (of_columns + 1 / sum_by(donors, weights)[:, donors])

    @cached_property
    def residual_share(self) -> NDArray[np.float64]:
        """The share of a sample's variance that stays in its residual."""
        return (1 - self.leverage).clip(1e-6)

    @cached_property
    def influence(self) -> NDArray[np.float64]:
        """Features x donors x effects: how much goes when a donor is left out, with all its samples."""
        if (donors := self.design.donors) is None:
            return self.contributions * (self.residuals / self.residual_share)[..., None]
        changes = np.empty((len(self.values), donors.max() + 1, self.design.n_tested))
        for donor in range(changes.shape[1]):
            rows = np.flatnonzero(donors == donor)
            columns = self.columns[..., rows, :]
            own = ((1 - LEFT_OUT) * columns / self.variance[:, rows, None]).swapaxes(1, 2)
            change = invert_each(self.products - own @ columns) @ (own @ self.residuals[:, rows, None])
            changes[:, donor] = change[:, : self.design.n_tested, 0]
        return changes

    def by_donor(self, table: NDArray) -> NDArray[np.float64]:
        """Add up the samples of each donor."""
        return table if self.design.donors is None else sum_by(self.design.donors, table)

    @property
    def covariance(self) -> NDArray[np.float64]:
        """That of each feature's effects, if the weights are right."""
        return self.inverse[:, : self.design.n_tested, : self.design.n_tested]

    def sandwich(self, variance: NDArray) -> NDArray[np.float64]:
        """Return the covariance of each feature's effects, if the samples have these variances."""
        return np.einsum("fst,fsu->ftu", self.contributions * variance[..., None], self.contributions)


def invert_each(matrices: NDArray) -> NDArray[np.float64]:
    """Invert a stack of positive definite matrices by the sweep operator. LAPACK is slow with many small ones."""
    swept = np.moveaxis(matrices, 0, -1).copy()
    for k in range(len(swept)):
        pivot = swept[k, k].copy()
        row = swept[k] / pivot
        swept -= swept[:, k, None] * row
        swept[k] = swept[:, k] = row
        swept[k, k] = -1 / pivot
    return np.moveaxis(-swept, -1, 0)


def _outer_rows(columns: NDArray) -> NDArray[np.float64]:
    return (columns[:, :, None] * columns[:, None]).reshape(len(columns), -1)


def _times_each(columns: NDArray, matrices: NDArray) -> NDArray[np.float64]:
    """Return ``columns @ matrices``, as one product if the columns are shared."""
    return columns @ matrices if columns.ndim == 3 else np.tensordot(matrices, columns, (1, 1)).swapaxes(1, 2)


def _less_donors_means(table: NDArray, variance: NDArray, donors: NDArray[np.int64]) -> NDArray[np.float64]:
    return table - (sum_by(donors, table / variance) / sum_by(donors, 1 / variance))[:, donors]


def sum_by(donors: NDArray[np.int64], table: NDArray) -> NDArray[np.float64]:
    """Add up the second axis, that of samples."""
    n_samples = len(donors)
    indicators = sparse.csr_matrix((np.ones(n_samples), (donors, np.arange(n_samples))))
    by_sample = table.swapaxes(0, 1)
    sums = indicators @ by_sample.reshape(n_samples, by_sample[0].size)
    return sums.reshape(len(sums), *by_sample.shape[1:]).swapaxes(0, 1)
