"""Refits each node on its selected neighbours, which removes the penalty's shrinkage.

Whatever loss selected the neighbours, the refit maximises the conditional likelihood. That is convex,
and its residuals are observed minus expected levels, on which the tests of all other pairs are built.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._jit import kernel
from ..._parallel._runner import Runner
from .._losses import new_vectors
from ..kernels._regressors import Regressors
from ..kernels._tiles import Layout, Runs
from ..solver._newton import Control, minimise
from ..solver._objective import Node, build_objective, put_coef, take_coef
from ..solver._problem import Problem
from ._neighbour_estimates import estimate_neighbours

# A weak ridge keeps a weight finite where two genes never meet. The closing Newton step ignores it.
_PRIOR_SD = 0.5
_TOL, _MAX_ITER = 1e-2, 200
# A large refit, of many neighbours or cells, stops sooner, which the closing step makes up for. It also approximates
# its variances, as `_neighbour_estimates` says.
_LOOSE_TOL, _MANY_NEIGHBOURS, _MANY_CELLS = 0.1, 20, 50_000
# A refit takes time as (neighbours + this)^2. Hubs are the largest genes, up to this share of all the work.
_WORK_WITHOUT_NEIGHBOURS, _HUBS_SHARE = 20, 0.35
_BLOCK_SIZE = 16


@dataclass(frozen=True)
class NodeRefit:
    """One node's refit. Arrays over ``neighbours`` have one row per sample where they have two axes."""

    gene: int
    neighbours: NDArray[np.int64]
    coef: NDArray[np.float64]  # intercept and covariates, then neighbours
    converged: bool
    pearson: float  # observed over expected residual variance
    estimate: NDArray[np.float64]
    information: NDArray[np.float64]
    sandwich: NDArray[np.float64]
    leverage: NDArray[np.float64]


def refit_nodes(
    problem: Problem,
    support: sparse.csr_matrix,
    samples: NDArray,
    runner: Runner,
    *,
    start: sparse.csr_matrix | Sequence[NodeRefit] | None = None,
    nodes: NDArray[np.bool_] | None = None,
) -> list[NodeRefit]:
    """Refit every gene that varies, or those in the mask ``nodes``, on its row of ``support``.

    ``samples`` numbers each cell's sample. A ``start`` only saves time. It is genes x regressors, such as a
    penalised fit; or genes x genes, such as a network; or earlier refits with the same genes and covariates.
    """
    genes = np.flatnonzero(problem.spreads * (True if nodes is None else nodes))
    starts = _starting_points(problem, start)
    blocks = _blocks_by_size(genes, np.diff(support.indptr)[genes], runner)
    items = [(block, support[block], starts[block]) for block in blocks]
    task = partial(_refit_block, samples=problem.layout.runs_of(samples))
    refits = [refit for block in runner.map(task, problem, items, "Refitting") for refit in block]
    return sorted(refits, key=lambda refit: refit.gene)


def _blocks_by_size(genes: NDArray, n_neighbours: NDArray, runner: Runner) -> list[NDArray]:
    """Split genes into units of parallel work, the largest refits first.

    A refit holds a byte for each cell and neighbour. Only half of the threads get hubs, which bounds that memory.
    """
    order = np.argsort(-n_neighbours, kind="stable")
    work = np.cumsum((n_neighbours[order] + _WORK_WITHOUT_NEIGHBOURS) ** 2.0)
    n_hubs = 0 if runner.is_remote else np.count_nonzero(work < _HUBS_SHARE * work.max(initial=0))
    hubs, others = np.split(genes[order], [n_hubs])
    n_for_hubs = min(-(-runner.n_threads // 2), n_hubs)
    blocks = [hubs[first::n_for_hubs] for first in range(n_for_hubs)]
    return blocks + [others[first : first + _BLOCK_SIZE] for first in range(0, len(others), _BLOCK_SIZE)]


def _starting_points(problem: Problem, start: sparse.csr_matrix | Sequence[NodeRefit] | None) -> sparse.csr_matrix:
    """Return genes x regressors. A node whose intercept is zero has been given none."""
    shape = problem.regressors.n_genes, len(problem.regressors.scales)
    if sparse.issparse(start):
        table = sparse.csr_matrix(start, copy=True)
        if table.shape not in (shape, (shape[0], shape[0])):
            raise ValueError(f"A start of shape {table.shape} does not fit {shape[1]} regressors.")
        table.resize(shape)
        return table
    if not start:
        return sparse.csr_matrix(shape)
    rows = np.concatenate([np.full(len(refit.coef), refit.gene) for refit in start])
    columns = np.concatenate([np.concatenate([problem.free_columns, refit.neighbours]) for refit in start])
    return sparse.csr_matrix((np.concatenate([refit.coef for refit in start]), (rows, columns)), shape)


def _refit_block(
    problem: Problem, item: tuple[NDArray, sparse.csr_matrix, sparse.csr_matrix], cancelled: NDArray, *, samples: Runs
) -> list[NodeRefit]:
    genes, support, starts = item
    regressors, layout, n_samples = problem.regressors, problem.layout, samples.labels.max() + 1
    vectors, room = new_vectors(layout.spread(1.0)), layout.room(np.diff(support.indptr).max())
    rows = np.split(support.indices.astype(np.int64), support.indptr[1:-1])
    refits = []
    for gene, row, start, rough in zip(genes, rows, starts.toarray(), problem.rough_intercepts(genes), strict=True):
        if cancelled[0]:
            break
        neighbours = row[problem.spreads[row] > 0]
        node, tries = Node(gene, problem.log_ratio(gene), True, vectors), _two_starts(problem, neighbours, start, rough)
        estimates = *np.empty((2, n_samples, len(neighbours))), *np.empty((2, len(neighbours)))
        fitted, converged, pearson = _refit_node(
            regressors, layout, node, neighbours, room, tries, cancelled, samples, estimates
        )
        own_columns = np.concatenate([problem.free_columns, neighbours])
        refits.append(NodeRefit(gene, neighbours, fitted[own_columns], converged, pearson, *estimates))
    return refits


def _two_starts(problem: Problem, neighbours: NDArray, start: NDArray, rough: float) -> NDArray:
    """Return the coefficients by regressor to try first, and a cold start in case those fail."""
    intercept, centres = problem.regressors.n_genes, problem.regressors.centres
    starts = np.zeros((2, len(start)))
    # Keep the predictor at mean levels where it was, without the genes that are no neighbours now.
    beta = rough if start[intercept] == 0 else start[intercept] + start @ centres
    starts[0] = start
    starts[:, intercept] = beta - start[neighbours] @ centres[neighbours], rough
    return starts


@kernel
def _refit_node(
    regressors: Regressors,
    layout: Layout,
    node: Node,
    neighbours: NDArray,
    room: NDArray,
    starts: NDArray,
    cancelled: NDArray,
    samples: Runs,
    estimates: tuple,
) -> tuple[NDArray, bool, float]:
    """Return the coefficients by regressor, whether they converged, and what `estimate_neighbours` returns."""
    is_large = len(neighbours) > _MANY_NEIGHBOURS or regressors.n_cells > _MANY_CELLS
    tol = _LOOSE_TOL if is_large else _TOL
    ridge = 1 / (_PRIOR_SD * _PRIOR_SD * regressors.n_cells)
    objective, room = build_objective(regressors, layout, node, neighbours, np.zeros(regressors.n_genes), ridge, room)
    for attempt in range(len(starts)):
        by_column = starts[attempt]
        coef = take_coef(objective.columns, objective.n_strata, by_column)
        converged = minimise(objective, coef, Control(tol, tol, _MAX_ITER, cancelled))[0]
        if converged:
            break
    put_coef(objective.columns, objective.n_strata, coef, by_column)
    weights = coef[len(coef) - len(neighbours) :]
    return by_column, converged, estimate_neighbours(objective, weights, samples, is_large, estimates)
