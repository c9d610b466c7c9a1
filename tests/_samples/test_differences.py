import numpy as np
import pytest
from scipy import stats

from scbdgm._parallel._runner import Runner
from scbdgm._samples._design import Design
from scbdgm._samples._pair_differences import CHANGES, classify, pair_differences
from scbdgm._samples._shrinkage import shrink
from scbdgm.model.inference._pair_estimates import PairEstimates


def compare_samples(one, other, *, paired):
    in_group = np.repeat([1.0, 0.0], [one.by_sample.shape[1], other.by_sample.shape[1]])[:, None]
    if paired:
        return pair_differences(
            one, other, Design(None, in_group, absorbed=np.tile(range(len(in_group) // 2), 2)), Runner()
        )
    return pair_differences(one, other, Design(None, np.hstack([in_group, in_group**0])), Runner())


def group(estimates, sample_variance, n_cells=1000):
    estimates = np.atleast_2d(estimates)
    information = np.ones(estimates.shape) / sample_variance
    variance = 1 / information.sum(axis=0)
    totals = np.average(estimates, 0, information), information.sum(axis=0), variance, variance, 0 * variance
    return PairEstimates(n_cells, *totals, np.ones(2, bool), np.stack([estimates, information]))


@pytest.mark.parametrize("paired", [False, True])
def test_with_precise_equal_samples_and_few_pairs_it_is_students_test(paired):
    one, other = np.random.default_rng(0).normal(size=(2, 6, 10))
    z = compare_samples(group(one, 1e-6), group(other, 1e-6), paired=paired)["z"]
    student = (stats.ttest_rel if paired else stats.ttest_ind)(one, other)
    np.testing.assert_allclose(2 * stats.norm.sf(abs(z)), student.pvalue, rtol=1e-4)
    assert (np.sign(z) == np.sign(student.statistic)).all()


def test_with_covariates_it_is_the_t_test_of_a_linear_model():
    rng = np.random.default_rng(0)
    values, design = (
        rng.normal(size=(11, 5)),
        np.column_stack([np.arange(11) < 6, np.ones(11), rng.normal(size=(11, 2))]),
    )
    found = pair_differences(group(values[:6], 1e-8), group(values[6:], 1e-8), Design(None, design), Runner())
    coef, squares = np.linalg.lstsq(design, values, rcond=None)[:2]
    se = np.sqrt(squares / 7 * np.linalg.inv(design.T @ design)[0, 0])
    delta = found["estimate_group"] - found["estimate_reference"]
    np.testing.assert_allclose([delta, found["se"]], [coef[0], se], rtol=1e-5)
    np.testing.assert_allclose(stats.norm.cdf(found["z"]), stats.t.cdf(coef[0] / se, 7), rtol=1e-5)


def test_samples_that_agree_by_chance_are_no_more_certain_than_their_cells():
    one, other = group(np.full((4, 1), 0.2), 0.01), group(np.full((4, 1), 0.1), 0.01)
    assert compare_samples(one, other, paired=False)["se"] == pytest.approx(np.sqrt(0.01 / 4 * 2))


def test_unequal_samples_with_spread_keep_the_error_rate():
    rng = np.random.default_rng(0)
    noise = np.geomspace(0.2, 3, 5)[:, None]
    one, other = (group(rng.normal(0, np.sqrt(noise + 1), (5, 20_000)), noise) for _ in range(2))
    assert 0.035 < np.mean(abs(compare_samples(one, other, paired=False)["z"]) > 1.96) < 0.06


def test_a_pair_seen_in_one_sample_of_a_group_has_no_test():
    lonely = group(np.ones((3, 1)), np.array([[0.01], [1e9], [1e9]]))
    assert np.isnan(compare_samples(lonely, group(np.zeros((3, 1)), 0.01), paired=False)["z"]).all()


def test_shrinkage_recovers_a_known_prior():
    rng = np.random.default_rng(0)
    observed = 2 * 8 / rng.chisquare(8, 200_000) * rng.chisquare(6, 200_000) / 6
    shrunk, df = shrink(observed, np.full(200_000, 6.0), 30)
    assert df[0] == pytest.approx(14, abs=0.3)
    np.testing.assert_allclose(shrunk, (8 * 2 + 6 * observed) / 14, rtol=0.04)


def test_a_small_group_is_no_more_precise_than_the_large_one_implies():
    columns = pair_differences(
        group([0.3], 0.001, n_cells=100),
        group([0.0], 0.001, n_cells=1000),
        Design(None, None, by_donor=False),
        Runner(),
    )
    per_cell = (100**2 * 0.001 + 1000**2 * 0.001) / 1100
    assert columns["se"] == pytest.approx(np.sqrt(per_cell * (1 / 100 + 1 / 1000)))


@pytest.mark.parametrize(
    ("first", "second", "change"),
    [(-5, 1, "gained"), (1, 5, "lost"), (4, -5, "sign flipped"), (-9, -4, "stronger"), (4, 9, "weaker")],
)
def test_classes(first, second, change):
    assert CHANGES[classify(np.array(first), np.array(second), 1, 1)] == change
