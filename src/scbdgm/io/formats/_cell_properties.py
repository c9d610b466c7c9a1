"""Take out of a count table the numbers that describe cells, such as their position or total."""

from pathlib import Path

import numpy as np
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from ..._input._features import is_metadata
from ..._messages import logger, some

_CELLS_TO_JUDGE = 30


def set_aside_properties(adata: AnnData, path: Path) -> AnnData:
    """Move to `obs` the features whose names or values are not those of a gene."""
    by_column = adata.X.tocsc()
    moved = is_metadata(adata.var_names)
    if adata.n_obs >= _CELLS_TO_JUDGE:
        moved[~moved] = _are_no_counts(by_column[:, ~moved])
    if not moved.any() or moved.all():
        return adata
    logger.warning("%s: kept as cell annotation, not counts: %s", path, some(adata.var_names[moved], 30))
    genes = adata[:, ~moved].copy()
    for position in np.flatnonzero(moved):
        values = by_column[:, position].toarray().ravel()
        genes.obs[adata.var_names[position]] = values.astype(np.int64) if np.all(values % 1 == 0) else values
    return genes


def _are_no_counts(matrix: sparse.csc_matrix) -> NDArray[np.bool_]:
    """Mark measurements, running numbers and totals among columns that are otherwise whole counts."""
    n_cells, n_columns = matrix.shape
    column_of = np.repeat(np.arange(n_columns), np.diff(matrix.indptr))
    n_odd = np.bincount(column_of[(matrix.data % 1 != 0) | (matrix.data < 0)], minlength=n_columns)
    marked = n_odd > n_cells / 2
    # Where many columns have fractions, the counts are estimated or normalised, and fractions tell nothing.
    if marked.sum() >= n_columns / 2 or np.mean(n_odd[~marked] > 0) > 0.1:
        return np.zeros(n_columns, bool)
    # The number of a slide or well, in a table that is sorted by it, is never 0 and never falls.
    for position in np.flatnonzero(np.diff(matrix.indptr) == n_cells):
        marked[position] |= np.all(np.diff(matrix[:, position].toarray().ravel()) >= 0)
    if marked.sum() >= n_columns / 2:
        return np.zeros(n_columns, bool)
    largest = np.argmax(np.asarray(matrix.sum(axis=0)).ravel() * ~marked)
    marked[largest] = np.array_equal(matrix @ (~marked).astype(np.float64), 2.0 * matrix[:, largest].toarray().ravel())
    return marked
