"""A result saved in format version 3 must open in every release. Neither the file nor these values may change."""

import pytest

import scbdgm as bd
from scbdgm._results import StudyView

from .test_format_2 import load


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return load(3, tmp_path_factory.mktemp("format"))


@pytest.mark.parametrize(
    ("getter", "term", "expected"),
    [
        ("summary", {}, {"group": "control", "n_cells": 480, "n_edges": 42, "n_significant": 19}),
        ("edges", {}, {"gene_b": "gene34", "estimate": 0.231717, "padj": 0.002911, "score": 0.082375}),
        ("membership", {}, {"source": "gene19_gene18_gene16", "target": "gene19", "weight": 0.513202}),
        ("overview", {}, {"group": "disease", "n_donors_group": 4, "pval": 0.004903, "n_genes": 6, "n_pairs": 1}),
        ("module_differences", {}, {"test": "activity", "delta": 0.573174, "ci_low": 0.336913, "padj": 0.0018}),
        ("module_links", {}, {"module_b": "gene0_gene2_gene3", "delta": -0.139021, "padj": 0.475134}),
        ("rewiring", {}, {"gene": "gene32", "lost": "gene34_gene35_gene33", "coupling_reference": 0.402205}),
        ("ties", {}, {"gene": "gene30", "delta": -0.48741, "padj": 0.000277, "donor_share": 0.115508}),
        ("differences", {}, {"gene_a": "gene32", "gene_b": "gene35", "delta": -0.341474, "change": "lost"}),
        ("donor_values", {}, {"donor": "donor4", "name": "gene0", "value": 0.115803, "se": 0.09484}),
        ("overview", {"term": "age"}, {"group": "age 69.5", "n_donors_group": 8, "pval": 0.406032}),
        ("module_differences", {"term": "age"}, {"module": "up/down", "test": "coherence", "delta": -0.071643}),
        ("rewiring", {"term": "age"}, {"gene": "gene2", "z": 2.129557, "expression_change": 0.487485}),
        ("donor_values", {"term": "age"}, {"trait": 30.5, "value": -0.113338, "fitted": -0.020712}),
    ],
)
def test_first_rows(saved, getter, term, expected):
    row = getattr(bd.get, getter)(saved, **term).iloc[0]
    assert row["within"] == "CD4/CD8"
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)


def test_a_subset_without_a_test_keeps_its_reason(saved):
    assert saved.uns["bridge"]["format_version"] == 3
    reasons = bd.get.overview(saved).query("within == 'rare'")["skipped"]
    assert reasons.str[:13].tolist() == ["Too few cells"] * 2


def test_what_it_said_in_words_is_read_as_fields(saved):
    [[groups], [age]] = StudyView.open(saved, "bridge").calls(0.05)
    assert (groups.contrast, groups.span, groups.adjusted_for) == ("groups", [], [])
    assert (age.contrast, age.span, age.adjusted_for) == ("ends", [30.5, 69.5], ["condition"])
