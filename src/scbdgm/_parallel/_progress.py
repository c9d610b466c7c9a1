"""The progress bar."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from typing import TypeVar

from .._messages import is_held_back, scanpy_level

Item = TypeVar("Item")

DELAY_SECONDS = 2.0
THREAD_NAME = "scbdgm"


def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Yield ``items``; in a terminal or a notebook, show a bar once they have taken a while."""
    # Under pythonw there is no stream, and bars of the package's own threads would overwrite their caller's.
    in_own_thread = threading.current_thread().name.startswith(THREAD_NAME)
    if sys.stderr is None or scanpy_level() >= logging.ERROR or in_own_thread or is_held_back():
        yield from items
        return

    with warnings.catch_warnings():
        # Without ipywidgets, tqdm falls back on a text bar, which is fine.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    in_notebook = "ipykernel" in sys.modules
    with tqdm(
        total=total,
        desc=label,
        delay=DELAY_SECONDS,
        leave=False,
        disable=False if in_notebook else None,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    ) as bar:
        for item in items:
            yield item
            bar.update()
