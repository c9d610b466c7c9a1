"""`scbdgm associate`, pairing, formulas that must run nothing, and fits that must not be lost."""

import shlex
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scbdgm as bd
from scbdgm._samples._formula import TRANSFORMS

COMPARE = "compare in.h5ad --groupby condition --reference control --sample-key donor -o out"
ASSOCIATE = "associate in.h5ad --sample-key donor -o out"
MAKES_A_FILE = "open('made', 'w')"


@pytest.fixture
def cohort(save):
    adata = bd.sim.changed_programs(60, 60, n_donors=5)
    donor = adata.obs["donor"].cat.codes.to_numpy()
    adata.obs["age"] = 30.5 + 7 * donor % 10
    adata.obs["sex"] = np.array(["f", "m"])[donor % 2]
    adata.obs["bmi"] = np.where(donor == 2, np.nan, 20.5 + donor)
    adata.obs["ward"] = adata.obs["condition"]
    adata.obs["litter"] = np.array(list("abcde"))[donor % 5]
    save(adata, "in.h5ad")
    return adata


def assert_written(adata, folder="out"):
    for name in ("module_differences", "module_links", "rewiring", "ties"):
        written, expected = pd.read_csv(f"{folder}/{name}.csv"), getattr(bd.get, name)(adata)
        assert len(written) > 0
        np.testing.assert_allclose(written["z"], expected["z"], atol=1e-4)


def test_associate_fits_first_or_takes_a_saved_fit(run, cohort):
    printed = run(f"{ASSOCIATE} --term age --design '~ age + sex' --figures svg --report").out
    bd.tl.bridge(cohort, sample_key="donor")
    bd.tl.associate(cohort, "age", design="~ age + sex")
    assert_written(cohort)
    assert "age 39.5 against age 30.5" in printed
    files = {file.name for file in Path("out").iterdir()}
    assert files >= {"report.html", "overview.svg", "rewiring.svg", "network.graphml", "donor_values.csv"}
    assert files >= {"differences.csv", "volcano.svg"}

    cohort.obs["dose"] = 1.5 + cohort.obs["donor"].cat.codes
    cohort.obs[["dose"]].to_csv("doses.csv")
    assert "Fitting" not in run("associate out/result.h5ad --obs doses.csv --term 'log(dose)' -o again").err
    bd.tl.associate(cohort, "log(dose)")
    assert_written(cohort, "again")
    assert list(pd.read_csv("again/overview.csv")["term"]) == ["log(dose)"]
    assert "--lam cannot change the fit" in run("associate out/result.h5ad --term age --lam 1 -o again", code=1).err


def test_associate_without_donors_fits_and_says_what_it_speaks_of(run, cohort):
    assert "Cells are the unit" in run("associate in.h5ad --term condition -o out").out
    assert "needs --sample-key" in run("associate in.h5ad --term age --unit donor -o out", code=1).err


@pytest.mark.parametrize("line", [COMPARE, f"{ASSOCIATE} --term condition"])
@pytest.mark.parametrize(("flag", "paired"), [("--paired", True), ("--no-paired", False)])
def test_pairing_can_be_overridden(run, cohort, line, flag, paired):
    run(f"{line.replace('donor', 'litter')} {flag}")
    assert bd.get.donor_values(ad.read_h5ad("out/result.h5ad")).attrs["paired"] == paired


@pytest.mark.parametrize("flags", ["--term {}", "--term age --design {}"])
@pytest.mark.parametrize(
    "formula",
    [
        MAKES_A_FILE,
        f"age + {{{MAKES_A_FILE}}}",
        f"log({MAKES_A_FILE})",
        f"C(age, levels=[{MAKES_A_FILE}])",
        f"C([{MAKES_A_FILE} for x in age])",
        f"C(age, '`', {MAKES_A_FILE}, '`')",
        """C(age, '`', open("made", "w"), "`'")""",
        "log(age).to_csv('made')",
        "np.save('made', age)",
        "C(``)",
    ],
)
def test_a_formula_runs_no_code(run, flags, formula):
    # There is no input, so the refusal comes before any reading.
    refusal = run(f"{ASSOCIATE} {flags.format(shlex.quote(formula))}", code=1).err
    assert refusal.startswith(f"error: {flags.split()[-2]} ")
    assert not list(Path().iterdir())


def test_the_name_of_a_column_runs_no_code(run, cohort, save):
    name = f"age:`:{MAKES_A_FILE}:`:sex"
    cohort.obs[[name, "age:", ":sex"]] = np.arange(3.0)
    save(cohort, "in.h5ad")
    assert "must name a column" in run(f"{ASSOCIATE} --term {shlex.quote(name)}", code=1).err
    assert not Path("made").exists()


def test_the_help_states_the_transforms(run):
    assert f"{', '.join(TRANSFORMS[:-1])} and {TRANSFORMS[-1]}" in run("associate --help").out


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        (f"{COMPARE} --donor-covariates bmi", "obs['bmi'] has no value"),
        (f"{COMPARE} --donor-covariates ward", "Leave it out of --donor-covariates"),
        (f"{COMPARE} --donor-covariates ward --within sex --unit donor", "in any smaller subset"),
        (f"{COMPARE} --paired", "Leave out --paired"),
        (f"{ASSOCIATE} --term height", "'height' is none"),
        (f"{ASSOCIATE} --term age --within nope", "--within must name a column"),
        (f"{ASSOCIATE} --term ward --design 'ward + condition'", "confounded with condition"),
        (f"{ASSOCIATE} --term sex --subset sex=f", "nothing to test"),
        (f"{ASSOCIATE} --term 'log(sex)'", "cannot be evaluated"),
    ],
)
def test_a_bad_design_is_refused_before_the_fit(run, cohort, line, fault):
    messages = run(line, code=1).err
    assert fault in messages
    assert "Fitting" not in messages
    assert not Path("out").exists()


@pytest.mark.parametrize(("line", "test"), [(COMPARE, "compare"), (f"{ASSOCIATE} --term age", "associate")])
def test_a_failed_test_keeps_its_fit(run, cohort, monkeypatch, line, test):
    def fail(*_, **__):
        raise MemoryError("Too large.")

    monkeypatch.setattr(bd.tl, test, fail)
    messages = run(f"{line} --fdr 1", code=1).err
    assert messages.endswith("error: Too large.\n")
    assert "only the fit is saved" in messages
    assert len(bd.get.edges(ad.read_h5ad("out/result.h5ad"))) == len(pd.read_csv("out/edges.csv")) > 0
    assert len(pd.read_csv("out/modules.csv")) > 0
    assert "Too large." in Path("out/run.json").read_text()


def test_a_failed_report_costs_no_other_file(run, cohort, monkeypatch):
    monkeypatch.setattr(bd.io, "write_report", lambda *_, **__: 1 / 0)
    assert "report.html is left out" in run(f"{COMPARE} --report").err
    assert len(bd.get.overview(ad.read_h5ad("out/result.h5ad"))) == 1


def test_labels_of_modules_reach_the_tables_and_the_screen(run, cohort):
    bd.tl.bridge(cohort, groupby="condition", sample_key="donor")
    bd.tl.compare(cohort, "disease", "control")
    module = bd.get.module_differences(cohort, fdr=0.05)["module"].iloc[0]
    genes = bd.get.membership(cohort).query("source == @module")["target"]
    Path("sets.gmt").write_text("\t".join(["known", "", *genes]))
    assert f"{module} (known)" in run(f"{COMPARE} --label-modules sets.gmt").out
    assert_written(cohort)
    for name in ("modules", "module_differences"):
        assert set(pd.read_csv(f"out/{name}.csv").query("label == 'known'")["module"]) == {module}

    Path("sets.gmt").write_text("mouse\t\tCd3d\tCd3e\tLck\n")
    assert "not labelled" in run("fit in.h5ad --label-modules sets.gmt -o out").err
