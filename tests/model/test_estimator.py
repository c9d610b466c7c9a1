import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone

import scbdgm as bd
from scbdgm.model import _limits
from scbdgm.model._fit_warnings import warn_of_levels


@pytest.fixture(scope="module")
def counts():
    return bd.sim.scenario_a(20).sample(600)


@pytest.fixture
def frame(counts):
    return pd.DataFrame(counts, columns=[f"g{j}" for j in range(20)])


@pytest.mark.parametrize(
    "form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix, pd.DataFrame, np.float16, list]
)
def test_every_form_of_table_gives_the_same_fit(counts, form):
    assert (bd.BRIDGE().fit(form(counts)).coef_ != bd.BRIDGE().fit(counts).coef_).nnz == 0


@pytest.mark.parametrize("lam", ["auto", 0.03])
def test_order_and_threads_do_not_matter(counts, lam):
    rng = np.random.default_rng(0)
    cells, genes = rng.permutation(600), rng.permutation(20)
    plain = bd.BRIDGE(lam=lam, n_jobs=1).fit(counts).theta_
    shuffled = bd.BRIDGE(lam=lam, n_jobs=2).fit(counts[cells][:, genes]).theta_
    assert abs(plain[genes][:, genes] - shuffled).max() < 2e-4


def test_it_behaves_as_a_scikit_learn_estimator(frame):
    fit = clone(bd.BRIDGE("poisson", lam=0.1)).set_params(inference=True).fit(frame)
    assert (fit.family, fit.lam_, fit.n_features_in_) == ("poisson", 0.1, 20)
    assert {*fit.edges_["gene_a"], *fit.edges_["gene_b"]} == set(fit.feature_names_in_) == set(frame)
    assert not hasattr(fit.fit(frame.to_numpy()), "feature_names_in_")


def test_rate_is_the_papers(counts):
    assert bd.BRIDGE(lam="rate", lam_factor=0.4).fit(counts).lam_ == pytest.approx(0.4 * np.sqrt(np.log(600) / 600))


@pytest.mark.parametrize("r", [1, 3, 100])
def test_automatic_dispersion_finds_that_of_independent_genes(r):
    counts = np.random.default_rng(0).negative_binomial(r, r / (r + 2), (30_000, 3))
    assert list(bd.BRIDGE(lam=9).fit(counts).dispersion_) == [r] * 3


def test_a_node_that_does_not_converge_is_named(frame):
    with pytest.warns(bd.ConvergenceWarning, match="did not converge for g0, g1"):
        assert not bd.BRIDGE(lam=0.01, max_iter=1).fit(frame).converged_.any()


def test_a_runaway_intercept_is_named():
    rng = np.random.default_rng(0)
    depth = rng.random(2000)
    table = pd.DataFrame({"gappy": 4 * (depth > 0.97), "a": rng.poisson(1, 2000), "b": rng.poisson(1, 2000)})
    with pytest.warns(UserWarning, match="gappy") as caught:
        bd.BRIDGE("poisson", lam=0.01).fit(table, covariates=depth)
    assert any("towards infinity for gappy." in str(warning.message) for warning in caught)
    assert list(bd.BRIDGE("poisson").fit(table, covariates=depth).loss_[:2]) == ["pseudolikelihood", "score_matching"]


def test_a_constant_column_is_named_and_harms_no_other(frame):
    with pytest.warns(UserWarning, match="No edges were fitted for silent, flat"):
        fit = bd.BRIDGE(inference=True).fit(frame.assign(silent=0, flat=2))
    plain = bd.BRIDGE(inference=True).fit(frame)
    assert fit.theta_[20:].nnz == 0
    assert np.isnan(fit.beta_[20:]).all()
    pd.testing.assert_frame_equal(fit.edges_, plain.edges_, rtol=1e-3)


def test_gaps_among_the_levels_are_named(frame):
    with pytest.warns(UserWarning, match="gaps for g3:"):
        bd.BRIDGE().fit(frame.assign(g3=frame["g3"] * 3))


@pytest.mark.filterwarnings("error")
def test_an_abundant_gene_that_never_has_low_levels_has_no_gap(frame):
    assert bd.BRIDGE().fit(frame.assign(g3=7 + np.arange(600) % 5 // 3)).converged_.all()


@pytest.mark.filterwarnings("error")
def test_log_levels_never_pile_up():
    histogram, bound, name = np.array([[0, 0, 0, 20, 80]]), np.array([4]), np.array(["steady"])
    warn_of_levels(histogram, bound, name, log=True)
    with pytest.warns(UserWarning, match="pile up.*steady"):
        warn_of_levels(histogram, bound, name)


def test_a_pile_up_at_the_bound_is_named(frame):
    with pytest.warns(UserWarning, match="pile up.* for g3\\."):
        bd.BRIDGE().fit(frame.assign(g3=np.minimum(frame["g3"] + 4, 5)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x - 1, "negative"),
        (np.log1p, "fractions"),
        (lambda x: np.where(x == 3, np.nan, x), "NaN"),
        (lambda x: x[:, 0], "at least 2 rows and 2 columns"),
        (lambda x: x * 1000, "limit is 4,095"),
        (lambda x: x * 0, "Fewer than two genes vary"),
        (lambda x: pd.DataFrame(x).assign(site="a"), "not numbers.*site"),
        (lambda x: sparse.csr_matrix((5, 20_001)), "GB; the limit is 20,000 genes"),
    ],
)
def test_bad_tables_are_refused(counts, change, message):
    with pytest.raises(ValueError, match=message):
        bd.BRIDGE().fit(change(counts))


@pytest.mark.parametrize(
    "option",
    [
        {"family": "gaussian"},
        {"loss": "mse"},
        {"lam": -1},
        {"lam": "bic"},
        {"lam_factor": 2, "lam": 0.1},
        {"dispersion": 0},
        {"dispersion": [1, 2]},
        {"max_count": 2.5},
        {"max_count": 3},
        {"cv": 1, "lam": "cv"},
        {"cv_rule": "1se"},
        {"cv_lams": [], "lam": "cv"},
        {"n_jobs": 0},
        {"tol": 0},
    ],
    ids=str,
)
def test_a_bad_option_is_named(counts, option):
    with pytest.raises(ValueError, match=f"`{next(iter(option))}`"):
        bd.BRIDGE(**option).fit(counts)


@pytest.mark.parametrize(
    ("covariates", "message"), [(["a"] * 600, "numeric"), ([1, 2], "2 rows"), ([np.nan] * 600, "NaN")]
)
def test_bad_covariates_are_refused(counts, covariates, message):
    with pytest.raises(ValueError, match=message):
        bd.BRIDGE().fit(counts, covariates=covariates)


def test_a_job_too_large_for_memory_is_refused(counts, monkeypatch):
    monkeypatch.setattr(_limits, "available_bytes", lambda: 1000)
    with pytest.raises(MemoryError, match="600 cells x 20 genes need about"):
        bd.BRIDGE().fit(counts)
