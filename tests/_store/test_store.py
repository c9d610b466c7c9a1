"""Results survive files, subsetting, joining and refitting."""

import anndata as ad
import numpy as np
import pytest
from toy import PANEL, assert_same, assert_same_edges, fitted_edges, read_everything, snapshot

import scbdgm as bd


def saved(adata, path):
    adata.write_zarr(path) if path.suffix == ".zarr" else adata.write_h5ad(path)
    return ad.read_zarr(path) if path.suffix == ".zarr" else ad.read_h5ad(path)


@pytest.fixture(params=["result.h5ad", "result.zarr"])
def path(request, tmp_path):
    return tmp_path / request.param


def test_everything_survives_a_file_with_awkward_labels(cells, path):
    labels = ["CD4/CD8", "cd4_cd8", "../naïve T"]
    cells.obs["type"] = np.repeat(labels, 160)
    with pytest.warns(UserWarning, match="XIST|held-out"):
        bd.tl.bridge(cells, [*PANEL, "XIST"], groupby="type", covariates=["donor"], lam="cv", cv_lams=(0.2, 0.05, 0.01))
    bd.tl.compare(cells, labels[0], labels[1])
    bd.tl.modules(cells, fdr=None)
    expected = read_everything(cells, cv=True, compared=True)
    loaded = saved(cells, path)
    assert_same(read_everything(loaded, cv=True, compared=True), expected)
    assert len({name.casefold() for name in loaded.varp}) == 3
    for network in loaded.uns["bridge"]["networks"].values():
        assert_same(loaded.varp[network["varp_key"]], expected[f"group {network['group']}"]["adjacency"])

    bd.tl.compare(loaded, labels[2], labels[1])
    again = saved(loaded, path.with_name("again.h5ad"))
    assert_same(bd.get.differences(again, labels[0]), expected["differences"])


def test_an_empty_network_survives_a_file(cells, path):
    bd.tl.bridge(cells, PANEL, lam=100, family="poisson", normalize=False, max_count=dict.fromkeys(PANEL, 5))
    bd.tl.modules(cells)
    expected = read_everything(cells)
    assert expected["edges"].shape == (0, 15)
    assert expected["hubs"]["degree"].tolist() == [0] * 11
    assert_same(read_everything(saved(cells, path)), expected)


def test_reordering_genes_and_subsetting_cells(study):
    moved = study[:50, ::-1].copy()
    assert_same(bd.get.edges(moved), bd.get.edges(study))
    assert_same(bd.get.adjacency(moved, "ctrl").toarray(), moved.varp["bridge_ctrl"].toarray())


def test_subsetting_genes(study):
    subset, edges = study[:, 1:].copy(), bd.get.edges(study)
    with pytest.warns(UserWarning, match="1 of the fit's 11 genes are no longer in `var`.*Gene00"):
        found = read_everything(subset, compared=True)
    assert_same(found["edges"], edges[edges["gene_a"] != "Gene00"].reset_index(drop=True))
    assert_same(found["group ctrl"]["adjacency"].toarray(), subset.varp["bridge_ctrl"].toarray())
    assert len(found["differences"]) == 45
    assert found["group ctrl"]["nodes"] == PANEL[1:]
    assert set(found["hubs"]["gene"]) == set(found["rewiring"]["gene"]) == set(PANEL[1:])
    with pytest.warns(UserWarning, match="no longer in `var`"):
        bd.get.modules(subset, "ctrl")


def test_renaming_genes(study):
    study.var_names = study.var_names.str.upper()
    with pytest.raises(ValueError, match="None of the fitted genes"):
        bd.get.edges(study)


def test_concat_of_parts(study):
    parts = [study[:200], study[200:]]
    with pytest.raises(ValueError, match="drops `uns` unless `uns_merge`"):
        bd.get.edges(ad.concat(parts))
    joined = ad.concat(parts, uns_merge="same", merge="same")
    assert_same(read_everything(joined, compared=True), read_everything(study, compared=True))


@pytest.mark.parametrize("strategy", ["same", "unique", "first"])
def test_concat_of_different_fits_is_not_read_as_one(cells, study, strategy):
    bd.tl.bridge(cells, PANEL[:8], groupby="donor")
    joined = ad.concat([cells, study], uns_merge=strategy, index_unique="-")
    with pytest.raises(ValueError, match="incomplete or mixed"):
        bd.get.edges(joined)
    assert len(fitted_edges(joined)) >= 6


def test_a_second_fit_leaves_nothing_of_the_first(study, cells):
    for adata in (study, cells):
        bd.tl.bridge(adata, PANEL[:7])
    assert_same(snapshot(study), snapshot(cells))


def test_modules_do_not_outlive_their_fit(cells):
    bd.tl.bridge(cells, PANEL)
    bd.tl.modules(cells)
    joined = ad.concat([cells[:200], cells[200:]], merge="same")
    bd.tl.bridge(joined, PANEL[6:])
    assert "bridge_module" not in joined.var


def test_keys_do_not_overwrite_each_other(study, plain_edges):
    expected = read_everything(study, compared=True)
    study.uns["mine"] = {"note": 1}
    with pytest.raises(ValueError, match="holds something else"):
        bd.tl.bridge(study, PANEL, key_added="mine")
    with pytest.raises(ValueError, match="network of another result"):
        bd.tl.bridge(study, PANEL, key_added="bridge_ctrl")
    bd.tl.bridge(study, PANEL, key_added="pooled")
    assert_same_edges(bd.get.edges(study, key="pooled"), plain_edges)
    assert_same(read_everything(study, compared=True), expected)


def test_a_later_format_is_refused(study):
    study.uns["bridge"]["format_version"] += 1
    with pytest.raises(ValueError, match="Upgrade scbdgm"):
        bd.get.edges(study)
