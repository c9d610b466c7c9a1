import numpy as np
import pytest
from scipy import sparse, stats

import scbdgm as bd
from scbdgm._parallel._runner import Runner
from scbdgm.model._family import Model
from scbdgm.model.inference._correlation import correlate_genes
from scbdgm.model.inference._edge_tests import deviance_variance, pair_columns
from scbdgm.model.inference._pair_estimates import estimate_pairs
from scbdgm.model.inference._pairs import upper
from scbdgm.model.inference._ridge import RidgeNetwork, ridge_inverse, score_pairs, weigh_pairs
from scbdgm.model.solver._problem import Problem


def problem_of(levels, *covariates, bound=5):
    free, n_genes = np.column_stack([np.ones(len(levels)), *covariates]), levels.shape[1]
    model = Model("nb", np.ones(n_genes), np.full(n_genes, bound))
    return Problem.build(sparse.csr_matrix(levels), sparse.csr_matrix(free), model)


def test_correlations_are_those_of_least_squares_residuals():
    rng = np.random.default_rng(0)
    trend, batch = rng.normal(size=5000), np.arange(5000) % 2  # more cells than one chunk holds
    levels = rng.poisson(np.exp(0.4 * trend - batch)[:, None] * rng.gamma(2, 0.5, (5000, 1)), (5000, 4)).clip(0, 5)
    levels[:, 3] = batch
    found, _ = correlate_genes(problem_of(levels, trend, batch), Runner())
    correlation, detected = found.matrix, found.detected
    free, logged = np.column_stack([np.ones(5000), trend, batch]), np.log1p(levels[:, :3])
    residuals = logged - free @ np.linalg.lstsq(free, logged, rcond=None)[0]
    np.testing.assert_allclose(correlation[:3, :3], np.corrcoef(residuals.T), atol=1e-4)
    variances = free @ np.linalg.lstsq(free, residuals**2 / residuals.var(axis=0), rcond=None)[0]
    np.testing.assert_allclose(found.inflation[:3, :3], variances.T @ variances / 5000, atol=1e-3)
    assert list(correlation[3]) == [0, 0, 0, 1]
    np.testing.assert_allclose(detected, (levels > 0).mean(axis=0))


def test_ridge_partial_correlations_come_from_ridge_regressions():
    rng = np.random.default_rng(0)
    values, detected = stats.zscore(rng.normal(size=(50, 5)) @ rng.normal(size=(5, 5))), rng.uniform(0.01, 1, 5)
    slopes = np.zeros((5, 5))
    for gene in range(5):
        others = np.arange(5) != gene
        penalty_rows = np.diag(np.sqrt(50 * 2 / detected[others] ** 0.25))
        table, outcome = np.vstack([values[:, others], penalty_rows]), np.append(values[:, gene], np.zeros(4))
        slopes[gene, others] = np.linalg.lstsq(table, outcome, rcond=None)[0]
    expected = np.sign(slopes) * np.sqrt(slopes * slopes.T)
    np.testing.assert_allclose(RidgeNetwork(np.corrcoef(values.T), detected).partial, expected, atol=1e-6)


def test_a_slight_imbalance_of_signs_is_no_reason_to_discount():
    partial = np.array([[0, 0.4, 0], [0.4, 0, -0.35], [0, -0.35, 0]])
    assert list(score_pairs(partial, np.array([5, 0, -5]))) == pytest.approx([0.4, 0, 0.35])


def test_scores_discount_the_weaker_sign_whichever_it_is():
    partial = np.array([[0, 0.4, 0.2], [0.4, 0, -0.3], [0.2, -0.3, 0]])
    for sign in (1, -1):
        assert list(score_pairs(sign * partial, sign * np.array([5, -1, -5]))) == pytest.approx([0.4, 0, 0.15])


def test_weights_favour_shared_neighbours_and_keep_the_budget():
    values = np.random.default_rng(0).normal(size=(2000, 40))
    values[:, :2] += values[:, 2:8].sum(axis=1, keepdims=True)
    shared = RidgeNetwork(np.corrcoef(values.T), np.ones(40)).shared_neighbours(2000)
    weights = weigh_pairs(shared, upper(shared))
    assert (weights.argmax(), weights.mean()) == (0, pytest.approx(1))
    assert set(weigh_pairs(shared, -upper(shared))) == {0.5}


@pytest.mark.parametrize(("n_cells", "n_genes"), [(100, 300), (300, 300), (2000, 200)])
def test_shared_neighbours_say_nothing_of_a_null_pairs_own_correlation(n_cells, n_genes):
    correlation = np.corrcoef(np.random.default_rng(0).normal(size=(n_genes, n_cells)))
    shared = RidgeNetwork(correlation, np.geomspace(0.01, 1, n_genes)).shared_neighbours(n_cells)
    assert abs(np.corrcoef(upper(shared), upper(correlation))[0, 1]) < 0.07


def step_up(ratios):
    """The least level at which some cut-off at or above each ratio passes."""
    return [
        min(1, *(cut * len(ratios) / (np.sum(ratios <= cut) - 0.5) for cut in ratios[ratios >= own])) for own in ratios
    ]


def test_weighted_padj_steps_up_through_the_ratios():
    rng = np.random.default_rng(0)
    z, weights = rng.normal(1, 2, 200), np.append(100, np.full(199, 0.5))
    z[0] = 1.5
    ranking = {"correlation": z, "score": z, "correlated": np.arange(200) % 2 == 0, "pval_weight": weights}
    columns, pval = pair_columns(z, np.ones(200), ranking), 2 * stats.norm.sf(np.abs(z))
    expected = step_up(pval / weights)
    np.testing.assert_allclose(columns["padj"][1:], expected[1:])
    assert expected[0] < 0.05 < pval[0] == pytest.approx(columns["padj"][0])
    np.testing.assert_allclose(columns["padj_bh"], stats.false_discovery_control(pval))
    labels = np.where(columns["padj"] <= 0.05, "direct", np.where(ranking["correlated"], "shared", "weak"))
    assert list(columns["evidence"]) == list(labels)


@pytest.mark.parametrize("together", [0, 4, 8])
def test_z_of_two_rare_genes_is_that_of_the_likelihood_ratio_test(together):
    table = np.array([[together, 200 - together], [200 - together, 19600 + together]])
    levels = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], table.ravel(), axis=0)
    pairs = estimate_pairs(problem_of(levels, bound=1), sparse.csr_matrix((2, 2)), Runner())
    expected = stats.contingency.expected_freq(table)
    deviance = 2 * np.sum(table * np.log(np.maximum(table, 1e-9) / expected))
    assert np.abs(pairs.estimate) / np.sqrt(deviance_variance(pairs)) == pytest.approx(np.sqrt(deviance), rel=0.05)


def test_rare_genes_keep_the_error_rate_without_wasting_it():
    rng = np.random.default_rng(0)
    levels = rng.poisson(np.geomspace(0.015, 0.1, 120) * rng.gamma(1, 1, (3000, 120))).clip(0, 5)
    pairs = estimate_pairs(problem_of(levels), sparse.csr_matrix((120, 120)), Runner())
    pval = 2 * stats.norm.sf(np.abs(pairs.estimate) / np.sqrt(deviance_variance(pairs)))
    assert 0.035 < np.mean(pval < 0.05) < 0.07
    assert np.mean(pval < 0.001) < 0.002


def test_shared_variance_without_correlation_is_no_edge():
    rng = np.random.default_rng(0)
    levels = 2 + rng.choice([-2, 2], (2000, 60)) * (rng.random((2000, 1)) < 0.2)
    pairs = estimate_pairs(problem_of(levels), sparse.csr_matrix((60, 60)), Runner())
    assert 0.03 < np.mean(pairs.estimate**2 / deviance_variance(pairs) > 1.96**2) < 0.07


def test_weights_find_more_edges_in_dense_modules_at_the_same_error_rate():
    rng = np.random.default_rng(0)
    within = np.kron(np.eye(4), np.ones((15, 15))) * (rng.random((60, 60)) < 0.3)
    theta = np.pad(0.06 * np.triu(within, 1), (0, 60))
    model = bd.sim.BDGM(theta + theta.T, np.full(120, -0.9))
    edges = bd.BRIDGE(inference=True).fit(model.sample(1200, burn_in=200)).edges_
    is_true = theta[edges["gene_a"], edges["gene_b"]] != 0
    assert np.sum(is_true[edges["padj"] <= 0.05]) > 1.1 * np.sum(is_true[edges["padj_bh"] <= 0.05])
    assert np.mean(~is_true[edges["padj"] <= 0.05]) <= 0.07


def test_unrelated_genes_score_zero():
    assert not score_pairs(RidgeNetwork(np.eye(3), np.ones(3)).partial, np.ones(3)).any()


@pytest.mark.parametrize("strength", [0.3, 30.0])
def test_the_ridge_inverse_is_the_inverse_whether_definite_or_not(strength):
    noise = np.random.default_rng(0).normal(size=(6, 6))
    correlation, ridge = np.eye(6) + strength * (noise + noise.T) / 2, np.linspace(2, 3, 6)
    np.testing.assert_allclose(ridge_inverse(correlation, ridge) @ (correlation + np.diag(ridge)), np.eye(6), atol=1e-6)
