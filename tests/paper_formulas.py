"""The paper's formulas written literally, in float64 and with no code of the package."""

import numpy as np
from scipy.special import gammaln, logsumexp


def psi(x, r):
    """The base measure: Poisson if r is None."""
    return gammaln(x + 1) if r is None else -gammaln(x + r) + gammaln(r) + gammaln(x + 1)


def score_matching(eta, x, r, bound):
    """H_j of section 3.1; a state outside the support has probability zero."""

    def phi(ratio):
        return 1 / (1 + ratio)

    up = np.where(x < bound, np.exp(eta - (psi(x + 1, r) - psi(x, r))), 0)
    down = np.where(x > 0, np.exp(eta - psi(x, r) + psi(np.maximum(x - 1, 0), r)), np.inf)
    return phi(up) ** 2 + phi(down) ** 2 - 2 * phi(up)


def pseudolikelihood(eta, x, r, bound):
    levels = np.arange(bound + 1)
    return logsumexp(np.multiply.outer(eta, levels) - psi(levels, r), axis=-1) - (eta * x - psi(x, r))


def conditional_moments(eta, r, bound):
    levels = np.arange(bound + 1)
    log_mass = np.multiply.outer(eta, levels) - psi(levels, r)
    mass = np.exp(log_mass - logsumexp(log_mass, axis=-1, keepdims=True))
    return mass @ levels, mass @ levels**2 - (mass @ levels) ** 2


LOSSES = {"score_matching": score_matching, "pseudolikelihood": pseudolikelihood}


def slope(loss, eta, x, r, bound, step=1e-5):
    return (loss(eta + step, x, r, bound) - loss(eta - step, x, r, bound)) / (2 * step)


def kkt_violation(fit, counts, r, covariates=None):
    """The largest violation of any node's optimality conditions, intercepts included."""
    centred = counts - counts.mean(axis=0)
    free = np.ones((len(counts), 1))
    coef = fit.coef_.toarray()
    eta = fit.beta_ + centred @ coef.T
    if covariates is not None:
        free = np.column_stack([free, (covariates - covariates.mean(axis=0)) / covariates.std(axis=0)])
        eta += (covariates - covariates.mean(axis=0)) @ fit.covariate_coef_.T
    worst = 0
    for j in range(counts.shape[1]):
        own = None if r is None else np.broadcast_to(r, counts.shape[1])[j]
        slopes = slope(LOSSES[fit.loss], eta[:, j], counts[:, j], own, fit.max_count_[j]) / len(counts)
        gradient = slopes @ centred
        violations = np.where(coef[j] == 0, abs(gradient) - fit.lam_, abs(gradient + fit.lam_ * np.sign(coef[j])))
        worst = max(worst, np.delete(violations, j).max(), np.abs(slopes @ free).max())
    return worst
