"""The baseline: nodewise lasso under the unbounded Poisson likelihood, fitted by glum."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ._cases import Fit


def poisson_path(counts: NDArray, lams: Sequence[float], *, nonpositive: bool = False) -> list[Fit]:
    """Fit every node at each of the decreasing penalties.

    ``nonpositive`` keeps the weights at or below zero, without which the joint unbounded model does not exist.
    """
    from glum import GeneralizedLinearRegressor

    p = counts.shape[1]
    coef, alpha, converged = np.zeros((len(lams), p, p)), np.zeros((len(lams), p)), np.zeros((len(lams), p), bool)
    for node in range(p):
        others = np.arange(p) != node
        predictors = np.asfortranarray(counts[:, others], float)
        upper_bounds = np.zeros(p - 1) if nonpositive else None
        lasso = GeneralizedLinearRegressor(family="poisson", l1_ratio=1, upper_bounds=upper_bounds, warm_start=True)
        for step, lam in enumerate(lams):
            lasso.set_params(alpha=lam).fit(predictors, counts[:, node].astype(float))
            coef[step, node, others], alpha[step, node] = lasso.coef_, lasso.intercept_
            converged[step, node] = lasso.n_iter_ < lasso.max_iter
    return [Fit(*parts) for parts in zip(coef, alpha, converged, strict=True)]
