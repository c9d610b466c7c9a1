"""The getters against one another and against dense arithmetic."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toy import PANEL, assert_same, pairs_of, read_everything, snapshot

import scbdgm as bd


def test_edges_are_the_stored_weights_in_order_of_score(study):
    edges = bd.get.edges(study, "ctrl")
    weights = pd.DataFrame(study.varp["bridge_ctrl"].toarray(), study.var_names, study.var_names)
    assert np.count_nonzero(weights) == 2 * len(edges) > 0
    for row in edges.itertuples():
        assert weights.loc[row.gene_a, row.gene_b] == weights.loc[row.gene_b, row.gene_a] == row.weight
    assert edges["score"].is_monotonic_decreasing
    everything = bd.get.edges(study)
    assert_same(everything[everything["group"] == "ctrl"].drop(columns="group"), edges)


def test_p_values_are_adjusted_over_all_pairs(study):
    pairs = bd.get.pairs(study, "stim")
    assert len(pairs_of(pairs)) == 55
    np.testing.assert_allclose(pairs["pval"], 2 * stats.norm.sf(np.abs(pairs["estimate"] / pairs["se"])), rtol=1e-4)
    assert pairs["score"].is_monotonic_decreasing
    assert list(pairs["evidence"].isin(["direct", "state"])) == list(pairs["padj"] <= 0.05)
    np.testing.assert_allclose(pairs["padj_bh"], stats.false_discovery_control(pairs["pval"]))
    edges = bd.get.edges(study, "stim")
    assert len(edges[list(pairs)].merge(pairs)) == len(edges)
    cut = edges["padj"].sort_values().iloc[2]
    assert pairs_of(bd.get.edges(study, "stim", fdr=cut)) == pairs_of(edges[edges["padj"] <= cut]) != pairs_of(edges)


def test_graph_adjacency_and_hubs_agree(study):
    dense = bd.get.adjacency(study, "stim", fdr=0.05, values="estimate").toarray()[:11, :11]
    graph = bd.get.graph(study, "stim", fdr=0.05)
    assert list(graph) == PANEL
    np.testing.assert_array_equal(nx.to_numpy_array(graph, weight="estimate"), dense)
    hubs = bd.get.hubs(study, "stim")
    assert hubs["degree"].is_monotonic_decreasing
    expected = [(dense != 0).sum(1), (dense > 0).sum(1), (dense < 0).sum(1), np.abs(dense).sum(1)]
    by_gene = hubs.set_index("gene").loc[PANEL]
    np.testing.assert_allclose(by_gene[["degree", "n_positive", "n_negative", "strength"]].T, expected)
    assert by_gene["degree"].sum() >= 10


def test_gene_table_describes_the_levels(cells):
    bd.tl.bridge(cells, PANEL)
    levels, genes = bd.pp.bin_counts(cells, PANEL).X.toarray(), bd.get.genes(cells)
    expected = [(levels > 0).sum(0), levels.mean(0), (levels == levels.max(0)).mean(0)]
    np.testing.assert_allclose(genes[["n_detected", "mean_level", "share_at_max"]].T, expected)
    np.testing.assert_allclose(bd.get.hubs(cells).set_index("gene")["share_detected"][PANEL], (levels > 0).mean(0))
    assert bd.get.summary(cells)[["n_cells", "n_cells_left_out"]].iloc[0].tolist() == [len(levels), 480 - len(levels)]


def test_editing_a_table_leaves_the_result_alone(study):
    before = snapshot(study)
    for getter in (bd.get.edges, bd.get.pairs, bd.get.genes, bd.get.hubs):
        table = getter(study, "ctrl")
        table.loc[:, table.select_dtypes("float").columns] = 7.0
    read_everything(study, compared=True)
    assert_same(snapshot(study), before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (bd.get.graph, "Name a group.*ctrl, stim"),
        (bd.get.cv, "not cross-validated"),
        (lambda adata: bd.get.edges(adata, "Ctrl"), "no network for the group 'Ctrl'"),
        (lambda adata: bd.get.edges(adata, fdr=5), "0.05 for 5%"),
        (lambda adata: bd.get.edges(adata, key="other"), "one of: bridge"),
        (lambda adata: bd.get.adjacency(adata, "ctrl", values="padj"), "`values` must be one of"),
        (lambda adata: bd.get.differences(adata, "ctrl", "stim"), "there are: stim against ctrl by donor"),
    ],
)
def test_clear_errors(study, call, message):
    with pytest.raises(ValueError, match=message):
        call(study)


def test_the_none_of_an_in_place_fit():
    with pytest.raises(TypeError, match="work in place"):
        bd.get.edges(None)


@pytest.mark.parametrize("getter", [bd.get.edges, bd.get.pairs])
def test_one_genes_rows_are_those_of_the_whole_table(study, getter):
    gene, everything = bd.get.hubs(study)["gene"][0], getter(study)
    own = everything[(everything["gene_a"] == gene) | (everything["gene_b"] == gene)]
    assert 0 < len(own) < len(everything)
    assert_same(getter(study, gene=gene), own.reset_index(drop=True))
    with pytest.raises(ValueError, match="'absent' is not in the data"):
        getter(study, gene="absent")
