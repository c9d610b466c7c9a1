"""A result saved in format version 1 must open in every release. Neither the file nor these values may change."""

import gzip
from pathlib import Path

import anndata as ad
import numpy as np
import pytest

import scbdgm as bd


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("format") / "format_1.h5ad"
    path.write_bytes(gzip.decompress((Path(__file__).parents[1] / "data/format_1.h5ad.gz").read_bytes()))
    return ad.read_h5ad(path)


def assert_row(table, position, **expected):
    for name, value in expected.items():
        assert table[name][position] == (pytest.approx(value, rel=1e-4, abs=0) if isinstance(value, float) else value)


def test_summary_and_genes(saved):
    assert saved.uns["bridge"]["format_version"] == 1
    summary, genes = bd.get.summary(saved), bd.get.genes(saved, "control")
    assert_row(summary, 0, group="control", n_cells=800, n_genes=10, n_edges=26, n_significant=20, lam=2.145966)
    assert_row(summary, 1, group="AML/ALL", n_cells=800, n_genes_left_out=1, n_edges=23, n_significant=19)
    assert_row(genes, 0, gene="A", n_detected=634, mean_level=2.5575, share_at_max=0.2475, max_count=5, dispersion=1)
    assert_row(genes, 0, alpha=-0.707988, beta=0.061826, loss="score_matching", converged=True)
    assert_row(genes, 10, gene="Z", left_out="not in the data")


def test_edges_and_pairs(saved):
    edges, pairs = bd.get.edges(saved, "AML/ALL"), bd.get.pairs(saved, "control")
    assert_row(edges, 0, gene_a="G", gene_b="I", weight=0.436497, estimate=0.513358, se=0.038748, z=13.248726)
    assert_row(edges, 1, gene_a="E", gene_b="G", pval=6.2936e-32, padj=1.41606e-30, correlation=-0.64335, score=4.8673)
    assert len(pairs) == 45
    assert_row(pairs, 0, gene_a="B", gene_b="J", estimate=0.131851, z=7.976578, padj=6.770076e-14)


def test_matrix_graph_hubs_and_modules(saved):
    row = [0, 0.082879, 0.083622, 0, 0, 0.020641, 0.003454, 0, 0.076017, 0.076688]
    np.testing.assert_allclose(bd.get.adjacency(saved, "control").toarray()[0], row, atol=1e-6)
    np.testing.assert_allclose(saved.varp["bridge_control"].toarray()[0], row, atol=1e-6)
    graph = bd.get.graph(saved, "control", fdr=0.05)
    assert (list(graph), graph.size()) == (list("ABCDEFGHIJ"), 20)
    assert graph["B"]["J"]["estimate"] == pytest.approx(0.131851, abs=1e-6)
    assert_row(bd.get.hubs(saved, "control"), 0, gene="I", degree=4, strength=0.429739, share_detected=0.775)
    modules = {"0": ["id2", "id3", "id4", "id5"], "1": ["id0", "id1", "id9"], "2": ["id6", "id7", "id8"]}
    assert bd.get.modules(saved, "AML/ALL") == modules


def test_comparison(saved):
    table = bd.get.differences(saved, fdr=0.05)
    assert (len(table), table.attrs["scope"]) == (2, "Donors are the unit: 4 donors, paired.")
    assert_row(table, 0, gene_a="E", gene_b="G", estimate_group=-0.297829, delta=-0.406548, change="sign flipped")
    assert_row(table, 1, gene_a="G", gene_b="I", se=0.040336, z=5.515039, padj=7.845789e-07, change="stronger")
    assert_row(bd.get.rewiring(saved), 0, gene="G", n_changed=2, n_sign_flipped=1, total_delta=0.80729, n_tested=9)


def test_cross_validated_fit(saved):
    curve = bd.get.cv(saved, key="tuned")
    assert curve["chosen"].tolist() == [False, False, False, True, False]
    assert_row(curve, 3, lam=0.001, loss=0.367675)
    assert_row(bd.get.edges(saved, key="tuned"), 0, gene_a="A", gene_b="B", weight=0.156271)


def test_it_can_still_be_compared(saved):
    table = bd.get.differences(bd.tl.compare(saved, "control", "AML/ALL", copy=True))
    assert set(table["gene_a"][:2] + table["gene_b"][:2]) == {"EG", "GI"}
