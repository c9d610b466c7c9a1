"""QC, normalisation and binning against dense NumPy."""

import numpy as np
import pytest
from anndata import AnnData
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from toy import PANEL, assert_same, make_cells, snapshot

import scbdgm as bd


@given(
    seed=st.integers(0, 1000),
    qc=st.sampled_from([True, False, (0.7, 1.3)]),
    target_sum=st.sampled_from([None, "max", 150, 1000.5]),
    max_count=st.sampled_from([1, 3, 300, "max"]),
    layout=st.sampled_from([np.asarray, sparse.csr_matrix, sparse.csc_array]),
)
def test_levels_equal_the_dense_formula(seed, qc, target_sum, max_count, layout):
    adata = make_cells(120, seed=seed)
    counts = adata.X.toarray().astype(float)
    adata.X = layout(counts)
    sizes = counts.sum(axis=1)
    lower, upper = {True: (1 / 20, np.inf), False: (0, np.inf)}.get(qc, qc)
    keep = (sizes >= lower * np.median(sizes)) & (sizes <= upper * np.median(sizes))
    target = {None: np.median(sizes[keep]), "max": sizes[keep].max()}.get(target_sum, target_sum)
    adata.obs["total"] = sizes
    levels = np.rint(counts[keep, :11] * target / sizes[keep, None])
    bound = levels.max() if max_count == "max" else max_count

    binned = bd.pp.bin_counts(
        adata, PANEL[::-1], library_size="total", qc=qc, target_sum=target_sum, max_count=max_count
    )

    np.testing.assert_array_equal(binned.X.toarray(), np.minimum(levels, bound))
    assert list(binned.obs_names) == list(adata.obs_names[keep])
    assert list(binned.var_names) == PANEL
    assert binned.uns["target_sum"] == target
    np.testing.assert_array_equal(binned.obs["library_size"], sizes[keep])
    np.testing.assert_allclose(binned.var["share_at_max"], np.mean(levels >= bound, axis=0))


@pytest.mark.parametrize("target_sum", [None, 1e4])
def test_automatic_levels_are_logarithms_and_keep_every_count(cells, target_sum):
    counts = cells.X.toarray().astype(float)
    binned = bd.pp.bin_counts(cells, target_sum=target_sum)
    scaled = counts * np.median(counts.sum(axis=1)) / binned.obs[["depth"]].to_numpy()
    expected = np.where(counts > 0, np.clip(np.rint(np.log2(1 + scaled)), 1, counts), 0)
    np.testing.assert_array_equal(binned.X.toarray(), expected)
    np.testing.assert_array_equal(binned.var["max_count"], expected.max(axis=0))


@pytest.mark.parametrize(("expression", "depth"), [(100, 1), (1, 20), (1, 1 / 5)])
def test_beside_any_group_a_gene_keeps_its_detected_cells(cells, expression, depth):
    counts, other = cells.X.toarray(), (cells.obs["condition"] == "stim").to_numpy()
    counts[other] = np.random.default_rng(0).poisson(counts[other] * depth * np.r_[expression, np.ones(11)])
    cells.X = counts
    bd.tl.bridge(cells, PANEL, groupby="condition")
    assert bd.get.genes(cells, "ctrl")["n_detected"].tolist() == (counts[~other, :11] > 0).sum(axis=0).tolist()
    assert {"Gene00", "Gene01"} in map(set, bd.get.edges(cells, "ctrl")[["gene_a", "gene_b"]].to_numpy())


def test_exact_halves_round_to_even():
    sizes = np.arange(1, 101) * 2.0
    adata = AnnData(np.column_stack([sizes / 2, sizes / 2]), obs={"total": sizes})
    assert np.all(bd.pp.bin_counts(adata, qc=False, library_size="total", target_sum=7, max_count=9).X.toarray() == 4)


def test_qc_is_by_group_and_keeps_cells_on_the_cut_offs():
    sizes = np.array([4, 5, 100, 100, 100, 200, 201, 0, 49, 50, 1000, 1000, 1000, 2000, 2001])
    adata = AnnData(np.column_stack([sizes, 0 * sizes]), obs={"batch": ["a"] * 8 + ["b"] * 7})
    with pytest.warns(UserWarning, match="1 of 15 cells: no counts|QC removed 29% of the cells"):
        table = bd.pp.qc_cells(adata, groupby="batch", qc=(1 / 20, 2))
    assert list(np.flatnonzero(~table["used"])) == [0, 6, 7, 8, 14]
    assert table.iloc[-1][["median", "lower", "upper"]].tolist() == [1000, 50, 2000]
    assert table["left_out"].iloc[[0, 6, 7]].tolist() == [
        "library size below the QC cut-off",
        "library size above the QC cut-off",
        "no counts",
    ]


def test_preprocessing_changes_nothing(cells):
    before = snapshot(cells)
    bd.pp.qc_cells(cells, groupby="condition")
    bd.pp.bin_counts(cells)
    assert_same(snapshot(cells), before)


def test_counts_that_are_not_normalised_keep_their_totals_as_depth(cells):
    levels = bd.pp.bin_counts(cells, normalize=False)
    np.testing.assert_array_equal(levels.obs["depth"], np.ravel(cells.X.sum(axis=1)))
