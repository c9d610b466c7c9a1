"""Find and open input files, and say what is wrong with those that cannot be read."""

import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_GZIP_SIGNATURE = b"\x1f\x8b"


def existing(path: str | PathLike[str]) -> Path:
    """Return the path of a folder or of a file with something in it."""
    found = Path(path).expanduser()
    if not found.exists():
        raise FileNotFoundError(f"{found} does not exist. Check the spelling and the working directory.")
    if not (found.is_dir() or found.is_file()):
        raise ValueError(f"{found} is a pipe or a device. Save its contents to a file and pass that.")
    if found.is_file() and found.stat().st_size == 0:
        raise ValueError(f"{found} is empty. Export or download it again.")
    return found


def is_zarr(folder: Path) -> bool:
    """Tell whether a folder is a zarr store of format 2 or 3."""
    return (folder / ".zgroup").exists() or (folder / "zarr.json").exists()


def is_gzipped(path: Path) -> bool:
    """Go by the contents, because browsers unpack downloads without renaming them."""
    with path.open("rb") as stream:
        return stream.read(2) == _GZIP_SIGNATURE


def open_bytes(path: Path) -> gzip.GzipFile | io.BufferedReader:
    """Open a file, unpacking it if it is gzipped."""
    return gzip.GzipFile(path) if is_gzipped(path) else path.open("rb")


def first_bytes(path: Path) -> bytes:
    """Return enough of the unpacked file to recognise its type."""
    with reading(path, "a gzip file"), open_bytes(path) as stream:
        return stream.read(4096)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one ValueError."""
    try:
        yield
    except (MemoryError, PermissionError, BlockingIOError, ImportError, Warning):
        raise  # not the file's fault
    except Exception as error:
        raise damaged(path, kind, error) from error


def damaged(path: Path, kind: str, cause: object) -> ValueError:
    """Build the error for a file that breaks its own format."""
    return ValueError(
        f"{path} cannot be read as {kind} ({cause}). It may be cut short or damaged: export or download it again."
    )
