"""Sums over cells of the products of two nodes' residuals ``e`` and variances ``v``, as matrix products."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from math import ceil
from typing import NamedTuple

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
from ._pairs import pair_index, upper

_MAX_TASKS = 64
_NEGLIGIBLE_RESIDUAL = 1e-6


class FittedNodes(NamedTuple):
    """What gives the nodes' residuals in a problem's cells, and how those cells fall into samples."""

    genes: NDArray[np.int64]  # by node
    coef: sparse.csr_matrix  # genes x regressors
    sample_sizes: NDArray[np.int64]


@dataclass(frozen=True)
class PairBlock:
    """The pairs between two runs of nodes, or within one if both are the same."""

    first: range
    second: range

    @property
    def nodes(self) -> NDArray[np.int64]:
        """The nodes of both runs."""
        return np.union1d(self.first, self.second)

    def pairs(self, n_nodes: int) -> NDArray[np.int64]:
        """Return where the block's pairs stand among all pairs, in ascending order."""
        one, other = np.meshgrid(self.first, self.second, indexing="ij")
        return pair_index(one[one < other], other[one < other], n_nodes)

    def products(self, table: NDArray) -> NDArray:
        """Return each pair's sum of products, given the block's `nodes` x cells."""
        if self.first == self.second:
            return upper(table @ table.T)
        return np.ravel(table[: len(self.first)] @ table[len(self.first) :].T)


def pair_blocks(n_nodes: int, side: int) -> list[PairBlock]:
    """Cut all pairs into blocks of at most ``side`` x ``side``, the large ones first."""
    runs = [range(run[0], run[-1] + 1) for run in np.array_split(np.arange(n_nodes), ceil(n_nodes / side))]
    blocks = [PairBlock(first, second) for first, second in combinations_with_replacement(runs, 2)]
    return sorted(blocks, key=lambda block: block.first == block.second)


def chunk_tasks(problem: Problem) -> list[NDArray[np.int64]]:
    """Split the chunks of cells into units of parallel work, each of which returns arrays over all pairs."""
    n_chunks = len(problem.regressors.starts)
    return np.array_split(np.arange(n_chunks), min(n_chunks, _MAX_TASKS))


def sum_products(
    problem: Problem, nodes: FittedNodes, runner: Runner, *, n_moments: int, by_sample: bool
) -> tuple[NDArray[np.float64], NDArray[np.float32] | None]:
    """Return the sums of ``e_j e_k``, ``v_j v_k``, ``(e_j e_k)^2`` and perhaps ``^3``, as sums x pairs.

    With ``by_sample``, also return the first two as 2 x samples x pairs.
    """
    n_pairs = len(nodes.genes) * (len(nodes.genes) - 1) // 2
    totals = np.zeros((2 + n_moments, n_pairs))
    tables = np.zeros((2, len(nodes.sample_sizes), n_pairs), np.float32) if by_sample else None
    nodes = nodes if by_sample else nodes._replace(sample_sizes=np.array([problem.regressors.n_cells]))
    task = partial(_sum_chunks, nodes=nodes, n_moments=n_moments)
    for samples, moments in runner.map(task, problem, chunk_tasks(problem), "Testing pairs"):
        totals[2:] += moments
        for sample, sums in samples.items():
            totals[:2] += sums
            if tables is not None:
                tables[:, sample] += sums
    return totals, tables


def products_by_sample(problem: Problem, nodes: FittedNodes, block: PairBlock) -> Iterator[NDArray[np.float32]]:
    """Yield a block's sums of ``e_j e_k`` and of ``v_j v_k`` for one sample after another."""
    begun = None  # the sums of a sample that goes on in the next chunk
    for chunk in range(len(problem.regressors.starts)):
        tables = _residuals_and_variances(problem, chunk, nodes.genes[block.nodes], nodes.coef)
        for _, cells, is_last in _samples_in_chunk(problem, chunk, nodes.sample_sizes):
            sums = np.stack([block.products(table[:, cells]) for table in tables])
            begun = sums if begun is None else begun + sums
            if is_last:
                yield begun
                begun = None


def _sum_chunks(
    problem: Problem, chunks: NDArray, cancelled: NDArray, *, nodes: FittedNodes, n_moments: int
) -> tuple[dict[int, NDArray], NDArray | float]:
    """Return the first two sums by sample, and the higher moments over all the chunks."""
    block = PairBlock(range(len(nodes.genes)), range(len(nodes.genes)))
    by_sample: dict[int, NDArray] = {}
    moments: NDArray | float = 0.0
    for chunk in chunks:
        if cancelled[0]:
            break
        tables = _residuals_and_variances(problem, chunk, nodes.genes, nodes.coef)
        for sample, cells, _ in _samples_in_chunk(problem, chunk, nodes.sample_sizes):
            sums = np.stack([block.products(table[:, cells]) for table in tables])
            by_sample[sample] = by_sample[sample] + sums if sample in by_sample else sums
        moments = moments + _higher_moments(block, tables[0], tables[1], n_moments)
    return by_sample, moments


def _higher_moments(block: PairBlock, residuals: NDArray, scratch: NDArray, n_moments: int) -> NDArray[np.float32]:
    """Return the sums of squared and perhaps cubed products. Both tables are overwritten."""
    # Powers of tiny residuals would be subnormal numbers, which processors multiply very slowly.
    residuals *= np.abs(residuals, out=scratch) > _NEGLIGIBLE_RESIDUAL
    raised, sums = residuals, []
    for _ in range(n_moments):
        raised = np.multiply(raised, residuals, out=scratch)
        sums.append(block.products(raised))
    return np.stack(sums)


def _residuals_and_variances(problem: Problem, chunk: int, genes: NDArray, coef: sparse.csr_matrix) -> NDArray:
    """Return two tables of genes x the chunk's cells, with zeros for a gene that does not vary."""
    regressors = problem.regressors.chunk(chunk)
    tables = new_table((2, len(genes), ceil(regressors.n_cells / WIDTH) * WIDTH), np.float32)
    fits = coef.indptr.astype(np.int64), coef.indices.astype(np.int64), coef.data
    room = np.arange(regressors.n_cells, dtype=np.uint32), new_vectors(np.ones(tables.shape[2], np.float32))
    varying = np.where(problem.spreads[genes] > 0, genes, -1).astype(np.int64)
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


def _samples_in_chunk(problem: Problem, chunk: int, sample_sizes: NDArray) -> Iterator[tuple[int, slice, bool]]:
    """Yield each sample that has cells in the chunk, those cells, and whether they are its last."""
    size = problem.regressors.chunk_size
    edges = np.append(0, np.cumsum(sample_sizes)) - chunk * size
    within = edges.clip(0, size)
    for sample in np.flatnonzero(np.diff(within)).tolist():
        yield sample, slice(within[sample], within[sample + 1]), bool(edges[sample + 1] <= size)
