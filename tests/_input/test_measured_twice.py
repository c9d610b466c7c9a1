"""Rows and columns that measure the same thing twice give the result of measuring it once."""

import warnings

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from toy import assert_same_edges

import scbdgm as bd
from scbdgm._input import _chunks

N_CELLS, N_GENES = 600, 40
COPY = "copy of an earlier cell"
STUDY = {"groupby": "condition", "sample_key": "donor"}


def make_cells():
    """Independent genes, but for a program of the first five."""
    rng = np.random.default_rng(0)
    rates = rng.gamma(3, 1, (N_CELLS, N_GENES)) * rng.lognormal(0, 0.3, (N_CELLS, 1))
    rates[:, :5] *= rng.gamma(2, 0.5, (N_CELLS, 1))
    donor = np.arange(N_CELLS) % 6
    obs = pd.DataFrame({"donor": donor, "condition": np.where(donor < 3, "a", "b")}).astype(str).rename(index=str)
    var = pd.DataFrame(index=[f"G{gene:02}" for gene in range(N_GENES)])
    return ad.AnnData(sparse.csr_matrix(rng.poisson(rates), dtype=np.float32), obs, var)


def with_copies(rows):
    adata = make_cells()
    with warnings.catch_warnings(action="ignore"):
        joined = ad.concat([adata, adata[rows]])
    joined.obs_names = [*adata.obs_names, *(f"again{number}" for number in range(len(rows)))]
    return joined


def as_probes(naming="ids"):
    """Deal each gene's molecules to three probes, which lie far apart."""
    adata = make_cells()
    parts = np.random.default_rng(1).multinomial(adata.X.toarray().astype(int), [0.2, 0.5, 0.3])
    genes = np.tile(adata.var_names, 3)
    unique = genes + np.repeat(["", "-1", "-2"], N_GENES).astype(object)
    ids, probes = "ENSG0" + genes, [f"probe{number}" for number in range(len(genes))]
    var = {
        "ids": pd.DataFrame({"gene_ids": ids}, unique),
        "repeated": pd.DataFrame({"gene_ids": ids, "probe_ids": probes}, genes),
        "repeated, no ids": pd.DataFrame({"probe_ids": probes}, genes),
        "suffixes, no ids": pd.DataFrame({"probe_ids": probes}, unique),
        "symbols, no ids": pd.DataFrame(
            {"probe_ids": probes, "gene_name": genes}, [*genes[:N_GENES], *probes[N_GENES:]]
        ),
    }[naming]
    with warnings.catch_warnings(action="ignore"):
        return ad.AnnData(sparse.csr_matrix(np.hstack(parts.transpose(2, 0, 1)), dtype=np.float32), adata.obs, var)


@pytest.fixture(params=["csr", "csc", "dense", "backed csr", "backed csc", "backed dense", "dask rows", "dask columns"])
def store(request, tmp_path, monkeypatch):
    """Keep the counts in one way, in several pieces."""
    monkeypatch.setattr(_chunks, "_ENTRIES_AT_ONCE", 1 << 14)
    monkeypatch.setattr(_chunks, "_SPARSITY", 1)

    def stored(adata):
        layout = request.param.split()[-1]
        adata.X = adata.X.asformat(layout) if layout in ("csr", "csc") else adata.X.toarray()
        if "dask" in request.param:
            adata.X = da.from_array(adata.X, (250, -1) if layout == "rows" else (-1, 15))
        if "backed" not in request.param:
            return adata
        bd._store.make_savable(adata)
        adata.write_h5ad(tmp_path / "counts.h5ad")
        return ad.read_h5ad(tmp_path / "counts.h5ad", backed="r")

    return stored


def analysed(adata):
    bd.tl.bridge(adata, **STUDY)
    bd.tl.compare(adata, "b", "a")
    bd.tl.score_modules(adata)
    return adata


@pytest.fixture(scope="module")
def once():
    return analysed(make_cells())


def assert_same_analysis(adata, once):
    assert_same_edges(bd.get.edges(adata), bd.get.edges(once), 1e-6)
    pd.testing.assert_frame_equal(bd.get.module_differences(adata), bd.get.module_differences(once), rtol=1e-3)
    pd.testing.assert_frame_equal(adata.obsm["bridge_modules"][:N_CELLS], once.obsm["bridge_modules"])


class TestCopiedCells:
    def test_they_change_nothing_however_the_counts_are_stored(self, store, once):
        adata = store(with_copies(np.arange(N_CELLS)))
        with pytest.warns(
            UserWarning, match=f"Left out 600 of 1,200 cells: {COPY}.*'again0' has the same counts as '0'"
        ):
            assert_same_analysis(analysed(adata), once)

    @pytest.mark.parametrize("rows", [[7], [3, 3, 3, 9], list(range(0, N_CELLS, 3))])
    def test_some_cells_once_or_often(self, rows):
        with pytest.warns(UserWarning, match=COPY):
            cells = bd.pp.qc_cells(with_copies(rows))
        assert list(cells["left_out"]) == [""] * N_CELLS + [COPY] * len(rows)

    def test_other_labels_are_named_and_the_first_count(self, once):
        adata = with_copies(np.arange(200))
        adata.obs.loc[adata.obs_names[N_CELLS:], "donor"] = "new"
        with pytest.warns(UserWarning, match=r"Copies differ in obs\['donor'\], and the first"):
            assert_same_analysis(analysed(adata), once)

    def test_each_subset_keeps_one_and_says_so(self):
        adata = with_copies(np.arange(250, 350))
        adata.obs["type"] = np.repeat(["B", "T"], [300, 400])
        with pytest.warns(UserWarning, match="50 cells have copies in several subsets of 'type'"):
            bd.tl.bridge(adata, adata.var_names, within="type")
        assert list(np.flatnonzero(adata.obs["bridge_used"])) == list(range(N_CELLS + 50))

    def test_twins_that_cannot_be_told_are_counted(self):
        adata = with_copies([0, 1, 2])
        adata.X = adata.X.toarray()
        adata.X[[0, N_CELLS], 8:] = 0
        with pytest.warns(UserWarning, match="Left out 2 of 603 .* 2 more have a twin"):
            assert bd.pp.qc_cells(adata)["used"].iloc[N_CELLS]

    def test_the_mask_chooses_among_them(self):
        adata = with_copies(np.arange(N_CELLS))
        is_second = np.arange(adata.n_obs) >= N_CELLS
        assert list(bd.pp.qc_cells(adata, mask_obs=is_second)["used"]) == list(is_second)

    def test_without_qc_they_stay_with_a_warning(self):
        with pytest.warns(UserWarning, match="2 cells are copies of others, and make false edges"):
            assert bd.pp.qc_cells(with_copies([1, 2]), qc=False)["used"].all()

    @pytest.mark.parametrize(("n_genes", "mean"), [(5, 1), (12, 1), (30, 0.1), (300, 0.01)])
    def test_twins_by_chance_stay(self, n_genes, mean):
        rng = np.random.default_rng(0)
        counts = rng.poisson(mean * rng.lognormal(0, 1, n_genes) * rng.lognormal(0, 0.5, (30_000, 1)))
        assert pd.DataFrame(counts[counts.any(axis=1)]).duplicated().sum() > 100
        assert COPY not in set(bd.pp.qc_cells(ad.AnnData(counts))["left_out"])

    def test_twins_by_chance_stay_though_they_detect_many_genes(self):
        counts = np.random.default_rng(0).binomial(1, 0.9, (2000, 30))
        assert pd.DataFrame(counts).duplicated().sum() > 100
        assert bd.pp.qc_cells(ad.AnnData(counts))["used"].all()

    def test_two_nearly_empty_cells_among_deep_ones_are_no_copies(self):
        counts = make_cells().X.toarray()
        counts[:2] = np.arange(N_GENES) < 9
        assert bd.pp.qc_cells(ad.AnnData(counts), qc=(0, 100))["used"].all()


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
class TestProbes:
    def test_they_are_summed_however_the_counts_are_stored(self, store, once):
        adata = store(as_probes())
        with pytest.warns(UserWarning, match="40 genes are measured by several features"):
            assert_same_analysis(analysed(adata), once)

    @pytest.mark.parametrize("naming", ["repeated", "repeated, no ids", "suffixes, no ids", "symbols, no ids"])
    def test_however_they_are_named(self, naming, once):
        with pytest.warns(UserWarning, match="several features") as caught:
            assert_same_analysis(analysed(as_probes(naming)), once)
        assert not any("twice" in str(one.message) for one in caught)

    def test_any_probe_names_its_gene_in_any_order(self):
        adata = as_probes()[:, ::-1].copy()
        with pytest.warns(UserWarning, match="several features"):
            levels = bd.pp.bin_counts(adata, ["G03-2", "G03-1", "G04"], normalize=False)
        assert list(levels.var_names) == ["G04", "G03"]
        assert (levels.X != make_cells()[:, ["G04", "G03"]].X).nnz == 0

    def test_they_are_summed_in_raw(self, once):
        adata = as_probes()
        adata.raw = adata.copy()
        adata.X = adata.X.log1p()
        with pytest.warns(UserWarning, match="several features"):
            assert_same_analysis(analysed(adata[:, :N_GENES].copy()), once)

    @pytest.mark.parametrize("ids", [["NA"] * 5, [None] * 5, ["not found"] * 21])
    def test_a_missing_id_joins_no_genes(self, ids):
        adata = make_cells()
        adata.var["gene_ids"] = [*ids, *adata.var_names[len(ids) :]]
        assert (bd.pp.bin_counts(adata, normalize=False).X != adata.X).nnz == 0

    def test_an_antibody_is_no_probe_of_its_gene(self):
        adata = make_cells()
        adata.var["gene_ids"] = [*adata.var_names[:-1], "G00"]
        adata.var["feature_types"] = ["Gene Expression"] * (N_GENES - 1) + ["Antibody Capture"]
        assert (adata.X[:, :-1] != bd.pp.bin_counts(adata, normalize=False).X).nnz == 0


def test_identical_columns_make_no_edge_and_no_module():
    adata = make_cells()
    with warnings.catch_warnings(action="ignore"):
        adata = adata[:, [*range(N_GENES), 20, 20, 20, 20]].copy()
    adata.var_names = [*adata.var_names[:N_GENES], "W", "X", "Y", "Z"]
    with pytest.warns(UserWarning, match="identical to G20"):
        analysed(adata)
    edges = bd.get.edges(adata, fdr=0.01, pooled=True)
    assert {*edges["gene_a"], *edges["gene_b"]} == set(bd.get.membership(adata)["target"]) == set(adata.var_names[:5])
