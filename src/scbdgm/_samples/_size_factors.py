"""Size factors of samples that withstand composition: one induced program does not lower all other genes.

As in DESeq2 and edgeR, the genes that change least set the scale. But a median or a trimmed mean of ratios is biased
where counts are few. So a factor is a weighted sum of the counts, in which a gene weighs by how steady it is between
samples. That is the maximum quasi-likelihood estimate, if counts are negative binomial.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._input._features import is_gene
from ..pp._reload import FittedCells
from ._cells import SampledCells
from ._values import TINY

_ROUNDS = 5
# No gene is steadier between samples than a tenth of its mean, so none decides alone.
_LEAST_DISPERSION = 0.1**2


@dataclass(frozen=True, eq=False)
class Pseudobulk:
    """Each sample's summed counts."""

    counts: NDArray[np.float32]  # samples x all genes of `var`
    sizes: NDArray[np.float64]  # the sum of its cells' sizes
    library_sizes: NDArray[np.float64]
    size_factors: NDArray[np.float64]  # by which `sizes` are multiplied; 1 on average
    factor_per_share: NDArray[np.float64]  # by gene: what its share of a sample's molecules adds to the size factor

    @classmethod
    def of(cls, counts: NDArray[np.float32], cells: SampledCells, fitted: FittedCells) -> Pseudobulk:
        """Find the size factors, unless the cells' sizes are no totals of molecules."""
        sizes = cells.total(cells.size)
        library_sizes = cells.total(fitted.library_size[cells.positions])
        genes = np.flatnonzero(is_gene(fitted.var) & counts.any(axis=0))
        rest = library_sizes - counts[:, genes].sum(axis=1, dtype=np.float64)
        factors, per_share = np.ones(len(sizes)), np.zeros(counts.shape[1])
        if fitted.settings.uses_depth and rest.sum() > -0.01 * library_sizes.sum():
            shares = np.column_stack([counts[:, genes], rest.clip(0)]) / library_sizes[:, None]
            weights = steady_weights(shares, library_sizes)
            factors, per_share[genes] = shares @ weights, weights[:-1] - weights[-1]
        return cls(counts, sizes, library_sizes, factors, per_share)

    def shares(self, genes: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return some genes' shares of each sample's molecules."""
        return self.counts[:, genes] / self.library_sizes[:, None]


def steady_weights(shares: NDArray, library_sizes: NDArray) -> NDArray[np.float64]:
    """Return the weights with which samples x genes ``shares`` add up to size factors.

    The last column has the molecules of all genes that ``var`` lacks, and counts as the many genes that it is.
    """
    usual = (library_sizes @ shares / library_sizes.sum()).clip(TINY)
    n_genes = np.append(np.ones(len(usual) - 1), (len(usual) - 1) * usual[-1] / usual[:-1].sum())
    counting_noise = 1 / (usual * library_sizes.mean())
    weights, sample_shares = np.ones(len(usual)), library_sizes / library_sizes.sum()
    for _ in range(_ROUNDS):
        ratios = shares / np.outer((shares @ weights).clip(TINY), usual)
        # A ratio's variance between samples, which holds the noise of counting.
        variance = sample_shares @ (ratios - sample_shares @ ratios) ** 2
        weights = n_genes / (np.maximum(variance, counting_noise) + _LEAST_DISPERSION) / usual
        weights /= weights @ usual
    return weights
