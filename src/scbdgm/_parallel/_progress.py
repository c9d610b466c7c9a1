"""The progress bar."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

DELAY_SECONDS = 2.0


def progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Yield ``items``; in a terminal or a notebook, show a bar once they have taken a while."""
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
