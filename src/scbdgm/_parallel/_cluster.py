"""Runs tasks on a ``dask.distributed`` cluster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any
from uuid import uuid4

import numpy as np
from threadpoolctl import threadpool_limits

_MAX_SENDS = 3
_WAIT_FOR_WORKERS_SECONDS = 60


class Cluster:
    """Sends the shared data to each worker once, and keeps it there for later rounds of tasks."""

    def __init__(self, client: Any) -> None:
        if not all(hasattr(client, method) for method in ("scatter", "submit")):
            raise TypeError(
                f"`client` must be a dask.distributed.Client, not {type(client).__name__}. "
                "The package's `dask` extra installs it."
            )
        self._client = client
        self._shared: Any = None
        self._remote: Any = None

    def map(self, task: Callable[..., Any], shared: Any, items: Sequence[Any]) -> Generator[Any]:
        """Yield each item's result in order. Dask reruns the tasks of a worker that dies."""
        done = 0
        for _ in range(_MAX_SENDS):
            if self._shared is not shared:
                self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
                # In a list, and under a fresh key, so that Dask neither unpacks nor hashes it.
                [self._remote] = self._client.scatter([shared], broadcast=True, hash=False)
                self._shared = shared
            futures = [
                self._client.submit(_Call(task, item), self._remote, key=f"scbdgm-{uuid4().hex}")
                for item in items[done:]
            ]
            try:
                while futures:
                    yield futures[0].result()
                    futures.pop(0)
                    done += 1
                return
            except CancelledError:
                # The last copy of the data died with its worker, and Dask cannot recompute it.
                self._shared = None
            finally:
                self._client.cancel(futures)
        raise RuntimeError(
            f"The cluster lost the data {_MAX_SENDS} times. Its workers may be running out of memory: give "
            "each more, or use fewer cells or genes."
        )


class _Call:
    """A task with its item, opaque to Dask, which would otherwise search the arguments for keys."""

    def __init__(self, task: Callable[..., Any], item: Any) -> None:
        self.task, self.item = task, item

    def __call__(self, shared: Any) -> Any:
        with threadpool_limits(1, user_api="blas"):
            return self.task(shared, self.item, np.zeros(1, np.bool_))
