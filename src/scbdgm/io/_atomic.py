"""Replace a file only once its successor is complete."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""A full disk, a quota, and a limit on the size of files."""


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden folder in `parent`, and remove it afterwards.

    The folders of `tempfile` are private to their owner, and on Windows so are the files moved out of them.
    """
    folder = parent / f".scbdgm-{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def atomic_write(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds.

    The temporary path has the target's name, so writers that go by the suffix work. After an error or an
    interrupt the target is as it was, and nothing is left behind. A new file gets the usual permissions,
    a replaced one keeps its own, and links are followed.
    """
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
    if target.is_dir():
        raise ValueError(f"Cannot write {path}: a folder has that name. Choose another name.")
    try:
        with scratch_folder(target.parent) as folder:
            temporary = folder / Path(path).name
            yield temporary
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    except PermissionError as error:
        raise PermissionError(
            f"Cannot write {path}: its folder is read-only, or another program has it open. Close it, or choose "
            "another folder."
        ) from error
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        remedy = "Free some space, or choose another folder."
        raise OSError(error.errno, f"Cannot write {path}: {os.strerror(error.errno)}. {remedy}") from error
