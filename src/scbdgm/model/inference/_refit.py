"""Refits each node on its selected neighbours, which removes the penalty's shrinkage.

Whatever loss selected the neighbours, the refit maximises the conditional likelihood. That is convex,
and its residuals are observed minus expected levels, on which the tests of all other pairs are built.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._jit import kernel
from ..._parallel._runner import Runner
from .._losses import build_response
from ..kernels._design import Design
from ..kernels._lanes import WIDTH, load, splat, store
from ..kernels._products import combine_columns, in_chunk, new_panel, weighted_gram
from ..solver._newton import Cells, Control, minimise
from ..solver._problem import Problem

# A weak ridge keeps a weight finite where two genes never meet. The closing Newton step ignores it.
_PRIOR_SD = 0.5
_TOL, _MAX_ITER = 1e-2, 200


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


def refit_nodes(problem: Problem, support: sparse.csr_matrix, samples: NDArray, runner: Runner) -> list[NodeRefit]:
    """Refit every gene that varies on its row of ``support``; ``samples`` numbers each cell's sample."""
    items = [(genes, support[genes]) for genes in problem.node_blocks()]
    task = partial(_refit_block, sample_sizes=np.bincount(samples))
    return [refit for block in runner.map(task, problem, items, "Refitting") for refit in block]


def _refit_block(
    problem: Problem, item: tuple[NDArray, sparse.csr_matrix], cancelled: NDArray, *, sample_sizes: NDArray
) -> list[NodeRefit]:
    genes, support = item
    samples = np.repeat(np.arange(len(sample_sizes)), sample_sizes)
    rows = np.split(support.indices.astype(np.int64), support.indptr[1:-1])
    control = Control(_TOL, _MAX_ITER, cancelled)
    return [
        _refit_node(problem, gene, row[problem.spreads[row] > 0], samples, control)
        for gene, row in zip(genes, rows, strict=True)
        if not cancelled[0]
    ]


def _refit_node(problem: Problem, gene: int, neighbours: NDArray, samples: NDArray, control: Control) -> NodeRefit:
    design, n_free = problem.design, len(problem.free_columns)
    columns = np.concatenate([problem.free_columns, neighbours])
    coef, no_l1, ridge = np.zeros((3, len(columns)))
    coef[:1] = problem.rough_intercepts(np.array([gene]))
    ridge[n_free:] = 1 / (_PRIOR_SD**2 * design.n_cells)
    cells = Cells(*np.empty((3, design.n_cells), np.float32))
    combine_columns(design, columns, coef, cells.eta)
    response = build_response(design, gene, problem.log_ratio(gene), True)
    weights = np.ones(design.n_cells, np.float32)
    converged = minimise(design, response, weights, columns, coef, no_l1, ridge, cells, control)

    hessian = weighted_gram(design, columns, cells.curvature)
    hessian += np.diag(2e-6 * np.diag(hessian) + 1e-12)
    inverse = np.linalg.inv(hessian)[:, n_free:]
    # Each column now combines the predictors into the part of one neighbour that the others do not explain.
    isolating = inverse / np.diag(inverse[n_free:])
    score, information, squares, fourth = _isolated_sums(design, columns, isolating, cells, samples)
    information += 1e-12
    total = information.sum(axis=0)
    return NodeRefit(
        gene=gene,
        neighbours=neighbours,
        coef=coef,
        converged=converged,
        pearson=float(cells.slope @ cells.slope / (cells.curvature.sum() + 1e-12)),
        estimate=coef[n_free:] - score / information,
        information=information,
        sandwich=squares.sum(axis=0) / total**2,
        leverage=fourth.sum(axis=0) / total**2,
    )


@kernel
def _isolated_sums(design: Design, columns: NDArray, isolating: NDArray, cells: Cells, samples: NDArray) -> NDArray:
    """For each ``f`` in ``design[:, columns] @ isolating``, sum by sample ``r f``, ``w f^2`` and their squares."""
    n_samples, n_neighbours = samples[-1] + 1, isolating.shape[1]
    out = np.zeros((4, n_samples, n_neighbours))
    isolated, factors, sums = new_panel(design.chunk_size), new_panel(len(columns)), new_panel(4 * n_samples)
    for left in range(0, n_neighbours, WIDTH):
        width = min(WIDTH, n_neighbours - left)
        for position in range(len(columns)):
            for lane in range(width):
                factors[position, lane] = isolating[position, left + lane]
        for chunk in range(len(design.starts)):
            slope, curvature = in_chunk(design, chunk, cells.slope), in_chunk(design, chunk, cells.curvature)
            sample = samples[chunk * design.chunk_size :]
            for position, column in enumerate(columns):
                factor = load(factors, position)
                for entry in range(design.starts[chunk, column], design.starts[chunk, column + 1]):
                    row = design.rows[entry]
                    store(isolated, row, load(isolated, row) + splat(design.values[entry]) * factor)
            for cell in range(len(slope)):
                part = load(isolated, cell)
                store(isolated, cell, splat(0))
                score, information = splat(slope[cell]) * part, splat(curvature[cell]) * part * part
                slot = 4 * sample[cell]
                store(sums, slot, load(sums, slot) + score)
                store(sums, slot + 1, load(sums, slot + 1) + information)
                store(sums, slot + 2, load(sums, slot + 2) + score * score)
                store(sums, slot + 3, load(sums, slot + 3) + information * information)
            for slot in range(4 * n_samples):
                for lane in range(width):
                    out[slot % 4, slot // 4, left + lane] += sums[slot, lane]
                store(sums, slot, splat(0))
    return out
