"""Arrays over all pairs of genes, in the order of the upper triangle read by rows."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import squareform
from scipy.special import ndtr


def pair_index(first: NDArray, second: NDArray, n_genes: int) -> NDArray[np.int64]:
    """Return where each pair stands, whichever gene is given first."""
    low, high = np.minimum(first, second).astype(np.int64), np.maximum(first, second)
    return low * (2 * n_genes - low - 3) // 2 + high - 1


def upper(matrix: NDArray) -> NDArray:
    """Return a genes x genes matrix as an array over pairs."""
    return squareform(matrix, force="tovector", checks=False)


def two_sided(z: NDArray) -> NDArray[np.float64]:
    """Return normal p-values."""
    return 2 * ndtr(-np.abs(z, dtype=np.float64))


def benjamini_hochberg(pval: NDArray, *, rank_offset: float = 0.0) -> NDArray[np.float64]:
    """Return adjusted p-values; NaN, for a pair that has no test, does not count and stays.

    ``rank_offset`` is taken off every rank, which asks more of the first few discoveries.
    """
    # SciPy has this too, but takes no NaN and `scipy.stats` is slow to import.
    tested = np.flatnonzero(~np.isnan(pval))
    order = tested[np.argsort(-pval[tested])]
    ranks = np.arange(len(order), 0, -1) - rank_offset
    adjusted = np.full(len(pval), np.nan)
    adjusted[order] = np.minimum.accumulate(pval[order] * (len(order) / ranks))
    return adjusted


def wald_columns(estimate: NDArray, se: NDArray) -> dict[str, NDArray]:
    """Return the columns ``estimate`` to ``padj`` for all pairs."""
    estimate, se = estimate.astype(np.float64), se.astype(np.float64)
    pval = two_sided(estimate / se)
    return {
        "estimate": estimate,
        "se": se,
        "z": estimate / se,
        "pval": pval,
        "padj": benjamini_hochberg(pval),
    }
