from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from scbdgm._parallel._runner import Runner
from scbdgm._samples._broad_factors import BroadFactors
from scbdgm._samples._dependence import Partners, _OwnParts, measure_dependence
from scbdgm._samples._pooling import Batches, Pool
from scbdgm.model.inference._factors import find_factors


def batches_of(counts, n_samples, size=None):
    rows = np.array_split(np.arange(len(counts)), n_samples)
    size = np.ones(len(counts)) if size is None else size
    return Batches(
        sparse.csr_matrix(counts),
        size,
        sparse.csr_matrix((len(counts), 0)),
        rows,
        np.arange(n_samples),
        np.zeros(n_samples, int),
    )


@pytest.mark.parametrize(("zero", "mixing"), [(1e7, np.eye(2)), (0, [[1, 1], [0, 1e-3]])])
def test_residuals_do_not_depend_on_the_coding_of_covariates(zero, mixing):
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(400, 2))
    counts = rng.poisson(np.exp(covariates.sum(axis=1, keepdims=True) / 2) * [1, 3, 9])
    plain, residuals = batches_of(counts, 2, rng.lognormal(0, 0.3, 400)), []
    for coded in (covariates, covariates @ mixing + zero):
        batches = replace(plain, covariates=sparse.csr_matrix(coded))
        residuals.append(Pool.of(batches, Runner(1)).residuals(batches, 0))
    np.testing.assert_allclose(*residuals, atol=1e-5)


def test_responses_are_the_derivatives_of_the_mean_logged_count():
    rates, size, counts = np.array([0.1, 1.0, 8.0]), 1.7, np.arange(80)[:, None]

    def mean_logged(rates):
        return np.sum(stats.poisson.pmf(counts, size * rates) * np.log1p(counts / size), axis=0)

    slope = (mean_logged(rates + 1e-5) - mean_logged(rates - 1e-5)) / 2e-5
    drawn = np.random.default_rng(0).poisson(size * rates, (200_000, 3))
    np.testing.assert_allclose(
        batches_of(drawn, 1, np.full(200_000, size)).responses(0), [rates * slope, slope], rtol=0.02
    )


@given(st.integers(0, 1000))
def test_the_bias_from_noise_in_neighbours_is_that_of_the_whole_matrices(seed):
    rng = np.random.default_rng(seed)
    programs = BroadFactors(None, rng.normal(size=(9, 2)), rng.uniform(0.2, 1, 9), None)
    parts = _OwnParts.of(rng.normal(size=(30, 9)), rng.uniform(0.5, 2, 9), programs)
    pairs, own = np.array(np.triu_indices(9, 1)), np.eye(9) - parts.loadings @ parts.reader
    np.testing.assert_allclose(parts.noise_bias(pairs), (own @ np.diag(parts.noise) @ own.T)[*pairs], atol=1e-9)


@pytest.fixture(scope="module")
def measured():
    """Two programs of 30 genes that correlate, in 150 samples that differ by chance alone."""
    rng = np.random.default_rng(0)
    factors = rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], 15_000).repeat(30, axis=1)
    counts = rng.poisson(np.exp(0.5 * factors + rng.normal(0, 0.3, factors.shape)))
    batches = batches_of(counts, 150)
    modules = sparse.csc_matrix(np.eye(2).repeat(30, axis=0))
    pool = Pool.of(batches, Runner())
    partners = Partners.of(
        pool, find_factors(pool.correlations + np.eye(60), len(counts)).loadings, modules, np.arange(2)
    )
    return np.log1p(counts), {name: one.values for name, one in measure_dependence(batches, partners, Runner()).items()}


def test_values_are_on_average_the_plain_correlations(measured):
    logged, values = measured
    means = {name: own.readings[0].mean(axis=0) for name, own in values.items()}
    correlation, standard = np.corrcoef(logged.T), stats.zscore(logged)
    assert means["coherence"][0] == pytest.approx(correlation[:30, :30][np.triu_indices(30, 1)].mean(), abs=0.005)
    assert means["tie"][0] == pytest.approx(np.corrcoef(logged[:, 0], standard[:, 1:30].sum(axis=1))[0, 1], abs=0.02)
    scores = standard.reshape(-1, 2, 30).sum(axis=2)
    assert means["link"][0] == pytest.approx(np.corrcoef(scores.T)[0, 1], abs=0.01)


@pytest.mark.parametrize("name", ["strength", "direction", "tie", "coherence", "link"])
def test_variances_are_about_those_between_samples(measured, name):
    own = measured[1][name]
    assert 0.5 < own.readings[0].var(axis=0).mean() / own.variance.mean() < 1.25
