"""Replace a file or folder only once its successor is complete."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from ._files import is_zarr


@contextmanager
def atomic_write(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds.

    The temporary path has the target's name, so writers that go by the suffix work. It lies in a hidden
    folder beside the target and does not exist yet: the block creates a file there, or a zarr store.
    After an error or an interrupt the target is as it was, and nothing is left behind.

    A new file gets the usual permissions, a replaced one keeps its own, and links are followed.
    """
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
    if target.is_dir() and not is_zarr(target) and any(target.iterdir()):
        raise ValueError(f"Cannot write {path}: it is a folder with other files in it. Choose another name.")
    try:
        scratch = tempfile.TemporaryDirectory(prefix=".scbdgm-", dir=target.parent)
    except PermissionError as error:
        raise PermissionError(f"Cannot write {path}: its folder is read-only. Choose another.") from error
    with scratch as folder:
        temporary = Path(folder, Path(path).name)
        yield temporary
        if target.exists():
            if target.is_dir() != temporary.is_dir() and temporary.exists():
                kind = "folder" if target.is_dir() else "file"
                raise ValueError(f"Cannot write {path}: a {kind} has that name. Choose another name.")
            shutil.copymode(target, temporary)
        if target.is_dir():
            _swap_folders(temporary, target)
        else:
            temporary.replace(target)


def _swap_folders(new: Path, target: Path) -> None:
    # A rename cannot replace a folder that has contents, so the old one steps aside first.
    old = new.with_name(f"{new.name}.old")
    try:
        target.rename(old)
        new.rename(target)
    finally:
        if not target.exists():
            old.rename(target)
