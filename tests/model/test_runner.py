import io
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from scbdgm._parallel import _progress
from scbdgm._parallel._runner import Runner, count_threads


@pytest.mark.parametrize(("n_jobs", "expected"), [(None, 3), (-1, 3), (-2, 2), (-9, 1), (2, 2), (64, 3)])
def test_threads_respect_cpu_affinity(monkeypatch, n_jobs, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 4, 5}, raising=False)
    assert count_threads(n_jobs) == expected


def test_blas_has_one_thread_inside_tasks_and_its_own_number_after():
    def blas_threads(*_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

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


def test_kernels_run_where_no_cache_can_be_written():
    # Emptying numba's list of places is what a read-only install with no home folder comes to.
    script = (
        "import numpy, numba.core.caching as caching; caching.CacheImpl._locator_classes = [];"
        "from scbdgm.model.kernels._elementary import exp; print(exp(numpy.float32(1)), exp.stats.cache_path)"
    )
    value, cache = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert float(value) == pytest.approx(np.e)
    assert cache == "None"
