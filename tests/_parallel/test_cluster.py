import copy
import os
import pickle
import signal
import threading
import time
import warnings
from contextlib import contextmanager
from unittest import mock

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from toy import assert_same, snapshot

import scbdgm as bd
from scbdgm._input import _chunks
from scbdgm._parallel import _runner
from scbdgm._store import make_savable

distributed = pytest.importorskip("distributed")
OPTIONS = {"groupby": "condition", "sample_key": "donor", "qc": False, "normalize": False, "adjust_depth": False}


@contextmanager
def local_cluster(**options):
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    # A cluster of processes sets the *_NUM_THREADS variables of this one.
    with (
        mock.patch.dict(os.environ),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_cluster() as client:
        yield client


@pytest.fixture
def threaded_client():
    with local_cluster(processes=False) as client:
        yield client


def first_entry(shared, item, cancelled):
    return shared[0] + item


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_idle_workers_keep_the_data_until_it_is_dropped(threaded_client):
    runner, shared = _runner.Runner(client=threaded_client), np.zeros(1000)

    def copies():
        return [len(workers) for key, workers in threaded_client.who_has().items() if key.startswith("ndarray")]

    assert list(runner.map(first_entry, shared, [1, 2], "")) == [1, 2]
    unprotected = threaded_client.scatter(b"other", broadcast=True)
    wait_until(lambda: threaded_client.amm.run_once() or len(threaded_client.who_has()[unprotected.key]) == 1)
    assert copies() == [2]
    del shared
    assert list(runner.map(first_entry, (5,), [1], "")) == [6]
    wait_until(lambda: not copies())


def test_jobs_share_the_cluster_at_once_and_send_their_data_once(threaded_client, monkeypatch):
    runner, all_started = _runner.Runner(client=threaded_client), threading.Barrier(3, timeout=30)
    monkeypatch.setattr(threaded_client, "scatter", mock.Mock(wraps=threaded_client.scatter))

    def job(number):
        shared = np.full(10, number)
        first = list(runner.map(first_entry, shared, [1, 2], ""))
        all_started.wait()
        return first + list(runner.map(first_entry, shared, [3], ""))

    assert runner.overlap(job, [10, 20, 30], "") == [[11, 12, 13], [21, 22, 23], [31, 32, 33]]
    assert threaded_client.scatter.call_count == 3


@pytest.mark.parametrize("n_failures", [2, 3])
def test_data_are_sent_again_if_a_worker_dies_as_it_takes_them(threaded_client, monkeypatch, n_failures):
    failures = [distributed.comm.CommClosedError(), KeyError("tcp://127.0.0.1:1"), OSError()]
    outcomes = [*failures[:n_failures], mock.DEFAULT]
    monkeypatch.setattr(threaded_client, "scatter", mock.Mock(wraps=threaded_client.scatter, side_effect=outcomes))
    results = _runner.Runner(client=threaded_client).map(first_entry, np.zeros(3), [1, 2], "")
    if n_failures < 3:
        assert list(results) == [1, 2]
    else:
        with pytest.raises(RuntimeError, match="lost the data 3 times"):
            list(results)


def test_a_failed_job_stops_the_others(threaded_client):
    runner, started, stopped = _runner.Runner(client=threaded_client), threading.Event(), threading.Event()

    def job(fails):
        if fails:
            started.wait(30)
            raise ValueError("this job")
        started.set()
        try:
            while True:
                list(runner.map(first_entry, (0,), [1], ""))
        finally:
            stopped.set()

    with pytest.raises(ValueError, match="this job"):
        runner.overlap(job, [True, False], "")
    assert stopped.wait(30)


def test_estimator_shares_its_client_with_copies_and_pickles_without_it(threaded_client):
    counts = bd.sim.scenario_a(7).sample(200)
    fit = bd.BRIDGE(lam=0.01, client=threaded_client).fit(counts)
    for twin in (clone(fit), copy.copy(fit), copy.deepcopy(fit), *fit.path(counts, [0.01])):
        assert twin.get_params() == fit.get_params() | {"client": threaded_client}
    assert not hasattr(clone(fit), "coef_")
    restored = pickle.loads(pickle.dumps(fit))
    assert (restored.client, fit.client) == (None, threaded_client)
    assert (restored.coef_ != fit.coef_).nnz == 0


def holds_levels(item):
    contents = pickle.dumps(item)
    return any(name in contents for name in (b"Batches", b"Problem", b"ResidualLevels", b"_Adjusted"))


def test_fit_and_comparison_equal_the_local_ones_and_send_each_table_once(client, monkeypatch):
    local = bd.sim.two_conditions(n_cells=100, n_donors=3)
    remote, sent, scatter = local.copy(), [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda data, **options: sent.extend(data) or scatter(data, **options))
    for adata, where in ((local, None), (remote, client)):
        bd.tl.bridge(adata, lam="cv", client=where, **OPTIONS)
        bd.tl.compare(adata, "disease", "control", client=where)
    pd.testing.assert_frame_equal(bd.get.edges(remote), bd.get.edges(local))
    pd.testing.assert_frame_equal(bd.get.differences(remote), bd.get.differences(local))
    tables = [type(item).__name__ for item in sent if holds_levels(item)]
    assert sorted(tables) == ["Batches"] + ["Problem"] * 4
    assert len(set(map(id, sent))) == len(sent)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A study of a common, a rarer and a too rare cell type: only the first is spread over the workers."""
    sizes = {"T": 40, "B": 20, "rare": 1}
    types = {name: bd.sim.changed_programs(60, size, n_donors=3, rng=size) for name, size in sizes.items()}
    adata, folder = ad.concat(types, label="type", index_unique="-"), tmp_path_factory.mktemp("study")
    adata = adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()
    make_savable(adata)
    adata.write_h5ad(folder / "study.h5ad")
    with warnings.catch_warnings(action="ignore"):
        adata.write_zarr(folder / "study.zarr")
    return folder


def run_study(adata, *, tested=True, **options):
    """Return the tables and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        bd.tl.bridge(adata, within="type", n_genes=16, groupby="condition", sample_key="donor", **options)
        tables = {"edges": bd.get.edges(adata), "obs": adata.obs}
        if tested:
            bd.tl.compare(adata, "disease", "control", **options)
            tables |= {get.__name__: get(adata) for get in (bd.get.differences, bd.get.rewiring, bd.get.overview)}
            bd.tl.associate(adata, "condition", **options)
            tables |= {get.__name__: get(adata) for get in (bd.get.module_differences, bd.get.ties)}
    return tables, [str(one.message) for one in caught if one.category is UserWarning]


def assert_close(found, expected):
    for name, table in found.items():
        assert len(table)
        pd.testing.assert_frame_equal(table, expected[name], atol=1e-4)


@pytest.fixture(scope="module")
def expected(folder):
    return run_study(ad.read_h5ad(folder / "study.h5ad"))


@pytest.mark.parametrize("name", ["study.h5ad", "study.zarr"])
def test_workers_read_the_counts_and_give_the_local_results_and_warnings(client, folder, expected, monkeypatch, name):
    monkeypatch.chdir(folder)  # which is not the workers' folder
    adata = bd.io.read_counts(name, backed=True)
    monkeypatch.setattr(_chunks, "_load", lambda block: pytest.fail("the caller read counts"))
    tables, said = run_study(adata, client=client)
    assert_close(tables, expected[0])
    assert said == expected[1]
    assert "'rare'" in said[0]


@pytest.mark.parametrize("fate", ["missing", "another file"])
def test_the_caller_reads_a_file_that_workers_cannot_reach(client, folder, expected, tmp_path, fate):
    other, file = ad.read_h5ad(folder / "study.h5ad"), tmp_path / "study.h5ad"
    other.write_h5ad(file)
    adata = ad.read_h5ad(file, backed="r")
    if os.name == "nt":
        pytest.skip("an open file cannot be removed")
    file.unlink()  # only the caller still has it open
    if fate == "another file":
        other.X[-1] *= 2
        other.write_h5ad(file)
    tables, said = run_study(adata, tested=False, client=client)
    assert_close(tables, expected[0])
    assert said[0].startswith("The workers cannot read the counts")
    assert str(file) in said[0]


def test_an_error_on_a_worker_reaches_the_caller_and_leaves_the_file_free(client, folder, tmp_path):
    ad.read_h5ad(folder / "study.h5ad").write_h5ad(file := tmp_path / "study.h5ad")
    adata = ad.read_h5ad(file, backed="r")
    before = snapshot(ad.AnnData(obs=adata.obs, var=adata.var, uns=adata.uns))
    with pytest.raises(ValueError, match="the limit is 4,095"):
        bd.tl.bridge(adata, target_sum=1e7, max_count="max", client=client)
    assert_same(snapshot(ad.AnnData(obs=adata.obs, var=adata.var, uns=adata.uns)), before)
    bd.tl.bridge(adata, n_genes=5, client=client)
    adata.write()  # which a worker that kept the file open would lock
    assert "bridge" in ad.read_h5ad(file).uns


@pytest.mark.parametrize("n_killed", [1, 2])
def test_fit_survives_workers_killed_midway(client, monkeypatch, n_killed):
    counts = bd.sim.scenario_a(400).sample(1000)
    local = bd.BRIDGE(lam=0.01, inference=True).fit(counts)
    client.wait_for_workers(2, timeout=60)
    victims = list(client.run(os.getpid).values())[:n_killed]

    def kill_after_first_result(results, *_):
        for result in results:
            while victims:
                os.kill(victims.pop(), signal.SIGKILL)
            yield result

    monkeypatch.setattr(_runner, "progress", kill_after_first_result)
    remote = bd.BRIDGE(lam=0.01, inference=True, client=client).fit(counts)
    assert not victims
    pd.testing.assert_frame_equal(remote.edges_, local.edges_)


def test_something_else_as_client_is_refused():
    with pytest.raises(TypeError, match=r"must be a dask\.distributed\.Client"):
        bd.BRIDGE(client="a cluster").fit([[0, 1], [1, 0]])
