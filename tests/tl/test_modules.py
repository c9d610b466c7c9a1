from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from toy import PANEL, assert_same, make_cells, snapshot

import scbdgm as bd
from scbdgm import _store

TRUE_MODULES = [PANEL[:3], PANEL[3:6]]


def as_sets(modules):
    return sorted(map(sorted, modules))


def test_modules_are_the_genes_that_share_a_factor(cells):
    bd.tl.bridge(cells, PANEL)
    for getter in (bd.get.modules, bd.get.membership, bd.tl.score_modules):
        with pytest.raises(ValueError, match=r"Run `tl\.modules`"):
            getter(cells)
    bd.tl.modules(cells, fdr=0.01)
    modules = bd.get.modules(cells)
    assert (list(modules), as_sets(modules.values())) == (["0", "1"], TRUE_MODULES)
    assert cells.var["bridge_module"].isna().sum() == 6
    bd.tl.modules(cells, fdr=0.01, min_size=4)
    assert bd.get.modules(cells) == {}
    assert bd.get.membership(cells).empty


def test_membership_names_the_same_modules_and_survives_saving(cells, tmp_path):
    cells.var["symbol"] = cells.var_names.str.replace("Gene", "g/")
    bd.tl.bridge(cells, PANEL, gene_symbols="symbol")
    bd.tl.modules(cells, fdr=0.01)
    members = bd.get.membership(cells)
    by_name = members.groupby("source", sort=False)
    assert by_name["target"].agg(list).tolist() == list(bd.get.modules(cells).values())
    assert by_name["weight"].is_monotonic_decreasing.all()
    assert [name for name, _ in by_name] == ["_".join(genes).replace("Gene", "g-") for _, genes in by_name["target"]]
    assert members.attrs["background"] == PANEL
    symbols = bd.get.membership(cells, symbols=True)
    assert list(symbols["target"]) == list(cells.var["symbol"][members["target"]])
    assert symbols.attrs["background"] == list(cells.var["symbol"][PANEL])
    cells.write_h5ad(tmp_path / "saved.h5ad")
    assert_same(bd.get.membership(ad.read_h5ad(tmp_path / "saved.h5ad")), members)


def test_score_genes_takes_them_also_with_symbols(cells):
    cells.var["symbol"] = cells.var_names.str.lower()
    bd.tl.bridge(cells, PANEL, gene_symbols="symbol")
    bd.tl.modules(cells, fdr=0.01)
    genes = bd.get.modules(cells)["0"]
    sc.tl.score_genes(cells, genes, gene_pool=PANEL, n_bins=2)
    assert np.corrcoef(cells.obs["score"], cells.to_df()[genes].mean(axis=1))[0, 1] > 0.8


def test_negative_edges_join_nothing():
    adata = ad.AnnData(bd.sim.all_negative(10).sample(2000, rng=0))
    bd.tl.bridge(adata, qc=False, normalize=False, adjust_depth=False)
    assert np.sum(bd.get.edges(adata, fdr=0.001)["z"] < 0) >= 3
    bd.tl.modules(adata, fdr=0.001, min_size=2)
    assert bd.get.modules(adata) == {}


def test_one_group_a_copy_and_a_view(study):
    del study.var["bridge_ctrl_module"], study.var["bridge_stim_module"]
    before = snapshot(study)
    copied, view = bd.tl.modules(study, "stim", fdr=0.01, copy=True), study[:, ::-1]
    bd.tl.modules(view, "stim", fdr=0.01)
    assert_same(snapshot(study), before)
    assert "bridge_ctrl_module" not in copied.var
    for adata in (copied, view):
        assert as_sets(bd.get.modules(adata, "stim").values()) == TRUE_MODULES


def test_genes_that_are_gone_are_left_out(study):
    fewer = study[:, 1:].copy()
    with pytest.warns(UserWarning, match="no longer in `var`"):
        members = bd.get.membership(fewer, "stim")
    assert PANEL[0] not in {*members["target"], *members.attrs["background"]}
    with pytest.warns(UserWarning, match="no longer in `var`"):
        bd.tl.modules(fewer, fdr=0.01)
    assert list(fewer.var["bridge_stim_module"].dropna().index) == TRUE_MODULES[1]


def test_the_users_column_of_var_is_kept(cells):
    bd.tl.bridge(cells, PANEL)
    cells.var["bridge_module"] = "mine"
    before = snapshot(cells)
    with pytest.raises(ValueError, match="would be overwritten"):
        bd.tl.modules(cells)
    assert_same(snapshot(cells), before)


def test_a_comparisons_modules_are_the_default(cells):
    bd.tl.bridge(cells, PANEL, groupby="condition", sample_key="donor")
    bd.tl.modules(cells)
    assert list(bd.get.membership(cells)["group"].unique()) == ["ctrl", "stim"]
    bd.tl.compare(cells, "stim", "ctrl", gene_sets={"a/b": PANEL[4:9]})
    assert bd.get.membership(cells).iloc[:, :3].to_dict("list") == {
        "source": ["a/b"] * 5,
        "target": PANEL[4:9],
        "weight": [1] * 5,
    }
    assert bd.get.membership(cells, "ctrl")["source"].nunique() == 2
    bd.tl.score_modules(cells)
    assert list(cells.obsm["bridge_modules"]) == ["a_b"]


def test_a_network_without_correlations_gets_modules_from_its_edges(cells):
    bd.tl.bridge(cells, PANEL)
    study = _store.read_study(cells, "bridge")
    [result] = study.select()
    as_in_format_1 = replace(result, networks=[replace(result.networks[0], pair_ranking=None)])
    _store.update(cells, "bridge", study.with_subsets([as_in_format_1]))
    bd.tl.modules(cells, fdr=0.001)
    assert bd.get.modules(cells) == {"0": PANEL[:3], "1": PANEL[3:6]}
    assert as_sets(bd.get.membership(cells).groupby("source")["target"].agg(list)) == TRUE_MODULES
    bd.tl.score_modules(cells)
    assert cells.obsm["bridge_modules"].shape == (480, 2)


@pytest.fixture(scope="module")
def _scored():
    adata = make_cells()
    bd.tl.bridge(adata, PANEL, mask_obs=np.arange(480) >= 10)
    bd.tl.modules(adata, fdr=0.01)
    bd.tl.score_modules(adata)
    return adata


@pytest.fixture
def scored(_scored):
    return _scored.copy()


def test_scores_are_weighted_means_of_log_normalised_counts(scored, tmp_path):
    used, depth = scored.obs["bridge_used"], scored.obs["bridge_depth"]
    target_sum = _store.read_subset(scored, "bridge").networks[0].target_sum
    logged = np.log1p(scored.to_df().div(depth, axis=0) * target_sum)
    scores = scored.obsm["bridge_modules"]
    for name, members in bd.get.membership(scored).groupby("source"):
        expected = np.average(logged[members["target"]], axis=1, weights=members["weight"])
        np.testing.assert_allclose(scores[name], np.where(used, expected, np.nan), rtol=1e-5)
        pd.testing.assert_series_equal(scored.obs[name], scores[name])
    assert scores.shape[1] == 2
    scored.write_h5ad(tmp_path / "saved.h5ad")
    reopened = ad.read_h5ad(tmp_path / "saved.h5ad")
    bd.tl.score_modules(reopened)
    assert_same(reopened.obsm["bridge_modules"], scores)


def test_scores_replace_earlier_scores_and_nothing_else(scored):
    first, second = scored.obsm["bridge_modules"]
    scored.obs[first] = "mine"
    scored.obsm["taken"] = np.zeros((480, 2))
    before = snapshot(scored)
    for options, remedy in (({}, "prefix"), ({"key_added": "taken"}, "key_added"), ({"prefix": "a/"}, "slashes")):
        with pytest.raises(ValueError, match=remedy):
            bd.tl.score_modules(scored, **options)
    assert_same(snapshot(scored), before)
    bd.tl.score_modules(scored, prefix="m_")
    assert set(scored.obs) - set(before["obs"]) == {f"m_{first}", f"m_{second}"}
    assert second not in scored.obs
    assert set(scored.obs[first]) == {"mine"}


def test_no_module_gives_a_warning_and_an_empty_table(scored, tmp_path):
    bd.tl.modules(scored, min_size=9)
    with pytest.warns(UserWarning, match="no module"):
        bd.tl.score_modules(scored)
    assert scored.obsm["bridge_modules"].shape == (480, 0)
    scored.write_h5ad(tmp_path / "saved.h5ad")


def test_each_level_has_its_own_modules_and_scores(cells):
    bd.tl.bridge(cells, PANEL, within="condition")
    bd.tl.modules(cells, fdr=0.01, within="stim")
    assert set(bd.get.membership(cells)["within"]) == {"stim"}
    bd.tl.modules(cells, fdr=0.01)
    assert as_sets(bd.get.modules(cells, within="ctrl").values()) == TRUE_MODULES
    bd.tl.score_modules(cells)
    scores = cells.obsm["bridge_modules"]
    assert [name.split("_")[0] for name in scores] == ["ctrl", "ctrl", "stim", "stim"]
    assert scores.iloc[:, 0].notna().equals(cells.obs["bridge_used"] & (cells.obs["condition"] == "ctrl"))


def test_decoupler_takes_the_table_as_it_is(scored):
    decoupler = pytest.importorskip("decoupler")
    adata = scored[scored.obs["bridge_used"]].copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    decoupler.mt.waggr(adata, bd.get.membership(adata), tmin=3, times=0)
    for name, ours in adata.obsm["bridge_modules"].items():
        assert np.corrcoef(adata.obsm["score_waggr"][name], ours)[0, 1] > 0.95


def test_gseapy_takes_a_module_with_its_background(scored):
    gseapy = pytest.importorskip("gseapy")
    members = bd.get.membership(scored)
    genes = members.groupby("source")["target"].agg(list).iloc[0]
    gene_sets = {"true": [*genes, "not fitted"]}
    table = gseapy.enrich(genes, gene_sets, background=members.attrs["background"], no_plot=True).results
    # Of the 165 ways to draw three of eleven genes, one gives this set.
    assert table["P-value"].tolist() == [pytest.approx(1 / 165)]
