"""A large network's pairs take 8 bytes each, and its edges lose nothing."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scbdgm as bd
from scbdgm._store import _rounded_pairs

ENDS = ["gene_a", "gene_b"]


@pytest.fixture(scope="module")
def fits():
    exact = bd.datasets.pbmc68k_reduced()
    large = exact.copy()
    bd.tl.bridge(exact, n_genes=120)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_rounded_pairs, "MOST_EXACT_GENES", 100)
        bd.tl.bridge(large, n_genes=120)
    return exact, large


def test_a_pair_takes_eight_bytes(fits):
    stored = fits[1].uns["bridge"]["networks"]["0"]
    arrays = [value for name, value in stored.items() if name.startswith("pair_") and name != "pair_ranking"]
    assert sum(one.nbytes for one in [*arrays, stored["pair_ranking"]["correlation"]]) == 8 * 120 * 119 // 2


def test_pairs_keep_three_digits_and_edges_all(fits, tmp_path):
    exact, large = fits
    large.write_h5ad(tmp_path / "large.h5ad")
    pairs, expected = (bd.get.pairs(one).set_index(ENDS) for one in (ad.read_h5ad(tmp_path / "large.h5ad"), exact))
    for name in ("estimate", "se", "z", "correlation"):
        np.testing.assert_allclose(pairs[name][expected.index], expected[name], rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(pairs["score"][expected.index], expected["score"], atol=1e-3)
    edges = bd.get.edges(large, fdr=None).set_index(ENDS)
    pd.testing.assert_frame_equal(edges, bd.get.edges(exact, fdr=None).set_index(ENDS))
    pd.testing.assert_frame_equal(pairs.loc[edges.index], edges[pairs.columns], check_dtype=False, check_exact=True)


def test_storing_them_again_rounds_no_further(fits, monkeypatch):
    monkeypatch.setattr(_rounded_pairs, "MOST_EXACT_GENES", 100)
    again = bd.tl.modules(fits[1], copy=True)
    pd.testing.assert_frame_equal(bd.get.pairs(again), bd.get.pairs(fits[1]), check_exact=True)
