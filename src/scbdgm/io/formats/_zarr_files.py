"""Notice a half-copied zarr store.

Zarr writes no file for a block of zeros, and so reads a lost file as zeros. An absent file is a sure loss only
where zeros cannot be right.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import zarr
from anndata.io import read_elem

from ..._messages import logger, some, warn

_DESCRIPTIONS = ("zarr.json", ".zarray", ".zgroup")
_SLOTS = ("X", "layers", "raw", "obs", "var")  # those that a fit reads
_BLOCK = re.compile(r"(c\.)?\d+(\.\d+)*|c")


def check_files(store: Path) -> None:
    """Raise if a file is lost, and warn if one may be."""
    matrices, columns = [], []
    for folder in (array for slot in _SLOTS if (store / slot).is_dir() for array in _arrays(store / slot, store)):
        array, name = zarr.open_array(folder, mode="r"), folder.relative_to(store).as_posix()
        if folder.name == "mask" or not _lacks_files(array, folder):
            continue
        column = folder.parent if (folder.parent / "mask").is_dir() else folder  # one that can have gaps is a group
        if (folder.parent / "indptr").is_dir():
            if folder.name == "data" or not _is_sound_sparse_matrix(folder.parent):
                raise ValueError(f"chunks of {name.rpartition('/')[0]} are missing")
        elif column.name in ("categories", _index_name(column.parent)):
            raise ValueError(f"chunks of {name} are missing")
        elif array.ndim == 2:
            matrices.append(name)
        elif not _has_one_category(folder):
            columns.append(name)
    doubt = "Zarr leaves out blocks of zeros, but so does an incomplete copy: if in doubt, copy the store again."
    if matrices:
        warn(f"{store} has no file for parts of {some(matrices)}, which are read as zeros. {doubt}")
    if columns:
        logger.warning(f"{store} has no file for parts of {some(columns)}, read as 0 or the first label. {doubt}")


def _arrays(folder: Path, store: Path) -> Iterator[Path]:
    """Yield the folder of each array. Zarr would pass over one that has lost its description."""
    if not any((folder / name).exists() for name in _DESCRIPTIONS):
        raise ValueError(f"the file that describes {folder.relative_to(store).as_posix()} is missing")
    if isinstance(zarr.open(folder, mode="r"), zarr.Array):
        yield folder
        return
    for child in sorted(folder.iterdir()):
        if child.is_dir() and not child.name.startswith("."):
            yield from _arrays(child, store)


def _lacks_files(array: zarr.Array, folder: Path) -> bool:
    per_file = getattr(array, "shards", None) or array.chunks
    expected = np.prod(np.ceil(np.divide(array.shape, np.maximum(per_file, 1))))
    found = sum(file.is_file() and bool(_BLOCK.fullmatch(file.name)) for file in folder.rglob("*"))
    return array.ndim > 0 and bool(found < expected)


def _is_sound_sparse_matrix(folder: Path) -> bool:
    """Tell whether the indices rise within each row, which those from a lost file would not."""
    indptr, indices = (np.asarray(zarr.open_array(folder / part, mode="r")[:]) for part in ("indptr", "indices"))
    falls = np.flatnonzero(indices[1:] <= indices[:-1]) + 1
    return bool(indptr[-1] == len(indices) and np.all(indptr[1:] >= indptr[:-1]) and np.isin(falls, indptr).all())


def _index_name(table: Path) -> object:
    return zarr.open_group(table, mode="r").attrs.get("_index")


def _has_one_category(codes: Path) -> bool:
    return codes.name == "codes" and len(read_elem(zarr.open(codes.with_name("categories"), mode="r"))) == 1
