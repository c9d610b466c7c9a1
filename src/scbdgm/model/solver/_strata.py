"""Finds the largest categorical covariate, such as the donor, among columns of numbers."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


def find_indicators(table: sparse.csc_matrix) -> NDArray[np.bool_]:
    """Mark the columns that are 1 in some cells and 0 in the others."""
    n_ones = np.array([np.count_nonzero(values == 1) for values in np.split(table.data, table.indptr[1:-1])])
    return (n_ones == np.diff(table.indptr)) & (n_ones > 0) & (n_ones < table.shape[0])


def find_strata(table: sparse.csc_matrix) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return many indicator columns that share no cell, and for each cell which of them it is in, from 1, or else 0."""
    cells_of = np.split(table.indices, table.indptr[1:-1])
    families: list[tuple[list[int], NDArray[np.bool_]]] = []  # columns, and the cells that they cover
    for column in np.flatnonzero(find_indicators(table)).tolist():
        # The latest first, since the columns of one covariate usually stand together.
        family = next((family for family in reversed(families) if not family[1][cells_of[column]].any()), None)
        if family is None:
            family = [], np.zeros(table.shape[0], bool)
            families.append(family)
        members, covered = family
        members.append(column)
        covered[cells_of[column]] = True

    largest = max((members for members, _ in families), key=len, default=[])
    strata = np.zeros(table.shape[0], np.int64)
    for stratum, column in enumerate(largest, start=1):
        strata[cells_of[column]] = stratum
    return np.array(largest, np.int64), strata
