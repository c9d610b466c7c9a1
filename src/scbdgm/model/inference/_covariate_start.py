"""A start for the refits from the covariates alone. Where cell types differ, it saves more than half of the steps."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..kernels._products import cross_products
from ..solver._problem import Problem

# With fewer cells, a refit from a cold start is as quick as this.
_ENOUGH_CELLS, _CELLS_PER_COVARIATE = 2000, 5
_PREDICTORS = np.linspace(-12, 9, 85)
# A fitted mean stays this share of the gene's mean away from zero, and likewise from the bound.
_MARGIN = 0.1


def covariate_start(problem: Problem, levels: sparse.csr_matrix, covariates: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return genes x regressors with which each cell expects about the level that least squares gives it."""
    n_cells, n_genes = levels.shape
    if n_cells < _ENOUGH_CELLS:
        return sparse.csr_matrix((n_genes, n_genes + covariates.shape[1]))
    slopes = np.linalg.solve(cross_products(covariates, covariates), cross_products(covariates, levels))

    sample = covariates[:: max(n_cells // max(_ENOUGH_CELLS, _CELLS_PER_COVARIATE * len(slopes)), 1)]
    eta = np.array([_predictors(problem, gene, means) for gene, means in enumerate((sample @ slopes).T)])
    typical = eta.mean(axis=1)
    # The ridge is for a category that the sample lacks.
    gram = (sample.T @ sample).toarray() + 1e-3 * np.eye(len(slopes))
    coef = np.linalg.solve(gram, sample.T @ (eta.T - typical)).T
    coef[:, 0] += typical
    return sparse.hstack([sparse.csr_matrix((n_genes, n_genes)), sparse.csr_matrix(coef)], format="csr")


def _predictors(problem: Problem, gene: int, means: NDArray) -> NDArray[np.float64]:
    """Invert ``mean(eta) = sum_x x p(x)``, where ``log p(x + 1) - log p(x) = eta + log_ratio[x]``."""
    log_base = np.append(0, np.cumsum(problem.log_ratio(gene)))
    levels, overall = np.arange(len(log_base)), problem.regressors.centres[gene]
    log_mass = log_base + _PREDICTORS[:, None] * levels
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    inside = means.clip(_MARGIN * overall, levels[-1] - _MARGIN * (levels[-1] - overall))
    return np.interp(inside, mass @ levels / mass.sum(axis=1), _PREDICTORS)
