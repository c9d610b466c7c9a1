"""One planner serves groups and terms."""

import numpy as np
import pandas as pd
import pytest

from scbdgm._samples._linear_model import model_of_groups, model_of_term
from scbdgm._samples._planner import Planner

N_DONORS, N_CELLS = 12, 120


@pytest.fixture
def obs():
    """Each donor has one `disease`, and cells under each `drug`."""
    rng = np.random.default_rng(0)
    donor = np.repeat(np.arange(N_DONORS), N_CELLS)
    return pd.DataFrame(
        {
            "donor": [f"d{number:02}" for number in donor],
            "disease": np.where(donor % 2, "ill", "healthy"),
            "drug": np.resize(["a", "b", "c"], len(donor)),
            "age": 20.25 + 5 * donor,
            "site": np.where(donor < 5, "north", "south"),
            "time": rng.random(len(donor)),
        }
    )


def plan(model, obs, sample_key="donor", covariates_of_fit=()):
    return Planner(model, obs, sample_key, None, covariates_of_fit).plan(np.arange(len(obs)), "")


def design_of_term(obs, term, formula=None, sample_key="donor", **options):
    model = model_of_term(obs, np.ones(len(obs), bool), term, formula, sample_key, {})
    [design] = plan(model, obs, sample_key, **options).designs.values()
    return design


def weights_of_effect(design):
    """Return each sample's weight in the least-squares effect."""
    donors = [] if design.absorbed is None else [np.eye(design.n_donors)[design.absorbed]]
    weights = np.linalg.pinv(np.hstack([design.matrix, *donors]))[0]
    return pd.Series(weights, design.samples.index).sort_index()


@pytest.mark.parametrize(
    ("column", "group", "reference", "covariates", "sample_key"),
    [
        ("disease", "ill", "healthy", [], "donor"),
        ("disease", "ill", "healthy", ["age"], "donor"),
        ("disease", "ill", "healthy", [], None),
        ("drug", "b", "a", ["time"], "donor"),
    ],
)
def test_two_groups_are_the_term_of_their_column(obs, column, group, reference, covariates, sample_key):
    obs = obs[obs["drug"] != "c"]
    model = model_of_groups(obs, column, [group], reference, covariates)
    of_groups = plan(model, obs, sample_key, ["site"]).designs[group]
    of_term = design_of_term(obs, column, " + ".join([column, *covariates]), sample_key, covariates_of_fit=["site"])
    pd.testing.assert_series_equal(weights_of_effect(of_groups), weights_of_effect(of_term), atol=1e-12)
    assert of_groups.df == of_term.df
    for design in (of_groups, of_term):
        assert design.record["paired"] == (column == "drug")
        assert design.record["adjusted_for"] == [*covariates, *(["site"] if sample_key else [])]


def test_several_groups_share_samples_and_noise(obs):
    found = plan(model_of_groups(obs, "drug", ["c", "b", "d"], "a", []), obs)
    for group in "cb":
        record = found.designs[group].record
        assert record["samples"]["group"].tolist() == [group] * N_DONORS + ["a"] * N_DONORS
        assert (record["contrast"], record["scope"]) == ("groups", "Donors are the unit: 12 donors, paired.")
    assert "'d' has no network" in str(found.designs["d"])
    assert found.noise.df == (3 - 1) * (N_DONORS - 1)


@pytest.mark.parametrize(
    ("term", "contrast", "span"),
    [
        ("age", "ends", [20.25, 75.25]),
        ("I(-age)", "ends", [75.25, 20.25]),
        ("disease", "ends", []),
        ("age:disease", "interaction", []),
        ("drug", "joint", []),
        ("poly(age, 2)", "joint", []),
    ],
)
def test_the_record_says_what_an_effect_is(obs, term, contrast, span):
    record = design_of_term(obs, term).record
    assert (record["contrast"], list(record["span"])) == (contrast, span)


@pytest.mark.parametrize(
    ("term", "extent"),
    [("age", 55), ("scale(age)", 55), ("log(age)", np.log(75.25 / 20.25)), ("age:disease", 55), ("disease", None)],
)
def test_the_extent_of_a_term_is_in_a_unit_that_another_cohort_shares(obs, term, extent):
    assert design_of_term(obs, term).record["extent"] == pytest.approx(extent)


def test_a_trend_shows_the_terms_within_an_interaction(obs):
    record = design_of_term(obs, "age:disease", "~ site + age * disease").record
    age, is_ill, is_south = record["samples"]["trait"], np.arange(N_DONORS) >= 6, record["samples"]["donor"] >= "d05"
    expected = np.column_stack([(age - 20.25) / 55 * is_ill, age, is_ill, is_south])
    centred = [table - table.mean(axis=0) for table in (record["trend"]["matrix"], expected)]
    np.testing.assert_allclose(*centred, atol=1e-9)
    assert record["trend"]["n_shown"] == 3
    assert record["formula"] == "~ site + age + disease + age:disease"


def test_a_number_of_cells_is_binned_inside_each_donor(obs):
    design = design_of_term(obs, "time")
    assert design.is_binned
    assert design.record["paired"]
    assert design.samples["n_cells"].tolist() == [N_CELLS // 2] * 2 * N_DONORS
    first = np.sort(obs["time"][:N_CELLS])
    np.testing.assert_allclose(design.record["samples"]["trait"][:2], first.reshape(2, -1).mean(axis=1))
