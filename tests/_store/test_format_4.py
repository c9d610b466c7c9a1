"""A result saved in format version 4 must open in every release. Neither the file nor these values may change."""

import anndata as ad
import pytest

import scbdgm as bd
from scbdgm._results import StudyView

from .test_format_2 import load


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return load(4, tmp_path_factory.mktemp("format"))


@pytest.mark.parametrize(
    ("getter", "term", "expected"),
    [
        ("edges", {}, {"gene_b": "gene24", "evidence": "state", "donors_agreeing": 1, "donor_share": 0.310563}),
        ("pairs", {}, {"estimate": 0.133093, "padj_direct": 1, "via": "gene21, gene24, gene19"}),
        ("findings", {}, {"test": "activity", "feature": "gene21_gene24_gene23", "delta": 0.574684}),
        ("overview", {}, {"pval": 0.000176, "n_coherence": 2, "n_genes": 4, "n_pairs": 0}),
        ("rewiring", {}, {"gene": "gene32", "lost": "gene35_gene34_gene37", "coupling_reference": 0.430505}),
        ("ties", {}, {"gene": "gene33", "delta": -0.647962, "donor_share": 0.140202}),
        ("donor_values", {}, {"donor": "donor4", "name": "gene0", "value": 0.101056}),
        ("module_differences", {"term": "age"}, {"module": "up/down", "test": "coherence", "delta": -0.071643}),
    ],
)
def test_first_rows(saved, getter, term, expected):
    row = getattr(bd.get, getter)(saved, **term).iloc[0]
    assert row["within"] == "CD4/CD8"
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)


def test_its_design_is_stored_as_fields(saved):
    assert saved.uns["bridge"]["format_version"] == 4
    [_, [age]] = StudyView.open(saved, "bridge").calls(0.05)
    assert (age.contrast, age.span, age.adjusted_for, age.release) == ("ends", [30.5, 69.5], ["condition"], "0.4.0")


def test_an_older_fit_cannot_tell_direct_edges_but_can_be_compared(tmp_path):
    older = load(3, tmp_path)
    assert "padj_direct" not in bd.get.edges(older)
    with pytest.raises(ValueError, match=r"did not test edges given the cells' state.*Run `tl\.bridge` again"):
        bd.get.edges(older, evidence="direct")
    bd.tl.compare(older, "control", "disease")
    assert {"gene30", "gene31", "gene32", "gene33"} <= set(bd.get.rewiring(older).query("padj <= 0.05")["gene"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_discovery_of_an_earlier_release_can_be_replicated(version, tmp_path):
    older = load(version, tmp_path)
    adata = ad.AnnData(
        older.X, older.obs.loc[:, ~older.obs.columns.str.startswith("bridge")], older.var[[]], layers=older.layers
    )
    bd.tl.replicate(adata, older)
    edges = bd.get.replication(adata, "edges").dropna(subset="estimate")
    assert (edges["estimate"] * edges["estimate_discovery"] > 0).mean() > 0.9
