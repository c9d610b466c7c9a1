"""Creates an HDF5 file that can fail safely. The library crashes the process once it has seen a write fail."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from ._interrupts import on_interrupt


class _QuietFile(io.FileIO):
    """Keeps its first failure to itself, and writes nothing from then on."""

    failure: BaseException | None = None

    def give_up(self, failure: BaseException) -> None:
        self.failure = self.failure or failure

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.give_up(error)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.give_up(error)
            return 0

    def readinto(self, buffer: Any) -> int:
        memoryview(buffer)[:] = self.read(len(buffer)).ljust(len(buffer), b"\0")  # HDF5 expects zeros past the end
        return len(buffer)


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """Yield an empty file. A full disk or Ctrl-C is raised only once HDF5 has closed it."""
    with _QuietFile(path, "w+") as stream, on_interrupt(lambda: stream.give_up(KeyboardInterrupt())):
        with h5py.File(stream, "w") as file:
            # HDF5 must not read back a part of its structure that was never written.
            cache = file.id.get_mdc_config()
            cache.evictions_enabled = False
            cache.incr_mode = cache.flash_incr_mode = cache.decr_mode = 0
            file.id.set_mdc_config(cache)
            yield file
        if stream.failure is not None:
            raise stream.failure
