"""Unpenalised covariates: checked, scaled and freed of redundant columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# A column of which less than this share of variance is its own adds nothing that float32 could fit.
_REDUNDANT = 1e-5


@dataclass(frozen=True)
class Covariates:
    """The intercept and the covariates as the solver sees them."""

    matrix: sparse.csr_matrix  # cells x (1 + kept); column 0 is the intercept
    kept: NDArray[np.int64]  # which of the given columns
    spreads: NDArray[np.float64]  # what each kept column was divided by
    n_given: int

    def centred_effects(self, coef: NDArray) -> tuple[NDArray, NDArray]:
        """Turn nodes x ``matrix`` columns into the intercept at mean covariates and effects in given units."""
        effects = np.zeros((len(coef), self.n_given))
        effects[:, self.kept] = coef[:, 1:] / self.spreads
        return coef @ np.ravel(self.matrix.mean(axis=0)), effects


def prepare_covariates(covariates: Any, n_cells: int) -> Covariates:
    """Standardise a numeric table, leaving indicator-like columns sparse."""
    given = _as_table(covariates, n_cells)
    columns, spreads, varying = [sparse.csc_matrix(np.ones((n_cells, 1)))], [], []
    for index in range(given.shape[1]):
        values = given[:, [index]].toarray()
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            continue
        shift = values.mean() if np.count_nonzero(values) > n_cells / 2 else 0
        columns.append(sparse.csc_matrix((values - shift) / values.std()))
        spreads.append(values.std())
        varying.append(index)
    matrix = sparse.hstack(columns, format="csc")
    independent = _independent_columns((matrix.T @ matrix).toarray() / n_cells)
    kept = independent[1:] - 1
    return Covariates(
        matrix[:, independent].tocsr(),
        np.array(varying, np.int64)[kept],
        np.array(spreads)[kept],
        given.shape[1],
    )


def _as_table(covariates: Any, n_cells: int) -> sparse.csc_matrix:
    if covariates is None:
        return sparse.csc_matrix((n_cells, 0))
    if not sparse.issparse(covariates):
        try:
            covariates = np.asarray(covariates, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                "`covariates` must be numeric. Encode categories first, for example with `pandas.get_dummies`."
            ) from error
        covariates = covariates[:, None] if covariates.ndim == 1 else covariates
    table = sparse.csc_matrix(covariates, dtype=np.float64)
    if table.shape[0] != n_cells:
        raise ValueError(f"`covariates` has {table.shape[0]} rows but X has {n_cells}. Give one row per row of X.")
    if not np.isfinite(table.data).all():
        raise ValueError("`covariates` holds NaN or infinite values. Fill them in or leave those rows out.")
    return table


def _independent_columns(gram: NDArray) -> NDArray:
    """Return the columns that the ones before them do not explain."""
    remainder, kept = gram.copy(), []
    for index in range(len(gram)):
        if remainder[index, index] > _REDUNDANT * gram[index, index]:
            kept.append(index)
            remainder -= np.outer(remainder[index], remainder[index]) / remainder[index, index]
    return np.array(kept)
