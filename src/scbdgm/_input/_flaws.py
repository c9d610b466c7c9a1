"""Finds where NaN, infinite or negative values lie among counts, and what mends them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._messages import some
from ._chunks import Matrix, read_tiles
from ._features import feature_names
from ._recognise import is_whole, why_transformed
from ._sources import Source

_READ_AGAIN = "Read the original counts again, set these values to 0 if they stand for none, or remove their genes."
_JOIN_AGAIN = (
    "An outer join leaves NaN for the genes that a sample lacks. Join again with `join='inner'`, which keeps the "
    "shared genes, or with `fill_value=0` if the others were measured and had no counts. NaN from elsewhere, such as "
    "a table's empty fields, must be set to 0 or removed with their genes or cells."
)
_JOIN_WITH_COUNTS = (
    "These cells have no value at all, as when an outer join meets a sample without this matrix. "
    "Give each sample its raw counts there before joining, or remove those cells."
)
_INFINITE = "No count is infinite: they come of a division by zero, or of a type as narrow as float16."
_NEGATIVE = (
    "No count is negative: they may mark missing values, be left by subtracting a background, "
    "or have overflowed a type as narrow as int16."
)


@dataclass(frozen=True)
class Flaw:
    """What a matrix holds instead of counts. Without a remedy, the counts are to be found elsewhere."""

    finding: str
    remedy: str = ""


def locate_flaw(source: Source, cell_names: pd.Index, reason: str) -> Flaw:
    """Describe the values that no count can have; ``reason`` stands if the others are no counts either."""
    sample = source.sample.copy()
    has_negatives = np.any(np.isfinite(sample.data) & (sample.data < 0))
    if has_negatives and not is_whole(sample.data[np.isfinite(sample.data)]):
        return Flaw("negative values, as after scaling or regressing out")
    sample.data[_is_impossible(sample.data)] = 0
    sample.eliminate_zeros()
    if transformed := why_transformed(sample):
        return Flaw(f"{transformed}, and {reason}")
    by_cell, by_gene, kinds = _count_impossible(source.matrix)
    what = " and ".join(kinds)
    cells = _share(cell_names, by_cell, "cells")
    if kinds == ["NaN"] and np.all(by_cell[by_cell > 0] == len(by_gene)):
        return Flaw(f"only NaN in {cells}", _JOIN_WITH_COUNTS)
    finding = f"{what} values in {_share(feature_names(source.var), by_gene, 'genes')} and {cells}"
    if kinds == ["NaN"]:
        return Flaw(finding, _JOIN_AGAIN)
    cause = _INFINITE if "infinite" in kinds else _NEGATIVE
    return Flaw(finding, f"{cause} {_READ_AGAIN}")


def _is_impossible(values: NDArray) -> NDArray[np.bool_]:
    return ~np.isfinite(values) | (values < 0)


def _count_impossible(matrix: Matrix) -> tuple[NDArray[np.int64], NDArray[np.int64], list[str]]:
    """Return how many such values each cell and each gene has, and their kinds."""
    by_cell, by_gene = (np.zeros(length, np.int64) for length in matrix.shape)
    kinds: set[str] = set()
    for cells, features, tile in read_tiles(matrix, "Checking counts"):
        entries = sparse.coo_matrix(tile)
        is_bad = _is_impossible(entries.data)
        by_cell[cells] += np.bincount(entries.row[is_bad], minlength=tile.shape[0])
        by_gene[features] += np.bincount(entries.col[is_bad], minlength=tile.shape[1])
        bad = entries.data[is_bad]
        tests = {"NaN": np.isnan(bad), "infinite": np.isinf(bad), "negative": np.isfinite(bad)}
        kinds.update(kind for kind, found in tests.items() if found.any())
    return by_cell, by_gene, sorted(kinds)


def _share(names: pd.Index, n_flaws: NDArray[np.int64], unit: str) -> str:
    return f"{np.count_nonzero(n_flaws):,} of {len(names):,} {unit} ({some(names[n_flaws > 0], 3)})"
