"""Each sample's own estimate of every pair.

A table of samples x pairs is kept only while it is small. A cohort's is computed afresh whenever it is read, one
block of pairs and a few samples at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..solver._problem import Problem
from ._residual_products import FittedNodes, PairBlock, products_by_sample

LEAST_INFORMATION = 1e-12
SAMPLES_AT_ONCE = 8
_ENTRIES_TO_KEEP = 1 << 25


class SelectedPairs(NamedTuple):
    """The pairs whose estimates come from the refits."""

    pairs: NDArray[np.int64]  # ascending
    tables: NDArray[np.float32]  # estimates and information, as 2 x samples x pairs


def entries_to_keep(n_pairs: int) -> int:
    """Return up to how many samples x pairs, over both groups, the tables are kept."""
    return max(_ENTRIES_TO_KEEP, 2 * SAMPLES_AT_ONCE * n_pairs)


def as_estimates(sums: NDArray[np.float32], selected: SelectedPairs) -> NDArray[np.float32]:
    """Turn 2 x samples x pairs sums of products into estimates and information, in place."""
    sums[1] += LEAST_INFORMATION
    sums[0] /= sums[1]
    sums[:, :, selected.pairs] = selected.tables
    return sums


@dataclass(frozen=True, eq=False)
class SampleStream:
    """Stands in for a table that is too large to keep. It is computed from the cells of the fits' problem."""

    nodes: FittedNodes
    selected: SelectedPairs

    def batches(self, problem: Problem, block: PairBlock) -> Iterator[NDArray[np.float32]]:
        """Yield the block's estimates and information, as 2 x samples x pairs, for a few samples at a time."""
        pairs = block.pairs(len(self.nodes.genes))
        _, in_block, in_selected = np.intersect1d(pairs, self.selected.pairs, assume_unique=True, return_indices=True)
        by_sample = products_by_sample(problem, self.nodes, block)
        for first in range(0, len(self.nodes.sample_sizes), SAMPLES_AT_ONCE):
            sums = np.stack(list(islice(by_sample, SAMPLES_AT_ONCE)), axis=1)
            selected = self.selected.tables[:, first : first + SAMPLES_AT_ONCE, in_selected]
            yield as_estimates(sums, SelectedPairs(in_block, selected))
