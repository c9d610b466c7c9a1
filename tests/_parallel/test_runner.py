import io
import logging
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from scbdgm._parallel import _progress, _resources
from scbdgm._parallel._runner import Runner, count_threads


@pytest.mark.parametrize(("n_jobs", "expected"), [(None, 3), (-1, 3), (-2, 2), (-9, 1), (2, 2), (64, 3)])
def test_threads_respect_cpu_affinity(monkeypatch, n_jobs, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 4, 5}, raising=False)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(_resources, "_cgroup_cores", list)
    assert count_threads(n_jobs) == expected


@pytest.fixture(autouse=True)
def _blas_has_two_threads():
    with threadpool_limits(2, "blas"):
        yield


def blas_threads(*_):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_has_one_thread_inside_tasks_and_its_own_number_after():
    before = blas_threads()
    assert list(Runner().map(blas_threads, None, [0], "")) == [before and {1}]
    assert blas_threads() == before


@pytest.fixture
def interruptible():
    """Shells start background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_cancels_running_tasks_and_starts_no_more():
    started, stopped = [], threading.Event()

    def task(_, item, cancelled):
        started.append(item)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        for _ in range(3000):
            if cancelled[0]:
                return stopped.set()
            stopped.wait(0.01)

    with pytest.raises(KeyboardInterrupt):
        list(Runner(1).map(task, None, range(5), ""))
    assert stopped.wait(30)
    assert started == [0]


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_in_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)
    assert list(Runner().map(lambda shared, item, _: shared * item, 2, [1, 2], "Fitting genes")) == [2, 4]
    assert ("Fitting genes" in stream.getvalue()) == terminal


@pytest.mark.parametrize("silence", ["no stream", "verbosity"])
def test_progress_stays_silent_even_in_a_notebook(monkeypatch, silence):
    stream = io.StringIO()
    monkeypatch.setattr(sys, "stderr", None if silence == "no stream" else stream)
    monkeypatch.setattr(_progress, "scanpy_level", lambda: logging.ERROR * (silence == "verbosity"))
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)
    assert list(_progress.progress([1, 2], 2, "Fitting genes")) == [1, 2]
    assert not stream.getvalue()


def test_threads_that_share_a_runner_share_its_cores():
    runner, running, most = Runner(1), set(), []

    def task(shared, item, _):
        running.add((shared, item))
        time.sleep(0.005)
        most.append(len(running))
        running.remove((shared, item))
        return shared * item

    before = blas_threads()
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda shared: list(runner.map(task, shared, [1, 2, 3], "")), [1, 10, 100]))
    assert results == [[1, 2, 3], [10, 20, 30], [100, 200, 300]]
    assert max(most) == 1
    assert blas_threads() == before
