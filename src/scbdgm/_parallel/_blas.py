"""Keeps BLAS to one thread while tasks run, since the tasks already fill the cores."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_n_inside = 0


@lru_cache(maxsize=1)
def _find_libraries(n_modules: int) -> ThreadpoolController:
    """Search the process for BLAS libraries. That takes as long as a small task, so it waits for new imports."""
    return ThreadpoolController()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS to one thread. The setting is the whole process's, so only the last to leave restores it."""
    global _n_inside
    with _lock:
        if _n_inside == 0:
            _limit.enter_context(_find_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
        _n_inside += 1
    try:
        yield
    finally:
        with _lock:
            _n_inside -= 1
            if _n_inside == 0:
                _limit.close()
