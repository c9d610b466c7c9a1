"""Runs tasks on a ``dask.distributed`` cluster."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any
from uuid import uuid4

import numpy as np

from .._messages import arg
from ._blas import serial_blas

_MAX_SENDS = 3
_WAIT_FOR_WORKERS_SECONDS = 60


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

    def map(self, task: Callable[..., Any], shared: Any, items: Sequence[Any]) -> Generator[Any]:
        """Yield each item's result in order. Dask reruns the tasks of a worker that dies."""
        parts = shared if type(shared) is tuple else (shared,)
        done, copies = 0, list[_Copies]()
        for _ in range(_MAX_SENDS):
            copies = [self._copies_of(part, lost=copies) for part in parts]
            calls = (_Call(task, item, takes_tuple=parts is shared) for item in items[done:])
            futures = [self._client.submit(call, *(one.future for one in copies), key=_new_key()) for call in calls]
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
        )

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
        [self.future] = client.scatter([shared], broadcast=True, hash=False)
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


def _new_key() -> str:
    return f"scbdgm-{uuid4().hex}"
