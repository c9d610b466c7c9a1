"""Everything that treats donors as a diagonal block, against the same calculation with dense matrices."""

import numba
import numpy as np
import paper_formulas as paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import scbdgm as bd
from scbdgm._parallel._runner import Runner
from scbdgm.model._family import Model
from scbdgm.model._network import Fitter
from scbdgm.model.inference._refit import refit_nodes
from scbdgm.model.solver._covariates import prepare_covariates
from scbdgm.model.solver._hessian import MAX_SECANTS, Hessian, newton_step, secant_update
from scbdgm.model.solver._settings import SolverSettings
from scbdgm.model.solver._strata import find_strata


def cohort(seed, n_cells, n_donors, n_genes):
    """Return counts, covariates and donors, with the cells in no order."""
    rng = np.random.default_rng(seed)
    donors, kinds, depth = rng.permutation(n_cells) % n_donors, rng.integers(3, size=n_cells), rng.normal(size=n_cells)
    rates = rng.lognormal(0.3, 0.2, (n_donors, n_genes))[donors] * rng.lognormal(0, 0.3, (n_cells, 1))
    covariates = np.column_stack([depth, np.eye(3)[kinds, 1:], np.eye(n_donors)[donors, 1:]])
    return np.minimum(rng.poisson(rates), 5), covariates, donors


def fitter_of(counts, covariates):
    model = Model("nb", np.ones(counts.shape[1]), np.full(counts.shape[1], 5))
    return Fitter(sparse.csr_matrix(counts), covariates, model, Runner(1))


def test_the_largest_category_is_found_among_other_columns():
    _, covariates, donors = cohort(0, 300, 12, 1)
    columns, strata = find_strata(sparse.csc_matrix(np.column_stack([np.ones(300), covariates, donors % 2])))
    assert list(columns) == list(range(4, 15))
    assert list(strata) == list(donors)


@given(seed=st.integers(0, 10_000), n_donors=st.integers(2, 25))
def test_a_covariate_is_kept_if_it_adds_to_the_rank_of_those_before(seed, n_donors):
    rng = np.random.default_rng(seed)
    _, covariates, donors = cohort(seed, 200, n_donors, 1)
    by_donor = np.column_stack([donors == 0, 3 * (donors % 2), 50 + donors, np.zeros(200)])
    table = np.column_stack([covariates, by_donor])[:, rng.permutation(n_donors + 6)]
    ranks = [np.linalg.matrix_rank(np.column_stack([np.ones(200), table[:, :end]])) for end in range(n_donors + 7)]
    assert list(prepare_covariates(table, 200).units.kept) == list(np.flatnonzero(np.diff(ranks)))


@given(seed=st.integers(0, 10_000), n_cells=st.sampled_from([150, 700, 5000]), n_donors=st.integers(1, 30))
def test_spreads_are_those_of_least_squares_residuals(seed, n_cells, n_donors):
    counts, covariates, _ = cohort(seed, n_cells, n_donors, 4)
    free = np.column_stack([np.ones(n_cells), covariates])
    residuals = counts - free @ np.linalg.lstsq(free, counts, rcond=None)[0]
    problem = fitter_of(counts, covariates).problem
    np.testing.assert_allclose(problem.spreads, residuals.std(axis=0), rtol=1e-5)


@numba.njit
def step_and_update(hessian, n_earlier, gradient, truth):
    zeros = np.zeros(len(gradient))
    step = newton_step(hessian, gradient, zeros, zeros, zeros, 0.0)
    new_gradient = gradient.copy()
    for j in range(len(step)):
        for k in range(len(step)):
            new_gradient[j] += truth[j, k] * step[k]
    secant_update(hessian, n_earlier, step, gradient, new_gradient)
    return step, new_gradient


@given(seed=st.integers(0, 10_000), n_strata=st.integers(1, 9), size=st.integers(4, 9))
def test_steps_equal_those_of_dense_bfgs(seed, n_strata, size):
    rng = np.random.default_rng(seed)
    diagonal, means = rng.uniform(0.5, 2, n_strata), rng.normal(size=(n_strata, size))
    within = np.cov(rng.normal(size=(size, 40)))
    cross = diagonal[:, None] * means
    dense = np.block([[np.diag(diagonal), cross], [cross.T, within + means.T @ cross]])
    truth = dense / 2 + np.cov(rng.normal(size=(len(dense), 40)))
    hessian = Hessian(diagonal, means, within, np.empty((2 * MAX_SECANTS, n_strata)), np.zeros(2 * MAX_SECANTS))
    gradient = rng.normal(size=len(dense))
    for n_earlier in range(4):
        step, new_gradient = step_and_update(hessian, n_earlier, gradient, truth)
        np.testing.assert_allclose(step, -np.linalg.solve(dense, gradient), atol=1e-8)
        observed, predicted = new_gradient - gradient, dense @ step
        dense += np.outer(observed, observed) / (observed @ step) - np.outer(predicted, predicted) / (predicted @ step)
        gradient = new_gradient


@given(seed=st.integers(0, 10_000), n_donors=st.sampled_from([1, 2, 20]), n_genes=st.integers(2, 11))
@pytest.mark.parametrize("n_cells", [1300, 5200])  # without and with a preview
def test_refit_equals_the_dense_formulas_by_sample(n_cells, seed, n_donors, n_genes):
    counts, covariates, donors = cohort(seed, n_cells, n_donors, n_genes)
    samples = np.arange(n_cells) // 300 if seed % 2 else donors
    problem, support = fitter_of(counts, covariates).problem, sparse.csr_matrix(1 - np.eye(n_genes))
    refit = refit_nodes(problem, support, samples, Runner(1), nodes=np.arange(n_genes) == 0)

    free, neighbours = prepare_covariates(covariates, n_cells).matrix.toarray(), slice(n_genes - 1)
    table, coef = np.hstack([counts[:, 1:], free]), refit.coef.toarray()[0, 1:]
    mean, variance = paper.conditional_moments(table @ coef, 1, 5)
    residual = counts[:, 0] - mean
    assert np.abs(residual @ free).max() < 0.02 * np.linalg.norm(residual)
    inverse = np.linalg.inv(table.T * variance @ table)
    own_part = (table @ inverse / np.diag(inverse))[:, neighbours]
    by_sample = np.eye(samples.max() + 1)[samples].T
    information = by_sample * variance @ own_part**2
    np.testing.assert_allclose(refit.information.T, information, rtol=1e-3)
    estimate = coef[neighbours] + by_sample * residual @ own_part / information
    np.testing.assert_allclose(refit.estimate.T, estimate, atol=1e-4)
    squares = np.array([residual[samples == one] ** 2 @ own_part[samples == one] ** 2 for one in np.unique(samples)])
    np.testing.assert_allclose(refit.sandwich.T, squares / information.sum(axis=0) ** 2, rtol=1e-3)
    np.testing.assert_allclose(refit.leverage, variance**2 @ own_part**4 / information.sum(axis=0) ** 2, rtol=1e-3)


def test_a_hubs_refit_is_close_to_the_dense_formulas():
    rng = np.random.default_rng(0)
    states = rng.normal(size=(4000, 3)) @ rng.normal(0, 0.3, (3, 60))
    counts = np.minimum(rng.poisson(np.exp(states + rng.uniform(-2, 0.5, 60))), 5)
    problem, support = fitter_of(counts, None).problem, sparse.csr_matrix(1 - np.eye(60))
    refit = refit_nodes(problem, support, np.zeros(4000, int), Runner(1), nodes=np.arange(60) == 0)

    table, coef = np.column_stack([np.ones(4000), counts[:, 1:]]), np.roll(refit.coef.toarray()[0, 1:], 1)
    for _ in range(5):
        mean, variance = paper.conditional_moments(table @ coef, 1, 5)
        inverse = np.linalg.inv(table.T * variance @ table)
        coef = coef + inverse @ table.T @ (counts[:, 0] - mean)
    sandwich = ((counts[:, 0] - mean) ** 2 @ (table @ inverse) ** 2)[1:]
    assert np.abs((refit.estimate[:, 0] - coef[1:]) / np.sqrt(sandwich)).max() < 0.01
    np.testing.assert_allclose(refit.information[:, 0], 1 / np.diag(inverse)[1:], rtol=0.01)
    errors = np.sqrt(refit.sandwich[:, 0] / sandwich) - 1
    assert np.abs(errors).max() < 0.05
    assert abs(errors.mean()) < 0.01


def test_a_sample_without_a_hubs_main_terms_takes_no_wild_step():
    rng = np.random.default_rng(0)
    counts, is_small = rng.poisson(0.02, (3000, 41)), np.arange(3000) >= 2990
    counts[:, 0] = np.minimum(rng.poisson(1, 3000), 5)
    problem = fitter_of(counts, is_small[:, None].astype(float)).problem
    refits = refit_nodes(problem, sparse.csr_matrix(1 - np.eye(41)), is_small.astype(int), Runner(1))
    steps = refits.estimate[:, 1] - refits.coef.toarray()[np.argsort(refits.genes)][refits.node, refits.neighbour]
    # In standard errors of the sample itself, which a rare gene's single count can exceed a few times over.
    assert np.abs(steps * np.sqrt(refits.information[:, 1])).max() < 100


@pytest.mark.parametrize("kind", ["penalised", "denser", "some genes", "absurd"])
def test_a_start_changes_no_refit(kind):
    counts, covariates, donors = cohort(0, 2000, 6, 12)
    fitter = fitter_of(counts, covariates)
    network = fitter.fit(SolverSettings(lam=0.005), None, inference=False)
    arguments = fitter.problem, network.theta, donors, Runner(1)
    cold = refit_nodes(*arguments)
    starts = {
        "penalised": network.by_column,
        "denser": fitter.fit(SolverSettings(lam=0), None, inference=False).by_column,
        "some genes": sparse.csr_matrix(network.by_column.multiply(np.arange(12)[:, None] % 2)),
        "absurd": 1e4 * network.by_column,
    }
    warm = refit_nodes(*arguments, start=starts[kind])
    assert warm.converged.all()
    assert len(set(cold.node)) == 12
    assert (np.abs(cold.estimate - warm.estimate) * np.sqrt(cold.information)).max() < 0.01


def test_a_donor_who_is_held_out_whole_is_predicted_like_the_first():
    counts, _, donors = cohort(0, 900, 3, 5)
    covariates, folds, losses = np.eye(3)[donors, 1:], np.where(donors == 2, 0, np.arange(900) % 2), []
    options = {"dispersion": 1, "max_count": 5, "loss": "pseudolikelihood"}
    for test in (folds == 0, folds == 1):
        fit = bd.BRIDGE(**options, lam=0.01).fit(counts[~test], covariates=covariates[~test])
        shifts = (covariates[test] - covariates[~test].mean(axis=0)) @ fit.covariate_coef_.T
        losses.append(
            paper.pseudolikelihood(fit.alpha_ + counts[test] @ fit.coef_.T + shifts, counts[test], 1, 5).mean()
        )
    with pytest.warns(UserWarning, match="end of the grid"):
        fit = bd.BRIDGE(**options, lam="cv", cv=folds, cv_lams=[0.01]).fit(counts, covariates=covariates)
    assert fit.cv_results_["loss"][0] == pytest.approx(np.mean(losses), abs=1e-4)
