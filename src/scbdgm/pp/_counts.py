"""Finds the counts in an AnnData."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._adata import check_is_anndata, in_memory
from .._messages import logger, some, warn
from ._chunks import read_columns, read_tiles
from ._features import is_gene
from ._recognise import CELLS_TO_INSPECT, is_whole, why_doubtful, why_impossible, why_transformed


@dataclass(frozen=True)
class Counts:
    """A checked matrix of counts: in memory, backed, zarr or Dask."""

    source: str
    matrix: Any
    columns: NDArray[np.int64]  # where each of `adata.var` stands in the matrix; -1 if nowhere
    n_genes: int  # here and in `gene_totals`, without antibodies and other features that are no genes
    gene_totals: NDArray[np.float64]  # by cell
    feature_totals: NDArray[np.float64]
    n_entries: NDArray[np.int64]  # by column
    whole: bool
    doubt: str | None

    def read(self, genes: NDArray[np.int64], label: str) -> Iterator[tuple[slice, sparse.csr_matrix]]:
        """Yield chunks of cells, with the given positions of ``adata.var`` as float64 columns."""
        columns = self.columns[genes]
        for cells, rows in read_columns(self.matrix, columns, self.n_entries[columns].sum(), label):
            yield cells, rows.astype(np.float64)


def check_anndata(adata: Any) -> None:
    """Refuse anything but an AnnData with cells and genes."""
    check_is_anndata(adata)
    if 0 in adata.shape:
        raise ValueError(f"The AnnData is empty: {adata.n_obs} cells x {adata.n_vars} genes. Check its filtering.")


def find_counts(adata: AnnData, layer: str | None) -> Counts:
    """Return the given layer, or else the first of ``X``, ``layers["counts"]`` and ``.raw`` to hold counts."""
    check_anndata(adata)
    findings: list[str] = []
    doubtful: list[Counts] = []
    for source, matrix, var in _candidates(adata, layer):
        outcome = _inspect(source, matrix, var, adata.var_names) if matrix is not None else "nothing"
        if isinstance(outcome, Counts) and not outcome.doubt:
            logger.info("Using the counts in %s%s.", source, "".join(f"; {finding}" for finding in findings))
            return outcome
        if isinstance(outcome, Counts):
            doubtful.append(outcome)
        findings.append(f"{source} holds {outcome if isinstance(outcome, str) else outcome.doubt}")
    if doubtful:
        first = doubtful[0]
        warn(f"{first.source} holds {first.doubt}. They are used as counts; if you have raw ones, pass `layer`.")
        return first
    raise ValueError(
        f"No raw counts found: {'; '.join(findings)}. Keep the counts before normalising, with "
        "`adata.layers['counts'] = adata.X.copy()`, or name the layer that has them with `layer=`"
        + (f" (there are: {some(layers)})." if (layers := _layer_names(adata)) else ".")
    )


def counts_in_raw(adata: AnnData) -> Counts | None:
    """Return the counts of ``.raw``, if it holds any."""
    outcome = _inspect("raw.X", adata.raw.X, adata.raw.var, adata.var_names)
    return outcome if isinstance(outcome, Counts) and not outcome.doubt else None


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
    var = in_memory(var)
    kinds = np.column_stack([is_gene(var), np.ones(len(var))])
    totals, n_entries, whole = np.zeros((matrix.shape[0], 2)), np.zeros(len(var), np.int64), True
    # One verdict on the same cells, however the matrix is cut.
    inspected = np.zeros(matrix.shape[0], bool)
    inspected[np.linspace(0, len(inspected) - 1, CELLS_TO_INSPECT).astype(int)] = True
    pieces = []
    for cells, features, values in read_tiles(matrix, "Checking counts"):
        if reason := why_impossible(values.data):
            return reason
        whole &= is_whole(values.data)
        totals[cells] += values @ kinds[features]
        n_entries[features] += np.bincount(values.indices, minlength=values.shape[1])
        pieces.append(values[inspected[cells]])
    join = sparse.vstack if pieces[0].shape[1] == len(var) else sparse.hstack
    sample = join(pieces, format="csr").astype(np.float64)
    if not whole and (reason := why_transformed(sample)):
        return reason
    if not totals.any():
        return "only zeros"
    if var.index.equals(var_names):
        columns = np.arange(len(var))
    elif var.index.is_unique:
        columns = var.index.get_indexer(var_names)
    else:
        return "counts under duplicate gene names, which cannot be matched with `var_names`"
    doubt = why_doubtful(sample)
    return Counts(source, matrix, columns, int(kinds[:, 0].sum()), totals[:, 0], totals[:, 1], n_entries, whole, doubt)
