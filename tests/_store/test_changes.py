"""What was derived from a fit is right, gone or warned of, whatever happens to the fit or the object."""

import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from toy import PANEL, assert_same, make_cells, snapshot

import scbdgm as bd

from .test_format_2 import load

SETS = {"first": ["Gene00", "Gene01", "Gene02"], "outside": ["Gene03", "Gene04", "Gene05", "Gene10"]}
OF_TESTS = ["overview", "rewiring", "ties", "module_differences", "module_links", "donor_values", "membership"]
GETTERS = ["summary", "genes", "edges", "pairs", "hubs", *OF_TESTS]


@pytest.fixture(scope="module")
def _scored():
    adata = make_cells(640)
    adata.obs["type"] = np.repeat(["0", "1"], 320)
    adata.obs["donor"] = [f"d{cell % 8}" for cell in range(640)]
    adata.obs["age"] = 20 + np.arange(640) % 8 * 5
    adata.obs["cycle"] = np.random.default_rng(0).normal(size=640)
    bd.tl.bridge(adata, PANEL[:10], within="type", groupby="condition", sample_key="donor", covariates=["cycle"])
    bd.tl.modules(adata)
    bd.tl.associate(adata, "age", gene_sets=SETS)
    bd.tl.score_modules(adata)
    return adata


@pytest.fixture
def scored(_scored):
    return _scored.copy()


def warnings_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return [str(one.message) for one in caught if one.category is UserWarning]


@pytest.mark.parametrize(
    ("column", "change", "made"),
    [
        ("type", {"0": "B", "1": "T"}, "the fit"),
        ("type", {"0": "1", "1": "0"}, "the fit"),
        ("condition", {"ctrl": "stim", "stim": "ctrl"}, "the fit"),
        ("donor", lambda donor: donor.replace("d1", "d3"), "the fit"),
        ("cycle", abs, "the fit"),
        ("age", lambda age: 100 - age, "the test of 'age'"),
    ],
)
def test_a_changed_column_is_named(scored, column, change, made):
    expected = bd.get.module_differences(scored)
    scored.obs[column] = scored.obs[column].map(change)
    with pytest.warns(UserWarning, match=rf"obs\['{column}'\] changed since {made}\."):
        assert_same(bd.get.module_differences(scored), expected)


def test_every_reader_warns_once_of_labels_and_of_genes(scored):
    changed = scored[:, 1:].copy()
    changed.obs["type"] = changed.obs["type"].to_numpy()[::-1]
    readers = [*(getattr(bd.get, name) for name in GETTERS), bd.tl.score_modules, bd.pl.overview]
    for reader in readers:
        genes, labels = warnings_of(reader, changed)
        assert "Gene00" in genes
        assert "obs['type'] changed" in labels


def test_order_names_of_cells_and_types_of_columns_are_no_change(scored, tmp_path, caplog):
    moved = scored[np.random.default_rng(0).permutation(640)].copy()[:, ::-1].copy()
    moved.obs_names = "new" + moved.obs_names
    moved.obs = moved.obs.astype({"type": int, "age": str, "cycle": np.float32, "condition": object})
    moved.write_h5ad(tmp_path / "moved.h5ad")
    moved = ad.read_h5ad(tmp_path / "moved.h5ad")
    caplog.clear()
    assert warnings_of(bd.get.overview, moved) == caplog.messages == []
    expected = moved.obsm["bridge_modules"]
    bd.tl.score_modules(moved)
    pd.testing.assert_frame_equal(moved.obsm["bridge_modules"], expected, check_column_type=False)


def test_fewer_cells_are_mentioned_and_their_labels_still_checked(scored, caplog):
    fewer = scored[::3].copy()
    assert warnings_of(bd.get.summary, fewer) == []
    assert f"describes the {scored.obs['bridge_used'].sum()} cells that were fitted" in caplog.text
    fewer.obs["condition"] = fewer.obs["condition"].str.upper()
    with pytest.warns(UserWarning, match=r"obs\['condition'\] changed"):
        bd.get.summary(fewer)


@pytest.mark.parametrize("column", ["bridge_used", "bridge_library_size", "type"])
def test_tables_need_no_column_of_obs(scored, column):
    expected = bd.get.edges(scored)
    scored.obs[column] = [["a list"]] * 640
    with pytest.warns(UserWarning, match="now holds something else"):
        assert_same(bd.get.edges(scored), expected)
    del scored.obs[column]
    assert_same(bd.get.edges(scored), expected)


def test_a_test_that_is_run_again_is_up_to_date(scored):
    scored.obs["age"] /= 10
    assert warnings_of(bd.tl.associate, scored, "age", gene_sets=SETS) == warnings_of(bd.get.overview, scored) == []
    assert list(scored.obsm["bridge_modules"]) == list(SETS)


def test_a_gene_set_misses_its_members_outside_the_fit(scored):
    with pytest.warns(UserWarning, match="no longer in `var`.*Gene10"):
        bd.tl.score_modules(scored[:, :10].copy())


def test_a_renamed_gene_leaves_its_module_in_every_table(study):
    study.var_names = ["other", *study.var_names[1:]]
    with pytest.warns(UserWarning, match="Gene00"):
        by_number, members = bd.get.modules(study, "ctrl"), bd.get.membership(study, "ctrl")
    assert [gene for genes in by_number.values() for gene in genes] == members["target"].tolist()
    study.var_names = ["Gene01", *study.var_names[1:]]
    assert "has twice: Gene01" in warnings_of(bd.get.edges, study)[1]


def test_missing_genes_leave_the_background_of_labels(study):
    fewer = study[:, :8].copy()
    with pytest.warns(UserWarning, match="no longer in `var`"):
        bd.tl.label_modules(fewer, {"first": SETS["first"]}, fdr=1)
    members = bd.get.membership(fewer, "ctrl").set_index("target")
    assert members["label_padj"]["Gene00"] == pytest.approx(2 / 56)  # two modules, and 56 ways to draw 3 of 8


def test_a_new_fit_leaves_no_scores_of_the_old(study, cells, caplog):
    bd.tl.score_modules(study)
    for adata in (study, cells):
        bd.tl.bridge(adata, PANEL[:7])
    assert_same(snapshot(study), snapshot(cells))
    assert not study.obsm
    assert "Removed the scores in obsm['bridge_modules']" in caplog.text


@pytest.mark.parametrize(
    ("group", "call", "stay"),
    [
        ("ctrl", lambda adata: bd.tl.modules(adata, min_size=4), False),
        ("ctrl", lambda adata: bd.tl.modules(adata, "stim", min_size=4), True),
        ("ctrl", bd.tl.modules, True),
        (None, lambda adata: bd.tl.compare(adata, "stim", "ctrl", gene_sets=SETS), False),
        (None, lambda adata: bd.tl.label_modules(adata, SETS), True),
        (None, lambda adata: bd.tl.bridge(adata, PANEL[:4], key_added="other"), True),
    ],
)
def test_scores_last_as_long_as_their_modules(study, group, call, stay):
    bd.tl.score_modules(study, group)
    first, second = study.obsm["bridge_modules"]
    study.obs[second] *= 2  # and so is the user's
    call(study)
    assert ("bridge_modules" in study.obsm) == ("bridge_modules" in study.uns) == (first in study.obs) == stay
    assert second in study.obs


def test_scores_in_a_place_of_the_users_stay_with_one_warning(study):
    bd.tl.score_modules(study, key_added="mine")
    expected = study.obsm["mine"]
    with pytest.warns(UserWarning, match=r"obsm\['mine'\].*no longer has"):
        bd.tl.bridge(study, PANEL[:4])
    assert warnings_of(bd.tl.bridge, study, PANEL[:4]) == []
    pd.testing.assert_frame_equal(study.obs[expected.columns], expected, check_exact=True, check_column_type=False)


def test_what_outlived_its_record_is_named_by_the_next_fit(study):
    bd.tl.score_modules(study)
    joined = ad.concat([study[:200], study[200:]], merge="same")
    with pytest.warns(UserWarning, match=r"earlier fit.*var\['bridge_ctrl_module'\].*obsm\['bridge_modules'\]"):
        bd.tl.bridge(joined, PANEL[:4])


def test_scores_of_format_2_go_with_their_modules(study):
    bd.tl.score_modules(study, "ctrl")
    study.uns["bridge_modules"] = {"module_score_columns": study.uns["bridge_modules"]["module_score_columns"]}
    bd.tl.modules(study)
    assert "bridge_modules" in study.obsm
    bd.tl.modules(study, min_size=4)
    assert "bridge_modules" not in study.obsm


@pytest.mark.parametrize("version", [1, 2, 3])
def test_results_without_checksums_notice_renamed_labels(version, tmp_path):
    adata = load(version, tmp_path)
    assert warnings_of(bd.get.summary, adata) == []
    groupby = adata.uns["bridge"]["params"]["groupby"]
    adata.obs[groupby] = adata.obs[groupby].astype(str) + "+"
    with pytest.warns(UserWarning, match="changed since the fit"):
        bd.get.summary(adata)
