"""Objects from other tools: where their counts and names are, and what only looks like counts."""

import warnings
from types import SimpleNamespace

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scbdgm as bd
from scbdgm._input._counts import find_counts

GENES = [f"G{number}" for number in range(300)]


@pytest.fixture(scope="module")
def umis():
    rng = np.random.default_rng(1)
    return rng.poisson(rng.lognormal(-1, 1.3, 300) * rng.lognormal(0, 0.4, (1000, 1))).astype(np.float32)


def logged(counts):
    return np.log1p(counts * 1e4 / counts.sum(axis=1, keepdims=True))


def corrected(counts):
    totals = counts.sum(axis=1, keepdims=True)
    return np.rint(counts * np.median(totals) / totals)


def named(values, **slots):
    return ad.AnnData(values, var=pd.DataFrame(index=GENES), obs=pd.DataFrame(index=map(str, range(1000))), **slots)


def counts_of(adata, layer=None, **options):
    counts = find_counts(adata, layer, **options)
    return sparse.vstack([rows for _, rows in counts.read(np.arange(adata.n_vars), "")]).toarray()


@pytest.fixture(autouse=True)
def _no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", category=UserWarning, module="scbdgm|.*test_sources")
        yield


@pytest.mark.parametrize("layer", ["counts", "Counts", "raw_counts", "counts_RNA", "UMIs", "RNA"])
@pytest.mark.parametrize("has_x", [True, False])
def test_layers_as_converters_name_them(umis, layer, has_x):
    adata = named(logged(umis) if has_x else None, layers={"SCT": corrected(umis), layer: umis})
    np.testing.assert_array_equal(counts_of(adata), umis)


@pytest.mark.parametrize("layer", ["unspliced", "SCT", "soupx_counts"])
def test_other_whole_numbers_must_be_asked_for(umis, layer):
    with pytest.raises(ValueError, match=f"there are: {layer}"):
        counts_of(named(logged(umis), layers={layer: umis}))


@pytest.mark.parametrize("layer", ["counts", "raw"])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_corrected_counts_give_way(umis, layer, layout):
    changed = np.vstack([umis[:900], corrected(umis[900:])])
    adata = named(layout(changed), **({"raw": named(umis)} if layer == "raw" else {"layers": {layer: layout(umis)}}))
    with pytest.warns(UserWarning, match="both look like counts, and differ.*`layer='X'`"):
        np.testing.assert_array_equal(counts_of(adata), umis)
    np.testing.assert_array_equal(counts_of(adata, layer), umis)
    np.testing.assert_array_equal(counts_of(adata, "X"), changed)
    np.testing.assert_array_equal(counts_of(adata, fitted="X"), changed)


def test_the_counts_of_a_fit_may_move(umis):
    adata = named(logged(umis), layers={"mine": logged(umis), "counts": umis})
    np.testing.assert_array_equal(counts_of(adata, "mine", fitted="layers['mine']"), umis)
    del adata.layers["counts"]
    with pytest.raises(ValueError, match="raw counts in X, and they are gone"):
        counts_of(adata, fitted="X")


def test_copies_of_the_counts_are_no_rivals(umis):
    adata = named(umis, layers={"counts": sparse.csr_matrix(umis)}, raw=named(umis))
    assert find_counts(adata[:, 50:10:-1], None).source == "X"


def test_sctransform_is_known_by_its_totals(umis):
    adata = named(corrected(umis))
    adata.obs["nCount_RNA"], adata.obs["nCount_SCT"] = umis.sum(axis=1), adata.X.sum(axis=1)
    with pytest.warns(UserWarning, match="SCTransform.*Convert the Seurat object again"):
        counts_of(adata)
    adata.raw, adata.X = adata.copy(), umis
    assert find_counts(adata, None).source == "X"


@pytest.mark.parametrize("odd", [[501], [2, 3, 4], list(range(960, 1000))])
@pytest.mark.parametrize("transform", [logged, np.log1p, lambda counts: np.expm1(logged(counts)) * 0.9973])
@pytest.mark.parametrize("shared_reads", [0, 0.5])
def test_a_few_processed_cells_are_refused(umis, odd, transform, shared_reads):
    values = umis + shared_reads * (np.random.default_rng(0).random(umis.shape) < 0.05)
    values[odd] = transform(umis[odd])
    with pytest.raises(ValueError, match=rf"in {len(odd)} of 1,000 cells \({odd[0]}"):
        counts_of(named(sparse.csc_matrix(values)))


def test_droplets_with_only_shared_reads_are_counts(umis):
    values = umis.copy()
    values[:20] = 0
    values[:20, :25] = 1 / 25
    np.testing.assert_array_equal(counts_of(named(values)), values)


@pytest.mark.parametrize("as_name", [str, str.encode])
@pytest.mark.parametrize("numbered", [True, False])
def test_seuratdisk_keeps_names_in_columns(umis, as_name, numbered):
    kept = np.arange(40, 0, -2)
    names = [GENES[number] for number in kept]
    var = pd.DataFrame({"features": names}, index=[str(number) for number in range(20)] if numbered else names)
    raw_var = pd.DataFrame({"_index": map(as_name, GENES)}, index=map(str, range(300)))
    adata = ad.AnnData(logged(umis)[:, kept] - 1, var=var, raw={"X": umis, "var": raw_var})
    np.testing.assert_array_equal(counts_of(adata), umis[:, kept])
    assert list(bd.pp.bin_counts(adata, ["G40", "G2"]).var["label"]) == ["G40", "G2"]


def test_genes_renamed_since_raw_are_matched_by_their_ids(umis):
    adata = named(umis)
    adata.var["gene_ids"] = [f"id{number}" for number in range(300)]
    adata.raw = adata.copy()
    adata.X, adata.var_names = logged(umis), adata.var_names.str.lower()
    np.testing.assert_array_equal(counts_of(adata[:, ::-3]), umis[:, ::-3])


@pytest.mark.parametrize("marks", [[1, 0, 1], [1.0, np.nan, 1.0], ["TRUE", "FALSE", "TRUE"]])
def test_logicals_from_r(umis, marks):
    adata = named(umis)[:, :3].copy()
    adata.var["highly_variable"] = marks
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert list(bd.pp.bin_counts(adata).var_names) == ["G0", "G2"]


BARCODES = ["".join(letters) + "-1" for letters in np.random.default_rng(0).choice(list("ACGT"), (1000, 16))]


@pytest.mark.parametrize("genes", [["ACTB", "Rpl13", "MT-CO1", *GENES[3:]], [f"ENSG{n:011}" for n in range(300)]])
def test_a_transposed_object(umis, genes):
    adata = named(umis)
    adata.var_names = genes
    with pytest.warns(UserWarning, match="looks transposed: its cells are named like genes"):
        counts_of(adata.T)
    adata.obs_names = BARCODES
    np.testing.assert_array_equal(counts_of(adata), umis)
    with pytest.raises(ValueError, match=r"is transposed.*adata\.T"):
        bd.tl.bridge(adata.T, genes[:5])


def test_barcodes_alone_bring_a_warning(umis):
    adata = named(umis)
    adata.obs_names = BARCODES
    with pytest.warns(UserWarning, match="looks transposed: its genes are barcodes"):
        counts_of(adata.T)


def test_a_mudata_or_a_path_is_told_what_to_pass(cells):
    with pytest.raises(TypeError, match=r"\.mod\['rna'\]"):
        bd.tl.bridge(SimpleNamespace(mod={"rna": cells, "prot": cells}))
    with pytest.raises(TypeError, match="read_counts"):
        bd.tl.bridge("counts.h5ad")


def test_read_lazy_without_names(cells, tmp_path):
    pytest.importorskip("xarray")
    bd._store.make_savable(cells)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cells.write_zarr(tmp_path / "cells.zarr")
        lazy = ad.experimental.read_lazy(tmp_path / "cells.zarr", load_annotation_index=False)
    with pytest.raises(ValueError, match="load_annotation_index"):
        bd.tl.bridge(lazy)
