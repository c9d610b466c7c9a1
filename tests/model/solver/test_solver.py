import numpy as np
import paper_formulas as paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import scbdgm as bd
from scbdgm.model.kernels import _tiles

each_loss = pytest.mark.parametrize("loss", list(paper.LOSSES))


def family(r):
    return {"family": "poisson"} if r is None else {"family": "nb", "dispersion": r}


def generic_fit(loss, counts, j, r, lam):
    """Minimise the literal objective by L-BFGS-B, with each weight split into two non-negative parts."""
    others = np.delete(counts - counts.mean(axis=0), j, axis=1)
    size = others.shape[1]

    def objective(v):
        eta = v[0] + others @ (v[1 : size + 1] - v[size + 1 :])
        return paper.LOSSES[loss](eta, counts[:, j], r, 5).mean() + lam * v[1:].sum()

    bounds = [(None, None)] + [(0, None)] * (2 * size)
    v = minimize(objective, np.zeros(2 * size + 1), bounds=bounds, options={"ftol": 1e-15, "gtol": 1e-9}).x
    return v[0], np.insert(v[1 : size + 1] - v[size + 1 :], j, 0)


@each_loss
@pytest.mark.parametrize("r", [None, 1.0, 2.0])
@pytest.mark.parametrize("lam", [0, 0.01])
def test_fit_equals_a_generic_optimiser(loss, r, lam):
    counts = bd.sim.scenario_b(5, **family(r)).sample(400)
    fit = bd.BRIDGE(**family(r), max_count=5, loss=loss, lam=lam).fit(counts)
    for j in range(5):
        beta, coef = generic_fit(loss, counts, j, r, lam)
        assert fit.beta_[j] == pytest.approx(beta, abs=1e-3)
        np.testing.assert_allclose(fit.coef_[j].toarray()[0], coef, atol=1e-3)
    np.testing.assert_allclose(fit.alpha_, fit.beta_ - fit.coef_ @ counts.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(fit.theta_.toarray(), (fit.coef_ + fit.coef_.T).toarray() / 2)


@pytest.mark.filterwarnings("ignore:Levels pile up")
@each_loss
@given(seed=st.integers(0, 10_000), n_cells=st.sampled_from([60, 400, 5000]), n_genes=st.integers(2, 70))
def test_kkt_holds_with_own_bounds_dispersions_and_covariates(loss, seed, n_cells, n_genes):
    rng = np.random.default_rng(seed)
    covariates = np.column_stack([rng.normal(50, 10, n_cells), rng.random(n_cells) < 0.4])
    rates = np.exp(rng.normal(0, 0.5, (n_cells, 1)) * rng.normal(size=n_genes) + (covariates[:, :1] - 50) / 40)
    bounds, r = rng.integers(2, 9, n_genes), rng.uniform(1, 5, n_genes)
    counts = np.minimum(rng.poisson(rates), bounds)
    lam = rng.uniform(0.5, 1.5) * (0.5 if loss == "score_matching" else 2) / np.sqrt(n_cells)
    fit = bd.BRIDGE("nb", r, bounds, loss, lam).fit(counts, covariates=covariates)
    assert fit.converged_.all()
    assert paper.kkt_violation(fit, counts, r, covariates) < 0.01 * lam


@each_loss
def test_path_equals_separate_fits_in_the_order_given(loss):
    counts = bd.sim.scenario_a(40).sample(500)
    estimator, lams = bd.BRIDGE(dispersion=1, loss=loss), [0.05, 9, 0.02, 0.1]
    path = estimator.path(counts, lams)
    assert [fit.lam_ for fit in path] == lams
    assert path[1].coef_.nnz == 0
    assert not hasattr(estimator, "coef_")
    for fit in path:
        assert paper.kkt_violation(fit, counts, 1) < 0.01 * fit.lam_
        assert abs(fit.coef_ - bd.BRIDGE(dispersion=1, loss=loss, lam=fit.lam_).fit(counts).coef_).max() < 1e-3


def test_automatic_path_starts_where_the_first_edge_enters():
    path = bd.BRIDGE(dispersion=1).path(bd.sim.scenario_a(20).sample(500))
    assert path[0].coef_.nnz == 0
    assert path[1].coef_.nnz > 0


def test_redundant_covariates_change_nothing():
    rng = np.random.default_rng(0)
    counts, batch, age = bd.sim.scenario_a(12).sample(400), np.eye(3)[rng.integers(3, size=400)], rng.random(400)
    lean = bd.BRIDGE(lam=0.02).fit(counts, covariates=np.column_stack([batch[:, :2], age]))
    padded = bd.BRIDGE(lam=0.02).fit(counts, covariates=np.column_stack([batch, age, 1e6 + age, np.ones(400)]))
    assert abs(lean.coef_ - padded.coef_).max() < 1e-4
    np.testing.assert_allclose(padded.covariate_coef_[:, [0, 1, 3]], lean.covariate_coef_, atol=1e-3)
    assert not padded.covariate_coef_[:, [2, 4, 5]].any()


def test_automatic_penalty_keeps_rare_genes_from_collecting_edges():
    rng = np.random.default_rng(0)
    rates = np.repeat([0.01, 1.0], 100) * rng.gamma(0.5, 2, (3000, 200))
    counts = np.minimum(rng.poisson(rates), 5)
    for j in (0, 100):
        counts[:, j + 1] = np.where(rng.random(3000) < 0.8, counts[:, j], counts[:, j + 1])
    fit = bd.BRIDGE().fit(counts)
    assert fit.theta_[0, 1] > 0
    assert fit.theta_[100, 101] > 0
    false_neighbours = fit.coef_.getnnz(axis=1)
    assert false_neighbours[2:100].mean() < 0.3
    assert false_neighbours[102:].mean() < 0.3


def test_hidden_states_do_not_fill_the_graph_as_cells_grow():
    counts = bd.sim.gamma_poisson(80, 80_000, density=0.3).X
    few, many = (bd.BRIDGE().fit(table).coef_.nnz for table in (counts[:10_000], counts))
    assert 0.5 * few < many < 1.2 * few


def test_a_table_too_large_to_share_as_bytes_gives_the_same_fit(monkeypatch):
    counts, donors = bd.sim.scenario_a(30).sample(9000), np.eye(5)[np.arange(9000) % 5]
    shared = bd.BRIDGE(inference=True).fit(counts, covariates=donors)
    monkeypatch.setattr(_tiles, "_SHARED_BYTES", 0)
    assert bd.BRIDGE(inference=True).fit(counts, covariates=donors).edges_.equals(shared.edges_)


def test_kkt_holds_with_levels_beyond_a_byte():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(30, 1 / 30, (500, 1)) * [280, 3, 250, 1])
    fit = bd.BRIDGE("poisson", max_count=counts.max(axis=0), loss="pseudolikelihood", lam=0.05).fit(counts)
    assert fit.coef_[:, 0].nnz
    assert paper.kkt_violation(fit, counts, None) < 0.05 * 0.05


@each_loss
@given(seed=st.integers(0, 10_000), n_donors=st.sampled_from([2, 15, 120]))
def test_kkt_holds_with_many_unequal_donors_who_may_lack_a_gene(loss, seed, n_donors):
    rng = np.random.default_rng(seed)
    donors = rng.permutation(np.r_[np.tile(np.arange(n_donors), 3), rng.binomial(n_donors - 1, 0.4, 1200)])
    kinds, depth = rng.integers(3, size=len(donors)), rng.normal(size=len(donors))
    covariates = np.column_stack([np.eye(3)[kinds], np.eye(n_donors)[donors], depth])
    covariates = covariates[:, rng.permutation(covariates.shape[1])]
    rates = rng.lognormal(-0.5, 0.7, (n_donors, 6))[donors] * rng.lognormal(0, 0.4, (len(donors), 1))
    counts = np.minimum(rng.poisson(rates * np.exp(0.2 * depth + 0.2 * kinds)[:, None]), 7)
    counts[donors == 1, 0] = 0
    fit = bd.BRIDGE("nb", 2, 7, loss, lam=0.01).fit(counts, covariates=covariates)
    assert fit.converged_.all()
    assert paper.kkt_violation(fit, counts, 2, covariates) < 0.01 * 0.01
