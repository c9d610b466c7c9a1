import shutil

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse

from scbdgm.io import read_counts

pytestmark = [
    pytest.mark.usefixtures("any_version"),
    pytest.mark.filterwarnings("ignore:.*[zZ]arr (v|format):UserWarning"),
]
COUNTS = np.random.default_rng(0).poisson(1, (40, 10))


def write_store(path, counts=COUNTS, **layout):
    """Write a store whose sparse matrix takes several files for each part."""
    if not hasattr(zarr, "create_array"):
        pytest.skip("needs zarr 3")
    obs = pd.DataFrame({"donor": pd.Categorical(["a", "b"] * 20)}, index=[f"c{i}" for i in range(40)])
    store = zarr.open_group(path, mode="w", zarr_format=3)
    ad.io.write_elem(store, "/", ad.AnnData(sparse.csr_matrix(counts), obs, layers={"counts": COUNTS}))
    for part, array in list(store["X"].arrays()):
        values, attributes = array[:], dict(array.attrs)
        store["X"].create_array(part, data=values, chunks=(10,), attributes=attributes, overwrite=True, **layout)
    return path


@pytest.mark.parametrize("shards", [None, (20,)])
def test_no_lost_file_goes_unnoticed(tmp_path, caplog, recwarn, shards):
    whole = write_store(tmp_path / "whole.zarr", shards=shards)
    np.testing.assert_array_equal(read_counts(whole).X.toarray(), COUNTS)
    assert "no file" not in caplog.text + str([str(warning.message) for warning in recwarn])
    # Under pandas 3, text lies one folder deeper.
    texts = [whole / "obs/donor/categories", whole / "var/_index"]
    names = [next(text.rglob("c")).relative_to(whole).as_posix() for text in texts]
    sure = [f"X/{part}/c/{block}" for part in ("data", "indices", "indptr") for block in (0, 1)]
    for lost in [*sure, "X/zarr.json", "layers/counts/zarr.json", *names]:
        path = shutil.copytree(whole, tmp_path / lost.replace("/", "_"))
        shutil.rmtree(path / lost) if (path / lost).is_dir() else (path / lost).unlink()
        with pytest.raises(ValueError, match="missing"):
            read_counts(path)


def test_files_that_may_have_held_zeros_give_a_warning(tmp_path, caplog):
    path = write_store(tmp_path / "a.zarr")
    shutil.rmtree(path / "layers/counts/c")
    shutil.rmtree(path / "obs/donor/codes/c")
    with pytest.warns(UserWarning, match="no file for parts of layers/counts"):
        read_counts(path)
    assert "no file for parts of obs/donor/codes" in caplog.text


def test_blocks_of_zeros_that_zarr_left_out_are_no_damage(tmp_path):
    counts = COUNTS * (np.arange(40) >= 15)[:, None]
    path = write_store(tmp_path / "a.zarr", counts)
    assert not (path / "X/indptr/c/0").exists()
    np.testing.assert_array_equal(read_counts(path).X.toarray(), counts)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_complete_store_of_blanks_and_zeros_is_read(tmp_path, zarr_format):
    obs = {f"only_{number}": pd.Categorical([blank] * 40) for number, blank in enumerate(["", 0, False, 0.0])}
    obs |= {name: np.zeros(40) for name in ("categories", "mask", "indptr", "data", "codes")}
    adata = ad.AnnData(sparse.csr_matrix(COUNTS), pd.DataFrame(obs, index=["", *map(str, range(39))]))
    adata.layers["ambiguous"] = adata.X * 0
    ad.io.write_elem(zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=zarr_format), "/", adata)
    with pytest.warns(UserWarning, match="no file for parts of layers/ambiguous/data"):
        found = read_counts(tmp_path / "a.zarr")
    assert found.obs.to_dict("list") == adata.obs.to_dict("list")
    np.testing.assert_array_equal(found.X.toarray(), COUNTS)


def test_stored_zeros_and_unsorted_rows_are_no_damage(tmp_path):
    counts = sparse.csr_matrix(COUNTS * (np.arange(40) >= 15)[:, None])[:, np.arange(10)[::-1]]
    counts.data[:25] = 0
    assert not counts.has_sorted_indices
    with pytest.warns(UserWarning, match="no file for parts of X/data"):
        found = read_counts(write_store(tmp_path / "a.zarr", counts))
    np.testing.assert_array_equal(found.X.toarray(), counts.toarray())
