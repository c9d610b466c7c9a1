"""Names of genes that are missing or not text, such as the fly's `nan` once pandas has read it."""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from toy import PANEL, assert_same, fitted_edges, make_cells, snapshot

import scbdgm as bd

GETTERS = ("edges", "genes", "hubs", "membership", "rewiring", "ties", "differences", "module_differences")


def analysed(names, texts):
    adata = make_cells()
    adata.var.index = pd.Index(names)
    bd.tl.bridge(adata, names[:11], groupby="condition", sample_key="donor", max_count=dict.fromkeys(names, 4))
    bd.tl.compare(adata, "stim", "ctrl", gene_sets={"first": texts[:6], "second": names[6:]})
    bd.tl.modules(adata)
    bd.tl.score_modules(adata)
    return adata


@pytest.mark.parametrize(
    ("names", "texts"),
    [
        ([np.nan, *PANEL[1:], "last"], ["nan", *PANEL[1:], "last"]),
        ([7157.0, *range(1, 11), b"last"], ["7157", *map(str, range(1, 11)), "last"]),
    ],
)
def test_they_give_the_results_of_their_text(names, texts, tmp_path):
    adata, expected = analysed(names, texts), analysed(texts, texts)
    assert list(adata.var_names.fillna("nan")) == texts
    assert bd.pp.select_genes(adata, 12) == bd.pp.select_genes(expected, 12)
    for getter in GETTERS:
        pd.testing.assert_frame_equal(getattr(bd.get, getter)(adata), getattr(bd.get, getter)(expected))
    pd.testing.assert_frame_equal(adata.obs, expected.obs)
    assert list(adata.var["bridge_used"]) == [True] * 11 + [False]
    edges = bd.get.edges(adata, "stim", gene=names[0])
    assert texts[0] in {*edges["gene_a"], *edges["gene_b"]}

    assert texts[0] in [text.get_text() for text in bd.pl.network(adata, "stim", show=False).texts]
    plt.close("all")
    bd.io.write_report(adata, tmp_path / "report.html")
    bd.io.write_graphml(adata, tmp_path / "network.graphml", "stim")
    assert texts[0] in nx.read_graphml(tmp_path / "network.graphml")
    _, nodes = bd.io.write_csv(adata, tmp_path, "stim")
    assert sorted(bd.io.read_genes(nodes, column="Label")) == sorted(texts[:11])


def test_several_missing_names_are_refused_only_if_chosen(cells):
    cells.var.index = pd.Index([None, pd.NA, *cells.var_names[2:]])
    before = snapshot(cells)
    with pytest.raises(ValueError, match="2 genes have no name in `var_names`"):
        bd.tl.bridge(cells)
    assert_same(snapshot(cells), before)
    assert len(fitted_edges(cells, PANEL[2:])) > 0


@pytest.mark.parametrize(
    ("symbols", "labels"),
    [(["nan", "a", "b"], ["nan", "a", "b"]), ([np.nan, 7157.0, ""], ["Gene00", "7157", "Gene02"])]
    + [([gap, gap, "b"], ["Gene00", "Gene01", "b"]) for gap in ("nan", "NA", "None")],
)
def test_a_gene_without_a_symbol_goes_by_its_name(cells, symbols, labels):
    cells.var["symbol"] = symbols + list("cdefghijk")
    bd.tl.bridge(cells, PANEL[:3], gene_symbols="symbol")
    assert list(cells.uns["bridge"]["genes"]["label"]) == labels


def test_missing_members_of_gene_sets_are_reported(study, caplog):
    sets = pd.DataFrame({"source": "set", "target": [*PANEL[:6], np.nan]})
    bd.tl.compare(study, "stim", "ctrl", gene_sets=sets)
    assert caplog.text.count("Left out 1 members of gene sets") == 1
    assert set(bd.get.module_differences(study)["n_genes"]) == {6}
