"""The fits of a block of nodes, from one penalty to the next."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._jit import kernel
from ..kernels._regressors import Regressors
from ..kernels._tiles import Layout
from ._entry import NO_REFIT, fit_block
from ._newton import Control
from ._objective import Node, assess, build_objective, take_coef
from ._problem import Problem
from ._settings import SolverSettings


@dataclass(frozen=True)
class Solution:
    """The fits of some nodes at one penalty, a row each."""

    coef: sparse.csr_matrix  # by regressor, for uncentred genes
    kkt: NDArray[np.float64]  # the largest violation, as a share of the penalty
    converged: NDArray[np.bool_]

    def with_rows_of(self, other: "Solution", rows: NDArray[np.bool_]) -> "Solution":
        """Return this solution with the marked rows taken from another."""
        picks = np.arange(len(rows)) + len(rows) * rows
        coef = sparse.vstack([self.coef, other.coef], format="csr")[picks]
        return Solution(coef, np.where(rows, other.kkt, self.kkt), np.where(rows, other.converged, self.converged))


class Descent:
    """A block of nodes on its way down a path, starting from the fit without edges."""

    def __init__(
        self,
        problem: Problem,
        genes: NDArray,
        settings: SolverSettings,
        cancelled: NDArray,
        weights: NDArray | float = 1.0,
        *,
        head_start: NDArray | float = 0.0,
        free_scale: float = 1.0,
    ) -> None:
        """``free_scale`` is the penalty, in standard errors, to which the unpenalised columns' tolerance refers."""
        self.problem = problem
        self.block = problem.start_block(genes, settings.loss == "pseudolikelihood", weights)
        self.barred = (genes[:, None] == np.arange(problem.regressors.n_genes)) | (problem.spreads == 0)
        tol = float(settings.tol)
        self._control = Control(tol, tol * float(free_scale), int(settings.max_iter), cancelled)
        self.move(head_start, 0.0)
        self.advance(np.inf)

    def move(self, coef_change: NDArray | float, gradient_change: NDArray | float) -> None:
        """Have the next `advance` start elsewhere. The gradient is a guess, which only picks the first working sets."""
        self.block.coef[:] += coef_change
        self.block.gradient[:] += gradient_change
        self.block.is_settled[:] = False

    def advance(self, penalties: NDArray | float, *, follow_noise: bool = False) -> None:
        """Solve for the next penalty: one number, or nodes x genes."""
        self._penalties = np.where(self.barred, np.inf, penalties)
        data = self.problem.regressors, self.problem.layout
        self.converged = fit_block(*data, self.block, self._penalties, self._control, *NO_REFIT, follow_noise)

    def score_errors(self) -> NDArray:
        """Return the standard error of each pair's gradient in the fit without edges, nodes x genes.

        It is the larger of what unrelated genes would give and what the cells show. The second keeps a
        handful of extreme cells from making an edge.
        """
        regressors, spreads = self.problem.regressors, self.problem.spreads
        gene_variances = np.where(spreads > 0, (regressors.scales**2 - regressors.centres**2)[: regressors.n_genes], 1)
        # The variance of mean(slope_j * x_k), for x_k centred and scaled to unit variance:
        if_unrelated = self.block.noise[:, :1] ** 2  # mean(slope_j^2) / n
        observed = self.block.first_squares / regressors.n_cells / gene_variances  # mean(slope_j^2 x_k^2) / n
        return np.sqrt(np.maximum(if_unrelated, observed)) * spreads

    def losses(self, weights: NDArray) -> NDArray:
        """Return each node's mean loss in the present fit, with other weights for the cells."""
        regressors, layout, block = self.problem.regressors, self.problem.layout, self.block
        vectors = block.vectors._replace(weights=layout.spread(weights))
        nodes = (Node(gene, self.problem.log_ratio(gene), block.likelihood, vectors) for gene in block.genes)
        active = (np.flatnonzero(by_column[: regressors.n_genes]) for by_column in block.coef)
        return np.array([_mean_loss(regressors, layout, *fit) for fit in zip(nodes, active, block.coef, strict=True)])

    def solution(self) -> Solution:
        """Return the present fit."""
        signs = np.sign(self.block.coef[:, : self.problem.regressors.n_genes])
        scaled = np.divide(self.block.gradient, self._penalties, out=-signs, where=self._penalties > 0)
        # At the optimum, gradient / lam is -sign(theta) for a weight that is not zero, and within 1 of zero otherwise.
        violations = np.where(signs == 0, np.abs(scaled) - 1, np.abs(scaled + signs))
        kkt = violations.max(axis=1, initial=0)
        return Solution(sparse.csr_matrix(self.block.coef), kkt, self.converged)


@kernel
def _mean_loss(regressors: Regressors, layout: Layout, node: Node, active: NDArray, by_column: NDArray) -> float:
    no_l1, no_room = np.zeros(regressors.n_genes), np.empty(0, np.uint8)
    objective, _ = build_objective(regressors, layout, node, active, no_l1, 0.0, no_room)
    return assess(objective, take_coef(objective.columns, objective.n_strata, by_column)).loss
