import networkx as nx
import numpy as np
import pytest
from scipy import stats

from scbdgm import sim

BUILDERS = [sim.scenario_a, sim.scenario_b, sim.erdos_renyi, sim.all_negative, sim.hub]


@pytest.mark.parametrize("n_genes", [5, 12])
@pytest.mark.parametrize(
    ("options", "weight", "alpha"),
    [({}, 0.1, -1), ({"dispersion": 2}, 0.05, -1), ({"family": "poisson", "dispersion": 2}, 0.1, 0.1)],
)
def test_scenario_a(n_genes, options, weight, alpha):
    model = sim.scenario_a(n_genes, **options)
    circle = nx.to_numpy_array(nx.circulant_graph(n_genes, [1, 2]))
    np.testing.assert_array_equal(model.theta, weight * circle)
    assert set(model.alpha) == {alpha}
    assert set(model.max_count) == {5}


def test_negative_scenario_a_has_the_conditional_means_of_the_unbounded_model():
    model = sim.scenario_a(20, family="poisson", weight=-0.3, max_count=20)
    counts = model.sample(3000)
    field = (0.1 + counts @ model.theta).round(6)
    for value in (0.1, -0.5, -1.1):
        assert counts[field == value].mean() == pytest.approx(np.exp(value), abs=0.05)
    assert stats.poisson.sf(20, np.exp(0.1)) < 1e-19


def test_scenario_b():
    theta = sim.scenario_b(6).theta
    assert theta[0].tolist() == [0, -0.4, 0.3, -0.4, 0, 0]
    assert not theta[1:, 1:].any()


@pytest.mark.parametrize(("family", "low", "high"), [("poisson", 0, 0.1), ("nb", -0.8, -0.3)])
def test_erdos_renyi(family, low, high):
    model = sim.erdos_renyi(200, family=family)
    weights = model.theta[np.triu(model.theta) != 0]
    assert weights.size == 199
    assert stats.kstest(weights, stats.uniform(0.05, 0.05).cdf).pvalue > 1e-3
    assert stats.kstest(model.alpha, stats.uniform(low, high - low).cdf).pvalue > 1e-3


def test_all_negative():
    theta = sim.all_negative(50).theta
    assert np.count_nonzero(theta) == np.count_nonzero(theta < 0) == 50
    with pytest.raises(ValueError, match="only 6 pairs"):
        sim.all_negative(4, n_edges=7)


def test_hub():
    degrees = np.count_nonzero(sim.hub(12).theta, axis=0)
    assert degrees.tolist() == [6, 2, 2, 2, 1, 1, 1, 1, 1, 1, 0, 0]


@pytest.mark.parametrize("build", [sim.erdos_renyi, sim.all_negative])
def test_random_graphs_follow_the_seed(build):
    np.testing.assert_array_equal(build(50, rng=1).theta, build(50, rng=1).theta)
    assert not np.array_equal(build(50, rng=1).theta, build(50, rng=2).theta)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("build", BUILDERS)
def test_options_reach_the_model(build):
    model = build(10, dispersion=2, max_count=3)
    assert set(model.dispersion) == {2}
    assert model.sample(200).max() == 3
    with pytest.raises(ValueError, match="n_genes"):
        build(1)
