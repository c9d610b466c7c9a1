"""Each step of the regression, on the case that goes wrong without it. Features are independent repeats."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scbdgm._samples._design import Design
from scbdgm._samples._regression import SampleValues, estimate_noise, fitted_trend, regress

N_FEATURES = 4000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def two_groups(n_group, n_reference, **options):
    in_group = np.repeat([1.0, 0.0], [n_group, n_reference])
    samples = pd.DataFrame({"donor": range(len(in_group))})
    return Design.build(samples, "group", in_group[:, None], {}, **options)


def fit(values, design, variance=1.0, n_cells=1.0, second_reading=None, **options):
    readings = np.array([values, values if second_reading is None else second_reading])
    own = SampleValues(readings, np.broadcast_to(variance, values.shape), np.broadcast_to(n_cells, values.shape))
    return regress(own, design, estimate_noise(own, design), **options)


def share_found(tests, features=slice(None)):
    return np.mean(tests.pval[features] < 0.05)


def test_a_spread_between_donors_keeps_the_error_rate(rng):
    values = rng.normal(0, 2, (16, N_FEATURES))
    assert 0.035 < share_found(fit(values, two_groups(8, 8))) < 0.065


def test_weights_from_the_usual_variance_do_not_bias_small_samples_of_skewed_cells(rng):
    n_cells = np.repeat([20, 200], 8)
    samples = [rng.chisquare(1, (size, 1000)) for size in n_cells]
    means = np.array([cells.mean(axis=0) for cells in samples])
    variance = np.array([cells.var(axis=0, ddof=1) / len(cells) for cells in samples])
    tests = fit(means, two_groups(8, 8), variance, n_cells[:, None])
    assert tests.delta.mean() == pytest.approx(0, abs=0.02)
    assert share_found(tests) < 0.065


@pytest.mark.parametrize("by_donor", [True, False])
def test_heteroscedasticity_of_a_small_groups_cells_keeps_the_error_rate(rng, by_donor):
    variance = np.repeat([4.0, 1.0], [4, 20])[:, None]
    values = rng.normal(0, np.sqrt(variance), (24, N_FEATURES))
    assert 0.035 < share_found(fit(values, two_groups(4, 20, by_donor=by_donor), variance)) < 0.065


def test_underdispersion_restores_the_power_where_cells_overstate_the_variance(rng):
    values = rng.normal(0, np.sqrt(0.5), (16, N_FEATURES))
    assert 0.035 < share_found(fit(values, two_groups(8, 8))) < 0.065
    values[:8] += 1
    # A z test with the true variance finds 81%, and with the stated one 52%.
    assert share_found(fit(values, two_groups(8, 8))) > 0.75


def test_the_influence_of_one_odd_donor_makes_no_finding(rng):
    values = rng.normal(size=(24, N_FEATURES))
    values[0, :200] += 8
    assert share_found(fit(values, two_groups(4, 20)), slice(200)) < 0.05


@pytest.mark.parametrize(("n_features", "of_modules"), [(12, True), (200, False)])
def test_a_small_group_whose_donors_differ_more_makes_no_findings(rng, n_features, of_modules):
    design, spread = two_groups(4, 30), np.repeat([3.0, 1.0], [4, 30])[:, None]
    runs = [fit(rng.normal(0, spread, (34, n_features)), design, 0.2, of_modules=of_modules) for _ in range(300)]
    # With one variance for both groups, a third of the runs of modules have one, and nearly all of genes.
    assert np.mean([stats.false_discovery_control(one.pval).min() <= 0.05 for one in runs]) <= 0.08


def test_the_jackknife_allows_for_a_few_modules_whose_donors_differ_more(rng):
    values = rng.normal(size=(40, N_FEATURES))
    values[:8, :200] *= 3
    # Without it, 20% are found: the other features lend them too small a variance.
    assert share_found(fit(values, two_groups(8, 32), 0.01, of_modules=True), slice(200)) < 0.1


@pytest.mark.parametrize("n_constant", [0, 10])
def test_moderation_gives_three_donors_power_even_beside_constant_features(rng, n_constant):
    values = rng.normal(0, 2, (6, 1000))
    values[:3] += 5
    values[:, :n_constant] = 0
    # Student's test finds 63%, and a z test 86%.
    assert share_found(fit(values, two_groups(3, 3))) > 0.72


def test_readings_that_differ_by_chance_cost_no_power(rng):
    values = rng.normal(size=(16, N_FEATURES))
    values[:8] += 1.5
    alone = fit(values, two_groups(8, 8))
    both = fit(values, two_groups(8, 8), second_reading=values + rng.normal(size=values.shape))
    assert share_found(both) > share_found(alone) - 0.04


class TestClusterRobustErrors:
    """Four donors have eight samples each along a trend, and each donor its own slope."""

    donors = np.repeat(range(4), 8)
    time = np.tile(np.linspace(-1, 1, 8), 4)[:, None]
    design = Design.build(pd.DataFrame({"donor": donors}), "time", time, {}, paired=True)

    def fit_slopes(self, rng, mean_slope, n_features):
        slopes = rng.normal(mean_slope, 1, (4, n_features))
        noise = rng.normal(0, 0.3, (32, n_features))
        return fit(slopes[self.donors] * self.time + noise, self.design, 0.09)

    def test_the_donors_own_residuals_keep_the_error_rate(self, rng):
        assert share_found(self.fit_slopes(rng, 0, N_FEATURES)) < 0.06

    def test_a_lone_feature_has_the_degrees_of_freedom_of_its_donors(self, rng):
        assert np.mean([share_found(self.fit_slopes(rng, 0, 1)) for _ in range(300)]) < 0.06

    def test_moderation_gives_them_power(self, rng):
        assert share_found(self.fit_slopes(rng, 2, N_FEATURES)) > 0.75


def test_scheffes_interval_allows_for_choosing_the_highest_and_lowest_label(rng):
    labels = np.eye(5)[np.arange(30) % 5]
    design = Design.build(pd.DataFrame({"donor": range(30)}), "site", labels[:, 1:], {})
    tests = fit(rng.normal(0, 2, (30, N_FEATURES)), design)
    assert np.mean(tests.ci_low > 0) < 0.05


def test_a_trends_band_covers_the_truth_where_donors_vary_more_than_their_cells(rng):
    truth = np.linspace(0, 1, 20)[:, None]
    values = truth + rng.normal(size=(20, 300))
    fitted, se = fitted_trend(values, np.full(values.shape, 0.3), truth, 1)
    assert 0.9 < np.mean(np.abs(fitted - truth) < 2 * se) < 0.98
