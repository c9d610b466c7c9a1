"""Lets the workers of a cluster open a matrix on disk themselves, if they see the same files as the caller."""

from __future__ import annotations

import os
import pickle
import sys
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from io import BytesIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from .._messages import logger, warn
from .._parallel._runner import Runner

# A recipe may hold an index of the cells. A larger one holds the counts themselves.
_RECIPE_BYTES, _RECIPE_BYTES_PER_CELL = 1 << 20, 32
_CELLS_COMPARED = 16


class LocalArray:
    """A Dask array that the asking thread computes, and not a default client's workers."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.chunks = array, array.shape, array.chunks

    def __getitem__(self, index: Any) -> LocalArray:
        return LocalArray(self._array[index])

    def compute(self) -> Any:
        """Return the values."""
        return self._array.compute(scheduler="synchronous")


@dataclass(frozen=True, eq=False)
class SharedMatrix:
    """How to open a matrix in any process. It keeps no file open, which would lock an h5ad against writing."""

    shape: tuple[int, int]
    recipe: bytes
    stamps: dict[Path, str]  # of the files and folders that it reads

    def open(self) -> Any:
        """Return the matrix, unless this process sees other files than the caller did."""
        for path, stamp in self.stamps.items():
            if _stamp(path) != stamp:
                raise OSError(
                    f"{path} is missing, or differs in size or time of change from what was opened. "
                    "All workers must see that file, and it must not change."
                )
        return pickle.loads(self.recipe)


def opened(matrix: Any) -> Any:
    """Return a matrix that can be sliced."""
    return matrix.open() if isinstance(matrix, SharedMatrix) else matrix


def share(matrices: list[Any], runner: Runner | None) -> list[Any]:
    """Return a `SharedMatrix` for each matrix that all workers can read, and say once if the caller must read one."""
    if runner is None or not runner.is_remote:
        return matrices
    outcomes = [_share(matrix, runner) for matrix in matrices]
    if faults := [fault for _, fault in outcomes if fault]:
        warn(f"The workers cannot read the counts, so this process reads and sends them, which is slower. {faults[0]}")
    elif not any(isinstance(matrix, SharedMatrix) for matrix, _ in outcomes):
        logger.info("The counts are in memory, so this process prepares them. Workers would read a file themselves.")
    return [matrix for matrix, _ in outcomes]


def _share(matrix: Any, runner: Runner) -> tuple[Any, str]:
    """Return the form in which to read the matrix, and what kept the workers from its files."""
    if matrix is None or sparse.issparse(matrix) or isinstance(matrix, np.ndarray):
        return matrix, ""
    if hasattr(matrix, "compute") and sys.modules["distributed"].futures_of(matrix):
        return matrix, ""  # persisted, so that only its own client can compute it
    local = LocalArray(matrix) if hasattr(matrix, "compute") else matrix
    try:
        digest = _digest(local)
    except OSError:
        return matrix, ""  # a Dask array may name files that only the workers have
    try:
        recipe = _Recipe(_RECIPE_BYTES + _RECIPE_BYTES_PER_CELL * matrix.shape[0])
        shared = SharedMatrix(matrix.shape, *recipe.of(local))
    except BufferError:
        return local, ""
    except (OSError, TypeError, ValueError, pickle.PicklingError) as error:
        return local, str(error)
    faults = list(filter(None, runner.on_each_worker(partial(_why_unreadable, shared, digest))))
    return (local, faults[0]) if faults else (shared, "")


def _why_unreadable(shared: SharedMatrix, digest: str) -> str:
    try:
        return "" if _digest(shared.open()) == digest else "A worker finds other values in the same place."
    except Exception as error:  # whatever it is, the caller can still read
        return f"A worker says: {error}"


def _digest(matrix: Any) -> str:
    """Summarise the first values, which is all that vouches for a remote store or a user's own Dask graph."""
    first = slice(0, _CELLS_COMPARED)
    corner = matrix[:, :1] if getattr(matrix, "format", None) == "csc" else matrix[first, :]
    if hasattr(corner, "compute"):
        corner = corner[:, : corner.chunks[1][0]].compute()
    values = corner.toarray() if sparse.issparse(corner) else np.asarray(corner)
    return sha256(values.tobytes()).hexdigest()


class _Recipe(BytesIO):
    """A pickle in which open files are replaced by their full paths."""

    def __init__(self, most_bytes: int) -> None:
        self._room, self._stamps = most_bytes, dict[Path, str]()

    def of(self, matrix: Any) -> tuple[bytes, dict[Path, str]]:
        """Return the pickle and its files' stamps; a `BufferError` means that the values are in memory."""
        from cloudpickle import Pickler

        class FilePickler(Pickler):
            def reducer_override(pickler, part: Any) -> Any:
                return self._reduce(part) or super().reducer_override(part)

        FilePickler(self, protocol=5).dump(matrix)
        return self.getvalue(), self._stamps

    def write(self, data: Any) -> int:
        self._room -= memoryview(data).nbytes
        if self._room < 0:
            raise BufferError
        return super().write(data)

    def _reduce(self, part: Any) -> tuple | None:
        if isinstance(part, h5py.Dataset | h5py.Group):
            if part.file.driver not in ("sec2", "windows"):
                raise ValueError(f"The HDF5 file was opened with the driver {part.file.driver!r}, and not by its path.")
            # The path may by now lead to another file than the one that is open.
            path = Path(part.file.filename).absolute()
            self._stamps[path] = _stamp_of([os.fstat(part.file.id.get_vfd_handle())])
            return _open_hdf5, (path, part.name)
        if type(part).__name__ == "StorePath" and isinstance(root := getattr(part.store, "root", None), Path):
            folder = root.absolute() / part.path  # of one zarr array or group
            self._stamps[folder] = _stamp(folder)
        if isinstance(part, Path) and part.exists():
            if part.is_file():
                self._stamps.setdefault(part.absolute(), _stamp(part))
            return Path, (str(part.absolute()),)
        return None


def _open_hdf5(path: Path, name: str) -> h5py.Dataset | h5py.Group:
    return h5py.File(path, "r")[name]


def _stamp(path: Path) -> str:
    files = [path] if path.is_file() else sorted(file for file in path.rglob("*") if file.is_file())
    return _stamp_of([file.stat() for file in files])


def _stamp_of(files: list[os.stat_result]) -> str:
    return sha256(repr([(file.st_size, file.st_mtime_ns) for file in files]).encode()).hexdigest()
