"""Warm-started paths of nodewise fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._parallel._runner import Runner
from ..kernels._lanes import WIDTH
from ._newton import Control
from ._objective import Node, assess, build_objective, take_coef
from ._problem import Problem
from ._settings import Settings
from ._working_set import solve_block

# Hidden cell states tie every gene weakly to every other, so with enough cells all pairs pass any
# threshold of significance. For a node with a crowd of candidates, the automatic penalty therefore
# stops falling at this number of cells.
_ENOUGH_CELLS = 10_000
_CROWD = 30
_MAX_BATCHES, _BLOCKS_PER_THREAD = 4, 8


@dataclass(frozen=True)
class Solution:
    """The fits of some nodes at one penalty, a row each."""

    coef: sparse.csr_matrix  # by design column, for uncentred genes
    kkt: NDArray[np.float64]  # the largest violation, as a share of the penalty
    converged: NDArray[np.bool_]

    def with_rows_of(self, other: "Solution", rows: NDArray[np.bool_]) -> "Solution":
        """Return this solution with the marked rows taken from another."""
        picks = np.arange(len(rows)) + len(rows) * rows
        coef = sparse.vstack([self.coef, other.coef], format="csr")[picks]
        return Solution(coef, np.where(rows, other.kkt, self.kkt), np.where(rows, other.converged, self.converged))


def shared_blocks(problem: Problem, runner: Runner, only: NDArray | bool = True) -> list[NDArray]:
    """Split the nodes into blocks. The stragglers of a larger block share their KKT checks, but threads need many."""
    n_batches = np.count_nonzero(problem.spreads * only) // (WIDTH * _BLOCKS_PER_THREAD * runner.n_threads)
    return problem.node_blocks(only, WIDTH * (1 if runner.is_remote else int(np.clip(n_batches, 1, _MAX_BATCHES))))


def solve_path(problem: Problem, lams: NDArray, settings: Settings, runner: Runner) -> list[Solution]:
    """Fit the nodes at each of the decreasing ``lams``. Genes that do not vary get empty rows."""
    blocks = shared_blocks(problem, runner)
    paths = runner.map(partial(_block_path, lams=lams, settings=settings), problem, blocks, "Fitting genes")
    return [_join(problem, blocks, parts) for parts in zip(*paths, strict=True)]


def solve_scaled(
    problem: Problem, lam: float, settings: Settings, runner: Runner, only: NDArray | bool = True
) -> Solution:
    """Fit the nodes, or ``only`` some, with each pair penalised by ``lam`` standard errors of its score."""
    blocks = shared_blocks(problem, runner, only)
    parts = runner.map(partial(_block_scaled, lam=lam, settings=settings), problem, blocks, "Fitting genes")
    return _join(problem, blocks, list(parts))


class Descent:
    """A block of nodes on its way down a path, starting from the fit without edges."""

    def __init__(
        self,
        problem: Problem,
        genes: NDArray,
        settings: Settings,
        cancelled: NDArray,
        weights: NDArray | float = 1.0,
    ) -> None:
        self.problem = problem
        self.block = problem.start_block(genes, settings.loss == "pseudolikelihood", weights)
        self.barred = (genes[:, None] == np.arange(problem.design.n_genes)) | (problem.spreads == 0)
        self._control = Control(float(settings.tol), int(settings.max_iter), cancelled)
        self.advance(np.inf)

    def advance(self, penalties: NDArray | float, *, follow_noise: bool = False) -> None:
        """Solve for the next penalty: one number, or nodes x genes."""
        self._penalties = np.where(self.barred, np.inf, penalties)
        self._converged = solve_block(
            self.problem.design, self.problem.layout, self.block, self._penalties, follow_noise, self._control
        )

    def score_errors(self) -> NDArray:
        """Return the standard error of each pair's gradient in the fit without edges, nodes x genes.

        It is the larger of what unrelated genes would give and what the cells show. The second keeps a
        handful of extreme cells from making an edge.
        """
        design, spreads = self.problem.design, self.problem.spreads
        gene_variances = np.where(spreads > 0, (design.scales**2 - design.centres**2)[: design.n_genes], 1)
        # The variance of mean(slope_j * x_k), for x_k centred and scaled to unit variance:
        if_unrelated = self.block.noise[:, :1] ** 2  # mean(slope_j^2) / n
        observed = self.block.first_squares / design.n_cells / gene_variances  # mean(slope_j^2 x_k^2) / n
        return np.sqrt(np.maximum(if_unrelated, observed)) * spreads

    def losses(self, weights: NDArray) -> NDArray:
        """Return each node's mean loss in the present fit, with other weights for the cells."""
        design, layout, block = self.problem.design, self.problem.layout, self.block
        by_place, no_l1, room = layout.spread(weights), np.zeros(design.n_genes), np.empty(0, np.uint8)
        losses = []
        for gene, by_column in zip(block.genes, block.coef, strict=True):
            node = Node(gene, self.problem.log_ratio(gene), block.likelihood, by_place)
            active = np.flatnonzero(by_column[: design.n_genes])
            objective, room = build_objective(design, layout, node, active, no_l1, 0.0, room)
            losses.append(assess(objective, take_coef(objective.columns, objective.n_strata, by_column)).loss)
        return np.array(losses)

    def solution(self) -> Solution:
        """Return the present fit."""
        signs = np.sign(self.block.coef[:, : self.problem.design.n_genes])
        scaled = np.divide(self.block.gradient, self._penalties, out=-signs, where=self._penalties > 0)
        # At the optimum, gradient / lam is -sign(theta) for a weight that is not zero, and within 1 of zero otherwise.
        violations = np.where(signs == 0, np.abs(scaled) - 1, np.abs(scaled + signs))
        kkt = violations.max(axis=1, initial=0)
        return Solution(sparse.csr_matrix(self.block.coef), kkt, self._converged)


def _block_path(
    problem: Problem, genes: NDArray, cancelled: NDArray, *, lams: NDArray, settings: Settings
) -> list[Solution]:
    descent = Descent(problem, genes, settings, cancelled)
    solutions = []
    for lam in lams:
        descent.advance(lam)
        solutions.append(descent.solution())
    return solutions


def _block_scaled(problem: Problem, genes: NDArray, cancelled: NDArray, *, lam: float, settings: Settings) -> Solution:
    descent = Descent(problem, genes, settings, cancelled)
    penalties = np.where(descent.barred, np.inf, lam * descent.score_errors() + 1e-30)
    if problem.design.n_cells > _ENOUGH_CELLS and problem.design.n_genes > _CROWD:
        # Raise a node's penalties until `_CROWD` scores exceed them, but no higher than at `_ENOUGH_CELLS`.
        scaled_scores = np.sort(np.abs(descent.block.gradient) / penalties)
        first_beyond_crowd = scaled_scores[:, [-_CROWD - 1]]
        penalties *= np.clip(first_beyond_crowd, 1, np.sqrt(problem.design.n_cells / _ENOUGH_CELLS))
    descent.advance(penalties, follow_noise=True)
    return descent.solution()


def _join(problem: Problem, blocks: list[NDArray], parts: Sequence[Solution]) -> Solution:
    placement = sparse.identity(problem.design.n_genes, format="csr")[:, np.concatenate(blocks)]
    return Solution(
        coef=placement @ sparse.vstack([part.coef for part in parts]),
        kkt=placement @ np.concatenate([part.kkt for part in parts]),
        converged=placement @ np.concatenate([~part.converged for part in parts]) == 0,
    )
