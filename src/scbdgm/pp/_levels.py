"""Normalises counts and bins them into levels 0..R."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._input._tables import row_slices
from .._jit import inlined, kernel

_BY_GENE = ("max_count", "bin_width", "step", "origin")
_SQRT_2, _MANTISSA_BITS, _EXPONENT_BIAS = 2**0.5, 52, 1023


class Rule(NamedTuple):
    """A `Scale` in the types that kernels are compiled for."""

    target_sum: float
    bin_width: NDArray[np.float64]
    max_count: NDArray[np.float64]
    step: NDArray[np.float64]
    origin: NDArray[np.float64]
    log: bool


class Rows(NamedTuple):
    """Some cells' counts, in the types that kernels are compiled for."""

    starts: NDArray[np.int64]  # of each cell's entries
    genes: NDArray[np.int32]
    counts: NDArray[np.float64]
    depth: NDArray[np.float64]


@dataclass(frozen=True)
class Scale:
    """How counts become levels."""

    target_sum: float  # NaN leaves the counts as they are
    bin_width: NDArray[np.float64]
    max_count: NDArray[np.int64]
    log: bool
    # Of log levels, in doublings: the size of a step, and where level 0 would lie. Deep genes differ from 1 and 0.
    step: NDArray[np.float64]
    origin: NDArray[np.float64]

    @classmethod
    def of_table(cls, genes: pd.DataFrame, target_sum: float, log: bool) -> "Scale":
        """Return the scale whose `by_gene` are columns of ``genes``."""
        return cls(target_sum, log=log, **{name: genes[name].to_numpy() for name in _BY_GENE})

    @property
    def by_gene(self) -> dict[str, NDArray]:
        """What differs between genes, as columns of a table."""
        return {name: getattr(self, name) for name in _BY_GENE}

    @property
    def rule(self) -> Rule:
        """The scale as `level_of` takes it."""
        by_gene = {name: values.astype(np.float64) for name, values in self.by_gene.items()}
        return Rule(float(self.target_sum), log=bool(self.log), **by_gene)

    def levels(self, counts: sparse.csr_matrix, depth: NDArray) -> sparse.csr_matrix:
        """Return the levels of cells x genes counts."""
        values = np.empty(counts.nnz, np.min_scalar_type(self.max_count.max()))
        for _, entries, rows in in_parts(counts, depth):
            values[entries] = _levels_of(rows, self.rule)
        levels = sparse.csr_matrix((values, counts.indices.copy(), counts.indptr.copy()), shape=counts.shape)
        levels.eliminate_zeros()
        return levels


def in_parts(counts: sparse.csr_matrix, depth: NDArray) -> Iterator[tuple[slice, slice, Rows]]:
    """Yield some cells, their entries and their rows; only these few are widened to float64."""
    for cells in row_slices(counts.shape[0]):
        starts = counts.indptr[cells.start : cells.stop + 1].astype(np.int64)
        entries = slice(starts[0], starts[-1])
        genes, values = counts.indices[entries].astype(np.int32), counts.data[entries].astype(np.float64)
        yield cells, entries, Rows(starts - starts[0], genes, values, depth[cells].astype(np.float64))


@inlined
def level_of(count: float, depth: float, gene: int, rule: Rule) -> float:
    """Return the level of a count, given its cell's depth and its gene's position."""
    step = rule.step[gene]
    is_fine = step != 1
    # With steps that double, a single molecule is level 1 in every cell, so that depth does not hide it.
    if rule.log and np.rint(count) <= (0 if is_fine else 1):
        return np.rint(count)
    # Dividing last keeps exact halves exact, so that they round the same way for every cell.
    normalised = count if np.isnan(rule.target_sum) else count * rule.target_sum / depth
    units = normalised / rule.bin_width[gene]
    if not rule.log:
        return min(np.rint(units), rule.max_count[gene])
    if is_fine:
        return min(max(np.rint((np.log2(1 + units) - rule.origin[gene]) / step), 1.0), rule.max_count[gene])
    at_least_one = max(_rounded_log2(1 + units), 1.0)
    return min(at_least_one, np.rint(count), rule.max_count[gene])


@inlined
def _rounded_log2(x: float) -> float:
    """Return ``rint(log2(x))``, read from the exponent's bits at a tenth of the cost."""
    return float((np.float64(x * _SQRT_2).view(np.int64) >> _MANTISSA_BITS) - _EXPONENT_BIAS)


@kernel
def _levels_of(rows: Rows, rule: Rule) -> NDArray[np.float32]:
    levels = np.empty(len(rows.counts), np.float32)
    for cell in range(len(rows.depth)):
        for entry in range(rows.starts[cell], rows.starts[cell + 1]):
            levels[entry] = level_of(rows.counts[entry], rows.depth[cell], rows.genes[entry], rule)
    return levels
