"""The test across samples, against statsmodels where they coincide: one feature, and next to no noise of cells."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from scbdgm._samples._design import Design
from scbdgm._samples._regression import SampleValues, estimate_noise, regress
from scbdgm._samples._tables import result_table
from scbdgm._samples._values import Measured


def fit(values, design, variance=1e-9, information=1.0, **options):
    values = np.reshape(values, (len(values), -1))
    own = SampleValues(
        np.array([values, values]), *(np.broadcast_to(one, values.shape) for one in (variance, information))
    )
    return regress(own, design, estimate_noise(own, design), **options)


def table_of(seed, n_donors, per_donor):
    rng = np.random.default_rng(seed)
    donor = np.repeat(np.arange(n_donors), per_donor)
    age, y = rng.normal(size=(2, len(donor)))
    return pd.DataFrame({"donor": donor, "step": np.arange(len(donor)) % 3, "age": age, "y": y + donor % 2})


@given(st.integers(0, 1000), st.booleans())
def test_a_slope_is_that_of_least_squares_and_no_surer_than_one_donor_allows(seed, paired):
    data = table_of(seed, 12, 1 + paired)
    design = Design.build(data, "age", data[["age"]].to_numpy(), {"step": data[["step"]].to_numpy()}, paired=paired)
    found, expected = fit(data["y"].to_numpy(), design), smf.ols("y ~ age + step" + " + C(donor)" * paired, data).fit()
    slope, moves = expected.params["age"], expected.get_influence().dfbeta[:, -2]
    weights = np.linalg.pinv(expected.model.exog)[-2]
    # Leaving out one of a donor's two samples leaves out the donor.
    hc2 = np.sqrt(np.sum(weights * expected.resid * moves))
    se = max(expected.bse["age"], np.abs(moves).max(), hc2)
    np.testing.assert_allclose([found.delta[0], found.se[0]], [slope, se], rtol=1e-4)
    shares = np.bincount(data["donor"], weights**2)
    df = min(shares.sum() ** 2 / np.sum(shares**2) - 1, expected.df_resid)
    np.testing.assert_allclose(found.pval, 2 * stats.t.sf(abs(slope) / se, df), rtol=1e-3)
    assert found.ci_high[0] == pytest.approx(slope + stats.t.ppf(0.975, df) * se, rel=1e-3)
    jackknife = np.sqrt(np.sum(moves**2) / (1 + paired))
    assert fit(data["y"].to_numpy(), design, of_modules=True).se[0] == pytest.approx(max(se, jackknife), rel=1e-4)


@given(st.integers(0, 1000), st.booleans(), st.integers(2, 4))
def test_a_donor_is_left_out_with_all_its_samples(seed, paired, per_donor):
    data = table_of(seed, 8, per_donor)
    design = Design.build(data, "age", data[["age"]].to_numpy(), {"step": data[["step"]].to_numpy()}, paired=paired)
    columns = np.column_stack([data[["age", "step"]], np.eye(8)[data["donor"]] if paired else np.ones(len(data))])

    def slope(rows):
        return np.linalg.lstsq(columns[rows], data["y"][rows])[0][0]

    whole = slope(data["donor"] >= 0)
    moves = np.array([whole - slope(data["donor"] != donor) for donor in range(8)])
    found = fit(data["y"].to_numpy(), design)
    assert found.donor_share[0] == pytest.approx(np.max(moves / whole), rel=1e-4)
    assert found.se[0] >= 0.9999 * np.abs(moves).max()


def test_a_small_group_with_its_own_variance_gets_welchs_error():
    rng, side = np.random.default_rng(0), np.repeat([1.0, 0], [6, 30])
    values = rng.normal(size=36) * np.where(side, 4, 1)
    found = fit(values, Design.build(pd.DataFrame({"donor": range(36)}), "side", side[:, None], {}))
    welch = stats.ttest_ind(values[:6], values[6:], equal_var=False)
    assert found.delta[0] / found.se[0] == pytest.approx(welch.statistic, rel=1e-4)
    assert welch.df < found.df < 1.5 * welch.df


@pytest.mark.parametrize("paired", [False, True])
def test_a_factor_gets_the_f_test_and_the_range_of_its_labels(paired):
    data = table_of(0, 15, 3 if paired else 1)
    design = Design.build(data, "step", np.eye(3)[data["step"], 1:], {"age": data[["age"]].to_numpy()}, paired=paired)
    rest = "y ~ age" + " + C(donor)" * paired
    found, expected = fit(data["y"].to_numpy(), design), smf.ols(f"{rest} + C(step)", data).fit()
    assert found.pval[0] == pytest.approx(expected.compare_f_test(smf.ols(rest, data).fit())[1], rel=1e-4)
    assert found.delta[0] == pytest.approx(np.ptp([0, *expected.params.filter(like="step")]), rel=1e-5)


def test_by_cell_it_is_weighted_least_squares_with_known_variances():
    data, n_cells = table_of(0, 8, 1), np.arange(10, 90, 10)[:, None]
    design = Design.build(data, "age", data[["age"]].to_numpy(), {}, by_donor=False)
    found = fit(data["y"].to_numpy(), design, 4 / n_cells, n_cells)
    expected = smf.wls("y ~ age", data, weights=n_cells[:, 0] / 4).fit(cov_type="fixed scale")
    np.testing.assert_allclose([found.delta[0], found.se[0]], [expected.params["age"], expected.bse["age"]], rtol=1e-6)


def test_donors_whose_slopes_differ_do_not_make_a_trend():
    rng, data = np.random.default_rng(0), table_of(0, 10, 8)
    values = rng.normal(size=(10, 4000))[data["donor"]] * data[["age"]].to_numpy() + rng.normal(0, 0.3, (80, 4000))
    design = Design.build(data, "age", data[["age"]].to_numpy(), {}, paired=True)
    assert 0.02 < np.mean(fit(values, design, 0.09).pval < 0.05) < 0.07


def test_a_finding_must_hold_in_both_readings():
    data = table_of(0, 2, 1)
    design = Design.build(data, "side", np.array([[1.0], [0.0]]), {}, by_donor=False)
    readings = np.array([[[5.0, 5.0], [0, 0]], [[3.0, -3.0], [0, 0]]])
    values = SampleValues(readings, np.full((2, 2), 0.5), np.ones((2, 2)))
    found = regress(values, design, estimate_noise(values, design))
    np.testing.assert_allclose(found.pval, [2 * stats.norm.sf(3), 1], rtol=1e-3)
    np.testing.assert_allclose([found.ci_low, found.ci_high], [[1.04, -4.96], [6.96, 6.96]], atol=0.01)


def test_a_donors_share_is_what_leaving_it_out_takes():
    data = table_of(0, 10, 1).assign(y=[9.0, 1, 1.2, 0.8, 1, 0, 0.1, -0.1, 0.2, -0.2], side=np.repeat([1.0, 0], 5))
    found = fit(data["y"].to_numpy(), Design.build(data, "side", data[["side"]].to_numpy(), {}))
    assert found.donor_share[0] == pytest.approx(1 - 1 / 2.6)


@pytest.mark.parametrize(
    ("limits", "slope", "expected"), [((0, np.inf), 4, [0, 4]), ((-1, 1), 1.5, [-0.5, 1]), ((-1, 1), 4, [-1, 1])]
)
def test_no_value_or_interval_is_impossible(limits, slope, expected):
    data = table_of(0, 10, 1).assign(x=np.linspace(0, 1, 10))
    design = Design.build(data, "x", data[["x"]].to_numpy(), {})
    tests = fit(slope * data["x"].to_numpy() - 0.25, design, variance=1.0, of_modules=True)
    row = result_table(tests, Measured(None, lowest=limits[0]), is_correlation=limits[1] == 1).iloc[0]
    np.testing.assert_allclose(row[["value_reference", "value_group"]].astype(float), expected)
    assert -np.ptp(limits) <= row["ci_low"] < np.ptp(expected) <= row["ci_high"] <= np.ptp(limits)
    assert row["z"] == tests.z[0]
