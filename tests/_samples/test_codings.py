"""No test and no refusal depends on how a design is typed: names, their order, a baseline, a zero or a unit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scbdgm._messages import TooLittleData
from scbdgm._samples._linear_model import model_of_term
from scbdgm._samples._planner import Planner
from scbdgm._samples._regression import SampleValues, estimate_noise, regress
from scbdgm._samples._tables import result_table
from scbdgm._samples._values import Measured

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N_DONORS, N_VISITS, N_FEATURES = 18, 3, 30
DESIGNS = [
    ("stage", "~ stage + age"),
    ("visit", "~ visit + sex"),
    ("sex", "~ sex + age:stage"),
    ("age", "~ age + stage"),
    ("age", "~ cr(age, df=3) + sex"),
    ("age:sex", None),
    ("age:stage", "~ age:stage"),
    ("sex:stage", "~ sex + sex:stage"),
    ("visit:sex", None),
    ("age:weight", None),
]


def cells_of(rng):
    """Labels are drawn freely, so that some are rare, and some combinations missing."""
    donor, visit = np.indices((N_DONORS, N_VISITS, 10))[:2].reshape(2, -1)
    of_donors = {"stage": rng.choice(3, N_DONORS, p=[0.5, 0.35, 0.15]), "sex": rng.choice(2, N_DONORS)}
    labels = {name: codes[donor] for name, codes in of_donors.items()} | {"visit": visit, "donor": donor}
    numbers = {name: rng.uniform(20, 80, N_DONORS)[donor] for name in ("age", "weight")}
    return pd.DataFrame(labels | numbers)


def typed(cells, rng, zero=0.0, unit=1.0):
    obs = cells.assign(age=zero + unit * cells["age"])
    for name in ("stage", "sex", "visit", "donor"):
        names = rng.permutation([f"{name} {number}" for number in range(cells[name].max() + 1)])
        obs[name] = pd.Categorical(names[cells[name]], rng.permutation(names))
    return obs


def outcome(obs, term, design, by_cell):
    try:
        model = model_of_term(obs, np.ones(len(obs), bool), term, design, "donor", {})
    except TooLittleData:
        return None
    plan = Planner(model, obs, "donor", None, ()).plan(np.arange(len(obs)), "")
    if plan.noise is None:
        return None
    [design], firsts = plan.designs.values(), [cells[0] for cells in plan.samples["cells"]]
    first, gap, variance = by_cell[:, firsts]
    values = SampleValues(np.array([first, first + gap / 2]), 0.01 + variance**2, 1 / (0.01 + variance**2))
    tests = regress(values, design, estimate_noise(values, design), misfit=0.1)
    table = result_table(tests, Measured(values), is_correlation=True)
    # Which side is the reference is the user's choice.
    ends = np.sort(table[["value_group", "value_reference"]], axis=1).T
    return np.array([tests.pval, tests.se, tests.donor_share, *ends])


@pytest.mark.parametrize(("term", "design"), DESIGNS)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), zero=st.sampled_from([-50, 2020, 1e7]), unit=st.sampled_from([1e-3, -1, 365.25]))
def test_another_coding_gives_the_same_tests_or_the_same_refusal(term, design, seed, zero, unit):
    rng = np.random.default_rng(seed)
    cells = cells_of(rng)
    by_cell = rng.normal(0, 0.3, (3, len(cells), N_FEATURES))
    one = outcome(typed(cells, rng), term, design, by_cell)
    other = outcome(typed(cells, rng, zero, unit), term, design, by_cell)
    assert (one is None) == (other is None)
    if one is not None:
        np.testing.assert_allclose(one, other, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(("term", "design"), DESIGNS)
def test_these_designs_are_not_always_refused(term, design):
    rng = np.random.default_rng(1)
    by_cell = rng.normal(0, 0.3, (3, N_DONORS * N_VISITS * 10, N_FEATURES))
    assert any(outcome(typed(cells_of(rng), rng), term, design, by_cell) is not None for _ in range(6))
