"""Keeps BLAS to one thread while tasks run, since the tasks already fill the cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limit = ExitStack()
_n_inside = 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread. The setting is the whole process's, so only the last to leave restores it."""
    global _n_inside
    with _lock:
        if _n_inside == 0:
            _limit.enter_context(threadpool_limits(1, user_api="blas"))
        _n_inside += 1
    try:
        yield
    finally:
        with _lock:
            _n_inside -= 1
            if _n_inside == 0:
                _limit.close()
