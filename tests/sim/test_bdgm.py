import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special, stats

from scbdgm import sim

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PAIR = np.array([[0, 0.2], [0.2, 0]])


def enumerate_model(model):
    """All states and their probabilities, from the paper's density."""
    states = np.array(list(itertools.product(*(range(top + 1) for top in model.max_count))))
    psi = special.gammaln(states + 1)
    if model.family == "nb":
        psi += special.gammaln(model.dispersion) - special.gammaln(states + model.dispersion)
    pairs = np.einsum("ij,jk,ik->i", states, np.triu(model.theta), states)
    return states, special.softmax(states @ model.alpha + pairs - psi.sum(axis=1))


def goodness_of_fit(model, counts):
    _, probability = enumerate_model(model)
    observed = np.bincount(np.ravel_multi_index(counts.T, model.max_count + 1), minlength=probability.size)
    expected = probability * len(counts)
    pooled = expected < 10
    pooled[expected.argmin()] = True
    observed, expected = (np.append(values[~pooled], values[pooled].sum()) for values in (observed, expected))
    return stats.chisquare(observed, expected).pvalue


def per_gene(values):
    return st.lists(values, min_size=3, max_size=3)


@given(
    weights=per_gene(st.floats(-0.4, 0.3)),
    alpha=per_gene(st.floats(-1.5, 0.5)),
    family=st.sampled_from(["poisson", "nb"]),
    dispersion=per_gene(st.floats(0.3, 4)),
    max_count=per_gene(st.integers(1, 4)),
)
def test_samples_follow_the_enumerated_distribution(weights, alpha, family, dispersion, max_count):
    theta = np.zeros((3, 3))
    theta[np.triu_indices(3, 1)] = weights
    model = sim.BDGM(theta + theta.T, alpha, family, dispersion, max_count)
    assert goodness_of_fit(model, model.sample(20_000)) > 1e-4


def test_enumeration_tells_a_slightly_different_model_apart():
    model = sim.BDGM(PAIR, -1)
    assert goodness_of_fit(model, sim.BDGM(PAIR * 1.1, -1).sample(20_000)) < 1e-4


def test_near_bimodal_scenario_a_matches_enumeration():
    model = sim.scenario_a(6)
    states, probability = enumerate_model(model)
    expected = np.bincount(states.sum(axis=1), probability) * 20_000
    observed = np.bincount(model.sample(20_000).sum(axis=1), minlength=expected.size)
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_default_thinning_decorrelates_successive_cells():
    def autocorrelation(**options):
        totals = sim.scenario_a(30).sample(5000, **options).sum(axis=1)
        return np.corrcoef(totals[1:], totals[:-1])[0, 1]

    assert autocorrelation(thin=1) > 0.7
    assert abs(autocorrelation()) < 0.05


def test_weights_beyond_floating_point_range():
    counts = sim.BDGM(np.zeros((3, 3)), [np.log(900), 1e4, -1e4], "poisson", max_count=1500).sample(500)
    assert counts[:, 0].mean() == pytest.approx(900, abs=5)
    assert counts[:, 0].std() == pytest.approx(30, abs=3)
    assert (counts[:, 1:] == [1500, 0]).all()


def test_separate_modes_are_reported():
    with pytest.warns(UserWarning, match="depends on its start"):
        sim.BDGM(1 - np.eye(6), -12.5).sample(5)


def test_slow_mixing_is_reported():
    # Many separate pairs, so that some pair changes mode only once or twice in the pilot run.
    model = sim.BDGM(np.kron(np.eye(20), [[0, 14], [14, 0]]), -7, max_count=1)
    with pytest.warns(UserWarning, match="mixes slowly"):
        model.sample(1, burn_in=30_000)


def test_seeds_and_sparse_weights():
    counts = sim.BDGM(PAIR, -1).sample(50, rng=1)
    assert counts.dtype.kind == "i"
    same = sim.BDGM(sparse.csr_array(PAIR), -1).sample(50, rng=np.random.default_rng(1))
    np.testing.assert_array_equal(counts, same)
    assert not np.array_equal(counts, sim.BDGM(PAIR, -1).sample(50, rng=2))


def test_model_is_frozen_and_owns_its_arrays():
    theta = PAIR.copy()
    model = sim.BDGM(theta, -1)
    theta[:] = 0
    np.testing.assert_array_equal(model.theta, PAIR)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.family = "poisson"
    with pytest.raises(ValueError, match="read-only"):
        model.alpha[0] = 1
    assert dataclasses.replace(model, max_count=3).max_count.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theta": np.zeros((2, 3))}, "square"),
        ({"theta": np.triu(PAIR)}, "symmetric"),
        ({"theta": np.eye(2)}, "diagonal"),
        ({"theta": PAIR * np.nan}, "finite"),
        ({"alpha": [0, 0, 0]}, "one per gene"),
        ({"alpha": np.inf}, "finite"),
        ({"family": "normal"}, "'poisson' or 'nb'"),
        ({"dispersion": 0}, "positive"),
        ({"dispersion": "auto"}, "numbers"),
        ({"max_count": 2.5}, "whole number"),
        ({"max_count": [3, 0]}, "at least 1"),
    ],
)
def test_invalid_model(options, message):
    with pytest.raises(ValueError, match=message):
        sim.BDGM(**{"theta": PAIR, "alpha": 0, **options})


@pytest.mark.parametrize("name", ["n_cells", "burn_in", "thin"])
@pytest.mark.parametrize("value", [0, 2.5])
def test_invalid_sample_options(name, value):
    with pytest.raises(ValueError, match=name):
        sim.BDGM(PAIR, 0).sample(**{"n_cells": 5, name: value})
