"""Unpenalised covariates: checked, scaled and freed of redundant columns."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._messages import arg
from ._strata import find_strata

# A column of which less than this share of variance is its own adds nothing that float32 could fit.
_REDUNDANT = 1e-5


@dataclass(frozen=True)
class Units:
    """What leads back from the solver's covariates to those that were given."""

    kept: NDArray[np.int64]  # which of the given columns
    spreads: NDArray[np.float64]  # what each kept column was divided by
    means: NDArray[np.float64]  # of the solver's columns
    n_given: int

    def centred_effects(self, coef: NDArray) -> tuple[NDArray, NDArray]:
        """Turn nodes x the solver's columns into the intercept at mean covariates and effects in given units."""
        effects = np.zeros((len(coef), self.n_given))
        effects[:, self.kept] = coef[:, 1:] / self.spreads
        return coef @ self.means, effects


class Covariates(NamedTuple):
    """The intercept and the covariates as the solver sees them."""

    matrix: sparse.csr_matrix  # cells x (1 + kept); column 0 is the intercept
    units: Units


def prepare_covariates(covariates: Any, n_cells: int) -> Covariates:
    """Standardise a numeric table. Sparse columns stay sparse, and indicators become 0 and 1."""
    given = _as_table(covariates, n_cells)
    rows, values, spreads, varying = [np.arange(n_cells, dtype=np.int32)], [np.ones(n_cells)], [], []
    for index, (start, stop) in enumerate(pairwise(given.indptr)):
        cells, entries = given.indices[start:stop], given.data[start:stop]
        if len(cells) > n_cells / 2:
            dense = np.zeros(n_cells)
            dense[cells] = entries
            cells, entries, spread = rows[0], dense - dense.mean(), dense.std()
            if np.ptp(dense) <= 1e-12 * np.abs(dense).max():
                continue
        elif len(cells) == 0:
            continue
        else:
            is_indicator = np.ptp(entries) == 0
            spread = entries[0] if is_indicator else np.sqrt(entries @ entries / n_cells)
        rows.append(cells)
        values.append(entries / spread)
        spreads.append(spread)
        varying.append(index)
    starts = np.cumsum([0, *map(len, rows)])
    matrix = sparse.csc_matrix((np.concatenate(values), np.concatenate(rows), starts), (n_cells, len(rows)))
    independent = _independent_columns(matrix)
    kept = independent[1:] - 1
    matrix = matrix[:, independent]
    means = np.ones(n_cells) @ matrix / n_cells
    units = Units(np.array(varying, np.int64)[kept], np.array(spreads)[kept], means, given.shape[1])
    return Covariates(matrix.tocsr(), units)


def _as_table(covariates: Any, n_cells: int) -> sparse.csc_matrix:
    if covariates is None:
        return sparse.csc_matrix((n_cells, 0))
    if not sparse.issparse(covariates):
        try:
            covariates = np.asarray(covariates, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{arg('covariates')} must be numeric. Encode categories first, for example with `pandas.get_dummies`."
            ) from error
        covariates = covariates[:, None] if covariates.ndim == 1 else covariates
    table = sparse.csc_matrix(covariates, dtype=np.float64, copy=True)
    if table.shape[0] != n_cells:
        raise ValueError(f"{arg('covariates')} has {table.shape[0]} rows but X has {n_cells}. Give one for each.")
    if not np.isfinite(table.data).all():
        raise ValueError(f"{arg('covariates')} holds NaN or infinite values. Fill them in or leave those rows out.")
    table.sum_duplicates()
    table.eliminate_zeros()
    return table


def _independent_columns(matrix: sparse.csc_matrix) -> NDArray[np.int64]:
    """Return the columns that the ones before them do not explain.

    The strata's indicators are orthogonal to each other, so only a matrix over the other columns is needed.
    """
    is_other = ~np.isin(np.arange(matrix.shape[1]), find_strata(matrix)[0])
    positions = np.cumsum(is_other) - 1
    cross = (matrix.T @ matrix[:, is_other]).toarray()  # all columns x other columns
    remainder = cross[is_other]  # of the other columns, given the indicators kept so far
    kept: list[int] = []
    others: list[int] = []
    for column, position in enumerate(positions):
        if is_other[column]:
            size, left, overlap = cross[column, position], remainder[position, position], remainder[position, others]
        else:
            size = left = matrix.indptr[column + 1] - matrix.indptr[column]
            overlap = cross[column, others]
        explained = overlap @ np.linalg.solve(remainder[np.ix_(others, others)], overlap)
        if left - explained <= _REDUNDANT * size:
            continue
        kept.append(column)
        if is_other[column]:
            others.append(position)
        else:
            remainder -= np.outer(cross[column], cross[column]) / size
    return np.array(kept)
