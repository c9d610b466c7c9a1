import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

CHECKOUT = Path(__file__).parents[2]
if not (CHECKOUT / "benchmarks").exists():
    pytest.skip("the benchmarks are not part of the source distribution", allow_module_level=True)
pytest.importorskip("tabulate", reason="needs the benchmarks extra")

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(CHECKOUT)
    from benchmarks.paper.__main__ import FIGURES, RESULTS, count_warnings, main
    from benchmarks.paper._cases import UNBOUNDED, Case, Fit, score
    from benchmarks.paper._experiments import EXPERIMENTS, PILOT_CONSTANTS
    from benchmarks.paper._likelihood import poisson_path
    from benchmarks.paper._run import choose_constants, simulate
    from benchmarks.paper._tables import slope, write_tables

CONSTANTS = pd.read_csv(RESULTS / "pilot.csv").set_index(["graph", "model", "method"])["c1"].to_dict()


def shrink(monkeypatch, name, *cases):
    monkeypatch.setitem(EXPERIMENTS, name, replace(EXPERIMENTS[name], cases=cases))


def test_command_writes_summaries_tables_and_curves(tmp_path, monkeypatch, capsys):
    shrink(monkeypatch, "consistency", Case("A", "BNB1", 12, (200, 1000, 2000)))
    shrink(monkeypatch, "losses", Case("A", "BNB1", 12, (1000,)))
    monkeypatch.delenv("SCBDGM_TEST_DATA", raising=False)
    main(["--only", "consistency", "losses", "real_data", "--repeats", "2", "--out", str(tmp_path)])

    assert "real_data: skipped, as SCBDGM_TEST_DATA" in capsys.readouterr().out
    curve = pd.read_csv(tmp_path / "consistency.csv")
    assert curve["l1"].is_monotonic_decreasing
    assert (curve["l1_sd"] > 0).all()
    losses = pd.read_csv(tmp_path / "losses.csv").set_index(["tuning", "method"])
    assert (losses["tpr"] > 0.95).all()
    assert (losses.loc["1se", "fpr"] < losses.loc["cv", "fpr"]).all()
    assert (losses.loc["oracle", "l1"] <= losses.loc["cv", "l1"] + 1e-3).all()
    assert f"{losses.loc[('cv', 'score_matching'), 'l1']:.3f}" in (tmp_path / "tables/headline.md").read_text("utf-8")
    assert {path.name for path in tmp_path.glob("*.png")} == {"rate.png", "scenario_a.png"}
    assert pd.read_csv(tmp_path / "runs.csv")["experiment"].tolist() == ["consistency", "losses"]


@pytest.mark.parametrize("arguments", [["--repeats", "1"], ["--only", "nothing"], ["--n-jobs", "0"]])
def test_bad_options_are_refused(arguments, tmp_path):
    with pytest.raises(SystemExit, match="2"):
        main([*arguments, "--out", str(tmp_path)])
    assert not list(tmp_path.iterdir())


def test_pilot_and_repeats_have_their_own_seeds():
    case = Case("A", "BNB1", 6, (50,))
    first = case.draw("mse", 0)[1]
    assert np.array_equal(first, case.draw("mse", 0)[1])
    assert not np.array_equal(first, case.draw("mse", 1)[1])
    assert not np.array_equal(first, case.draw("pilot", 0)[1])


def test_constant_is_the_pilots_best_and_never_the_grids_end():
    pilot = pd.DataFrame({"graph": "A", "model": "BNB1", "method": "score_matching", "c1": PILOT_CONSTANTS})
    assert choose_constants(pilot.assign(l1=abs(pilot.index - 7)))["c1"].item() == PILOT_CONSTANTS[7]
    with pytest.raises(RuntimeError, match="end of the pilot's grid"):
        choose_constants(pilot.assign(l1=pilot.index))


def test_scores_of_the_empty_graph():
    truth, counts = Case("A", "BNB2", 10, (100,)).draw("test", 0)
    beta = truth.alpha + truth.theta @ counts.mean(axis=0)
    scores = score(Fit(np.zeros((10, 10)), beta, np.ones(10, bool)), truth, counts)
    expected = {"tpr": 0, "fpr": 0, "l1": 0.2, "squared_l2": 0.01, "beta_squared": 0, "alpha_abs": 0.2 * counts.mean()}
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_warnings_are_kept_with_their_setting():
    piled = replace(EXPERIMENTS["bounds"], cases=[Case("A", "BNB1", 10, (300,), 7)])
    counted = count_warnings(simulate("bounds", piled, CONSTANTS, repeats=2).warnings).set_index("kind")
    assert counted.loc["Levels pile up at the bound", ["bound", "n", "count"]].tolist() == [7, 300, 2]


def test_baseline_minimises_the_penalised_poisson_likelihood():
    pytest.importorskip("glum", reason="needs the benchmarks extra")
    counts, lam = Case("A, negative", "BPGM", 8, (500,), UNBOUNDED).draw("test", 0)[1], 0.03
    fit = poisson_path(counts, [0.1, lam])[-1]
    gradient = (np.exp(fit.alpha_ + counts @ fit.coef_.T) - counts).T @ counts / len(counts)
    selected = fit.coef_ != 0
    assert selected.sum() >= 16
    np.testing.assert_allclose(gradient[selected], -lam * np.sign(fit.coef_[selected]), atol=1e-3)
    assert np.abs(gradient[~np.eye(8, dtype=bool)]).max() < lam + 1e-3


@given(st.floats(-2, 2), st.floats(0.1, 10))
def test_slope_recovers_a_power_law(power, factor):
    table = pd.DataFrame({"n": [200, 400, 400, 900], "p": [1, 1, 2, 2]})
    assert slope(table, factor ** table["p"] * table["n"] ** power) == pytest.approx(power, abs=1e-9)


def test_page_shows_the_committed_results(tmp_path):
    for summary in RESULTS.glob("*.csv"):
        shutil.copy(summary, tmp_path)
    write_tables(tmp_path)
    page = (CHECKOUT / "docs/paper.md").read_text("utf-8")
    tables = {path.name: path.read_text("utf-8") for path in (tmp_path / "tables").iterdir()}
    assert {path.name: path.read_text("utf-8") for path in (RESULTS / "tables").iterdir()} == tables
    assert {f"{name}.md" for name in re.findall(r"table: paper/tables/(\w+)", page)} <= set(tables)
    assert set(re.findall(r"_static/paper/(\w+\.png)", page)) == {path.name for path in FIGURES.iterdir()}
