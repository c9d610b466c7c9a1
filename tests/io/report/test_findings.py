"""The page draws the findings as Python ranks and words them, and says of them only what is so."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import scbdgm as bd
from scbdgm._results import STATISTICS


@pytest.fixture(scope="module")
def trajectory(tmp_path_factory):
    """Cells along a pseudotime, tested with a line and then with a spline. One program falls along it."""
    adata = bd.sim.changed_programs(60, 600, n_donors=1)
    is_control = adata.obs["condition"] == "control"
    adata.obs["pseudotime"] = is_control + np.random.default_rng(0).uniform(size=adata.n_obs)
    bd.tl.bridge(adata)
    for term in ("pseudotime", "cr(pseudotime, df=3)"):
        bd.tl.associate(adata, term)
    return adata, bd.io.write_report(adata, tmp_path_factory.mktemp("trajectory") / "report.html")


def test_findings_have_the_tables_order_and_sentences(two_tests, two_tests_report, visit):
    findings = bd.get.findings(two_tests, reference="control")
    reader = visit(two_tests_report)
    assert reader.texts(".findings .finding") == list(findings["sentence"][:5])
    modules = findings["feature"][findings["test"].isin(["activity", "coherence"])].unique()
    assert reader.texts(".heatmap tbody th a")[: len(modules)] == list(modules)
    reader.click("header nav a", "Tables")
    named = ["within", "group", "test", "feature", "sentence"]
    assert reader.download()[named].to_numpy().tolist() == findings[named].to_numpy().tolist()
    reader.go("#view=comparison&within=B&group=disease")
    assert reader.texts(".finding") == list(findings.query("within == 'B' and group == 'disease'")["sentence"][:15])


def test_a_finding_says_what_leaving_out_a_donor_does(two_tests, two_tests_report, visit):
    first = bd.get.findings(two_tests, reference="control").query("test == 'activity'").iloc[0]
    reader = visit(two_tests_report, "#view=tables&name=findings&test=activity")
    reader.click(".finding")
    remains = int(100 * (1 - first.donor_share))
    assert f"With any one donor left out, at least {remains}% of the change remains" in reader.text()


def test_an_association_says_what_it_is_adjusted_for(visit):
    adata = bd.sim.changed_programs(60, 60)
    adata.obs["batch"] = np.where(adata.obs["donor"].cat.codes % 2, "x", "y")
    adata.obs["lane"] = np.where(adata.obs["donor"].cat.codes % 3, "x", "y")
    bd.tl.bridge(adata, sample_key="donor")
    bd.tl.associate(adata, "condition", design="~ condition + batch")
    reader = visit(adata)
    assert "adjusted for batch" in reader.text(".findings")
    reader.click(".finding", "activity")
    assert "One batch? Unlikely: the test is adjusted for batch." in reader.text("[data-test=activity]")
    assert "One lane? Possibly: the test is not adjusted for lane." in reader.text("[data-test=activity]")


def test_the_warnings_name_and_the_picture_marks_each_doubted_finding(visit):
    adata = bd.sim.changed_programs(60, 100, n_donors=5)
    adata.obs["cell_type"] = np.resize(["B", "T"], adata.n_obs)
    adata.var_names = "MT-" + adata.var_names
    bd.tl.bridge(adata, list(adata.var_names), groupby="condition", sample_key="donor", within="cell_type")
    bd.tl.compare(adata, "disease", "control")
    doubted = bd.get.findings(adata).query("technical != ''")
    reader = visit(adata)
    assert f"{len(doubted)} of {len(doubted)} findings may be technical" in reader.text(".of-doubt p")
    cells = doubted[doubted["test"].isin(["activity", "coherence"])].drop_duplicates(["within", "feature"])
    assert reader.text(".heatmap").count("*") == len(cells) > 0
    reader.click("#view a", "Read the warnings")
    assert reader.texts("[data-table=doubts] .finding") == list(doubted["sentence"])


def test_a_spline_has_no_sign_and_a_pseudotime_has_its_caution(trajectory, visit):
    reader = visit(trajectory[1])
    assert "comes from the same counts" in reader.text(".of-doubt")
    assert reader.page.locator(".effect.varies").count() > 0
    assert not re.search("[+\N{MINUS SIGN}]", "".join(reader.texts(".effect")))
    assert reader.page.locator("#view .up, #view .down").count() == 0
    reader.click(".effect.varies")
    assert re.search(r"Changed: \d\.\d+ from lowest to highest", reader.text("[data-test=activity]"))
    assert "comes from the same counts" in reader.text()


def test_a_trait_of_donors_has_no_such_caution(two_tests_report, visit):
    assert "same counts" not in visit(two_tests_report, "#call=0").text("main")


def test_a_trends_line_has_the_slope_of_its_number(trajectory, visit):
    adata, path = trajectory
    reader = visit(path)
    values = bd.get.donor_values(adata, term="pseudotime")
    tests = bd.get.module_differences(adata, term="pseudotime").dropna(subset="delta")
    assert set(tests["test"]) == {"activity", "coherence"}
    for test in tests.itertuples():
        reader.go(f"#view=module&call=1&name={test.module}")
        figure, own = (
            f"[data-test={test.test}]",
            values[(values["test"] == test.test) & (values["name"] == test.module)],
        )
        across, down = (np.array(reader.attributes(f"{figure} .donor", name), float) for name in ("cx", "cy"))
        pixels = np.polyfit(own["value"], down, 1)[0] / np.polyfit(own["trait"], across, 1)[0]
        line = pd.DataFrame(corner.split(",") for corner in reader.attributes(f"{figure} .trend", "points")[0].split())
        slope = np.polyfit(*line.to_numpy(float).T, 1)[0] / pixels
        assert slope * np.ptp(adata.obs["pseudotime"]) == pytest.approx(test.delta, abs=0.003, rel=0.02)


def test_a_newly_declared_statistic_is_listed_and_drawn(visit, monkeypatch):
    again = {"name": "echo", "axis": "The echo", "sentence": "The echo of {feature} {differs}", "large": 0.01}
    monkeypatch.setitem(STATISTICS, "echo", replace(STATISTICS["activity"], test=None, **again))
    adata = bd.sim.changed_programs(60, 60, n_donors=5)
    bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    bd.tl.compare(adata, "disease", "control")
    reader = visit(adata)
    assert reader.text(".finding") == bd.get.findings(adata).query("test == 'echo'")["sentence"].iloc[0]
    assert "echo finding" in reader.text(".of-dependence")
    reader.click(".finding")
    assert reader.text("[data-test=echo] h4") == "The echo"
    assert reader.page.locator("[data-test=echo] .donor").count() == 10
