"""One network from levels to weights, tests and diagnostics: what the estimator and ``tl.bridge`` share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._messages import TooLittleData
from .._parallel._resources import release_freed_memory
from .._parallel._runner import Runner
from ._family import Model
from .inference._edge_tests import EdgeTests, assess_edges
from .solver._covariates import prepare_covariates
from .solver._descent import Solution
from .solver._paths import solve_path, solve_scaled
from .solver._problem import Problem
from .solver._settings import SolverSettings
from .solver._tuning import automatic_grid, choose_lam, cross_validate, noise_threshold, paper_rate

# Odds beyond e^15 between neighbouring levels are more than any table of cells can show.
_RUNAWAY = 15


@dataclass(frozen=True)
class Network:
    """A fit at one penalty. Genes that do not vary have no edges and NaN intercepts."""

    lam: float
    coef: sparse.csr_matrix
    alpha: NDArray[np.float64]
    beta: NDArray[np.float64]
    covariate_coef: NDArray[np.float64]
    kkt: NDArray[np.float64]
    converged: NDArray[np.bool_]
    loss: NDArray[np.object_]
    by_column: sparse.csr_matrix  # all coefficients by regressor, from which a refit can start
    cv: pd.DataFrame | None = None
    tests: EdgeTests | None = None

    @property
    def theta(self) -> sparse.csr_matrix:
        """The mean of the two nodewise weights of each pair."""
        return sparse.csr_matrix((self.coef + self.coef.T) / 2)

    @property
    def runaway(self) -> NDArray[np.bool_]:
        """The nodes whose intercept ran off towards infinity.

        Under a penalised likelihood that only means that the gene is silent over some range of the
        covariates, which does its weights no harm.
        """
        return (np.abs(self.beta) > _RUNAWAY) & ((self.loss == "score_matching") | (self.lam == 0))


class Fitter:
    """Levels and covariates, laid out once for any number of fits."""

    def __init__(self, levels: sparse.csr_matrix, covariates: Any, model: Model, runner: Runner) -> None:
        prepared, self._units = prepare_covariates(covariates, levels.shape[0])
        self.problem = Problem.build(levels, prepared, model)
        self.runner = runner
        if np.count_nonzero(self.problem.spreads) < 2:
            raise TooLittleData(
                "Fewer than two genes vary once the covariates are accounted for, so there is no network to fit.",
                "Use more cells, other genes or fewer covariates.",
            )

    def fit(
        self, settings: SolverSettings, folds: NDArray | None, *, inference: bool, donors: NDArray | None = None
    ) -> Network:
        """Choose the penalty and fit; ``folds`` numbers each cell's fold for ``lam="cv"``, and ``donors`` its donor."""
        release_freed_memory(self.problem.regressors.n_cells)
        if settings.lam == "auto":
            network = self._fit_scaled(settings)
        elif folds is not None:
            curve = cross_validate(self.problem, folds, settings, self.runner)
            [network] = self.path(settings, np.array([choose_lam(curve, settings.cv_rule)]))
            network = replace(network, cv=curve)
        else:
            rate = settings.lam_factor * paper_rate(self.problem.regressors.n_cells, self.problem.regressors.n_genes)
            [network] = self.path(settings, np.array([rate if settings.lam == "rate" else float(settings.lam)]))
        if inference:
            release_freed_memory(self.problem.regressors.n_cells)
            tests = assess_edges(self.problem, network.theta, self.runner, network.by_column, donors)
            network = replace(network, tests=tests, converged=network.converged & tests.converged)
        return network

    def path(self, settings: SolverSettings, lams: NDArray | None) -> list[Network]:
        """Fit at each penalty, warm-starting from the largest, and return the fits in the order given."""
        lams = automatic_grid(self.problem, settings, self.runner) if lams is None else lams
        order = np.argsort(-lams)
        solutions = solve_path(self.problem, lams[order], settings, self.runner)
        return [
            self._network(float(lam), solutions[at], settings.loss)
            for lam, at in zip(lams, np.argsort(order), strict=True)
        ]

    def _fit_scaled(self, settings: SolverSettings) -> Network:
        lam = settings.lam_factor * noise_threshold(int(np.count_nonzero(self.problem.spreads)))
        solution = solve_scaled(self.problem, lam, settings, self.runner)
        network = self._network(lam, solution, settings.loss)
        # The bounded loss can give up on most cells of a rare gene to fit a few. The likelihood cannot.
        failed = network.runaway | ~network.converged
        if settings.loss == "pseudolikelihood" or not failed.any():
            return network
        rescue = solve_scaled(self.problem, lam, replace(settings, loss="pseudolikelihood"), self.runner, failed)
        return self._network(
            lam, solution.with_rows_of(rescue, failed), np.where(failed, "pseudolikelihood", settings.loss)
        )

    def _network(self, lam: float, solution: Solution, loss: NDArray | str) -> Network:
        n_genes = self.problem.regressors.n_genes
        coef = sparse.csr_matrix(solution.coef[:, :n_genes])
        coef.sort_indices()
        alpha, effects = self._units.centred_effects(solution.coef[:, n_genes:].toarray())
        alpha[self.problem.spreads == 0] = np.nan
        beta = alpha + coef @ self.problem.regressors.centres[:n_genes]
        losses = np.full(n_genes, loss, object)
        return Network(lam, coef, alpha, beta, effects, solution.kkt, solution.converged, losses, solution.coef)
