"""A result saved in format version 2 must open in every release. Neither the file nor these values may change."""

import gzip
from pathlib import Path

import anndata as ad
import pytest

import scbdgm as bd
from scbdgm._results import StudyView


def load(version, folder):
    path = folder / "saved.h5ad"
    path.write_bytes(gzip.decompress((Path(__file__).parents[1] / f"data/format_{version}.h5ad.gz").read_bytes()))
    return ad.read_h5ad(path)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return load(2, tmp_path_factory.mktemp("format"))


@pytest.mark.parametrize(
    ("getter", "expected"),
    [
        ("summary", {"group": "control", "n_cells": 480, "n_edges": 27, "n_significant": 11, "target_sum": 2984.5}),
        (
            "edges",
            {"gene_b": "gene19", "estimate": 0.196379, "padj": 0.003469, "score": 0.078848, "evidence": "direct"},
        ),
        ("membership", {"source": "gene19_gene18_gene16", "target": "gene19", "weight": 0.487766}),
        ("overview", {"n_donors_group": 4, "pval": 0.494675, "n_activity": 1, "n_genes": 0}),
        ("module_differences", {"test": "activity", "n_genes": 6, "delta": 0.470218, "padj": 0.002420}),
        ("rewiring", {"gene": "gene18", "coupling_group": 0.383626, "padj": 0.717926, "expression_change": 0.896606}),
        ("differences", {"gene_a": "gene18", "gene_b": "gene2", "delta": -0.100974, "padj": 0.866598}),
        ("donor_values", {"donor": "donor0", "test": "coupling", "name": "gene0", "value": 0.216197, "se": 0.079361}),
    ],
)
def test_first_rows(saved, getter, expected):
    row = getattr(bd.get, getter)(saved).iloc[0]
    assert row["within"] == "CD4/CD8"
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)


def test_levels_without_a_test_and_modules(saved):
    assert saved.uns["bridge"]["format_version"] == 2
    assert bd.get.overview(saved)["skipped"].str[:14].tolist() == ["", "Too few donors", "Too few cells:"]
    assert bd.get.modules(saved, "control", within="CD4/CD8")["0"][:3] == ["gene18", "gene16", "gene19"]


@pytest.mark.filterwarnings("ignore:Not compared")
def test_it_can_still_be_compared(saved):
    again = bd.tl.compare(saved, "control", "disease", copy=True)
    old, new = (bd.get.differences(data).set_index(["gene_a", "gene_b"])["delta"] for data in (saved, again))
    assert new["gene18", "gene2"] == pytest.approx(-old["gene18", "gene2"], abs=0.02)
    assert len(bd.get.ties(again))


def test_its_test_of_genes_is_said_to_be_the_older_one(saved):
    with pytest.warns(UserWarning, match="older test of genes"):
        columns = list(bd.get.rewiring(saved))
    assert columns[:3] + columns[-7:-4] == ["within", "gene", "n_changed", "coupling_group", "coupling_reference", "z"]
    for getter in (bd.get.ties, bd.get.module_links):
        with pytest.raises(ValueError, match=r"Run `tl\.compare` again"):
            getter(saved)


@pytest.mark.filterwarnings("ignore:Not compared|.*older test")
def test_it_stays_whole_when_it_is_stored_again(saved, tmp_path):
    bd.tl.compare(saved, "control", "disease", copy=True).write_h5ad(tmp_path / "new.h5ad")
    new = ad.read_h5ad(tmp_path / "new.h5ad")
    for name in ("edges", "membership", "module_differences", "rewiring", "differences", "donor_values"):
        assert getattr(bd.get, name)(new, "disease").equals(getattr(bd.get, name)(saved, "disease")), name


def test_a_result_of_format_1_stays_whole_when_it_is_stored_again(tmp_path):
    old = load(1, tmp_path)
    bd.tl.compare(old, "control", "AML/ALL", copy=True).write_h5ad(tmp_path / "new.h5ad")
    new = ad.read_h5ad(tmp_path / "new.h5ad")
    assert new.uns["bridge"]["format_version"] == 4
    for getter in (bd.get.edges, bd.get.pairs, bd.get.genes, bd.get.differences, bd.get.rewiring):
        assert getter(new, "AML/ALL").equals(getter(old, "AML/ALL"))
    assert bd.get.rewiring(new, "control")["padj"].notna().all()
    with pytest.raises(ValueError, match="without the activity test"):
        bd.get.module_differences(new, "AML/ALL")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_older_results_keep_their_levels(version, tmp_path):
    adata = load(version, tmp_path)
    genes = bd.get.genes(adata).query("left_out == ''")
    assert genes[["step", "origin"]].drop_duplicates().to_numpy().tolist() == [[1, 0]]
    first, second = genes.iloc[0], genes.iloc[1]
    joint = bd.get.joint_levels(adata, first["gene"], second["gene"], first["group"], within=first.get("within"))
    assert joint["level_a"] @ joint["share"] == pytest.approx(first["mean_level"])


@pytest.mark.parametrize(("version", "release"), [(1, "0.1.0"), (2, "0.2.0"), (3, "0.3.0")])
def test_older_results_name_the_release_that_made_them(version, release, tmp_path):
    study = StudyView.open(load(version, tmp_path), "bridge")
    assert study.settings.version == release
    assert {one.release for call in study.calls(0.05) for one in call} == {release}


def test_its_findings_have_the_words_and_the_warning_of_their_release(saved):
    with pytest.warns(UserWarning, match="older test of genes"):
        [sentence] = bd.get.findings(saved)["sentence"]
    assert sentence.endswith("is higher by 0.47 (mean level)")
