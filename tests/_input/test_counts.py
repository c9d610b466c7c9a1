"""Finding the counts and the library sizes in objects as users have them."""

import warnings

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse
from toy import PANEL, assert_same, assert_same_edges, fitted_edges, snapshot

import scbdgm as bd


@pytest.fixture(scope="module")
def umis():
    """Mostly zeros and ones, as in droplets."""
    rng = np.random.default_rng(1)
    rates = rng.lognormal(-1.2, 1.3, 600) * rng.lognormal(0, 0.4, (300, 1)) * rng.gamma(4, 1 / 4, (300, 600))
    return rng.poisson(rates).astype(float)


def normalised(counts, target=1e4):
    return counts * target / counts.sum(axis=1, keepdims=True)


def without_soup(counts):
    soup = counts.sum(axis=0) / counts.sum()
    return np.maximum(counts - 0.15 * counts.sum(axis=1, keepdims=True) * soup, 0)


def with_shared_reads(counts, shares):
    rng = np.random.default_rng(0)
    return counts + (rng.random(counts.shape) < 0.08) * rng.choice(shares, counts.shape)


TRANSFORMS = {
    "per 10,000": normalised,
    "per million": lambda counts: normalised(counts, 1e6),
    "to the median": lambda counts: normalised(counts, np.median(counts.sum(axis=1))),
    "logged": lambda counts: np.log1p(normalised(counts)),
    "logged at the median": lambda counts: np.log1p(normalised(counts, np.median(counts.sum(axis=1)))),
    "log2": lambda counts: np.log2(1 + normalised(counts, 1e6)),
    "logged only": np.log1p,
    "arcsinh": lambda counts: np.arcsinh(normalised(counts)),
    "scaled without centring": lambda counts: (logs := np.log1p(normalised(counts))) / (logs.std(axis=0) + 1e-9),
    "counts scaled by gene": lambda counts: counts / (counts.std(axis=0) + 1e-9),
}
ESTIMATES = {
    "kallisto": lambda counts: with_shared_reads(counts, [1 / 2, 1 / 3, 1 / 4]),
    "halves": lambda counts: with_shared_reads(counts, [1 / 2]),
    "alevin": lambda counts: with_shared_reads(counts, np.linspace(0.001, 0.999, 997)),
    "SoupX": without_soup,
}


@pytest.mark.parametrize("n_genes", [600, 60])
@pytest.mark.parametrize("decimals", [7, 2])
class TestFractions:
    @pytest.mark.parametrize("name", TRANSFORMS)
    def test_transformed_values_are_refused(self, umis, name, n_genes, decimals):
        values = TRANSFORMS[name](umis)[:, :n_genes].round(decimals).astype(np.float32)
        with pytest.raises(ValueError, match=r"No raw counts found: X holds .*(normalised|scaled).*layers\['counts'\]"):
            bd.pp.qc_cells(ad.AnnData(values))

    @pytest.mark.parametrize("name", ESTIMATES)
    def test_estimated_counts_are_accepted(self, umis, name, n_genes, decimals):
        values = ESTIMATES[name](umis)[:, :n_genes].round(decimals)
        np.testing.assert_allclose(bd.pp.qc_cells(ad.AnnData(values))["library_size"], values.sum(axis=1))


def test_odd_fractions_too_large_for_logarithms_are_used_with_a_warning(umis):
    values = umis * np.random.default_rng(0).uniform(0.5, 1.5, umis.shape)
    with pytest.warns(UserWarning, match="do not gather at whole numbers. They are used as counts"):
        np.testing.assert_allclose(bd.pp.qc_cells(ad.AnnData(values))["library_size"], values.sum(axis=1))
    with pytest.raises(ValueError, match="No raw counts found"):
        bd.pp.qc_cells(ad.AnnData(np.log1p(normalised(values))[:, :300] * 1.5))


def test_fractional_counts_are_rounded_after_normalising(umis):
    values = without_soup(umis)
    adata = ad.AnnData(values, obs={"total": values.sum(axis=1)})
    binned = bd.pp.bin_counts(adata, library_size="total", qc=False, target_sum=400, max_count=9)
    np.testing.assert_array_equal(binned.X.toarray(), np.minimum(np.rint(normalised(values, 400)), 9))


def test_the_verdict_does_not_depend_on_chunks(umis, monkeypatch):
    values = ESTIMATES["halves"](umis)
    monkeypatch.setattr("scbdgm._input._chunks._ENTRIES_AT_ONCE", 600 * 299)
    np.testing.assert_allclose(bd.pp.qc_cells(ad.AnnData(values))["library_size"], values.sum(axis=1))


def test_counts_joined_with_logged_cells_are_refused(umis):
    with pytest.raises(ValueError, match="log-normalised"):
        bd.pp.qc_cells(ad.AnnData(np.vstack([umis, np.log1p(normalised(umis[:40]))])))


def test_normalised_whole_numbers_give_way_to_counts_or_a_warning(umis):
    adata = ad.AnnData(np.rint(normalised(umis)))
    with pytest.warns(UserWarning, match="look normalised and then rounded"):
        bd.pp.qc_cells(adata)
    adata.layers["counts"] = umis
    np.testing.assert_array_equal(bd.pp.qc_cells(adata)["library_size"], umis.sum(axis=1))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda counts: np.log1p(normalised(counts)), "log-normalised"),
        (lambda counts: (counts - counts.mean(axis=0)) / counts.std(axis=0), "negative values, as after scaling"),
        (lambda counts: counts - 1, "negative"),
        (lambda counts: np.where(counts == 3, np.nan, counts), "NaN"),
        (lambda counts: np.where(counts == 3, np.inf, counts), "infinite"),
        (np.zeros_like, "only zeros"),
        (lambda counts: None, "nothing"),
    ],
)
def test_without_counts_the_fit_is_refused(cells, spoil, message):
    adata = ad.AnnData(spoil(cells.X.toarray()), cells.obs, cells.var)
    before = snapshot(adata)
    with pytest.raises(ValueError, match=f"No raw counts found: X holds .*{message}"):
        bd.tl.bridge(adata)
    assert_same(snapshot(adata), before)


def run_scanpy(counts, keep):
    """Take counts through scanpy's usual steps, keeping what `keep` names."""
    adata = ad.AnnData(counts.astype(np.float32))
    if "totals" in keep:
        adata.obs = sc.pp.calculate_qc_metrics(adata, percent_top=None)[0]
    if "layer" in keep:
        adata.layers["counts"] = adata.X.copy()
    if "raw" in keep:
        adata.raw = adata.copy()
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    if "logs" in keep:
        adata.raw = adata.copy()
    sc.pp.highly_variable_genes(adata, n_top_genes=25)
    adata = adata[:, adata.var["highly_variable"]].copy()
    sc.pp.scale(adata, max_value=10)
    return adata


@pytest.mark.parametrize(
    ("keep", "source"),
    [("layer totals logs", "layers['counts']"), ("raw", "raw.X"), ("layer raw", "layers['counts']")],
)
def test_finished_scanpy_object(umis, keep, source, caplog):
    finished, plain = run_scanpy(umis, keep), ad.AnnData(umis)
    with caplog.at_level("INFO", "scbdgm"):
        edges = fitted_edges(finished, None, lam_factor=0.5)
    assert f"Using the counts in {source}; X holds negative" in caplog.text
    np.testing.assert_array_equal(finished.obs["bridge_library_size"], umis.sum(axis=1))
    assert_same_edges(edges, fitted_edges(plain, finished.var_names, lam_factor=0.5))


def test_finished_object_without_counts(umis):
    with pytest.raises(ValueError, match=r"X holds negative.*raw\.X holds log-normalised"):
        bd.tl.bridge(run_scanpy(umis, "totals logs"))


@pytest.mark.parametrize("keep", ["layer", "layer logs"])
def test_totals_over_a_subset_are_not_used_silently(umis, keep):
    with pytest.warns(UserWarning, match="look like a subset.*`library_size`"):
        bd.pp.qc_cells(run_scanpy(umis, keep))


def test_genes_that_only_raw_has(umis):
    finished = run_scanpy(umis, "raw")
    dropped = finished.raw.var_names.difference(finished.var_names)[0]
    with pytest.warns(UserWarning, match=f"Only `.raw` still has {dropped}"):
        bd.pp.bin_counts(finished, [*finished.var_names, dropped])


def test_genes_renamed_since_raw(umis):
    finished = run_scanpy(umis, "raw")
    finished.var_names = "new" + finished.var_names
    with pytest.raises(ValueError, match=r"raw\.X has no counts for new"):
        bd.tl.bridge(finished)


def test_named_layer(cells, plain_edges):
    cells.layers["mine"] = cells.X.copy()
    cells.X = cells.X.log1p()
    with pytest.raises(ValueError, match=r"there are: mine\)"):
        bd.tl.bridge(cells)
    with pytest.raises(ValueError, match=r"no layer 'Mine'\. The layers are: mine\."):
        bd.tl.bridge(cells, layer="Mine")
    assert_same_edges(fitted_edges(cells, layer="mine"), plain_edges)


@pytest.mark.parametrize("name", ["total_counts", "n_counts", "nCount_RNA"])
def test_stored_library_size_after_subsetting(cells, plain_edges, name):
    cells.obs[name] = np.ravel(cells.X.sum(axis=1))
    edges = fitted_edges(cells[:, PANEL].copy())
    assert_same_edges(edges, plain_edges)


def test_stored_totals_that_some_cells_lack(cells):
    sizes = np.where(np.arange(480) < 30, np.nan, np.ravel(cells.X.sum(axis=1)))
    cells.obs["total_counts"] = sizes
    with pytest.warns(UserWarning, match="30 of 480 cells: no library size"):
        np.testing.assert_array_equal(bd.pp.qc_cells(cells[:, PANEL])["library_size"], sizes)


@pytest.mark.parametrize("stale", [1e4, np.linspace(5000.1, 6000.7, 480), np.arange(480)])
def test_totals_that_are_no_library_sizes_are_ignored(cells, stale):
    cells.obs["total_counts"] = stale
    np.testing.assert_array_equal(bd.pp.qc_cells(cells)["library_size"], np.ravel(cells.X.sum(axis=1)))


def test_antibodies_are_not_part_of_the_library(cells, plain_edges):
    cells.var["feature_types"] = "Gene Expression"
    tags = ad.AnnData(sparse.csr_matrix(np.arange(960.0).reshape(480, 2)), cells.obs[[]])
    tags.var_names, tags.var["feature_types"] = ["CD3", "GENE00"], "Antibody Capture"
    both = ad.concat([cells, tags], axis=1)
    both.obs["total_counts"] = np.ravel(both.X.sum(axis=1))
    assert list(bd.pp.bin_counts(both).var_names) == list(cells.var_names)
    with pytest.warns(UserWarning, match="letter case"):
        assert_same_edges(fitted_edges(both, ["gene00", *PANEL[1:]]), plain_edges)


def test_antibodies_from_cell_ranger(data_dir):
    adata = bd.io.read_counts(data_dir / "formats/pbmc10k_protein_v3_cut")
    is_gene = (adata.var["feature_types"] == "Gene Expression").to_numpy()
    assert (is_gene.sum(), np.sum(~is_gene)) == (100, 17)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Left out")
        sizes, binned = bd.pp.qc_cells(adata)["library_size"], bd.pp.bin_counts(adata, qc=False)
    np.testing.assert_array_equal(sizes, np.ravel(adata.X[:, is_gene].sum(axis=1)))
    assert list(binned.var_names) == list(adata.var_names[is_gene])


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "uint32", "int64", "uint64", "float16", "float64"])
def test_any_number_type(cells, dtype):
    counts = np.minimum(cells.X.toarray(), 127)
    expected = bd.pp.bin_counts(ad.AnnData(counts)).X
    for layout in [np.asarray] if dtype == "float16" else [np.asarray, sparse.csr_array]:
        assert_same(bd.pp.bin_counts(ad.AnnData(layout(counts.astype(dtype)))).X, expected)


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix])
def test_stored_zeros_unsorted_indices_and_repeats(cells, plain_edges, layout):
    dense = cells.X.toarray() if layout is sparse.csr_matrix else cells.X.toarray().T
    halves = np.hstack([dense // 2, dense - dense // 2])[:, ::-1]
    indices = np.tile(np.arange(dense.shape[1])[::-1], 2 * len(dense))
    cells.X = layout((halves.ravel(), indices, np.arange(len(dense) + 1) * halves.shape[1]), shape=cells.shape)
    cells.layers["other"] = cells.X.copy()
    before = snapshot(cells)
    assert not cells.X.has_canonical_format
    assert_same_edges(fitted_edges(cells), plain_edges)
    for slot in ("X", "layers"):
        assert_same(snapshot(cells)[slot], before[slot])
