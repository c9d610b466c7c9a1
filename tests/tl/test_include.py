"""`include` adds genes to a fit, and leaves the choice of the others alone."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from toy import PANEL, assert_same, assert_same_edges, fitted_edges, snapshot

import scbdgm as bd
from scbdgm._store import make_savable, read_study
from scbdgm.get._one_gene import fitted_label
from scbdgm.pp import _select_genes

OTHERS, GENE = PANEL[:-1], PANEL[-1]
BY_TYPE = {"within": "type", "groupby": "condition", "n_genes": 4}


@pytest.fixture
def typed(cells):
    cells.obs["type"] = np.where(np.arange(cells.n_obs) < 240, "B", "T")
    return cells


def genes_by_type(adata):
    return bd.get.genes(adata).groupby("within", observed=True)["gene"].agg(set).to_dict()


def set_counts(adata, gene, values):
    counts = adata.to_df()
    counts[gene] = values
    adata.X = counts.to_numpy(np.float32)


FORMS = {
    "name": lambda var: GENE,
    "list": lambda var: [GENE, GENE, OTHERS[0]],
    "set": lambda var: {GENE},
    "index": lambda var: pd.Index([GENE]),
    "generator": lambda var: (gene for gene in [GENE]),
    "mask": lambda var: var.index == GENE,
    "series": lambda var: var["wanted"][::-1],
    "column": lambda var: "wanted",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_fit_of_all_the_genes(cells, plain_edges, form):
    cells.var["wanted"] = cells.var_names == GENE
    assert_same_edges(fitted_edges(cells, OTHERS, include=FORMS[form](cells.var)), plain_edges)
    assert GENE in cells.uns["bridge"]["params"]["include"]


@pytest.mark.parametrize("nothing", [None, [], np.zeros(12, bool)])
def test_nothing_to_include_is_no_setting(cells, plain_edges, nothing):
    assert_same_edges(fitted_edges(cells, include=nothing), plain_edges)
    assert "include" not in cells.uns["bridge"]["params"]


@pytest.mark.parametrize("rule", ["n_genes", "highly_variable", "most_variable"])
def test_each_rule_chooses_as_it_did(cells, monkeypatch, rule):
    monkeypatch.setattr(_select_genes, "MAX_DEFAULT_GENES", 4)
    if rule == "highly_variable":
        cells.var["highly_variable"] = cells.var_names.isin(PANEL[:4])
    options = {"n_genes": 4} if rule == "n_genes" else {}
    bd.tl.bridge(cells, **options)
    chosen = bd.get.genes(cells)["gene"].tolist()
    assert len(chosen) == 4
    assert GENE not in chosen
    bd.tl.bridge(cells, include=[GENE, chosen[0]], **options)
    assert bd.get.genes(cells)["gene"].tolist() == sorted([*chosen, GENE])


def test_a_gene_that_one_group_lacks_is_reported_there(typed):
    is_silent = (typed.obs["type"] == "T") & (typed.obs["condition"] == "ctrl")
    set_counts(typed, GENE, typed.to_df()[GENE].mask(is_silent, 0))
    bd.tl.bridge(typed, **BY_TYPE)
    chosen = genes_by_type(typed)
    with pytest.warns(UserWarning, match=rf"'ctrl' within 'T': {GENE} \(never detected\)"):
        bd.tl.bridge(typed, include=GENE, **BY_TYPE)
    assert genes_by_type(typed) == {name: genes | {GENE} for name, genes in chosen.items()}
    left_out = bd.get.genes(typed).query("left_out != ''")
    assert left_out[["within", "group", "gene"]].to_numpy().tolist() == [["T", "ctrl", GENE]]


def test_a_gene_that_is_never_detected_moves_no_edge(cells):
    set_counts(cells, GENE, 0)
    before = fitted_edges(cells, OTHERS)
    with pytest.warns(UserWarning, match="never detected"):
        assert_same_edges(fitted_edges(cells, OTHERS, include=GENE), before)


def test_a_copy_of_a_chosen_gene_does_not_take_its_place(cells):
    set_counts(cells, "Gene00", cells.to_df()["Gene05"])
    with pytest.warns(UserWarning, match="identical"):
        bd.tl.bridge(cells, PANEL[1:], include="Gene00")
    left_out = bd.get.genes(cells).query("left_out != ''")
    assert left_out[["gene", "left_out"]].to_numpy().tolist() == [["Gene00", "identical to Gene05"]]


def test_an_unknown_gene_is_named_once_and_listed_in_every_subset(typed):
    with pytest.warns(UserWarning, match="not in the data and are left out: Nope") as caught:
        bd.tl.bridge(typed, include=["Nope", GENE], **BY_TYPE)
    assert len(caught) == 1
    assert bd.get.genes(typed).query("gene == 'Nope'")["left_out"].tolist() == ["not in the data"] * 4


def test_symbols_are_found_or_pointed_to(cells):
    cells.var["symbol"] = "S" + cells.var_names
    with pytest.warns(UserWarning, match="pass `gene_symbols='symbol'`"):
        bd.tl.bridge(cells, OTHERS, include="SGene10")
    with pytest.warns(UserWarning, match="letter case"):
        bd.tl.bridge(cells, OTHERS, include="sgene10", gene_symbols="symbol")
    assert bd.get.genes(cells)["gene"].iloc[-1] == "SGene10"
    assert list(cells.uns["bridge"]["params"]["include"]) == [GENE]


def test_values_per_gene_go_by_name_or_by_var(cells):
    values = pd.Series(np.arange(1.0, 13), cells.var_names)
    for dispersion in (values, values.to_numpy()):
        bd.tl.bridge(cells, PANEL[:0:-1], include="Gene00", dispersion=dispersion)
        assert bd.get.genes(cells)["dispersion"].tolist() == values[PANEL].tolist()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"include": 3}, TypeError, "`include` must be a flat list"),
        ({"include": [True, False]}, ValueError, "`include` must be True or False for each of the 12"),
        ({"include": GENE, "dispersion": np.ones(10)}, ValueError, "no order for `dispersion`"),
        ({"include": GENE, "max_count": dict.fromkeys(OTHERS, 3)}, ValueError, f"no value for {GENE}"),
    ],
)
def test_bad_input_is_refused(cells, options, error, message):
    before = snapshot(cells)
    with pytest.raises(error, match=message):
        bd.tl.bridge(cells, OTHERS, **options)
    assert_same(snapshot(cells), before)


def test_a_gene_without_counts_is_refused(cells):
    cells.raw = cells[:, cells.var_names != GENE].copy()
    with pytest.raises(ValueError, match=f"has no counts for {GENE}"):
        bd.tl.bridge(cells, n_genes=4, include=GENE, layer="raw")


def test_a_saved_fit_offers_a_call_that_keeps_what_was_included(cells, tmp_path):
    bd.tl.bridge(cells, PANEL[:4], include=GENE)
    make_savable(cells)
    cells.write_h5ad(tmp_path / "fit.h5ad")
    saved = ad.read_h5ad(tmp_path / "fit.h5ad")
    study = read_study(saved, "bridge")
    assert study.settings.plain_values()["include"] == [GENE]
    with pytest.raises(ValueError, match=r"`include=\['Gene10', 'Gene07'\]`"):
        fitted_label(saved, study.select(), "Gene07")


def test_backed_and_dask_counts_give_the_same_fit(typed, tmp_path):
    dask_array = pytest.importorskip("dask.array")
    make_savable(typed)
    typed.write_h5ad(tmp_path / "cells.h5ad")
    lazy = typed.copy()
    lazy.X = dask_array.from_array(typed.X.toarray(), chunks=(100, 12))
    backed = ad.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    for adata in (typed, lazy, backed):
        bd.tl.bridge(adata, include=GENE, **BY_TYPE)
        assert all(GENE in genes for genes in genes_by_type(adata).values())
        pd.testing.assert_frame_equal(bd.get.edges(adata), bd.get.edges(typed))
    backed.file.close()


def test_the_workers_of_a_cluster_include_it(typed):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    alone = bd.tl.bridge(typed, include=GENE, copy=True, **BY_TYPE)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        bd.tl.bridge(typed, include=(gene for gene in [GENE]), client=client, **BY_TYPE)
    pd.testing.assert_frame_equal(bd.get.genes(typed), bd.get.genes(alone))
