import anndata as ad
import numpy as np
import paper_formulas as paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.optimize import minimize

import scbdgm as bd
from scbdgm._parallel._runner import Runner
from scbdgm.model._family import Model
from scbdgm.model.inference._pair_estimates import estimate_pairs
from scbdgm.model.inference._pairs import benjamini_hochberg, pair_index
from scbdgm.model.solver._problem import Problem


def dense_refit(counts, j, neighbours):
    predictors = np.column_stack([np.ones(len(counts)), counts[:, neighbours]])

    def objective(coef):
        eta = predictors @ coef
        gradient = (paper.conditional_moments(eta, 1, 5)[0] - counts[:, j]) @ predictors / len(counts)
        return paper.pseudolikelihood(eta, counts[:, j], 1, 5).mean(), gradient

    coef = minimize(objective, np.zeros(predictors.shape[1]), jac=True, tol=1e-9).x
    mean, variance = paper.conditional_moments(predictors @ coef, 1, 5)
    residual = counts[:, j] - mean
    bread = np.linalg.inv(predictors.T * variance @ predictors)
    sandwich = np.diag(bread @ (predictors.T * residual**2 @ predictors) @ bread)
    return dict(zip(neighbours, zip(coef[1:], sandwich[1:], strict=True), strict=True)), residual, variance


def test_estimates_and_variances_equal_a_dense_calculation():
    model = bd.sim.scenario_a(22)
    counts, support = model.sample(5000), model.theta != 0
    support[0, 1:20] = support[1:20, 0] = True  # more neighbours than fit in one panel
    samples = np.repeat([0, 1, 2], [1000, 2500, 1500])
    free = sparse.csr_matrix(np.ones((5000, 1)))
    problem = Problem.build(sparse.csr_matrix(counts), free, Model("nb", np.ones(22), np.full(22, 5)))
    pairs = estimate_pairs(problem, sparse.csr_matrix(support), Runner(), samples)
    fits, residuals, variances = zip(
        *(dense_refit(counts, j, np.flatnonzero(support[j])) for j in range(22)), strict=True
    )
    for index, (j, k) in enumerate(zip(*np.triu_indices(22, 1), strict=True)):
        if support[j, k]:
            estimate, sandwich = np.mean([fits[j][k], fits[k][j]], axis=0)
        else:
            products, information = residuals[j] * residuals[k], variances[j] * variances[k]
            estimate, sandwich = products.sum() / information.sum(), (products**2).sum() / information.sum() ** 2
            assert pairs.third_moment[index] * information.sum() ** 3 == pytest.approx(
                (products**3).sum(), rel=0.02, abs=100
            )
        assert pairs.estimate[index] == pytest.approx(estimate, abs=2e-4)
        assert pairs.sandwich[index] == pytest.approx(sandwich, rel=0.01)


def test_edge_table_is_consistent():
    counts = bd.sim.scenario_a(15).sample(600)
    batch = np.arange(600) % 2
    fit = bd.BRIDGE(inference=True).fit(counts, covariates=batch)
    edges = fit.edges_
    assert len(edges) == fit.theta_.nnz / 2
    np.testing.assert_allclose(edges["weight"], fit.theta_.toarray()[edges["gene_a"], edges["gene_b"]])
    np.testing.assert_allclose(edges["pval"], 2 * stats.norm.sf(abs(edges["estimate"] / edges["se"])))
    logged = np.log1p(counts)
    within = logged - np.array([logged[batch == b].mean(axis=0) for b in (0, 1)])[batch]
    np.testing.assert_allclose(edges["correlation"], np.corrcoef(within.T)[edges["gene_a"], edges["gene_b"]], atol=1e-5)
    assert edges["score"].is_monotonic_decreasing


def test_scenario_a_is_recovered_with_honest_intervals():
    model = bd.sim.scenario_a(150)
    edges = bd.BRIDGE(dispersion=1, inference=True).fit(model.sample(1000)).edges_.query("padj <= 0.05")
    truth = model.theta[edges["gene_a"], edges["gene_b"]]
    assert np.sum(truth != 0) >= 0.99 * 300
    assert np.mean(truth == 0) <= 0.06
    assert 0.92 <= np.mean(abs(edges["estimate"] - truth) < 1.96 * edges["se"]) <= 0.98


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(("n_cells", "n_genes"), [(3000, 100), (150, 400)])
def test_independent_overdispersed_genes_keep_the_error_rate(n_cells, n_genes):
    rng = np.random.default_rng(0)
    depth = rng.lognormal(8, 0.4, n_cells)
    rates = depth[:, None] / 3000 * np.geomspace(0.3, 10, n_genes) * rng.gamma(1, 1, (n_cells, n_genes))
    adata = ad.AnnData(rng.poisson(rates), obs={"depth": depth})
    bd.tl.bridge(adata, library_size="depth")
    pairs = bd.get.pairs(adata)
    assert 0.03 < np.mean(pairs["pval"] < 0.05) < 0.07
    assert pairs["padj"].min() > 0.05


def test_cell_types_make_edges_only_until_they_are_a_covariate():
    rng = np.random.default_rng(0)
    kind = np.arange(3000) % 2
    adata = ad.AnnData(rng.poisson(rng.lognormal(-0.5, 1, (2, 40))[kind]), obs={"kind": kind.astype(str)})
    adata.obs["depth"] = 1000
    bd.tl.bridge(adata, library_size="depth")
    assert len(bd.get.edges(adata, fdr=0.05)) > 10
    bd.tl.bridge(adata, library_size="depth", covariates="kind")
    assert len(bd.get.edges(adata, fdr=0.05)) == 0


def test_a_few_extreme_cells_make_no_significant_edge():
    counts = np.random.default_rng(0).poisson(0.01, (3000, 5))
    counts[:2, :2] = 5
    edges = bd.BRIDGE(lam=1e-4, loss="pseudolikelihood", inference=True).fit(counts).edges_
    [pval] = edges.query("gene_a == 0 and gene_b == 1")["pval"]
    assert pval > 1e-3


@given(st.lists(st.floats(0, 1) | st.just(np.nan), min_size=1, max_size=30))
def test_benjamini_hochberg_equals_scipy(values):
    pval = np.array([0.5, *values])
    adjusted, tested = benjamini_hochberg(pval), ~np.isnan(pval)
    np.testing.assert_allclose(adjusted[tested], stats.false_discovery_control(pval[tested]))
    assert np.isnan(adjusted[~tested]).all()
    some = np.arange(len(pval))[::-2]
    np.testing.assert_array_equal(benjamini_hochberg(pval, only=some), adjusted[some])


@given(st.integers(2, 60))
def test_pair_index_follows_the_upper_triangle(n_genes):
    first, second = np.triu_indices(n_genes, 1)
    assert list(pair_index(second, first, n_genes)) == list(range(len(first)))


def test_a_gene_whose_coefficients_are_all_zero_is_tested():
    uniform = np.arange(600) % 3  # with a dispersion of 1, its intercept is exactly zero
    levels, free = sparse.csr_matrix(np.column_stack([uniform, uniform > 0])), sparse.csr_matrix(np.ones((600, 1)))
    problem = Problem.build(levels.astype(np.uint8), free, Model("nb", np.ones(2), np.array([2, 1])))
    pairs = estimate_pairs(problem, sparse.csr_matrix((2, 2)), Runner(1))
    assert 1 / pairs.model_based[0] == pytest.approx(600 * np.var(uniform) * np.var(uniform > 0), rel=1e-3)
