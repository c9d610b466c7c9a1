import gzip
import json
import re
from base64 import b64decode
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import scbdgm as bd
from scbdgm._samples._activity import measure_expression
from scbdgm._samples._statistics import STATISTICS, Statistic
from scbdgm.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:Most modules")


def simulated():
    adata = bd.sim.changed_programs(60, 100)
    adata.obs["age"] = 30.5 + 3 * adata.obs["donor"].cat.codes
    return adata


@pytest.fixture(scope="module")
def compared():
    adata = simulated()
    adata.var_names = adata.var_names.str.replace(r"gene2(\d)", r"RPL2\1", regex=True)
    bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    bd.tl.associate(adata, "age")
    bd.tl.associate(adata, "poly(age, 2)")
    bd.tl.compare(adata, "disease", "control")
    return adata


def test_findings_are_the_significant_rows_of_the_other_tables(compared):
    modules = bd.get.module_differences(compared, fdr=0.05)
    links = bd.get.module_links(compared, fdr=0.05)
    pairs = bd.get.differences(compared, fdr=0.05)
    genes = bd.get.rewiring(compared).query("padj <= 0.05")
    expected = {(row.test, row.module): row.delta for row in modules.itertuples()}
    expected |= {("link", f"{row.module_a} ~ {row.module_b}"): row.delta for row in links.itertuples()}
    expected |= {("pair", f"{row.gene_a} ~ {row.gene_b}"): row.delta for row in pairs.itertuples()}
    expected |= {("gene", row.gene): row.coupling_group - row.coupling_reference for row in genes.itertuples()}
    found = bd.get.findings(compared)
    assert {"activity", "gene"} <= set(found["test"])
    assert found.set_index(["test", "feature"])["delta"].to_dict() == expected


def test_large_effects_come_first_and_doubtful_ones_last(compared):
    table = bd.get.findings(compared, fdr=None)
    is_doubtful = (table["technical"] != "") | (table["carried_by"] != "")
    assert is_doubtful.any()
    assert is_doubtful.is_monotonic_increasing
    size = table["delta"].abs() / np.where(table["test"] == "coherence", 0.25, 0.5)
    assert size.groupby(is_doubtful).is_monotonic_decreasing.all()


def test_a_sentence_has_a_direction_only_if_the_term_has_one(compared):
    def first_activity(**chosen):
        return bd.get.findings(compared, fdr=1, **chosen).query("test == 'activity'").iloc[0]

    row = first_activity()
    assert row["sentence"] == f"The activity of {row['feature']} is higher by {row['delta']:.2f} (log2)"
    curve = first_activity(term="poly(age, 2)")
    assert curve["sentence"].startswith(f"The activity of {curve['feature']} varies by {curve['delta']:.2f}")
    assert curve["term"] == "poly(age, 2)"


def test_a_row_that_is_no_finding_does_not_read_as_one(compared):
    table = bd.get.findings(compared, fdr=None)
    assert (table["sentence"].str.contains("found no change") == (table["padj"] > 0.05)).all()


def test_no_finding_is_an_empty_table_with_the_same_columns(compared):
    none = bd.get.findings(compared, fdr=1e-300)
    assert none.empty
    assert none.dtypes.equals(bd.get.findings(compared).dtypes)


def test_the_overview_draws_modules_in_the_order_of_the_findings(compared):
    modules = bd.get.findings(compared).query("test in ('activity', 'coherence')")["feature"].unique()
    ax = bd.pl.overview(compared, show=False)
    assert [label.get_text() for label in ax.get_yticklabels()][: len(modules)] == list(modules)
    plt.close(ax.figure)


def strongest_member(samples):
    """A statistic that the package does not have: the expression of each module's leading gene."""
    members = samples.members.toarray()
    is_leading = (members == members.max(axis=0)) & (members > 0)
    weights = samples.members.multiply(is_leading).tocsr()
    values = measure_expression(samples.cells, weights, samples.detection.mean_rate, samples.covariates).values
    return samples.of_modules(values, np.arange(members.shape[1]), is_leading.sum(axis=0))


def test_a_declared_statistic_reaches_the_table_a_plot_the_report_and_the_command(monkeypatch, tmp_path, capsys):
    toy = Statistic(
        name="lead",
        of="module",
        measure=strongest_member,
        axis="Expression of the leading gene",
        sentence="The leader of {feature} {differs}",
        definition="A module's leader is its strongest member.",
        large=0.01,
    )
    monkeypatch.setitem(STATISTICS, toy.name, toy)
    monkeypatch.chdir(tmp_path)
    cells = simulated()
    bd._store.make_savable(cells)
    cells.write_h5ad("cells.h5ad")
    command = "compare cells.h5ad --groupby condition --sample-key donor --reference control --figures none -o out"
    assert main(command.split()) == 0

    saved = bd.io.read_counts("out/result.h5ad")
    first = bd.get.findings(saved).iloc[0]
    assert first["test"] == "lead"
    assert first["sentence"].startswith(f"The leader of {first['feature']} is higher by")
    assert bd.get.overview(saved)["n_lead"].item() == np.sum(bd.get.findings(saved)["test"] == "lead")

    assert first["sentence"] in capsys.readouterr().out
    assert pd.read_csv("out/findings.csv")["sentence"][0] == first["sentence"]

    ax = bd.pl.donors(saved, first["feature"], test="lead", show=False)
    assert ax.get_ylabel() == toy.axis
    assert "Dependence\n(lead)" in [text.get_text() for text in bd.pl.overview(saved, show=False).texts]
    plt.close("all")

    page = Path("out/report.html").read_text()
    embedded = re.search(r'id="report-data"[^>]*>([^<]+)<', page)[1]
    assert json.dumps(first["sentence"]) in gzip.decompress(b64decode(embedded)).decode()
    assert "leader is its strongest member" in page
