"""Keeps Ctrl-C out of steps that must not be cut short."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def on_interrupt(instead: Callable[[], object]) -> Iterator[None]:
    """Answer Ctrl-C with a call, in place of a ``KeyboardInterrupt``."""
    is_ignored = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
    if is_ignored or threading.current_thread() is not threading.main_thread():
        yield  # Ctrl-C does not come here
        return
    handler = signal.signal(signal.SIGINT, lambda *_: instead())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
