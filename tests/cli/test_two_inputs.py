from pathlib import Path

import anndata as ad
import numpy as np
import pytest
import toy
from scipy import sparse

import scbdgm as bd

PANEL = ",".join(toy.PANEL)


@pytest.fixture
def halves(cells):
    return [cells[cells.obs["condition"] == name].copy() for name in ("ctrl", "stim")]


@pytest.fixture
def joined(run, save):
    def fit(ctrl, stim, flags=""):
        save(ctrl, "ctrl.h5ad")
        save(stim, "stim.h5ad")
        messages = run(f"fit ctrl.h5ad stim.h5ad -o out {flags}").err
        return ad.read_h5ad("out/result.h5ad"), messages

    return fit


def totals(adata):
    return np.asarray(adata.X.sum(axis=1)).ravel()


def test_two_files_equal_one_wherever_they_keep_counts(cells, halves, joined):
    ctrl, stim = halves
    stim = stim[:, ::-1].copy()
    stim.layers["counts"], stim.X = stim.X.toarray(), stim.X.log1p()
    adata, messages = joined(ctrl, stim, f"--genes {PANEL}")
    toy.assert_same_edges(bd.get.edges(adata), toy.fitted_edges(cells, groupby="condition"), 1e-5)
    [warning] = [line for line in messages.splitlines() if "warning" in line]
    assert warning.startswith("warning: Only 12 genes tell the cells' state")


def test_direction_follows_the_reference_not_the_order(run, save, halves, study):
    for half, name in zip(halves, ("ctrl", "stim"), strict=True):
        Path(name).mkdir()
        save(half, f"{name}/counts.h5ad")
    run(f"compare stim/counts.h5ad ctrl/counts.h5ad --reference ctrl --genes {PANEL} --sample-key donor -o out")
    found, expected = (bd.get.differences(one) for one in (ad.read_h5ad("out/result.h5ad"), study))
    np.testing.assert_allclose(found["delta"], expected["delta"], atol=1e-4)


def test_whole_totals_are_kept_where_genes_differ(halves, joined):
    ctrl, stim = halves
    stim.obs["total_counts"] = totals(stim)
    padding = ad.AnnData(sparse.csr_matrix((ctrl.n_obs, 10_000), dtype=np.float32), ctrl.obs[[]])
    adata, messages = joined(ad.concat([ctrl, padding], axis=1), stim[:, :8])
    assert list(adata.var_names) == toy.PANEL[:8]
    np.testing.assert_array_equal(adata.obs["bridge_library_size"], np.r_[totals(ctrl), totals(stim)])
    assert "warning: Left out 10,004 of 10,012 genes, which only ctrl.h5ad has: Gene08" in messages


def test_totals_over_different_panels_are_not_mixed(halves, joined):
    ctrl, stim = halves
    adata, messages = joined(ctrl, stim[:, :8])
    np.testing.assert_array_equal(adata.obs["bridge_library_size"], np.r_[totals(ctrl[:, :8]), totals(stim[:, :8])])
    assert "warning: Library sizes are the totals over the 8 shared genes" in messages


@pytest.mark.parametrize("tables", ["ctrl.csv stim.csv", "both.csv"])
def test_clashing_barcodes_keep_their_own_annotations(halves, joined, tables):
    ctrl, stim = halves
    stim.obs_names = ctrl.obs_names
    both = "cell,origin\n"
    for name in ("ctrl", "stim"):
        Path(f"{name}.csv").write_text("cell,origin\n" + "".join(f"{cell},{name}\n" for cell in ctrl.obs_names))
        both += "".join(f"{name}_{cell},{name}\n" for cell in ctrl.obs_names)
    Path("both.csv").write_text(both)
    adata, messages = joined(ctrl, stim, f"--obs {tables}")
    assert "warning: 240 cell names are in both inputs" in messages
    assert adata.obs_names.is_unique
    assert list(adata.obs["origin"]) == ["ctrl"] * 240 + ["stim"] * 240


def test_annotations_that_disagree(halves, joined):
    ctrl, stim = halves
    ctrl.obs["batch"], stim.obs["batch"], ctrl.obs["kept"] = 1, "x", True
    ctrl.var["highly_variable"] = np.arange(12) < 3
    adata, messages = joined(ctrl, stim, "--labels a b")
    assert list(adata.obs["batch"].unique()) == ["1", "x"]
    assert list(adata.obs["condition"].unique()) == ["ctrl", "stim"]
    assert list(bd.get.summary(adata)["group"]) == ["a", "b"]
    assert adata.var["bridge_used"].sum() > 3
    assert "chosen anew" in messages


def test_inputs_that_are_no_two_conditions(run, saved, save):
    Path("link.h5ad").symlink_to("cells.h5ad")
    assert "same file" in run("fit cells.h5ad link.h5ad -o out", code=1).err
    saved.var_names = saved.var_names.str.lower()
    save(saved, "mouse.h5ad")
    assert "share fewer than two genes" in run("fit cells.h5ad mouse.h5ad -o out", code=1).err
