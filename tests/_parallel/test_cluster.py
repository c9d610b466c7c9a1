import copy
import os
import pickle
import signal
import threading
import time
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import scbdgm as bd
from scbdgm._parallel import _runner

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


@pytest.mark.parametrize("streamed", [False, True])
def test_fit_and_comparison_equal_the_local_ones_and_send_each_table_once(client, monkeypatch, streamed):
    if streamed:
        monkeypatch.setattr("scbdgm._samples._pairs.entries_to_keep", lambda n_pairs: 0)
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
