"""Runs independent tasks on local threads or on a Dask cluster, with a progress bar."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, nullcontext
from contextvars import ContextVar, copy_context
from functools import partial
from numbers import Integral
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._messages import Spelling, arg, current_spelling, held_back, spelt_by
from .._types import Client
from ._blas import serial_blas
from ._cluster import Cluster, OwnTask
from ._progress import THREAD_NAME, progress
from ._resources import available_cores

Item = TypeVar("Item")
Returned = TypeVar("Returned")
# Called as task(shared, item, cancelled); a task should return soon after `cancelled[0]` is set.
Task = Callable[[Any, Any, NDArray[np.bool_]], Returned]
# Called as job(shared, item, runner): work, such as a cell type's fit, that has tasks of its own.
Job = Callable[[Any, Any, "Runner"], Returned]

# Enough to keep a cluster busy between one job's rounds. Each job under way holds its data in memory.
_JOBS_AT_ONCE = 4
# A job with more than this many times one thread's share of the work would keep the others waiting.
_FAIR_SHARES = 1.25


class _Signal(Protocol):
    def is_set(self) -> bool: ...


# Inside a job: the signals by which the calls around it give it up.
_abandoned: ContextVar[tuple[_Signal, ...]] = ContextVar("abandoned", default=())


def count_threads(n_jobs: int | None) -> int:
    """Resolve ``n_jobs`` against the cores that this process may use: None and -1 mean all."""
    available = available_cores()
    if n_jobs is None:
        return available
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"{arg('n_jobs')} must be a positive integer, or -1 for all cores, not {n_jobs!r}.")
    return min(n_jobs, available) if n_jobs > 0 else max(1, available + 1 + n_jobs)


class Runner:
    """Maps a task over items, in order. Several threads may share one runner, and with it its cores or cluster."""

    def __init__(self, n_jobs: int | None = None, client: Client | None = None) -> None:
        self.n_threads = count_threads(n_jobs)
        self._cores = threading.Semaphore(self.n_threads)
        self._cluster = None if client is None else Cluster(client)

    @property
    def is_remote(self) -> bool:
        """Whether tasks run on a cluster."""
        return self._cluster is not None

    @property
    def most_jobs_at_once(self) -> int:
        """How many jobs can hold their data in this process, where each subset's job overlaps jobs of its own."""
        return _JOBS_AT_ONCE**2 if self.is_remote else 1

    def map(self, task: Task[Returned], shared: Any, items: Sequence[Any], label: str) -> Iterator[Returned]:
        """Yield the task's result for each item, from the cluster if there is one.

        A worker is sent ``shared`` once for as long as that object lives, so it must not change. For a plain
        tuple that holds of each part, so that a later round can add to the data of an earlier one.
        """
        run = self._on_threads if self._cluster is None else self._cluster.map
        with closing(run(task, shared, items)) as results:
            for result in progress(results, len(items), label):
                if any(signal.is_set() for signal in _abandoned.get()):
                    raise CancelledError
                yield result

    def overlap(self, job: Callable[[Item], Returned], items: Sequence[Item], label: str) -> list[Returned]:
        """Return ``job(item)`` for each item, where a job, such as one group's fit, itself calls :meth:`map`.

        On a cluster a few jobs run at once, so that they share the workers. Otherwise they run in turn.
        """
        return list(self._overlapping(job, items, label))

    def run_jobs(
        self, job: Job[Returned], shared: Any, items: Sequence[Any], label: str, *, sizes: Sequence[int], send: bool
    ) -> Iterator[Returned]:
        """Yield the job's result for each item. With ``send``, whole jobs run on the workers; or else they overlap.

        A job that is sent keeps to its worker's thread, unless its part of the ``sizes`` is too large for one.
        Its messages are said here, in the order of the items.
        """
        if self._cluster is None or not send:
            yield from self._overlapping(lambda item: job(shared, item, self), items, label)
            return
        most = _FAIR_SHARES * sum(sizes) / self.count_remote_threads()
        orders = [(item, size > most) for item, size in zip(items, sizes, strict=True)]
        try:
            for result, messages in self.map(partial(_run_on_worker, job, current_spelling()), shared, orders, label):
                _say(messages)
                yield result
        except Exception as error:
            _say(vars(error).pop("scbdgm_messages", []))
            raise

    def count_remote_threads(self) -> int:
        """Return how many tasks the cluster runs at once."""
        return 0 if self._cluster is None else self._cluster.count_threads()

    def on_each_worker(self, task: Callable[[], Returned]) -> list[Returned]:
        """Return the task's result from each worker of the cluster."""
        return [] if self._cluster is None else self._cluster.on_each_worker(task)

    def _overlapping(self, job: Callable[[Item], Returned], items: Sequence[Item], label: str) -> Iterator[Returned]:
        if self._cluster is None or len(items) < 2:
            yield from map(job, items)
            return
        abandoned = threading.Event()

        def run(item: Item) -> Returned:
            _abandoned.set((*_abandoned.get(), abandoned))
            return job(item)

        pool = ThreadPoolExecutor(_JOBS_AT_ONCE, thread_name_prefix=THREAD_NAME)
        try:
            futures = [pool.submit(copy_context().run, run, item) for item in items]
            for _ in progress(items, len(items), label):
                yield futures.pop(0).result()
        finally:
            abandoned.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def _on_threads(self, task: Task[Returned], shared: Any, items: Sequence[Any]) -> Generator[Returned]:
        cancelled = np.zeros(1, np.bool_)

        def run(item: Any) -> Returned:
            with self._cores:
                return task(shared, item, cancelled)

        # Even one job gets its own thread, so that the main thread is free to take Ctrl-C.
        pool = ThreadPoolExecutor(self.n_threads, thread_name_prefix=THREAD_NAME)
        with serial_blas():
            try:
                yield from pool.map(run, items)
            except BaseException:
                cancelled[0] = True
                raise
            finally:
                # Not waiting lets Ctrl-C through while a thread is still compiling.
                pool.shutdown(wait=False, cancel_futures=True)


def _run_on_worker(
    job: Job[Returned], spelling: Spelling, shared: Any, order: tuple[Any, bool], _: NDArray
) -> tuple[Returned, list[Callable[[], None]]]:
    """Return the job's result, and its messages. An error takes along those that came before it."""
    (item, spreads), task = order, OwnTask()
    token = _abandoned.set((task,))
    with task.client() if spreads else nullcontext() as client, spelt_by(spelling), held_back() as messages:
        try:
            return job(shared, item, Runner(1, client)), messages
        except Exception as error:
            vars(error)["scbdgm_messages"] = messages
            raise
        finally:
            _abandoned.reset(token)


def _say(messages: list[Callable[[], None]]) -> None:
    for message in messages:
        message()
