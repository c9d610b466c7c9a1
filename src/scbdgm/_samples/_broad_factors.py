"""The factors of the cells' state that span many genes, and the neighbours beyond them: what a gene is tied to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.inference._factors import LEAST_NOISE, genes_spanned, inverse_partial, noise_edge, varimax
from ._pooling import Pool
from ._values import TINY

# Rewired genes could make a factor of fewer genes themselves, and would hide in it.
_NARROWEST_BROAD_FACTOR = 15
# A neighbour's pooled correlation must reach the first z, and given all other genes the second.
_NEIGHBOUR_Z, _PARTIAL_Z = 4.5, 3.0
# A gene brings in only its strongest neighbours, which bounds memory and the price of testing many.
MOST_NEIGHBOURS = 5
_RIDGE = 1e-9  # for a factor that no gene shows


class BroadFactors(NamedTuple):
    """Some of the state's factors, on the scale of the samples' pooled correlations. Tables are genes x factors."""

    weights: NDArray[np.float64]  # give scores that are uncorrelated, with variance 1
    loadings: NDArray[np.float64]
    noise: NDArray[np.float64]  # each gene's variance that they do not explain
    mix: NDArray[np.float64]  # each gene's ties to them, as a unit vector

    @property
    def own_part(self) -> NDArray[np.float64]:
        """The matrix that takes the factors out of the genes."""
        return np.eye(len(self.noise)) - self.loadings @ factor_reader(self.loadings, 1 / self.noise)

    @classmethod
    def of(cls, pool: Pool, state: NDArray[np.float64]) -> BroadFactors:
        """Take the principal axes inside the ``state``'s loadings that stand out here. Weak ones would cost power."""
        correlation = pool.correlations + np.eye(len(pool.correlations))
        basis = np.linalg.qr(state * (pool.to_unit[:, None] > 0))[0]
        values, axes = np.linalg.eigh(basis.T @ correlation @ basis)
        is_clear = values > noise_edge(len(basis), pool.df)
        weights = basis @ axes[:, is_clear] * np.sqrt(values[is_clear])
        weights = weights @ varimax(weights)
        weights = weights[:, genes_spanned(weights) > _NARROWEST_BROAD_FACTOR]
        weights = weights / np.sqrt(np.sum(weights * (correlation @ weights), axis=0))
        weights = weights @ _inverse_root(weights.T @ correlation @ weights)

        own_noise = (1 - np.sum(state**2, axis=1, keepdims=True)).clip(LEAST_NOISE)
        ties = correlation @ weights - own_noise * weights
        loadings = ties @ _inverse_root(weights.T @ ties)
        noise = (1 - np.sum(loadings**2, axis=1)).clip(LEAST_NOISE)
        return cls(weights, loadings, noise, ties / np.linalg.norm(ties, axis=1, keepdims=True).clip(TINY))


def factor_reader(loadings: NDArray, precision: NDArray) -> NDArray[np.float64]:
    """Return factors x genes: the weighted least squares that reads the factors from the genes (Bartlett's scores)."""
    weighted = loadings.T * precision
    return np.linalg.solve(weighted @ loadings + _RIDGE * np.eye(len(weighted), dtype=weighted.dtype), weighted)


def close_pairs(pool: Pool, factors: BroadFactors, left: NDArray, state: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return 2 x pairs: each gene's strongest ties beyond the broad factors, whose covariances are ``left``.

    Two genes must be tied given all others, or by a narrow factor of the ``state``,
    lest a third gene's change count as theirs.
    """
    root = np.sqrt(pool.df)
    partial = inverse_partial(pool.correlations + np.eye(len(left)))
    holds_given_others = partial * np.sign(left) > _PARTIAL_Z / root
    narrow = factors.own_part @ state
    shares_factor = np.abs(narrow @ narrow.T) > _NEIGHBOUR_Z / root
    z = np.abs(left) / np.sqrt(np.outer(factors.noise, factors.noise)) * root * (holds_given_others | shares_factor)
    np.fill_diagonal(z, 0)
    is_chosen = (z > _NEIGHBOUR_Z) & (z >= np.sort(z, axis=0)[-min(MOST_NEIGHBOURS, len(z))])
    return np.array(np.nonzero(np.triu(is_chosen | is_chosen.T)))


def _inverse_root(matrix: NDArray) -> NDArray[np.float64]:
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values.clip(TINY)) @ vectors.T
