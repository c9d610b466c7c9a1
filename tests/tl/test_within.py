"""A study of several cell types."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toy import assert_same, assert_same_edges, snapshot

import scbdgm as bd

DESIGN = {"groupby": "condition", "sample_key": "donor"}
GETTERS = ("summary", "genes", "edges", "overview", "module_differences", "rewiring", "differences", "donor_values")


@pytest.fixture(scope="module")
def _study():
    changed = bd.sim.changed_programs(60, 150, n_donors=4)
    same = bd.sim.changed_programs(60, 60, n_donors=8, rng=1)[:480].copy()
    same.obs["condition"] = np.repeat(["control", "disease"], 240)
    types = {"CD4/CD8": changed, "B": same, "two donors": changed[520:680], "rare": changed[:9]}
    adata = ad.concat(types, label="type", index_unique="-")
    with pytest.warns(UserWarning, match="not fitted: 'rare' .Too few cells"):
        bd.tl.bridge(adata, within="type", **DESIGN)
    with pytest.warns(UserWarning, match="Not compared: 'disease' within 'two donors'"):
        bd.tl.compare(adata, "disease", "control")
    return adata


@pytest.fixture
def study(_study):
    return _study.copy()


def test_each_level_is_a_study_of_its_own(study):
    alone = study[study.obs["type"] == "B"].copy()
    bd.tl.bridge(alone, bd.pp.select_genes(alone, 60, groupby="condition"), **DESIGN)
    bd.tl.compare(alone, "disease", "control")
    assert_same_edges(bd.get.edges(study, within="B"), bd.get.edges(alone))
    np.testing.assert_allclose(bd.get.rewiring(study, within="B")["z"], bd.get.rewiring(alone)["z"], atol=1e-4)
    assert (study.varp["bridge_B_control"] != alone.varp["bridge_control"]).nnz == 0
    assert study.obs.groupby("type", observed=True)["bridge_used"].all().tolist() == [True, True, True, False]


def test_the_overview_lists_every_level(study):
    overview = bd.get.overview(study).set_index("within")
    assert overview["padj"]["CD4/CD8"] < 0.01 < overview["padj"]["B"]
    assert overview["skipped"].str[:14].to_dict() == {
        "CD4/CD8": "",
        "B": "",
        "two donors": "Too few donors",
        "rare": "Too few cells:",
    }
    assert bd.get.overview(study, within="rare")["within"].tolist() == ["rare"]


def test_error_rates_hold_across_levels(study):
    table = bd.get.rewiring(study).dropna(subset="pval")
    assert set(table["within"]) == {"CD4/CD8", "B"}
    np.testing.assert_allclose(table["padj"], stats.false_discovery_control(table["pval"]))


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
def test_it_survives_a_file(study, tmp_path, suffix):
    getattr(study, f"write_{suffix}")(tmp_path / f"study.{suffix}")
    loaded = getattr(ad, f"read_{suffix}")(tmp_path / f"study.{suffix}")
    for name in GETTERS:
        pd.testing.assert_frame_equal(getattr(bd.get, name)(loaded), getattr(bd.get, name)(study))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda adata: bd.get.adjacency(adata, "control"), "Name one subset with `within`.*CD4/CD8, B"),
        (lambda adata: bd.get.edges(adata, within="rare"), "'rare' was not fitted. Too few cells"),
        (lambda adata: bd.get.rewiring(adata, within="two donors"), "not compared.*Too few donors"),
        (lambda adata: bd.get.overview(adata, within="T"), "no subset 'T'"),
        (lambda adata: bd.tl.bridge(adata, within="condition", **DESIGN), "another column"),
        (lambda adata: bd.tl.bridge(adata, within="type", mask_obs=adata.obs["type"] == "rare"), "No subset of 'type'"),
    ],
)
def test_refusals_change_nothing(study, call, message):
    before = snapshot(study)
    with pytest.raises(ValueError, match=message):
        call(study)
    assert_same(snapshot(study), before)


def test_a_warning_that_many_levels_give_comes_once(cells):
    cells.obs["type"] = pd.Categorical(np.arange(480) // 80)
    cells.X = cells.X.multiply(np.arange(12) > 0).tocsr()
    with pytest.warns(UserWarning, match=r"(?s)Gene00 \(never detected.*3 more of this kind") as seen:
        bd.tl.bridge(cells, cells.var_names[:11], within="type")
    assert sum("never detected" in str(warning.message) for warning in seen) == 1


def test_a_refit_removes_every_levels_matrices(study):
    bd.tl.bridge(study)
    assert list(study.varp) == ["bridge"]
