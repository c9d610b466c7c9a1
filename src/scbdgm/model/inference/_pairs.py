"""Arrays over all pairs of genes, in the order of the upper triangle read by rows."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import squareform
from scipy.special import ndtr, ndtri

_STEPS = 50  # towards the threshold at which as many tests pass as it assumes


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


def benjamini_hochberg(pval: NDArray, *, rank_offset: float = 0.0, only: NDArray | None = None) -> NDArray[np.float64]:
    """Return adjusted p-values, or ``only`` those at some positions. NaN, for no test, does not count and stays.

    ``rank_offset`` is taken off every rank, which asks more of the first few discoveries.
    """
    # SciPy has this too, but takes no NaN and `scipy.stats` is slow to import.
    n_tested = np.count_nonzero(~np.isnan(pval))

    def by_rank(ordered: NDArray) -> NDArray[np.float64]:
        scaled = ordered * (n_tested / (np.arange(1, len(pval) + 1) - rank_offset))
        return np.fmin.accumulate(scaled[::-1])[::-1]

    if only is not None:
        ordered = np.sort(pval)
        return by_rank(ordered)[np.searchsorted(ordered, pval[only])]
    order = np.argsort(np.nan_to_num(pval, nan=np.inf))  # a NaN would slow the sort fivefold
    adjusted = np.empty(len(pval))
    adjusted[order] = by_rank(pval[order])
    return adjusted


def expected_discoveries(z: NDArray, share: float, fdr: float) -> float:
    """Return about how many of these tests would pass Benjamini-Hochberg in a random ``share`` of the cells."""
    sizes, counts = np.unique(np.abs(z[~np.isnan(z)]).round(2), return_counts=True)
    # Given the z of all cells, that of a share is normal.
    centres, spread = np.sqrt(share) * sizes, np.sqrt(max(1 - share, 1e-12))
    n_found = float(counts.sum())
    for _ in range(_STEPS):
        threshold = -ndtri(fdr / 2 * max(n_found, 1) / counts.sum())
        n_found = counts @ (ndtr((centres - threshold) / spread) + ndtr((-centres - threshold) / spread))
    return n_found


def simes(pvals: NDArray) -> float:
    """Test that no hypothesis is false (Simes 1986): the smallest Benjamini-Hochberg value."""
    return float(np.nanmin(benjamini_hochberg(pvals), initial=1))


def wald_columns(estimate: NDArray, se: NDArray) -> dict[str, NDArray]:
    """Return the columns ``estimate`` to ``pval`` for all pairs."""
    estimate, se = estimate.astype(np.float64), se.astype(np.float64)
    return {"estimate": estimate, "se": se, "z": estimate / se, "pval": two_sided(estimate / se)}
