"""Finds the counts in an AnnData and reads them by chunks of cells, wherever they are stored."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._checks import logger, some
from .._progress import progress
from ._recognise import is_whole, why_not_counts

_DENSE_ENTRIES_AT_ONCE = 1 << 24
_SPARSE_ROWS_AT_ONCE = 8192


@dataclass(frozen=True)
class Counts:
    """A checked matrix of counts: in memory, backed, zarr or Dask."""

    source: str
    matrix: Any
    columns: NDArray[np.int64]  # where each of `adata.var` stands in the matrix; -1 if nowhere
    gene_totals: NDArray[np.float64]  # by cell, without antibodies and other features that are no genes
    feature_totals: NDArray[np.float64]
    whole: bool

    def read(self, genes: NDArray[np.int64], label: str) -> Iterator[tuple[slice, sparse.csr_matrix]]:
        """Yield chunks of cells, with the given positions of ``adata.var`` as float64 columns."""
        for cells, rows in _read_rows(self.matrix, label):
            yield cells, rows[:, self.columns[genes]].astype(np.float64)


def check_anndata(adata: Any) -> None:
    """Refuse anything but an AnnData with cells and genes."""
    if not isinstance(adata, AnnData):
        raise TypeError(f"Expected an AnnData, not {type(adata).__name__}. For a plain table, use `scbdgm.BRIDGE`.")
    if 0 in adata.shape:
        raise ValueError(f"The AnnData is empty: {adata.n_obs} cells x {adata.n_vars} genes. Check its filtering.")


def find_counts(adata: AnnData, layer: str | None) -> Counts:
    """Return the given layer, or else the first of ``X``, ``layers["counts"]`` and ``.raw`` to hold counts."""
    check_anndata(adata)
    findings: list[str] = []
    for source, matrix, var in _candidates(adata, layer):
        outcome = _inspect(source, matrix, var, adata.var_names) if matrix is not None else "nothing"
        if isinstance(outcome, Counts):
            logger.info("Using the counts in %s%s.", source, "".join(f"; {finding}" for finding in findings))
            return outcome
        findings.append(f"{source} holds {outcome}")
    raise ValueError(
        f"No raw counts found: {'; '.join(findings)}. Keep the counts before normalising, with "
        "`adata.layers['counts'] = adata.X.copy()`, or name the layer that has them with `layer=`"
        + (f" (there are: {some(layers)})." if (layers := _layer_names(adata)) else ".")
    )


def is_gene(var: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the features that are genes, as Cell Ranger labels them; without such labels, all are."""
    for column in ("feature_types", "feature_type"):
        if column in var and (genes := var[column].astype(str).to_numpy() == "Gene Expression").any():
            return genes
    return np.ones(len(var), bool)


def _layer_names(adata: AnnData) -> list[str]:
    return [name for name in adata.layers if name is not None]


def _candidates(adata: AnnData, layer: str | None) -> Iterator[tuple[str, Any, pd.DataFrame]]:
    if layer is not None:
        if layer not in _layer_names(adata):
            raise ValueError(f"There is no layer {layer!r}. The layers are: {some(_layer_names(adata)) or 'none'}.")
        yield f"layers[{layer!r}]", adata.layers[layer], adata.var
        return
    has_x = not adata.isbacked or "X" in adata.file
    yield "X", adata.X if has_x else None, adata.var
    if "counts" in _layer_names(adata):
        yield "layers['counts']", adata.layers["counts"], adata.var
    if adata.raw is not None:
        yield "raw.X", adata.raw.X, adata.raw.var


def _inspect(source: str, matrix: Any, var: pd.DataFrame, var_names: pd.Index) -> Counts | str:
    """Return the counts, or what the matrix holds instead."""
    if sparse.issparse(matrix) and matrix.format != "csr":
        matrix = matrix.tocsr()
    features = np.column_stack([is_gene(var), np.ones(len(var))])
    totals, whole = np.empty((matrix.shape[0], 2)), True
    for cells, rows in _read_rows(matrix, "Checking counts"):
        if reason := why_not_counts(rows):
            return reason
        whole &= is_whole(rows.data)
        totals[cells] = rows @ features
    if not totals.any():
        return "only zeros"
    if var.index.equals(var_names):
        columns = np.arange(len(var))
    elif var.index.is_unique:
        columns = var.index.get_indexer(var_names)
    else:
        return "counts under duplicate gene names, which cannot be matched with `var_names`"
    return Counts(source, matrix, columns, totals[:, 0], totals[:, 1], whole)


def _read_rows(matrix: Any, label: str) -> Iterator[tuple[slice, sparse.csr_matrix]]:
    edges = _chunk_edges(matrix)
    for start, stop in progress(pairwise(edges), len(edges) - 1, label):
        block = matrix[start:stop]
        block = block.compute() if hasattr(block, "compute") else block
        if block.dtype.kind not in "biuf":
            raise ValueError(f"The matrix holds {block.dtype} values, not numbers. Convert it with `astype`.")
        if block.dtype.itemsize < 4:
            # SciPy has no sparse float16, and sums of narrow integers overflow.
            block = block.astype(np.float32)
        # Only a copy may be tidied: a slice can share its arrays with the user's matrix.
        rows = sparse.csr_matrix(block, copy=True)
        rows.sum_duplicates()
        rows.eliminate_zeros()
        yield slice(start, stop), rows


def _chunk_edges(matrix: Any) -> list[int]:
    n_cells, n_features = matrix.shape
    if hasattr(matrix, "compute"):
        # Any other boundaries would make Dask compute its blocks more than once.
        return np.unique(np.cumsum([0, *matrix.chunks[0]])).tolist()
    step = _SPARSE_ROWS_AT_ONCE if hasattr(matrix, "format") else max(1, _DENSE_ENTRIES_AT_ONCE // n_features)
    return [*range(0, n_cells, step), n_cells]
