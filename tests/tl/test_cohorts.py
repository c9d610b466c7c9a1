"""What large studies do differently must give the results of small ones, in bounded memory."""

import tracemalloc
import weakref
from functools import partial
from unittest import mock

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from toy import assert_same, snapshot

import scbdgm as bd
from scbdgm._input import _chunks, _rows, _tables
from scbdgm._samples import _edge_weights
from scbdgm.model import _limits, _network

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DESIGN = {"groupby": "condition", "sample_key": "donor", "n_jobs": 1}
TABLES = (bd.get.edges, bd.get.overview, bd.get.module_differences, bd.get.rewiring, bd.get.differences)


def cohort(n_donors, n_genes, *, paired, cells_per_sample=12):
    """Independent counts, but for one program. Unpaired, the second group has fewer donors."""
    rng, samples = np.random.default_rng(0), np.arange(2 * n_donors).repeat(cells_per_sample)
    rates = np.ones((len(samples), n_genes))
    rates[:, :5] *= rng.gamma(1, 2, (len(samples), 1))
    obs = pd.DataFrame(index=[f"cell{cell:05}" for cell in range(len(samples))])
    obs["condition"] = np.where(samples < n_donors + (0 if paired else 3), "a", "b")
    obs["donor"] = [f"d{donor:03}" for donor in (samples % n_donors if paired else samples)]
    obs["age"] = rng.normal(size=2 * n_donors)[samples]
    return ad.AnnData(rng.poisson(rates).astype(np.float32), obs=obs)


def peak_of_compare(adata):
    tracemalloc.start()
    try:
        bd.tl.compare(adata, "a", "b", n_jobs=1)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def _study():
    types = {name: bd.sim.changed_programs(60, 30, n_donors=4, rng=seed) for seed, name in enumerate("TBM")}
    return ad.concat(types, label="type", index_unique="-")


@pytest.fixture
def study(_study):
    return _study.copy()


def run_study(adata, **options):
    bd.tl.bridge(adata, within="type", n_genes=30, **DESIGN, **options)
    bd.tl.compare(adata, "disease", "control", n_jobs=1, **options)
    return [table(adata) for table in (*TABLES, bd.get.donor_values, partial(bd.get.edges, pooled=True))]


@pytest.fixture(scope="module")
def expected(_study):
    return run_study(_study.copy())


def test_the_size_check_covers_the_peak_and_comes_first():
    adata = bd.sim.changed_programs(300, 10, n_donors=40, paired=True)
    adata.obs["condition"] = adata.obs["condition"].cat.rename_categories(["b", "a"])
    bd.tl.bridge(adata, **DESIGN, qc=False)
    peak, before = peak_of_compare(adata.copy()), snapshot(adata)
    with mock.patch.object(_edge_weights, "refit_nodes", side_effect=InterruptedError):
        with (
            mock.patch.object(_limits, "available_bytes", return_value=peak),
            pytest.raises(MemoryError, match=r"800 cells x 300 genes needs about .* fewer genes"),
        ):
            bd.tl.compare(adata, "a", "b", n_jobs=1)
        with (
            mock.patch.object(_limits, "available_bytes", return_value=4 * peak),
            pytest.raises(InterruptedError),
        ):
            bd.tl.compare(adata, "a", "b", n_jobs=1)
    assert_same(snapshot(adata), before)


def test_a_fit_does_not_hold_the_levels_twice(cells):
    tables, build, fit = [], _network.Fitter.__init__, _network.Fitter.fit

    def watch(self, levels, covariates, *others):
        tables.extend(map(weakref.ref, (levels, covariates)))
        build(self, levels, covariates, *others)

    def check(self, *arguments, **options):
        assert [table() for table in tables] == [None] * len(tables)
        return fit(self, *arguments, **options)

    with mock.patch.multiple(_network.Fitter, __init__=watch, fit=check):
        bd.tl.bridge(cells, **DESIGN)
    assert len(tables) == 6


@pytest.mark.parametrize(("levels_that_fit", "n_passes"), [(2, 2), (0, None)])
def test_a_backed_study_is_read_in_few_passes(study, expected, tmp_path, monkeypatch, levels_that_fit, n_passes):
    study.write_h5ad(tmp_path / "study.h5ad")
    backed = ad.read_h5ad(tmp_path / "study.h5ad", backed="r")
    monkeypatch.setattr(_rows, "_ENTRIES_TO_KEEP", study.X.nnz * (levels_that_fit + 0.1) / 3)
    monkeypatch.setattr(_tables, "_ROWS_AT_ONCE", 100)
    with mock.patch.object(_chunks, "_parts", wraps=_chunks._parts) as passes:
        found = run_study(backed)
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, atol=1e-5)
    if n_passes:
        # Each of the two calls also checks the counts once, and a comparison first reads them for its modules,
        # and a sample of them for the ambient RNA.
        assert sum(hasattr(call.args[0], "to_memory") for call in passes.call_args_list) == 3 + 3 * n_passes


def test_a_cluster_gives_the_local_study(study, expected):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        remote = run_study(study, client=client)
    for one, other in zip(remote, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, atol=1e-4)


def test_the_size_check_covers_the_report(tmp_path):
    adata = cohort(4, 300, paired=True, cells_per_sample=30)
    bd.tl.bridge(adata, **DESIGN, qc=False)
    bd.tl.compare(adata, "a", "b")
    bd.io.write_report(adata, tmp_path / "first.html")  # imports what it needs
    tracemalloc.start()
    bd.io.write_report(adata, tmp_path / "measured.html")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with (
        mock.patch.object(_limits, "available_bytes", return_value=peak),
        pytest.raises(MemoryError, match=r"The report needs about .* fewer genes"),
    ):
        bd.io.write_report(adata, tmp_path / "refused.html")
    assert not (tmp_path / "refused.html").exists()
    with mock.patch.object(_limits, "available_bytes", return_value=4 * peak):
        assert bd.io.write_report(adata, tmp_path / "allowed.html").exists()
