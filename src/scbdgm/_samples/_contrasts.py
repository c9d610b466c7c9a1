"""Says between which two ends a term's effect is reported."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._columns import as_numbers
from .._messages import TooLittleData
from .._types import ContrastKind
from .._words import listed
from ._factors import Factor, name_values
from ._pseudobulk import sample_means

# Gives some columns of the model matrix for a table of samples.
Columns = Callable[[pd.DataFrame], NDArray[np.float64]]


class Contrast(NamedTuple):
    """One test, whose effect is ``group`` minus ``reference``."""

    kind: ContrastKind
    group: str
    reference: str
    columns: Columns
    span: Sequence[float] = ()  # a number's values at the reference's end and at the group's
    extent: float | None = None  # how far its numbers change between their ends, in a unit that cohorts share
    note: str = ""  # what the names leave unsaid


class Term(NamedTuple):
    """The product of some factors, in the distinct rows that cells have."""

    name: str
    factors: Sequence[Factor]
    rows: NDArray[np.int64]  # by cell; -1 for those that are left out
    cells: NDArray[np.int64]  # one of each row
    blocks: list[NDArray[np.float64]]  # by factor: rows x columns

    @classmethod
    def of(cls, name: str, factors: Sequence[Factor], used: NDArray[np.bool_]) -> Term:
        """Take the rows of the ``used`` cells."""
        values = pd.DataFrame(dict(enumerate(one[used] for factor in factors for one in factor.values)))
        rows = np.full(len(used), -1)
        rows[used] = values.groupby(list(values), observed=True, sort=False, dropna=False).ngroup()
        cells = np.flatnonzero(used)[np.unique(rows[used], return_index=True)[1]]
        return cls(name, factors, rows, cells, [factor.columns(cells) for factor in factors])

    @property
    def is_constant(self) -> bool:
        """Whether a factor is the same in all cells."""
        return not all(np.ptp(block, axis=0).any() for block in self.blocks)

    def columns(self) -> Columns:
        """Return its columns, from centred factors, so that a number's zero does not even change the rounding."""
        return self._product([block - block.mean(axis=0) for block in self.blocks])

    def contrast(self, cells: NDArray[np.int64]) -> Contrast:
        """Return its test in these cells. Each factor of one column runs from 0 to 1 in them."""
        present = np.unique(self.rows[cells])
        if self._replace(blocks=[block[present] for block in self.blocks]).is_constant:
            raise TooLittleData(f"There is nothing to test: {self.name} is the same in all these cells.")
        if any(block.shape[1] > 1 for block in self.blocks):
            return Contrast("joint", f"highest by {self.name}", "lowest", self.columns())

        ends = [present[[block[present].argmin(), block[present].argmax()]] for block in self.blocks]
        scaled = [(block - block[present].min()) / np.ptp(block[present]) for block in self.blocks]
        shown = [factor.values[0].iloc[self.cells[own]] for factor, own in zip(self.factors, ends, strict=True)]
        extents = [_extent(factor, self.cells[own]) for factor, own in zip(self.factors, ends, strict=True)]
        extent = float(np.nanprod(extents)) if np.isfinite(extents).any() else None
        if len(self.factors) == 1:
            low, high = (f"{shown[0].name} {value}" for value in name_values(shown[0]))
            span = as_numbers(shown[0])
            return Contrast("ends", high, low, self._product(scaled), [] if span is None else span.tolist(), extent)
        name = ":".join(map(_column_name, self.factors, shown))
        over = ["{} from {} to {}".format(own.name, *name_values(own)) for own in shown]
        note = f" The effect is a difference of differences: {listed(over)}."
        return Contrast("interaction", name, "no interaction", self._product(scaled), [], extent, note)

    def _product(self, blocks: list[NDArray[np.float64]]) -> Columns:
        table = reduce(lambda one, other: (one[:, :, None] * other[:, None]).reshape(len(one), -1), blocks)
        return partial(sample_means, rows=self.rows, table=table)


def _extent(factor: Factor, ends: NDArray[np.int64]) -> float:
    """Return how far a number changes between two cells; NaN for labels."""
    if factor.numbers is None:
        return np.nan
    numbers = factor.numbers[ends, 0] if factor.has_own_unit else as_numbers(factor.values[0].iloc[ends])
    return np.nan if numbers is None else numbers[1] - numbers[0]


def _column_name(factor: Factor, ends: pd.Series) -> str:
    """Name a factor's column as formulaic does."""
    high = name_values(ends)[1]
    return factor.code if factor.numbers is not None or high == "True" else f"{factor.code}[T.{high}]"
