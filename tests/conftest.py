import gc
import gzip
import os
from pathlib import Path
from unittest import mock

import anndata as ad
import matplotlib
import matplotlib.pyplot as plt
import pytest
import toy
from hypothesis import settings

import scbdgm as bd

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector the millions of objects that the libraries have made by now."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_make_parametrize_id(val, argname):
    """Every process must name a test alike, and compressed bytes hold the time at which they were made."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(autouse=True, scope="module")
def _environment_is_restored():
    """Dask, for one, sets the numbers of threads in `os.environ`, which later subprocesses would inherit."""
    with mock.patch.dict(os.environ):
        yield


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets; see docs/contributing.md."""
    folder = os.environ.get("SCBDGM_TEST_DATA")
    if not folder:
        pytest.skip("SCBDGM_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture
def cells():
    """480 cells x 12 genes of counts, in two conditions and four donors; see `toy.make_cells`."""
    return toy.make_cells()


@pytest.fixture(scope="session")
def plain_edges():
    """The edges of the default fit of `cells` on `toy.PANEL`, which every other form of that input must give."""
    return toy.fitted_edges(toy.make_cells())


@pytest.fixture(scope="session")
def ties():
    """A fit with direct edges and edges of the state; see `toy.make_ties`."""
    adata = toy.make_ties()
    bd.tl.bridge(adata, adata.var_names, sample_key="donor")
    return adata


@pytest.fixture(scope="session")
def ties_by_group():
    """The cells of `ties`, fitted by condition."""
    adata = toy.make_ties()
    bd.tl.bridge(adata, adata.var_names, groupby="condition", sample_key="donor")
    return adata


@pytest.fixture
def before_state_test(tmp_path):
    """A result in format 3, whose edges were not tested given the state, and the file that holds it."""
    path = tmp_path / "format_3.h5ad"
    path.write_bytes(gzip.decompress((Path(__file__).parent / "data/format_3.h5ad.gz").read_bytes()))
    return ad.read_h5ad(path), path


@pytest.fixture(scope="session")
def _study():
    adata = toy.make_cells()
    bd.tl.bridge(adata, toy.PANEL, groupby="condition", sample_key="donor")
    bd.tl.compare(adata, "stim", "ctrl")
    bd.tl.modules(adata)
    return adata


@pytest.fixture
def study(_study):
    """`cells`, fitted by condition and donor, with a comparison and modules."""
    return _study.copy()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
