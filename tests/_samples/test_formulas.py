"""A formula gives what the ready column would that a user makes from their own table of samples."""

import datetime
import logging
import math
import types

import numpy as np
import pandas as pd
import pytest

from scbdgm._samples._formula import check_runs_no_code
from scbdgm._samples._linear_model import model_of_term
from scbdgm._samples._planner import Planner

N_DONORS = 16


@pytest.fixture
def samples():
    number = np.arange(N_DONORS)
    table = pd.DataFrame({"donor": [f"d{one:02}" for one in number], "condition": np.where(number % 2, "ill", "well")})
    table["age"] = [30.0] * 6 + [35, 41, 44, 52, 58, 63, 66, 71, 77, 80]
    table["batch"] = pd.Categorical(np.array([1, 2, 10])[number % 3])
    stages = ["none", "mild", "severe"]
    table["stage"] = pd.Categorical(np.array(stages)[number // 6], stages, ordered=True)
    table["since"] = pd.to_timedelta((number * 7) % 19, "D")
    table["drawn"] = pd.Timestamp("2021-03-01") + table["since"]
    table["text"], table["objects"] = table["drawn"].astype(str), table["age"].astype(object)
    table["gaps"], table["np"] = table["age"].where(number % 5 > 0), 0
    return table.assign(center=np.where(number % 4 < 2, "north", "south"), ill=number * 2.5)


def design_of(samples, term, formula=None, context=None):
    """Donors have different numbers of cells, which must not weigh in a median."""
    obs = samples.loc[samples.index.repeat(10 + 6 * samples.index)]
    model = model_of_term(obs, np.ones(len(obs), bool), term, formula, "donor", context or {})
    [design] = Planner(model, obs, "donor", None, ()).plan(np.arange(len(obs)), "").designs.values()
    if isinstance(design, Exception):
        raise design
    return design


def assert_same_test(one, other):
    """Compare the projections on the whole design, and on all but the tested columns."""
    assert sorted(one.samples["donor"]) == sorted(other.samples["donor"])
    for first in (0, one.n_tested):
        own, expected = (design.matrix[np.argsort(design.samples["donor"]), first:] for design in (one, other))
        np.testing.assert_allclose(own @ np.linalg.pinv(own), expected @ np.linalg.pinv(expected), atol=1e-8)


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(
    ("written", "ready"),
    [
        ("I(batch == 2)", lambda table: table["batch"] == 2),
        ("I(batch > 1)", lambda table: table["batch"] != 1),
        ("log(batch)", lambda table: np.log(table["batch"].astype(float))),
        ("C(batch, contr.treatment(2))", lambda table: table["batch"]),
        ("C(stage, [[-1], [0], [1]])", lambda table: table["stage"].cat.codes),
        ("I(stage >= 'mild')", lambda table: table["stage"] != "none"),
        ("stage.cat.codes.abs()", lambda table: table["stage"].cat.codes),
        ("I(age > age.median())", lambda table: table["age"] > 42.5),
        ("I(center == 'age')", None),
        ("C(stage, levels=['none', 'severe'])", lambda table: table["stage"].where(table["stage"] != "mild")),
        ("pd.cut(age, [20, 45, 70])", lambda table: pd.cut(table["age"], [20, 45, 70])),
        ("I(age.where(age < 70))", lambda table: table["age"].where(table["age"] < 70)),
        ("since", lambda table: table["since"].dt.days),
        ("drawn", lambda table: table["since"].dt.days),
        ("log1p(since)", lambda table: np.log1p(table["since"].dt.days)),
        ("I(drawn > '2021-03-09')", lambda table: table["since"].dt.days > 8),
        ("I(age / (1 + ill))", lambda table: table["age"] / (1 + table["ill"])),
        ("I(age.where(age < 70).isna())", lambda table: table["age"] >= 70),
        ("I(gaps.fillna(0))", lambda table: table["gaps"].fillna(0)),
        ("log(days(text) - days(drawn.min() - since) + 1)", lambda table: np.log1p(2 * table["since"].dt.days)),
        ("objects", lambda table: table["age"]),
        ("np.log(objects)", lambda table: np.log(table["age"])),
        ("center(age)", lambda table: table["age"]),
    ],
)
def test_a_factor_is_its_ready_column_as_the_term_and_as_a_covariate(samples, written, ready):
    if ready is None:  # text is never a column's name
        with pytest.warns(UserWarning, match="adjusts for nothing"):
            assert_same_test(design_of(samples, "age", f"age + {written}"), design_of(samples, "age"))
        return
    samples["ready"] = ready(samples)
    assert_same_test(design_of(samples, written), design_of(samples, "ready"))
    assert_same_test(*(design_of(samples, "condition", f"condition + {one}") for one in (written, "ready")))


@pytest.mark.parametrize(
    ("convert", "term"),
    [
        (lambda dates: dates.dt.date, "drawn"),
        (lambda dates: dates.dt.to_period("D"), "drawn"),
        (lambda dates: dates.dt.tz_localize("Europe/Berlin"), "drawn"),
        (lambda dates: dates.astype(str).astype("category"), "days(drawn)"),
        (lambda dates: pd.Series([datetime.timedelta(days=one.day) for one in dates], dtype=object), "drawn"),
    ],
)
def test_dates_of_any_type_are_days(samples, convert, term):
    expected = design_of(samples, "since")
    assert_same_test(design_of(samples.assign(drawn=convert(samples["drawn"])), term), expected)


def test_dates_as_text_are_categories_with_a_warning_and_never_guessed(samples, caplog):
    samples["run"] = np.resize(["2021-03-01", "2021-03-02", "2021-04-01"], N_DONORS)
    assert design_of(samples, "run").n_tested == 2
    assert "write days(run)" in caplog.text
    with pytest.raises(ValueError, match=r"cannot be evaluated at days\(run\)"):
        design_of(samples.assign(run=np.resize(["01/02/2024", "02/03/2024"], N_DONORS)), "days(run)")


def test_a_gap_is_not_false(samples):
    samples.loc[3, "age"] = np.nan
    with pytest.warns(UserWarning, match=r"of d03: no value in I\(age > 50\)"):
        assert design_of(samples, "I(age > 50)").n_donors == N_DONORS - 1


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(
    ("term", "group", "reference", "trait"),
    [
        ("log(age)", "age 80", "age 30", "age"),
        ("I(age > 50)", "I(age > 50) True", "I(age > 50) False", None),
        ("I(1 * (age > 50))", "I(1 * (age > 50)) 1", "I(1 * (age > 50)) 0", "I(1 * (age > 50))"),
        ("pd.cut(age, [20, 45, 70])", "pd.cut(age, [20, 45, 70]) (45, 70]", "pd.cut(age, [20, 45, 70]) (20, 45]", None),
        ("C(stage, levels=['severe', 'none'])", "stage none", "stage severe", None),
        ("C(condition, contr.treatment('well'))", "condition ill", "condition well", None),
        ("drawn", "drawn 2021-03-19", "drawn 2021-03-01", "drawn, in days since 2021-03-01"),
        ("days(text)", "text 2021-03-19", "text 2021-03-01", "text, in days since 2021-03-01"),
        ("since", "since 18 days", "since 0 days", "since, in days"),
        ("I(age + 1e9)", "age 80", "age 30", "age"),
        ("age:condition", "age:condition[T.well]", "no interaction", "age"),
    ],
)
def test_the_ends_of_a_term_are_named_truly(samples, term, group, reference, trait):
    record = design_of(samples, term).record
    assert (record["group"], record["reference"], record["trend"]["trait"]) == (group, reference, trait)


def test_numbered_batches_as_labels_are_not_said_to_be_a_line(samples, caplog):
    design_of(samples.assign(batch=samples["batch"].astype(int)), "condition", "condition + C(batch)")
    assert "straight line" not in caplog.text


@pytest.mark.parametrize("other", [types.ModuleType("cellrank"), logging.getLogger("notebook"), math.log, np.eye(2)])
@pytest.mark.parametrize("term", ["cr(age, df=3)", "log(age)", "C(batch, contr.sum)", "I(age / 10)"])
def test_a_transform_works_whatever_has_its_name(samples, term, other):
    context = dict.fromkeys(["cr", "log", "C", "I", "contr"], other)
    assert_same_test(design_of(samples.assign(log=1, cr=2), term, context=context), design_of(samples, term))


def test_the_users_own_function_goes_before_a_transform(samples):
    assert_same_test(design_of(samples, "log(age)", context={"log": np.square}), design_of(samples, "I(age ** 2)"))


@pytest.mark.parametrize("formula", ["center + condition:center", "condition:center", "center / condition"])
def test_an_interaction_gets_its_main_effects(samples, formula, caplog):
    assert_same_test(design_of(samples, "condition:center", formula), design_of(samples, "condition:center"))
    assert "Added condition" in caplog.text


def test_a_main_effect_is_tested_without_its_interaction_however_that_is_spelt(samples):
    expected = design_of(samples, "condition", "condition + age")
    for formula in ("condition + C(condition):age", "age + condition:age"):
        assert_same_test(design_of(samples, "condition", formula), expected)


@pytest.mark.parametrize("formula", ["age + C(orig.ident)", "age + age-group"])
def test_a_name_that_a_formula_takes_apart_needs_backticks(samples, formula):
    samples["orig.ident"] = samples["age-group"] = samples["center"]
    with pytest.raises(ValueError, match=r"backticks: `(orig.ident|age-group)`"):
        design_of(samples, "age", formula)
    assert design_of(samples, "age", "age + C(`orig.ident`)").df == design_of(samples, "age", "age + orig.ident").df


def test_the_command_allows_arithmetic_and_hints_at_backticks():
    check_runs_no_code("log1p(dose) + I(weight / height ** 2) + I(age > 50) + {-age} + days(`drawn on`)", "design")
    with pytest.raises(ValueError, match="backticks"):
        check_runs_no_code("C(orig.ident)", "design")


class TestOneDonor:
    def test_alone_in_a_label_it_is_left_out(self, samples):
        samples["ancestry"] = np.where(samples.index == 5, "other", samples["center"])
        with pytest.warns(UserWarning, match="samples of d05: part of the term ancestry would rest on one donor"):
            found = design_of(samples, "ancestry")
        assert_same_test(found, design_of(samples.drop(index=5), "ancestry"))

    @pytest.mark.parametrize("n_carriers", [1, 2])
    @pytest.mark.parametrize("values", [(0, 1), (False, True), ("no", "yes"), (2.5, -7.0)])
    def test_two_values_need_three_donors_each_in_any_coding(self, samples, values, n_carriers):
        samples["carrier"] = np.where(samples.index < n_carriers, *values)
        with pytest.raises(ValueError, match=r"Too few donors.* needs 3 in each"):
            design_of(samples, "carrier")

    def test_alone_in_a_combination_it_makes_no_interaction(self, samples):
        samples["smokes"] = (samples["condition"] == "well") & (samples.index < 8) | (samples.index == 1)
        with pytest.raises(ValueError, match="without d01, the term condition:smokes has no estimate"):
            design_of(samples, "condition:smokes")

    def test_alone_in_bridging_two_batches_it_makes_no_effect(self, samples):
        samples["run"] = (samples["condition"] == "ill") | (samples.index == 0)
        with pytest.raises(ValueError, match="without d00"):
            design_of(samples, "condition", "condition + run")

    def test_alone_in_a_batch_it_stays(self, samples):
        assert design_of(samples.assign(run=samples.index == 0), "condition", "condition + run").n_donors == N_DONORS

    def test_its_several_samples_do_not_vouch_for_each_other(self, samples):
        visits = pd.concat([samples.assign(visit=visit) for visit in "abc"], ignore_index=True)
        visits["drug"] = np.where(visits["visit"] == "a", "none", np.where(visits["donor"] == "d02", "rare", "usual"))
        visits["day"] = visits["visit"].map({"a": 0, "b": 1, "c": 2})
        with pytest.raises(ValueError, match="without d02"):
            design_of(visits.assign(dose=visits["day"] * (visits["donor"] == "d02")), "dose:day", "dose:day")
        with pytest.warns(UserWarning, match="samples of d02"):
            assert "rare" not in set(design_of(visits, "drug").samples["group"])
