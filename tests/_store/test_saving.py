"""A fit can be saved, and costs the user nothing that was there before."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from toy import PANEL, assert_same, assert_same_edges, fitted_edges, snapshot

import scbdgm as bd


def saved(adata, folder):
    adata.write_h5ad(folder / "result.h5ad")
    return ad.read_h5ad(folder / "result.h5ad")


def test_fit_and_comparison_are_saved_in_turn(cells, study, tmp_path):
    cells.raw = cells.copy()
    bd.tl.bridge(cells, PANEL, groupby="condition", sample_key="donor")
    loaded = saved(cells, tmp_path)
    bd.tl.compare(loaded, "stim", "ctrl")
    assert_same(bd.get.differences(saved(loaded, tmp_path)), bd.get.differences(study))


def test_an_object_from_seuratdisk(cells, plain_edges, tmp_path, caplog):
    raw_var = pd.DataFrame({"_index": cells.var_names}, index=[str(number) for number in range(12)])
    adata = ad.AnnData(cells.X.log1p(), cells.obs, cells.var, raw={"X": cells.X, "var": raw_var})
    bd.tl.bridge(adata, PANEL, copy=True)
    assert list(adata.raw.var) == ["_index"]
    bd.tl.bridge(adata, PANEL)
    assert "Renamed raw.var['_index']" in caplog.text
    loaded = saved(adata, tmp_path)
    assert_same_edges(bd.get.edges(loaded), plain_edges)
    assert_same_edges(fitted_edges(loaded), plain_edges)


def test_a_128_bit_seed(cells, tmp_path):
    bd.tl.bridge(cells, PANEL, rng=2**127 + 1)
    assert int(saved(cells, tmp_path).uns["bridge"]["params"]["rng"]) == 2**127 + 1


def test_a_column_that_cannot_be_saved_is_named_before_the_fit(cells):
    cells.obs["age"] = pd.cut(np.arange(480), 3)
    with pytest.warns(UserWarning, match=r"cannot be saved.*obs\['age'\]"), pytest.raises(ValueError, match="layer"):
        bd.tl.bridge(cells, PANEL, layer="absent")


def test_concat_keeps_a_fit_without_normalising(cells):
    edges = fitted_edges(cells, normalize=False)
    joined = ad.concat([cells[:200].copy(), cells[200:].copy()], uns_merge="same")
    assert_same(bd.get.edges(joined), edges)


@pytest.mark.parametrize("place", ["obs.mine_used", "obs.mine_library_size", "obs.mine_depth", "var.mine_used"])
def test_the_users_columns_are_not_overwritten(cells, place):
    slot, name = place.split(".")
    getattr(cells, slot)[name] = True
    before = snapshot(cells)
    with pytest.raises(ValueError, match=rf"{slot}\['{name}'\] holds something else"):
        bd.tl.bridge(cells, PANEL, key_added="mine")
    assert_same(snapshot(cells), before)


def test_the_users_matrices_and_modules_are_kept(cells):
    cells.varp["corr"], cells.var["bridge_ctrl_module"] = np.eye(12), "mine"
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"the weights are in varp\['corr_2'\]"):
            bd.tl.bridge(cells, PANEL, key_added="corr")
        bd.tl.bridge(cells, PANEL, groupby="condition")
        bd.tl.modules(cells)
    np.testing.assert_array_equal(cells.varp["corr"], np.eye(12))
    assert set(cells.var["bridge_ctrl_module"]) == {"mine"}
    assert set(cells.varp) == {"corr", "corr_2", "bridge_ctrl_2", "bridge_stim"}


def test_what_is_left_of_a_fit_is_replaced(cells):
    bd.tl.bridge(cells, PANEL)
    del cells.uns["bridge"]
    bd.tl.bridge(cells, PANEL[:6])
    assert list(cells.varp) == ["bridge"]
    assert cells.varp["bridge"][6:].nnz == 0


@pytest.mark.parametrize("call", [lambda a: bd.tl.bridge(a, PANEL[:6]), lambda a: bd.tl.compare(a, "ctrl", "stim")])
def test_an_interrupted_write_is_undone(study, call, monkeypatch):
    def interrupt(adata):
        raise KeyboardInterrupt

    before = snapshot(study)
    monkeypatch.setattr("scbdgm._store._slots.make_savable", interrupt)
    with pytest.raises(KeyboardInterrupt):
        call(study)
    assert_same(snapshot(study), before)


def test_columns_named_like_methods_of_lazy_tables(cells, plain_edges):
    cells.obs["compute"] = cells.obs["to_memory"] = cells.var["xindexes"] = "a"
    assert_same_edges(fitted_edges(cells), plain_edges)
