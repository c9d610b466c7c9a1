import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from toy import PANEL, assert_same, snapshot

import scbdgm as bd

TRUE_MODULES = [PANEL[:3], PANEL[3:6]]


def test_modules_are_the_genes_that_share_a_factor(cells):
    bd.tl.bridge(cells, PANEL)
    with pytest.raises(ValueError, match=r"Run `scbdgm\.tl\.modules`"):
        bd.get.modules(cells)
    bd.tl.modules(cells, fdr=0.01)
    assert bd.get.modules(cells) == {"0": PANEL[:3], "1": PANEL[3:6]}
    assert cells.var["bridge_module"].isna().sum() == 6
    bd.tl.modules(cells, fdr=0.01, min_size=4)
    assert bd.get.modules(cells) == {}


def test_score_genes_takes_them_also_with_symbols(cells):
    cells.var["symbol"] = cells.var_names.str.lower()
    bd.tl.bridge(cells, PANEL, gene_symbols="symbol")
    bd.tl.modules(cells, fdr=0.01)
    sc.tl.score_genes(cells, bd.get.modules(cells)["0"], gene_pool=PANEL, n_bins=2)
    assert np.corrcoef(cells.obs["score"], cells.to_df()[PANEL[:3]].mean(axis=1))[0, 1] > 0.8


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
        assert sorted(map(sorted, bd.get.modules(adata, "stim").values())) == TRUE_MODULES
