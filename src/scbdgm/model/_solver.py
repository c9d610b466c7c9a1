"""Warm-started paths of nodewise fits."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ._newton import Control
from ._problem import Problem
from ._products import gene_product_variances
from ._runner import Runner
from ._settings import Settings
from ._working_set import solve_block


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


def solve_path(
    problem: Problem,
    lams: NDArray,
    settings: Settings,
    runner: Runner,
    *,
    scaled: bool = False,
    only: NDArray | bool = True,
) -> list[Solution]:
    """Fit the nodes, or ``only`` some, at each of the decreasing ``lams``. Other rows stay empty.

    With ``scaled``, a pair's penalty is ``lam`` times the standard error of its score.
    """
    blocks = problem.node_blocks(only)
    task = partial(_block_path, lams=lams, settings=settings, scaled=scaled)
    paths = list(runner.map(task, problem, blocks, "Fitting genes"))
    nodes = np.concatenate(blocks)
    placement = sparse.identity(problem.design.n_genes, format="csr")[:, nodes]
    return [
        Solution(
            coef=placement @ sparse.vstack([part.coef for part in parts]),
            kkt=placement @ np.concatenate([part.kkt for part in parts]),
            converged=placement @ np.concatenate([~part.converged for part in parts]) == 0,
        )
        for parts in zip(*paths, strict=True)
    ]


class Descent:
    """A block of nodes on its way down a path, starting from the fit without edges."""

    def __init__(
        self,
        problem: Problem,
        genes: NDArray,
        settings: Settings,
        cancelled: NDArray,
        weights: NDArray | None = None,
    ) -> None:
        self.problem = problem
        self.block = problem.start_block(genes, settings.loss == "pseudolikelihood")
        self.barred = (genes[:, None] == np.arange(problem.design.n_genes)) | (problem.spreads == 0)
        self._control = Control(float(settings.tol), int(settings.max_iter), cancelled)
        self._weights = np.ones(problem.design.n_cells, np.float32) if weights is None else weights
        self.advance(np.inf)

    def advance(self, lam: float, *, scaled: bool = False) -> None:
        """Solve for the next penalty."""
        self._penalties = np.where(self.barred, np.inf, lam * self.score_errors() if scaled else lam)
        self._converged = solve_block(
            self.problem.design, self.block, self._weights, self._penalties, scaled, self._control
        )

    def score_errors(self) -> NDArray:
        """Return the standard error of each pair's gradient, nodes x genes.

        It is the larger of what unrelated genes would give and what the cells show. The second keeps a
        handful of extreme cells from making an edge.
        """
        design, spreads = self.problem.design, self.problem.spreads
        shown = gene_product_variances(design, self.block.slopes)[:, : len(self.barred)].T / design.n_cells
        shown /= np.where(spreads > 0, (design.scales**2 - design.centres**2)[: design.n_genes], 1)
        return np.sqrt(np.maximum(self.block.noise[:, :1] ** 2, shown)) * spreads

    def solution(self) -> Solution:
        """Return the present fit."""
        signs = np.sign(self.block.coef[:, : self.problem.design.n_genes])
        pull = np.divide(self.block.gradient, self._penalties, out=-signs, where=self._penalties > 0)
        kkt = np.where(signs == 0, np.abs(pull) - 1, np.abs(pull + signs)).max(axis=1, initial=0)
        return Solution(sparse.csr_matrix(self.block.coef), kkt, self._converged)


def _block_path(
    problem: Problem, genes: NDArray, cancelled: NDArray, *, lams: NDArray, settings: Settings, scaled: bool
) -> list[Solution]:
    descent = Descent(problem, genes, settings, cancelled)
    solutions = []
    for lam in lams:
        descent.advance(lam, scaled=scaled)
        solutions.append(descent.solution())
    return solutions
