import gzip
import shutil
import warnings

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse
from scipy.io import mmwrite

from scbdgm.io import read_counts

COUNTS = np.array([[1, 0, 3, 70], [0, 2, 0, 90]])
FEATURES = "E1\tA\tGene Expression\nE2\tA\tGene Expression\nE3\tnan\tGene Expression\nP\tCD3\tAntibody Capture\n"


def write_mtx(folder, features=FEATURES, *, prefix="", stem="features", zipped=False):
    folder.mkdir(parents=True, exist_ok=True)
    mmwrite(folder / f"{prefix}matrix.mtx", sparse.coo_matrix(COUNTS.T))
    (folder / f"{prefix}{stem}.tsv").write_text(features)
    (folder / f"{prefix}barcodes.tsv").write_text("AAAC-1\nAAAG-1\n")
    for path in list(folder.iterdir()) if zipped else []:
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    return folder


@pytest.fixture
def stored(any_version):
    adata = ad.AnnData(sparse.csr_matrix(COUNTS), obs=pd.DataFrame({"n": [1, 2]}, index=["a", "b"]))
    adata.layers["counts"] = COUNTS * 2
    adata.raw = adata.copy()
    return adata


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("prefix", ["", "GSM1_"])
def test_mtx_from_folder_parent_or_file(tmp_path, caplog, zipped, prefix):
    folder = write_mtx(tmp_path / "outs" / "filtered", prefix=prefix, zipped=zipped)
    for path in (folder, tmp_path, next(folder.glob("*.mtx*"))):
        adata = read_counts(path)
        np.testing.assert_array_equal(adata.X.toarray(), COUNTS)
        assert adata.var["gene_ids"].to_dict() == {"A": "E1", "A-1": "E2", "nan": "E3", "CD3": "P"}
        assert list(adata.var["feature_types"]) == ["Gene Expression"] * 3 + ["Antibody Capture"]
    assert "repeated gene names" in caplog.text


def test_genome_folders_need_a_choice(tmp_path):
    write_mtx(tmp_path / "hg19", "1\tA\n2\tB\n3\tC\n4\tD\n", stem="genes")
    write_mtx(tmp_path / "mm10", "1\ta\n2\tb\n3\tc\n4\td\n", stem="genes")
    with pytest.raises(ValueError, match=r"2 matrices.*`genome`"):
        read_counts(tmp_path)
    assert list(read_counts(tmp_path, genome="mm10").var_names) == ["a", "b", "c", "d"]


def test_mixed_genomes_need_a_choice_and_keep_antibodies(tmp_path):
    rows = ["GRCh38_ENSG01\tGRCh38_A", "mm10___ENSMUSG01\tmm10___a", "mm10___ENSMUSG02\tmm10___b"]
    write_mtx(tmp_path, "".join(f"{row}\tGene Expression\n" for row in rows) + "P\tCD3\tAntibody Capture\n")
    with pytest.raises(ValueError, match=r"several genomes: GRCh38, mm10.*genome="):
        read_counts(tmp_path)
    with pytest.raises(ValueError, match="no genome 'hg19'"):
        read_counts(tmp_path, genome="hg19")
    adata = read_counts(tmp_path, genome="mm10")
    assert adata.to_df().to_dict("list") == {"a": [0, 2], "b": [3, 0], "CD3": [70, 90]}


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("part", ["matrix", "features", "barcodes"])
def test_cut_or_missing_part_of_a_folder(tmp_path, part, zipped):
    path = next(write_mtx(tmp_path, zipped=zipped).glob(f"{part}*"))
    path.write_bytes(path.read_bytes()[: -30 if part == "features" else -7])
    with pytest.raises(ValueError, match=r"cut short|complete files"):
        read_counts(tmp_path)
    path.unlink()
    with pytest.raises(FileNotFoundError, match=part):
        read_counts(tmp_path)


def test_h5ad_in_memory_and_backed(tmp_path, stored, caplog):
    stored.write_h5ad(tmp_path / "a.h5ad")
    np.testing.assert_array_equal(read_counts(tmp_path / "a.h5ad", genome="x").X.toarray(), COUNTS)
    assert "not applying to h5ad input: `genome`" in caplog.text
    backed = read_counts(tmp_path / "a.h5ad", backed=True)
    assert backed.isbacked
    np.testing.assert_array_equal(backed.X[:].toarray(), COUNTS)
    backed.file.close()


def test_zarr_in_memory_and_lazy(tmp_path, stored):
    stored.write_zarr(tmp_path / "a.zarr")
    np.testing.assert_array_equal(read_counts(tmp_path / "a.zarr").X.toarray(), COUNTS)
    pytest.importorskip("dask")
    lazy = read_counts(tmp_path / "a.zarr", backed=True)
    np.testing.assert_array_equal(lazy.X.compute().toarray(), COUNTS)
    np.testing.assert_array_equal(lazy.raw.X.compute().toarray(), COUNTS)
    np.testing.assert_array_equal(lazy.layers["counts"].compute(), COUNTS * 2)
    pd.testing.assert_frame_equal(lazy.obs, stored.obs)
    for path in (tmp_path / "a.zarr/X/data").rglob("0"):
        path.unlink()
    with pytest.raises(ValueError, match="chunks of X are missing"):
        read_counts(tmp_path / "a.zarr")
    shutil.rmtree(tmp_path / "a.zarr" / "var")
    with pytest.raises(ValueError, match="without obs and var"):
        read_counts(tmp_path / "a.zarr")


@pytest.mark.filterwarnings("ignore:.*zarr:UserWarning")
@pytest.mark.parametrize(("name", "open_file"), [("a.h5mu", h5py.File), ("a.zarr", zarr.open_group)])
def test_the_rna_of_a_mudata_comes_with_the_shared_annotations(tmp_path, stored, name, open_file):
    shared = pd.DataFrame({"donor": ["d3", "d2", "d1"], "prot:n": [0, 0, 0]}, index=["c", "b", "a"])
    file = open_file(tmp_path / name, mode="w")
    for key, value in {"obs": shared, "var": stored.var, "mod": {"prot": stored[:, :1].copy(), "RNA": stored}}.items():
        ad.io.write_elem(file, key, value)
    del file
    adata = read_counts(tmp_path / name)
    np.testing.assert_array_equal(adata.X.toarray(), COUNTS)
    assert adata.obs.to_dict("list") == {"n": [1, 2], "donor": ["d1", "d2"]}
    assert read_counts(tmp_path / name, modality="prot").n_vars == 1
    with pytest.raises(ValueError, match="modalities RNA, prot"):
        read_counts(tmp_path / name, modality="atac")


def test_wrong_or_damaged_files(tmp_path, write, stored):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        read_counts(tmp_path / "absent.h5ad")
    with pytest.raises(FileNotFoundError, match="holds no matrix"):
        read_counts(tmp_path)
    stored.write_h5ad(tmp_path / "a.h5ad")
    whole = (tmp_path / "a.h5ad").read_bytes()
    for content, message in [
        (whole[:3000], "cut short"),
        (b"a,b", "starts with"),
        (gzip.compress(whole), "Unpack"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_counts(write(content, "b.h5ad"))
    with h5py.File(tmp_path / "c.loom", "w") as file:
        file["matrix"] = COUNTS
    with pytest.raises(ValueError, match="neither h5ad nor a 10x"):
        read_counts(tmp_path / "c.loom")


@pytest.mark.parametrize(
    ("h5", "folder"),
    [
        ("1.2.0/filtered_gene_bc_matrices_h5.h5", "1.2.0/filtered_gene_bc_matrices"),
        ("3.0.0/filtered_feature_bc_matrix.h5", "3.0.0/filtered_feature_bc_matrix"),
    ],
)
def test_cell_ranger_h5_and_mtx_agree(data_dir, h5, folder):
    a, b = (read_counts(data_dir / "formats/scanpy_10x" / name) for name in (h5, folder))
    pd.testing.assert_frame_equal(a.to_df(), b.to_df(), check_dtype=False)
    pd.testing.assert_frame_equal(a.var[["gene_ids", "feature_types"]], b.var)


def test_cell_ranger_genomes_and_antibodies(data_dir):
    path = data_dir / "formats/scanpy_10x/1.2.0/multiple_genomes.h5"
    with pytest.raises(ValueError, match=r"another_genome, hg19_chr21.*genome="):
        read_counts(path)
    assert read_counts(path, genome="another_genome").var_names[0] == "gene_0"
    types = read_counts(data_dir / "formats/pbmc10k_protein_v3_cut").var["feature_types"]
    assert types.value_counts().to_dict() == {"Gene Expression": 100, "Antibody Capture": 17}


@pytest.mark.parametrize("backed", [False, True])
@pytest.mark.parametrize(("version", "shape"), [("0.5.0", (700, 765)), ("0.7.8", (30, 20))])
def test_old_h5ad_is_read_quietly(data_dir, version, shape, backed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read_counts(data_dir / f"formats/old_h5ad/anndata_v{version}.h5ad", backed=backed).shape == shape
