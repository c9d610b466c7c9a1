"""Runs tasks on a ``dask.distributed`` cluster."""

from __future__ import annotations

import asyncio
import threading
import weakref
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

import numpy as np

from .._messages import arg
from ._blas import serial_blas

_MAX_SENDS = 3
_WAIT_FOR_WORKERS_SECONDS = 60
_configuring = threading.Lock()


class Cluster:
    """Sends shared data to each worker once, and keeps it there for later rounds of tasks. Thread-safe."""

    def __init__(self, client: Any) -> None:
        if not all(hasattr(client, method) for method in ("scatter", "submit")):
            raise TypeError(
                f"{arg('client')} must be a dask.distributed.Client, not {type(client).__name__}. "
                "The package's `dask` extra installs it."
            )
        self._client = client
        self._lock = threading.Lock()
        self._sent: list[tuple[weakref.ref, _Copies]] = []

    def count_threads(self) -> int:
        """Return how many tasks the workers run at once."""
        self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
        return sum(self._client.nthreads().values())

    def on_each_worker(self, task: Callable[[], Any]) -> list[Any]:
        """Return the task's result from each worker that answers."""
        self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
        return list(self._client.run(asyncio.to_thread, task, on_error="ignore").values())

    def map(self, task: Callable[..., Any], shared: Any, items: Sequence[Any]) -> Generator[Any]:
        """Yield each item's result in order. Dask reruns the tasks of a worker that dies."""
        parts = shared if type(shared) is tuple else (shared,)
        done, copies, cause = 0, list[_Copies](), None
        for _ in range(_MAX_SENDS):
            try:
                copies = [self._copies_of(part, lost=copies) for part in parts]
            except TimeoutError:  # no worker came
                raise
            except (OSError, KeyError) as error:  # a worker died as it was sent the data, or the scheduler lost it
                cause = error
                continue
            calls = (_Call(task, item, takes_tuple=parts is shared) for item in items[done:])
            futures = self._submit(calls, [one.future for one in copies])
            try:
                while futures:
                    yield futures[0].result()
                    futures.pop(0)
                    done += 1
                return
            except CancelledError:
                continue  # the last copy of the data died with its worker, and Dask cannot recompute it
            finally:
                if futures:
                    self._client.cancel(futures)
        raise RuntimeError(
            f"The cluster lost the data {_MAX_SENDS} times. Its workers may be running out of memory: give "
            "each more, or use fewer cells or genes."
        ) from cause

    def _submit(self, calls: Iterator[_Call], data: list[Any]) -> list[Any]:
        """Ask for the calls in their order, in which a worker's one pass over a file serves several subsets."""
        import dask

        # A subset's networks are used by one task, which is no reason for Dask's advice to scatter them.
        with _configuring, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            return [self._client.submit(call, *data, key=_new_key(), priority=-at) for at, call in enumerate(calls)]

    def _copies_of(self, shared: Any, lost: Sequence[_Copies]) -> _Copies:
        """Return the workers' copies of ``shared``, and free those of objects that no longer exist."""
        with self._lock:
            self._sent = [(local, sent) for local, sent in self._sent if local() is not None and sent not in lost]
            copies = next((copies for local, copies in self._sent if local() is shared), None)
            if copies is None:
                copies = _Copies(self._client, shared)
                if type(shared).__weakrefoffset__:  # a list, say, cannot be watched, and is sent for each round
                    self._sent.append((weakref.ref(shared), copies))
            copies.keep_on_all_workers()
            return copies


class _Copies:
    """One object on the workers. Dask frees it when this is dropped."""

    def __init__(self, client: Any, shared: Any) -> None:
        client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
        # In a list, and under a fresh key, so that Dask neither unpacks nor hashes it.
        [self.future] = client.scatter([shared], broadcast=True, hash=False, direct=_is_of_worker(client) or None)
        self._client = client
        self._waiting: list[Any] = []

    def keep_on_all_workers(self) -> None:
        """Stop Dask's memory manager from dropping the copy of a worker that is idle between two rounds.

        It keeps a copy for each task that waits for the data. These wait for ever, for a resource that no worker has.
        """
        for _ in range(len(self._waiting), len(self._client.nthreads())):
            self._waiting.append(self._client.submit(id, self.future, key=_new_key(), resources={"scbdgm-hold": 1}))


class _Call:
    """A task with its item, opaque to Dask, which would otherwise search the arguments for keys."""

    def __init__(self, task: Callable[..., Any], item: Any, *, takes_tuple: bool) -> None:
        self.task, self.item, self.takes_tuple = task, item, takes_tuple

    def __call__(self, *parts: Any) -> Any:
        with serial_blas():
            return self.task(parts if self.takes_tuple else parts[0], self.item, np.zeros(1, np.bool_))


class OwnTask:
    """The task that this thread runs on a worker."""

    def __init__(self) -> None:
        from distributed import get_worker

        self._worker = get_worker()
        self._key = self._worker.get_current_task()

    def is_set(self) -> bool:
        """Tell whether the caller has given it up. Dask cannot stop a running task, and only marks it."""
        task = self._worker.state.tasks.get(self._key)
        return task is None or task.state == "cancelled"

    @contextmanager
    def client(self) -> Iterator[Any]:
        """Yield a client for tasks of its own, to which it leaves its place on the worker."""
        from distributed import worker_client

        with worker_client() as client:
            yield client


def _is_of_worker(client: Any) -> bool:
    """Recognise a worker's client, which broadcasts only if it is told to reach the other workers directly."""
    return client.id.startswith("Client-worker")


def _new_key() -> str:
    return f"scbdgm-{uuid4().hex}"
