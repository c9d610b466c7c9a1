from itertools import product

import numba
import numpy as np
import paper_formulas as paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize

from scbdgm.model._family import log_ratios
from scbdgm.model._losses import evaluate_rows, new_vectors, place_response
from scbdgm.model.kernels._elementary import exp, log
from scbdgm.model.kernels._lanes import WIDTH, splat, total
from scbdgm.model.kernels._regressors import build_regressors

each_loss = pytest.mark.parametrize("loss", list(paper.LOSSES))


@numba.njit
def summed_loss(regressors, ratios, likelihood, vectors):
    response = place_response(regressors, 0, ratios, likelihood, np.arange(regressors.n_cells), vectors.response)
    n_rows, summed = len(vectors.weights) // WIDTH, 0.0
    for row in range(0, n_rows, 5):
        summed += evaluate_rows(response, vectors.weights, vectors.cells, row, min(row + 5, n_rows))
    return summed


def kernel_loss(loss, eta, x, r, bound, weights=None):
    regressors = build_regressors(sparse.csr_matrix(x[:, None]), sparse.csr_matrix(np.ones((len(x), 1))))
    ratios = log_ratios("poisson" if r is None else "nb", np.array([r or 1.0]), np.array([bound]))[0]
    weights = np.ones(len(x)) if weights is None else weights
    vectors = new_vectors(np.pad(weights, (0, -len(x) % WIDTH)).astype(np.float32))
    vectors.cells.eta[: len(x)] = eta
    value = summed_loss(regressors, ratios, loss == "pseudolikelihood", vectors) / len(x)
    cells = vectors.cells
    return value - (loss == "score_matching") * weights.mean(), cells.slope[: len(x)], cells.curvature[: len(x)]


@each_loss
@given(r=st.none() | st.floats(0.2, 50), bound=st.integers(1, 40), eta=st.floats(-8, 5))
def test_loss_and_slope_are_the_papers_at_every_level(loss, r, bound, eta):
    x, etas = np.arange(bound + 1), np.full(bound + 1, eta)
    _, slope, _ = kernel_loss(loss, etas, x, r, bound)
    np.testing.assert_allclose(slope, paper.slope(paper.LOSSES[loss], etas, x, r, bound), rtol=1e-4, atol=1e-5 * bound)
    for level in (0, bound // 2, bound):
        value, _, _ = kernel_loss(loss, etas[:1], x[[level]], r, bound)
        assert value == pytest.approx(paper.LOSSES[loss](np.array(eta), level, r, bound), rel=1e-5, abs=2e-5)


@each_loss
@pytest.mark.parametrize("r", [None, 2.0])
def test_expected_curvature_is_the_second_derivative_of_the_expected_loss(loss, r):
    x, eta, step = np.arange(6), -0.4, 1e-3
    mass = np.exp(eta * x - paper.psi(x, r))
    mass /= mass.sum()
    expected = [mass @ paper.LOSSES[loss](np.full(6, eta + shift), x, r, 5) for shift in (-step, 0, step)]
    curvature = kernel_loss(loss, np.full(6, eta), x, r, 5)[2]
    assert mass @ curvature == pytest.approx(np.diff(expected, 2)[0] / step**2, rel=1e-4)


@each_loss
@pytest.mark.parametrize("bound", [30, 300])
def test_extreme_predictors_stay_finite(loss, bound):
    outputs = kernel_loss(loss, np.repeat([-1e4, 1e4], 3), np.tile([0, bound // 3, bound], 2), None, bound)
    assert all(np.isfinite(values).all() for values in outputs)


@each_loss
@pytest.mark.parametrize("r", [None, 1.0, 2.0])
def test_true_parameters_minimise_the_population_loss_of_three_nodes(loss, r):
    bound, alpha = 3, np.array([-0.5, 0.2, -1.0])
    theta = np.array([[0, 0.3, -0.4], [0.3, 0, 0.15], [-0.4, 0.15, 0]])
    states = np.array(list(product(range(bound + 1), repeat=3)))
    mass = np.exp(states @ alpha + ((states @ theta) * states).sum(axis=1) / 2 - paper.psi(states, r).sum(axis=1))
    mass /= mass.sum()
    for j in range(3):
        predictors = np.column_stack([np.ones(len(states)), np.delete(states, j, axis=1)])

        def population(coef, j=j, predictors=predictors):
            value, slope, _ = kernel_loss(loss, predictors @ coef, states[:, j], r, bound, mass * len(mass))
            return value, slope @ predictors / len(mass)

        truth = np.array([alpha[j], *np.delete(theta[j], j)])
        np.testing.assert_allclose(population(truth)[1], 0, atol=1e-6)
        np.testing.assert_allclose(minimize(population, np.zeros(3), jac=True, tol=1e-7).x, truth, atol=5e-3)
        elsewhere = truth + np.random.default_rng(j).normal(size=(30, 3))
        assert min(population(coef)[0] for coef in elsewhere) > population(truth)[0]


@numba.njit
def exp_and_log(x, y):
    return total(exp(splat(x))) / WIDTH, total(log(splat(y))) / WIDTH


@given(st.floats(-40, 40, width=32))
def test_exp_and_log_match_numpy(x):
    exponential, logarithm = exp_and_log(x, np.exp(x))
    assert exponential == pytest.approx(np.exp(x), rel=5e-6)
    assert logarithm == pytest.approx(x, rel=1e-6, abs=1e-6)


@given(r=st.none() | st.floats(0.2, 100), bound=st.integers(1, 40), eta=st.floats(-8, 5))
def test_likelihood_curvature_is_the_conditional_variance(r, bound, eta):
    mean, variance = paper.conditional_moments(np.array(eta), r, bound)
    curvature = kernel_loss("pseudolikelihood", np.array([eta]), np.array([round(mean)]), r, bound)[2]
    assert curvature[0] == pytest.approx(variance, rel=1e-4)
