"""Statistics that are smooth functions of means over cells: each sample's value, and its variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._parallel._runner import Runner
from ._regression import SampleValues, floor_at_shuffled

_CELLS_AT_ONCE, _CELLS_PER_TASK = 512, 2048
_MAX_TASKS = 16

# Takes shared data and some cells; returns, for each statistic, its terms as cells x features.
Terms = Callable[[Any, NDArray[np.int64]], Sequence[Sequence[NDArray]]]
# Takes the terms' means; returns the statistic by feature, and its gradient in each term.
Statistic = Callable[[NDArray], tuple[NDArray, NDArray]]
# For each statistic, the sums and products of `Moments`.
_Sums = list[tuple[NDArray, NDArray]]


@dataclass(frozen=True)
class Moments:
    """The terms of one statistic in one group."""

    sizes: NDArray[np.int64]  # cells by sample
    sums: NDArray[np.float64]  # terms x samples x features
    products: NDArray[np.float64]  # terms x terms x features, over all cells

    def linearise(self, statistic: Statistic) -> tuple[NDArray, NDArray]:
        """Return each sample's value, and the variance of the whole group's that comes from its cells.

        A sample's value is the group's plus its cells' mean influence, ``gradient @ (terms - their means)``.
        Unlike the statistic of the sample alone, that is as good as unbiased however few cells it has.
        """
        n_cells, means = self.sizes.sum(), self.sums / self.sizes[:, None]
        overall = self.sums.sum(axis=1) / n_cells
        with np.errstate(invalid="ignore", divide="ignore"):
            value, gradient = statistic(overall)
        by_sample = value + np.einsum("tf,tsf->sf", gradient, means - overall[:, None])
        within_samples = self.products - np.einsum("tsf,usf->tuf", self.sums, means)
        by_cell = np.einsum("tf,tuf,uf->f", gradient, within_samples, gradient) / (n_cells - len(self.sizes))
        return by_sample, np.maximum(by_cell, 1e-12) / n_cells


def sample_values(group: Moments, reference: Moments, statistic: Statistic) -> tuple[SampleValues, SampleValues]:
    """Return both groups' samples, ready for their comparison."""
    first, first_variance = group.linearise(statistic)
    second, second_variance = reference.linearise(statistic)
    n_cells = group.sizes.sum(), reference.sizes.sum()
    if len(group.sizes) == 1:
        # No spread between samples will catch a group that lacks the rare cells which make a statistic vary.
        by_cell = np.maximum(first_variance * n_cells[0], second_variance * n_cells[1])
        variances = by_cell / n_cells[0], by_cell / n_cells[1]
    else:
        variances = floor_at_shuffled((first_variance, second_variance), n_cells)
    return (
        SampleValues(first, _precision(group.sizes, variances[0])),
        SampleValues(second, _precision(reference.sizes, variances[1])),
    )


def _precision(sizes: NDArray, variance: NDArray) -> NDArray[np.float64]:
    """Share out a group's precision among its samples."""
    return np.nan_to_num(np.outer(sizes / sizes.sum(), 1 / variance))


def sum_terms(
    terms: Terms, shared: Any, samples: NDArray[np.int64], parts: Sequence[NDArray], runner: Runner
) -> list[Moments]:
    """Add up the terms of each statistic. ``parts`` split the cells, and no call of ``terms`` spans two."""
    task = partial(_sum_part, terms=terms, samples=samples)
    totals = reduce(_add, runner.map(task, shared, split_work(parts), "Testing genes and modules"))
    return [Moments(np.bincount(samples), sums, products) for sums, products in totals]


def split_work(parts: Sequence[NDArray]) -> list[NDArray[np.int64]]:
    """Cut sets of cells into tasks. The cuts do not depend on the machine, so neither does the rounding."""
    size = max(_CELLS_PER_TASK, -(-sum(map(len, parts)) // _MAX_TASKS))
    return [cells[first : first + size] for cells in parts for first in range(0, len(cells), size)]


def in_chunks(cells: NDArray[np.int64], size: int) -> list[NDArray[np.int64]]:
    """Cut a task's cells into pieces whose dense tables are small."""
    return np.array_split(cells, -(-len(cells) // size))


def sample_indicators(samples: NDArray[np.int64], n_samples: int) -> sparse.csr_matrix:
    """Return samples x cells, with a one for each cell's sample."""
    return sparse.csr_matrix((np.ones(len(samples)), (samples, np.arange(len(samples)))), (n_samples, len(samples)))


def _sum_part(shared: Any, cells: NDArray, cancelled: NDArray, *, terms: Terms, samples: NDArray) -> _Sums:
    totals: _Sums = []
    n_samples = samples.max() + 1
    for chunk in in_chunks(cells, _CELLS_AT_ONCE):
        if cancelled[0]:
            break
        of_sample = sample_indicators(samples[chunk], n_samples)
        totals = _add(totals, [_sum_table(table, of_sample) for table in terms(shared, chunk)])
    return totals


def _sum_table(table: Sequence[NDArray], of_sample: sparse.csr_matrix) -> tuple[NDArray, NDArray]:
    """Return the sums and products of `Moments` for one statistic's terms."""
    terms = [term.astype(np.float64, copy=False) for term in table]
    products = np.empty((len(terms), len(terms), terms[0].shape[1]))
    for one, other in combinations_with_replacement(range(len(terms)), 2):
        products[one, other] = products[other, one] = np.einsum("cf,cf->f", terms[one], terms[other])
    return np.array([of_sample @ term for term in terms]), products


def _add(totals: _Sums, more: _Sums) -> _Sums:
    return [(one[0] + other[0], one[1] + other[1]) for one, other in zip(totals, more, strict=True)] if totals else more
