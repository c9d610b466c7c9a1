"""Warm-started paths of nodewise fits."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._parallel._runner import Runner
from ..kernels._lanes import WIDTH
from ._descent import Descent, Solution
from ._pilot import Pilot
from ._problem import Problem
from ._settings import SolverSettings

# Hidden cell states tie every gene weakly to every other, so with enough cells all pairs pass any
# threshold of significance. For a node with a crowd of candidates, the automatic penalty therefore
# stops falling at this number of cells.
_ENOUGH_CELLS = 10_000
_CROWD = 30
_MAX_BATCHES, _BLOCKS_PER_THREAD = 4, 8


def shared_blocks(problem: Problem, runner: Runner, only: NDArray | bool = True) -> list[NDArray]:
    """Split the nodes into blocks. The stragglers of a larger block share their KKT checks, but threads need many."""
    n_batches = np.count_nonzero(problem.spreads * only) // (WIDTH * _BLOCKS_PER_THREAD * runner.n_threads)
    return problem.node_blocks(only, WIDTH * (1 if runner.is_remote else int(np.clip(n_batches, 1, _MAX_BATCHES))))


def solve_path(problem: Problem, lams: NDArray, settings: SolverSettings, runner: Runner) -> list[Solution]:
    """Fit the nodes at each of the decreasing ``lams``. Genes that do not vary get empty rows."""
    blocks = shared_blocks(problem, runner)
    paths = runner.map(partial(_block_path, lams=lams, settings=settings), problem, blocks, "Fitting genes")
    return [_join(problem, blocks, parts) for parts in zip(*paths, strict=True)]


def solve_scaled(
    problem: Problem, lam: float, settings: SolverSettings, runner: Runner, only: NDArray | bool = True
) -> Solution:
    """Fit the nodes, or ``only`` some, with each pair penalised by ``lam`` standard errors of its score."""
    blocks = shared_blocks(problem, runner, only)
    parts = runner.map(partial(_block_scaled, lam=lam, settings=settings), problem, blocks, "Fitting genes")
    return _join(problem, blocks, list(parts))


def _block_path(
    problem: Problem, genes: NDArray, cancelled: NDArray, *, lams: NDArray, settings: SolverSettings
) -> list[Solution]:
    descent = Descent(problem, genes, settings, cancelled)
    solutions = []
    for lam in lams:
        descent.advance(lam)
        solutions.append(descent.solution())
    return solutions


def _block_scaled(
    problem: Problem, genes: NDArray, cancelled: NDArray, *, lam: float, settings: SolverSettings
) -> Solution:
    most_raised = (
        max(np.sqrt(problem.regressors.n_cells / _ENOUGH_CELLS), 1) if problem.regressors.n_genes > _CROWD else 1
    )
    pilot = Pilot.if_useful(problem, genes, settings, cancelled)
    head_start = pilot.head_start if pilot else 0.0
    descent = Descent(problem, genes, settings, cancelled, head_start=head_start, free_scale=max(lam * most_raised, 1))
    penalties = np.where(descent.barred, np.inf, lam * descent.score_errors() + 1e-30)
    if most_raised > 1:
        # Raise a node's penalties until `_CROWD` scores exceed them, but no higher than at `_ENOUGH_CELLS`.
        scaled_scores = np.sort(np.abs(descent.block.gradient) / penalties)
        first_beyond_crowd = scaled_scores[:, [-_CROWD - 1]]
        penalties *= np.clip(first_beyond_crowd, 1, most_raised)
    if pilot:
        pilot.guide(descent, penalties)
    descent.advance(penalties, follow_noise=True)
    return descent.solution()


def _join(problem: Problem, blocks: list[NDArray], parts: Sequence[Solution]) -> Solution:
    placement = sparse.identity(problem.regressors.n_genes, format="csr")[:, np.concatenate(blocks)]
    return Solution(
        coef=placement @ sparse.vstack([part.coef for part in parts]),
        kkt=placement @ np.concatenate([part.kkt for part in parts]),
        converged=placement @ np.concatenate([~part.converged for part in parts]) == 0,
    )
