"""Sums over cells of the products of two nodes' residuals ``e`` and variances ``v``, as matrix products."""

from functools import partial
from math import ceil, comb

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._jit import kernel
from ..._parallel._runner import Runner
from .._losses import Cells, evaluate_rows, new_vectors, place_response
from ..kernels._lanes import WIDTH
from ..kernels._products import combine_columns
from ..kernels._regressors import Regressors
from ..kernels._tiles import ROWS, new_table
from ..solver._problem import Problem
from ._pairs import upper

_MAX_TASKS = 64
_NEGLIGIBLE_RESIDUAL = 1e-6


def chunk_tasks(problem: Problem) -> list[NDArray[np.int64]]:
    """Split the chunks of cells into units of parallel work, each of which returns arrays over all pairs."""
    n_chunks = len(problem.regressors.starts)
    return np.array_split(np.arange(n_chunks), min(n_chunks, _MAX_TASKS))


def sum_products(problem: Problem, coef: sparse.csr_matrix, runner: Runner) -> NDArray[np.float64]:
    """Return the sums of ``e_j e_k``, ``v_j v_k``, ``(e_j e_k)^2`` and ``(e_j e_k)^3``, as 4 x pairs.

    ``coef`` has each gene's fit, as genes x regressors.
    """
    totals = np.zeros((4, comb(problem.regressors.n_genes, 2)))
    for sums in runner.map(partial(_sum_chunks, coef=coef), problem, chunk_tasks(problem), "Testing pairs"):
        totals += sums
    return totals


def _sum_chunks(problem: Problem, chunks: NDArray, cancelled: NDArray, *, coef: sparse.csr_matrix) -> NDArray:
    sums = np.zeros((4, comb(problem.regressors.n_genes, 2)), np.float32)
    for chunk in chunks:
        if cancelled[0]:
            break
        residuals, variances = _residuals_and_variances(problem, chunk, coef)
        sums[0] += _products(residuals)
        sums[1] += _products(variances)
        scratch = variances
        # Powers of tiny residuals would be subnormal numbers, which processors multiply very slowly.
        residuals *= np.abs(residuals, out=scratch) > _NEGLIGIBLE_RESIDUAL
        sums[2] += _products(np.multiply(residuals, residuals, out=scratch))
        sums[3] += _products(np.multiply(scratch, residuals, out=scratch))
    return sums


def _products(table: NDArray) -> NDArray:
    return upper(table @ table.T)


def _residuals_and_variances(problem: Problem, chunk: int, coef: sparse.csr_matrix) -> NDArray:
    """Return two tables of genes x the chunk's cells, with zeros for a gene that does not vary."""
    regressors, genes = problem.regressors.chunk(chunk), np.arange(problem.regressors.n_genes)
    tables = new_table((2, len(genes), ceil(regressors.n_cells / WIDTH) * WIDTH), np.float32)
    fits = coef.indptr.astype(np.int64), coef.indices.astype(np.int64), coef.data
    room = np.arange(regressors.n_cells, dtype=np.uint32), new_vectors(np.ones(tables.shape[2], np.float32))
    varying = np.where(problem.spreads > 0, genes, -1).astype(np.int64)
    _fill_residuals(regressors, varying, fits, problem.log_ratios, problem.bounds, room, tables)
    return tables[:, :, : regressors.n_cells]


@kernel
def _fill_residuals(
    regressors: Regressors,
    genes: NDArray,
    fits: tuple,
    log_ratios: NDArray,
    bounds: NDArray,
    room: tuple,
    tables: NDArray,
) -> None:
    (starts, columns, coef), (places, vectors), n_rows = fits, room, tables.shape[2] // WIDTH
    eta = vectors.cells.eta
    for row, gene in enumerate(genes):
        if gene >= 0:
            first, last = starts[gene], starts[gene + 1]
            combine_columns(regressors, columns[first:last], coef[first:last], eta)
            response = place_response(
                regressors, gene, log_ratios[gene][: bounds[gene]], True, places, vectors.response
            )
            cells = Cells(eta, tables[0, row], tables[1, row], vectors.cells.scratch)
            for tile in range(0, n_rows, ROWS):
                evaluate_rows(response, vectors.weights, cells, tile, min(tile + ROWS, n_rows))
