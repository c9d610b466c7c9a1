"""Counts on disk give the result of counts in memory, and are read piece by piece."""

import anndata as ad
import dask.array as da
import pytest
import zarr
from scipy import sparse
from toy import PANEL, assert_same, assert_same_edges, fitted_edges, make_cells, read_everything

import scbdgm as bd
from scbdgm._input import _chunks

LAYOUTS = {"csr": sparse.csr_matrix, "csc": sparse.csc_matrix, "dense": lambda matrix: matrix.toarray()}


@pytest.fixture(scope="module", params=LAYOUTS)
def stored(request, tmp_path_factory):
    folder, adata = tmp_path_factory.mktemp(request.param), make_cells()
    adata.X = LAYOUTS[request.param](adata.X)
    bd._store.make_savable(adata)  # under pandas 3
    adata.write_h5ad(folder / "x.h5ad")
    adata.write_zarr(folder / "x.zarr")
    adata.raw = adata.copy()
    adata.X = -adata.X
    adata[:, PANEL].copy().write_h5ad(folder / "raw.h5ad")
    return folder, request.param


@pytest.fixture
def piece_sizes(monkeypatch):
    """Make pieces a third of the matrix, record their sizes, and forbid loading a sparse one whole."""
    sizes, load = [], _chunks._load

    def recording(block):
        sizes.append(block.shape[0] * block.shape[1])
        return load(block)

    monkeypatch.setattr(_chunks, "_ENTRIES_AT_ONCE", 160 * 12)
    monkeypatch.setattr(_chunks, "_SPARSITY", 1)
    monkeypatch.setattr(_chunks, "_load", recording)
    # anndata reads all of a sparse matrix when it is sliced across the direction in which it is stored.
    for kind, axis in ((ad.abc.CSRDataset, 1), (ad.abc.CSCDataset, 0)):
        for subclass in kind.__subclasses__():
            monkeypatch.setattr(subclass, "__getitem__", along_only(subclass.__getitem__, axis))
            monkeypatch.setattr(subclass, "to_memory", lambda self: pytest.fail("loaded whole"))
    return sizes


def along_only(getitem, across):
    def checked(matrix, index):
        piece = getitem(matrix, index)
        assert piece.shape[across] == matrix.shape[across]
        return piece

    return checked


def open_as(kind, folder, layout):
    if kind in ("x.h5ad", "raw.h5ad"):
        return ad.read_h5ad(folder / kind, backed="r")
    element, adata = zarr.open(folder / "x.zarr", mode="r")["X"], make_cells()
    if kind == "zarr":
        matrix = element if layout == "dense" else ad.io.sparse_dataset(element)
    elif kind == "read_elem_lazy":
        matrix = ad.experimental.read_elem_lazy(element, chunks=(480, 4) if layout == "csc" else (160, 12))
    else:
        matrix = da.from_array(adata.X.toarray(), chunks=(100, 5))
        matrix = matrix if layout == "dense" else matrix.map_blocks(LAYOUTS[layout])
    return ad.AnnData(matrix, adata.obs, adata.var)


@pytest.mark.parametrize("kind", ["x.h5ad", "raw.h5ad", "zarr", "read_elem_lazy", "dask"])
def test_equals_memory_in_pieces(stored, kind, plain_edges, piece_sizes):
    adata = open_as(kind, *stored)
    assert_same_edges(fitted_edges(adata), plain_edges)
    assert 0 < max(piece_sizes) <= 200 * 12  # the cells that are inspected; other pieces are smaller


@pytest.mark.parametrize("kind", ["x.h5ad", "zarr", "read_elem_lazy"])
def test_copy_works_or_is_refused_before_reading(stored, kind, plain_edges, piece_sizes):
    adata = open_as(kind, *stored)
    if kind == "read_elem_lazy":
        assert_same_edges(bd.get.edges(bd.tl.bridge(adata, PANEL, copy=True)), plain_edges)
    else:
        with pytest.raises(ValueError, match="Leave out `copy`"):
            bd.tl.bridge(adata, PANEL, copy=True)
        assert not piece_sizes
    assert "bridge" not in adata.uns


def test_default_genes_and_comparisons_do_not_depend_on_storage(stored, piece_sizes, monkeypatch):
    monkeypatch.setattr("scbdgm.pp._select_genes.MAX_DEFAULT_GENES", 7)
    tables = []
    for adata in (open_as("x.h5ad", *stored), make_cells()):
        sizes = bd.pp.qc_cells(adata)["library_size"]
        adata.obs["deep"] = sizes > sizes.median()
        bd.tl.bridge(adata, groupby="deep")
        bd.tl.compare(adata, True, False)
        tables.append(bd.get.differences(adata))
        monkeypatch.setattr(_chunks, "_ENTRIES_AT_ONCE", 1 << 20)
    assert len(tables[0]) == 21
    assert_same(*tables)


def test_backed_view(stored):
    with pytest.raises(ValueError, match="`mask_obs`"):
        bd.tl.bridge(open_as("x.h5ad", *stored)[:100])


def test_read_lazy(stored, study):
    pytest.importorskip("xarray")
    adata = ad.experimental.read_lazy(stored[0] / "x.zarr")
    assert bd.pp.qc_cells(adata, groupby="condition")["used"].tolist() == study.obs["bridge_used"].tolist()
    assert bd.pp.bin_counts(adata, mask_obs=adata.obs["condition"] == "ctrl", qc=False).shape == (240, 12)
    bd.tl.bridge(adata, PANEL, groupby="condition", sample_key="donor")
    bd.tl.compare(adata, "stim", "ctrl")
    bd.tl.modules(adata)
    assert_same(read_everything(adata, compared=True), read_everything(study, compared=True))
    assert isinstance(adata.X, da.Array)


def test_read_lazy_of_a_result(study, tmp_path):
    pytest.importorskip("xarray")
    study.write_zarr(tmp_path / "result.zarr")
    adata = ad.experimental.read_lazy(tmp_path / "result.zarr")
    assert_same(bd.get.edges(adata), bd.get.edges(study))
    bd.tl.compare(adata, "stim", "ctrl")
    assert_same(read_everything(adata, compared=True), read_everything(study, compared=True))
