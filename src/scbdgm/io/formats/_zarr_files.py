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
from scipy import sparse

from ..._adata import COUNT_LAYER
from ..._messages import logger, some, warn

_DESCRIPTIONS = ("zarr.json", ".zarray", ".zgroup")
_SLOTS = ("X", "layers", "raw", "obs", "var")  # those that a fit reads
_OF_FILE_SYSTEMS = (".", "__MACOSX", "@eaDir")
_BLOCK = re.compile(r"(c\.)?\d+(\.\d+)*|c")


def check_files(store: Path) -> None:
    """Raise if a file is lost, and warn if one may be."""
    matrices, columns = [], []
    for folder in (array for slot in _SLOTS if (store / slot).is_dir() for array in _arrays(store / slot, store)):
        array, name = zarr.open_array(folder, mode="r"), folder.relative_to(store).as_posix()
        if not _lacks_files(array, folder):
            continue
        if _is_surely_lost(array, folder):
            raise ValueError(f"chunks of {name.removesuffix('/data')} are missing")
        if array.ndim == 2 or (folder.name == "data" and _is_sparse(folder.parent)):
            matrices.append(name)
        elif not _is_expected_to_be_blank(folder):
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
        if child.is_dir() and not child.name.startswith(_OF_FILE_SYSTEMS):
            yield from _arrays(child, store)


def _lacks_files(array: zarr.Array, folder: Path) -> bool:
    per_file = getattr(array, "shards", None) or array.chunks
    expected = np.prod(np.ceil(np.divide(array.shape, np.maximum(per_file, 1))))
    found = sum(file.is_file() and bool(_BLOCK.fullmatch(file.name)) for file in folder.rglob("*"))
    return array.ndim > 0 and bool(found < expected)


def _is_surely_lost(array: zarr.Array, folder: Path) -> bool:
    """Tell whether the zeros or blanks that stand in for an array's absent files cannot be right."""
    if _is_sparse(folder.parent):
        return _has_lost_values(array, folder.parent) if folder.name == "data" else _has_lost_positions(folder.parent)
    is_nullable = _encoding(folder.parent).startswith("nullable")
    if is_nullable and folder.name == "mask":
        return False
    column = folder.parent if is_nullable else folder
    are_categories = column.name == "categories" and _encoding(column.parent) == "categorical"
    if are_categories or column.name == _attributes(column.parent).get("_index"):
        # One category or name may be "", 0 or False.
        return sum(not value for value in np.asarray(array[:]).tolist()) > 1
    return False


def _has_lost_values(values: zarr.Array, matrix: Path) -> bool:
    """Judge by the rest of a sparse matrix: few store zeros, and none of counts stores nothing else."""
    step = values.chunks[0]
    blocks = (np.asarray(values[start : start + step]) for start in range(0, values.shape[0], step))
    if stores_zeros := [not block.all() for block in blocks if block.any()]:
        return not any(stores_zeros)
    return matrix.name == "X" or bool(COUNT_LAYER.fullmatch(matrix.name))


def _has_lost_positions(matrix: Path) -> bool:
    """Tell whether rows have run together or list a column twice, as they do after a lost file."""
    indptr, indices = (np.asarray(zarr.open_array(matrix / part, mode="r")[:]) for part in ("indptr", "indices"))
    if indptr[-1] != len(indices) or np.any(indptr[1:] < indptr[:-1]):
        return True
    falls = np.setdiff1d(np.flatnonzero(indices[1:] <= indices[:-1]) + 1, indptr)
    if not len(falls):
        return False
    # A matrix need not be sorted, but then more than its first row is not.
    if falls.max() < indptr[indptr > 0][0] < len(indices):
        return True
    rows = sparse.csr_matrix((np.ones(len(indices), bool), indices, indptr))
    rows.sum_duplicates()
    return bool(rows.nnz < len(indices))


def _is_expected_to_be_blank(folder: Path) -> bool:
    """Tell whether an array is the checked positions of a matrix, a mask without gaps, or the codes of one label."""
    if folder.name == "codes" and _encoding(folder.parent) == "categorical":
        return len(read_elem(zarr.open(folder.with_name("categories"), mode="r"))) == 1
    return _is_sparse(folder.parent) or (folder.name == "mask" and _encoding(folder.parent).startswith("nullable"))


def _is_sparse(group: Path) -> bool:
    return _encoding(group) in ("csr_matrix", "csc_matrix")


def _encoding(group: Path) -> str:
    return str(_attributes(group).get("encoding-type"))


def _attributes(group: Path) -> dict[str, object]:
    return dict(zarr.open_group(group, mode="r").attrs)
