"""The report as a file: its warnings, its methods, and what it must not hold."""

import base64
import gzip
import html
import re

import numpy as np
import pytest
import toy

import scbdgm as bd


def section(path, name):
    markup = re.search(f'(?s)<section id="{name}">(.*?)</section>', path.read_text("utf-8"))[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split()).split("All settings")[0]


def test_no_cell_donor_or_batch_is_named(report):
    page = report.read_text("utf-8")
    data = gzip.decompress(base64.b64decode(re.search('id="report-data">(.*?)</script>', page)[1])).decode()
    assert '"batches":{"batch":[0,0,0,1,1,1,' in data
    assert "secret" not in page + data


def test_a_comparison_reports_its_warnings_and_todays_tests(report):
    assert all(words in section(report, "warnings") for words in ("rare was not fitted", "<u>run</u>"))
    for words in (
        "6 against 6 donors, paired",
        "own ties changed",
        "mean correlation",
        "coherence, link, gene and pair tests",
    ):
        assert words in section(report, "methods")
    assert "Cronbach" not in section(report, "methods")


def test_an_association_reports_its_design_and_no_pairs(associated, tmp_path):
    path = bd.io.write_report(associated, tmp_path / "report.html")
    assert "<h1>Gene networks: association with age</h1>" in path.read_text("utf-8")
    assert re.search("The term age:condition of the design .* was tested.*16 donors", section(path, "methods"))
    assert "single pairs" not in section(path, "methods")


def test_a_plain_fit_reports_its_settings_and_what_it_left_out(cells, tmp_path):
    cells.obs["batch"] = np.resize(["a", "b", "c"], cells.n_obs)
    options = {"family": "poisson", "lam": 0.02, "qc": (0.5, 3), "covariates": "batch", "max_iter": 1}
    with pytest.warns(UserWarning, match="ABSENT|converge"):
        bd.tl.bridge(cells, [*toy.PANEL, "ABSENT"], tol=1e-9, **options)
    path = bd.io.write_report(cells, tmp_path / "report.html", fdr=0.01, title="Mine")
    assert "<h1>Mine</h1>" in path.read_text("utf-8")
    for words in ("Poisson", "fixed at 0.02", "below 0.5 or above 3", "depth and batch", "rate of 1%"):
        assert words in section(path, "methods")
    for words in (f"left out {(~cells.obs['bridge_used']).sum()} of 480 cells", "ABSENT", "did not converge"):
        assert words in section(path, "warnings")


def test_several_groups_and_calls_are_told_apart(cells, tmp_path):
    bd.tl.bridge(cells, toy.PANEL, groupby="donor")
    bd.tl.compare(cells, "d3", "d2", unit="cell")
    bd.tl.compare(cells, ["d1", "d2"], "d0", unit="cell", gene_sets={"mine": toy.PANEL[:3]})
    with pytest.warns(UserWarning, match="no longer in `var`") as caught:
        path = bd.io.write_report(cells[:, 1:], tmp_path / "report.html")
    assert len(caught) == 1
    assert "<h1>Gene networks: d1 and d2 against d0</h1>" in path.read_text("utf-8")
    assert all(words in section(path, "warnings") for words in ("Cells are the unit", "no longer in"))
    assert re.search("d3 was compared with d2.*d1 and d2 were compared with d0.*given gene", section(path, "methods"))


def test_older_results_keep_their_own_methods(stored, tmp_path):
    path = bd.io.write_report(stored(1), tmp_path / "report.html")
    assert "tested only pairs" in section(path, "warnings")
    assert not re.search("coupling|ties|log2|weighted by", section(path, "methods"))
    bd.io.write_report(stored(2), path)
    assert "can pass for rewiring" in section(path, "warnings")
    assert "Cronbach's alpha" in section(path, "methods")
    assert "own ties" not in section(path, "methods")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"fdr": None}, "cannot be None"), ({"key": "x"}, "no result"), ({"within": "B"}, "no subset")],
)
def test_a_refused_call_keeps_the_old_file(study, tmp_path, options, message):
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(ValueError, match=message):
        bd.io.write_report(study, path, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_methods_name_each_test_its_version_and_what_it_left_out(two_tests, two_tests_report):
    fit, groups, age = section(two_tests_report, "methods").split("Test: ")
    assert "In each subset, the 300 genes were chosen whose variance within the groups" in fit
    assert groups.startswith("disease and sham against control")
    assert "No test was possible in NK: disease and NK: sham." in groups
    assert "adjusted for batch" in age
    for paragraph in (groups, age):
        assert "a moderated t test in a random-effects regression of the samples' values" in paragraph
        assert f"computed with scbdgm {bd.__version__}." in paragraph
        assert "Of the 7 donors, a comparison left out 0 to 1," in paragraph


def test_the_methods_name_the_release_of_a_stored_test(stored, tmp_path):
    path = bd.io.write_report(stored(3), tmp_path / "report.html")
    assert "computed with scbdgm 0.3.0." in section(path, "methods")
