"""The node families: bounded Poisson and bounded negative binomial."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._checks import is_word, per_gene

Family = Literal["poisson", "nb"]

# Below 1 a gene's own distribution is U-shaped; in a histogram that shape mostly comes from its
# neighbours, which the model explains by edges. At 100 the family is all but Poisson.
DISPERSION_GRID = np.array([1, 1.5, 2, 3, 5, 10, 30, 100.0])


@dataclass(frozen=True)
class Model:
    """A family with each gene's dispersion and bound."""

    family: str
    dispersion: NDArray[np.float64]
    max_count: NDArray[np.int64]


def log_ratios(family: str, dispersion: NDArray[np.floating], max_count: NDArray[np.integer]) -> NDArray:
    """Return ``psi(x) - psi(x + 1)`` as genes by levels, and ``-inf`` from each gene's bound on."""
    levels = np.arange(np.max(max_count))
    numerator = levels + dispersion[:, None] if family == "nb" else np.ones((len(max_count), 1))
    return np.where(levels < max_count[:, None], np.log(numerator / (levels + 1)), -np.inf)


def count_levels(levels: sparse.csr_matrix, top: int) -> NDArray[np.int64]:
    """Return how many cells have each level from 0 to ``top``, as genes by levels."""
    n_cells, n_genes = levels.shape
    counts = np.zeros(n_genes * (top + 1), np.int64)
    step = 1 << 18
    for first in range(0, levels.nnz, step):
        part = slice(first, first + step)
        cells = levels.indices[part].astype(np.int64) * (top + 1) + levels.data[part].astype(np.int64)
        counts += np.bincount(cells, minlength=len(counts))
    histogram = counts.reshape(n_genes, top + 1)
    histogram[:, 0] = n_cells - histogram[:, 1:].sum(axis=1)
    return histogram


def choose_dispersion(
    family: str, dispersion: Any, histograms: Sequence[NDArray], max_count: NDArray[np.integer]
) -> NDArray[np.float64]:
    """Resolve the user's ``dispersion`` to one value per gene, infinite for Poisson."""
    automatic = is_word(dispersion, "auto")
    if family == "poisson":
        return np.full(len(max_count), np.inf)
    return (
        _estimate_dispersion(histograms, max_count) if automatic else per_gene("dispersion", dispersion, len(max_count))
    )


def _estimate_dispersion(histograms: Sequence[NDArray], max_count: NDArray[np.integer]) -> NDArray[np.float64]:
    """Return the dispersion on the grid under which each gene's histograms, one per group, are likeliest."""
    fits = np.zeros((len(DISPERSION_GRID), len(max_count)))
    for fit, dispersion in zip(fits, DISPERSION_GRID, strict=True):
        ratios = log_ratios("nb", np.full(len(max_count), dispersion), max_count)
        log_base = np.pad(np.cumsum(ratios, axis=1), ((0, 0), (1, 0)))
        for histogram in histograms:
            fit += _best_log_likelihood(histogram[:, : log_base.shape[1]], log_base)
    # Rounded, so that genes with two levels, which every dispersion fits alike, get the first.
    return DISPERSION_GRID[np.round(fits - fits.max(axis=0), 4).argmax(axis=0)]


def _best_log_likelihood(histogram: NDArray, log_base: NDArray) -> NDArray:
    """Maximise over the intercept, which makes the model's mean the observed one, by bisection."""
    levels = np.arange(histogram.shape[1])
    mean = histogram @ levels / histogram.sum(axis=1)
    intercept = np.zeros(len(histogram))
    by_level = np.ascontiguousarray(log_base.T)  # NumPy is slow to reduce along a short last axis
    for step in 16 * 0.5 ** np.arange(24):
        log_mass = by_level + levels[:, None] * intercept
        log_mass -= log_mass.max(axis=0)
        mass = np.exp(log_mass)
        total = mass.sum(axis=0)
        intercept += np.where(levels @ mass / total < mean, step, -step)
    return (histogram * np.where(histogram > 0, (log_mass - np.log(total)).T, 0)).sum(axis=1)
