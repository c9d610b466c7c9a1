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

from ..._parallel._runner import Runner
from .._losses import new_vectors
from ..kernels._tile_products import sum_moments
from ..kernels._tiles import Runs
from ..solver._hessian import LEAST_DAMPING, sum_hessian
from ..solver._newton import Control, minimise
from ..solver._objective import Node, Objective, build_objective, put_coef, take_coef
from ..solver._problem import Problem

# A weak ridge keeps a weight finite where two genes never meet. The closing Newton step ignores it.
_PRIOR_SD = 0.5
_TOL, _MAX_ITER = 1e-2, 200
# With more neighbours a refit is dear. It then stops sooner, which that step makes up for, and its robust variances
# come from each neighbour's largest terms, which give z to about 1%.
_MANY_NEIGHBOURS, _LOOSE_TOL, _MAIN_TERMS = 20, 0.1, 10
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
    regressors, layout = problem.regressors, problem.layout
    no_l1, ridge = np.zeros(regressors.n_genes), 1 / (_PRIOR_SD**2 * regressors.n_cells)
    vectors, room = new_vectors(layout.spread(1.0)), layout.room(np.diff(support.indptr).max())
    rows = np.split(support.indices.astype(np.int64), support.indptr[1:-1])
    refits = []
    for gene, row, start, rough in zip(genes, rows, starts.toarray(), problem.rough_intercepts(genes), strict=True):
        if cancelled[0]:
            break
        neighbours = row[problem.spreads[row] > 0]
        node = Node(gene, problem.log_ratio(gene), True, vectors)
        objective, room = build_objective(regressors, layout, node, neighbours, no_l1, ridge, room)
        tol = _LOOSE_TOL if len(neighbours) > _MANY_NEIGHBOURS else _TOL
        control = Control(tol, tol, _MAX_ITER, cancelled)
        by_column, converged = _maximise_likelihood(problem, objective, neighbours, start, rough, control)
        coef = by_column[np.concatenate([problem.free_columns, neighbours])]
        refits.append(_summarise(objective, gene, neighbours, coef, converged, samples))
    return refits


def _maximise_likelihood(
    problem: Problem, objective: Objective, neighbours: NDArray, start: NDArray, rough: float, control: Control
) -> tuple[NDArray, bool]:
    """Return the coefficients by regressor, and whether they converged."""
    intercept, centres = problem.regressors.n_genes, problem.regressors.centres
    # Keep the predictor at mean levels where it was, without the genes that are no neighbours now.
    beta = rough if start[intercept] == 0 else start[intercept] + start @ centres
    start[intercept] = beta - start[neighbours] @ centres[neighbours]
    cold = np.zeros(len(start))
    cold[intercept] = rough
    for by_column in (start, cold):
        coef = take_coef(objective.columns, objective.n_strata, by_column)
        converged, _ = minimise(objective, coef, control)
        put_coef(objective.columns, objective.n_strata, coef, by_column)
        if converged:
            break
    return by_column, converged


def _summarise(
    objective: Objective, gene: int, neighbours: NDArray, coef: NDArray, converged: bool, samples: Runs
) -> NodeRefit:
    """Give each sample one Newton step from the common fit, for each neighbour on its own."""
    residuals, variances = objective.cells.slope, objective.cells.curvature  # expected - observed, and Var(level)
    hessian = sum_hessian(objective, is_rough=False)
    within = hessian.within + np.diag(LEAST_DAMPING * np.diag(hessian.within) + 1e-12)
    n_covariates = len(within) - len(neighbours)
    inverse = np.linalg.inv(within)
    # Each column combines the predictors into f, the part of one predictor that the others do not explain.
    isolating = inverse / np.diag(inverse)
    terms, factors = _main_terms(within, isolating) if len(neighbours) > _MANY_NEIGHBOURS else _all_terms(isolating)
    sums = np.zeros((samples.labels.max() + 1, len(within), 4))
    sum_moments(objective.predictors, hessian.means, terms, factors, residuals, variances, samples, sums)
    score = sums[:, :, 0] @ isolating[:, n_covariates:]
    total = objective.n_cells / np.diag(inverse)[n_covariates:]
    # The terms say how the exact information is spread over samples and cells.
    spread = sums[:, n_covariates:, 1] + 1e-12
    whole_spread = spread.sum(axis=0)
    information = total * spread / whole_spread
    squared_scores, squared_informations = sums[:, n_covariates:, 2:].sum(axis=0).T
    return NodeRefit(
        gene=gene,
        neighbours=neighbours,
        coef=coef,
        converged=converged,
        pearson=float(residuals @ residuals / (hessian.diagonal.sum() * objective.n_cells + 1e-12)),
        estimate=coef[len(coef) - len(neighbours) :] - score / information,
        information=information,
        sandwich=squared_scores / whole_spread / total,
        leverage=squared_informations / whole_spread**2,
    )


def _all_terms(isolating: NDArray) -> tuple[NDArray, NDArray]:
    return np.indices(isolating.shape)[1], isolating.T.astype(np.float32, order="C")


def _main_terms(within: NDArray, isolating: NDArray) -> tuple[NDArray, NDArray]:
    """Return the largest terms of each column of ``isolating``, its own first, and their factors without the rest."""
    sizes = np.abs(isolating.T) * np.sqrt(np.diag(within))
    np.fill_diagonal(sizes, np.inf)
    terms = np.argsort(-sizes.astype(np.float32))[:, :_MAIN_TERMS].copy()
    own, others = terms[:, :1, None], terms[:, 1:, None]
    factors = np.ones(terms.shape, np.float32)
    factors[:, 1:] = -np.linalg.solve(within[others, others.swapaxes(1, 2)], within[others, own])[:, :, 0]
    return terms, factors
