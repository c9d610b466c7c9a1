"""Runs independent tasks on local threads or on a Dask cluster, with a progress bar."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ._progress import progress

Result = TypeVar("Result")
# Called as task(shared, item, cancelled); a task should return soon after `cancelled[0]` is set.
Task = Callable[[Any, Any, NDArray[np.bool_]], Result]


def count_threads(n_jobs: int | None) -> int:
    """Resolve ``n_jobs`` against the cores that this process may use: None and -1 mean all."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if n_jobs is None:
        return available
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"`n_jobs` must be a positive integer, or -1 or None for all cores, not {n_jobs!r}.")
    return min(n_jobs, available) if n_jobs > 0 else max(1, available + 1 + n_jobs)


class Runner:
    """Maps a task over items, in order."""

    def __init__(self, n_jobs: int | None = None, client: Any = None) -> None:
        self.n_threads = count_threads(n_jobs)
        self._cluster = None
        if client is not None:
            from ._cluster import Cluster

            self._cluster = Cluster(client)

    def map(self, task: Task[Result], shared: Any, items: Sequence[Any], label: str) -> Iterator[Result]:
        """Yield the task's result for each item, from the cluster if there is one."""
        run = self._on_threads if self._cluster is None else self._cluster.map
        with closing(run(task, shared, items)) as results:
            yield from progress(results, len(items), label)

    def _on_threads(self, task: Task[Result], shared: Any, items: Sequence[Any]) -> Generator[Result]:
        cancelled = np.zeros(1, np.bool_)
        # Even one job gets its own thread, so that the main thread is free to take Ctrl-C.
        pool = ThreadPoolExecutor(self.n_threads, thread_name_prefix="scbdgm")
        with threadpool_limits(1, user_api="blas"):
            try:
                yield from pool.map(lambda item: task(shared, item, cancelled), items)
            except BaseException:
                cancelled[0] = True
                raise
            finally:
                # Not waiting lets Ctrl-C through while a thread is still compiling.
                pool.shutdown(wait=False, cancel_futures=True)
