"""One network from levels to weights, tests and diagnostics: what the estimator and ``tl.bridge`` share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ._covariates import Covariates, prepare_covariates
from ._edges import EdgeTests, assess_edges
from ._family import Model
from ._problem import Problem
from ._runner import Runner
from ._settings import Settings
from ._solver import Solution, solve_path
from ._tuning import automatic_grid, choose_lam, cross_validate, paper_rate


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
    cv: pd.DataFrame | None = None
    tests: EdgeTests | None = None

    @property
    def theta(self) -> sparse.csr_matrix:
        """The mean of the two nodewise weights of each pair."""
        return sparse.csr_matrix((self.coef + self.coef.T) / 2)


class Fitter:
    """Levels and covariates, laid out once for any number of fits."""

    def __init__(self, levels: sparse.csr_matrix, covariates: Any, model: Model, runner: Runner) -> None:
        self.covariates: Covariates = prepare_covariates(covariates, levels.shape[0])
        self.problem = Problem.build(levels, self.covariates.matrix, model)
        self.runner = runner
        if np.count_nonzero(self.problem.spreads) < 2:
            raise ValueError(
                "Fewer than two genes vary once the covariates are accounted for, so there is no network to "
                "fit. Use more cells, other genes or fewer covariates."
            )

    def fit(self, settings: Settings, folds: NDArray | None, *, inference: bool) -> Network:
        """Choose the penalty and fit; ``folds`` numbers each cell's fold for ``lam="cv"``."""
        design, curve = self.problem.design, None
        if folds is not None:
            curve = cross_validate(self.problem, folds, settings, self.runner)
            lam = choose_lam(curve, settings.cv_rule)
        elif settings.lam == "rate":
            lam = settings.factor * paper_rate(design.n_cells, design.n_genes)
        else:
            lam = settings.factor if settings.lam == "auto" else float(settings.lam)
        [solution] = solve_path(
            self.problem, np.array([lam]), settings, self.runner, scaled=settings.lam == "auto"
        )
        network = replace(self._network(lam, solution), cv=curve)
        if inference:
            tests = assess_edges(self.problem, network.theta, self.runner)
            network = replace(network, tests=tests, converged=network.converged & tests.converged)
        return network

    def path(self, settings: Settings, lams: NDArray | None) -> list[Network]:
        """Fit at each penalty, warm-starting from the largest, and return the fits in the order given."""
        lams = automatic_grid(self.problem, settings, self.runner) if lams is None else lams
        order = np.argsort(-lams)
        solutions = solve_path(self.problem, lams[order], settings, self.runner)
        return [
            self._network(float(lam), solutions[at]) for lam, at in zip(lams, np.argsort(order), strict=True)
        ]

    def _network(self, lam: float, solution: Solution) -> Network:
        n_genes = self.problem.design.n_genes
        coef = sparse.csr_matrix(solution.coef[:, :n_genes])
        coef.sort_indices()
        alpha, effects = self.covariates.centred_effects(solution.coef[:, n_genes:].toarray())
        alpha[self.problem.spreads == 0] = np.nan
        beta = alpha + coef @ self.problem.design.centres[:n_genes]
        return Network(lam, coef, alpha, beta, effects, solution.kkt, solution.converged)
