"""Keeps BLAS to one thread while tasks run, since the tasks already fill the cores."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_limiting = threading.Lock()


@lru_cache(maxsize=1)
def _find_libraries(n_modules: int) -> ThreadpoolController:
    """Search the process for BLAS libraries. That takes as long as a small task, so it waits for new imports."""
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread, unless another caller already does.

    The setting is the whole process's, and threadpoolctl lets only the thread that changed it restore it.
    """
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _find_libraries(len(sys.modules)).limit(limits=1, user_api="blas"):
            yield
    finally:
        _limiting.release()
