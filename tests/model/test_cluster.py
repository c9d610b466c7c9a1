import os
import signal

import pandas as pd
import pytest

import scbdgm as bd
from scbdgm.model import _runner

distributed = pytest.importorskip("distributed")
OPTIONS = {"groupby": "condition", "sample_key": "donor", "qc": False, "normalize": False, "adjust_depth": False}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_fit_and_comparison_equal_the_local_ones(client, monkeypatch):
    local = bd.sim.two_conditions(n_cells=100, n_donors=3)
    remote, sent, scatter = local.copy(), [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda data, **options: sent.append(1) or scatter(data, **options))
    for adata, where in ((local, None), (remote, client)):
        bd.tl.bridge(adata, lam="cv", client=where, **OPTIONS)
        bd.tl.compare(adata, "disease", "control", client=where)
    pd.testing.assert_frame_equal(bd.get.edges(remote), bd.get.edges(local))
    pd.testing.assert_frame_equal(bd.get.differences(remote), bd.get.differences(local))
    assert len(sent) == 4, "each group is sent once for the fit and once for the comparison"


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
