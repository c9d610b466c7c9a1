"""The gate for the estimator's input."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._messages import func
from ._limits import check_genes, check_level

_ROWS_AT_ONCE = 4096


def as_levels(table: Any) -> sparse.csr_matrix:
    """Return a copy of a dense, sparse or DataFrame table of whole counts as canonical CSR."""
    if isinstance(table, pd.DataFrame):
        if text := [name for name, dtype in table.dtypes.items() if not pd.api.types.is_numeric_dtype(dtype)]:
            raise ValueError(f"X has columns that are not numbers: {text}. Drop them or make them the index.")
        table = table.to_numpy(np.float64, na_value=np.nan)
    table = table if sparse.issparse(table) else np.asarray(table)
    if table.ndim != 2 or min(table.shape) < 2 or table.dtype.kind not in "biuf":
        raise ValueError(
            f"X must be a numeric table of at least 2 rows and 2 columns, not {table.dtype} of shape "
            f"{table.shape}. For an AnnData, use {func('tl.bridge')}."
        )
    check_genes(table.shape[1])
    table = table.tocsr() if sparse.issparse(table) else table
    firsts = range(0, table.shape[0], _ROWS_AT_ONCE)
    return sparse.vstack([_checked(table[first : first + _ROWS_AT_ONCE]) for first in firsts], format="csr")


def _checked(rows: Any) -> sparse.csr_matrix:
    part = sparse.csr_matrix(rows.astype(np.float64))
    part.sum_duplicates()
    part.eliminate_zeros()
    if not np.isfinite(part.data).all():
        raise ValueError("X holds NaN or infinite values. Leave those rows or columns out.")
    if (part.data < 0).any():
        raise ValueError("X holds negative values, but the model is for counts. Give the unscaled counts.")
    if (part.data % 1).any():
        raise ValueError("X holds fractions, but the model is for whole counts. Give raw counts, or bin them first.")
    check_level(part.data.max(initial=0), "bin the counts first")
    return part.astype(np.uint16)
