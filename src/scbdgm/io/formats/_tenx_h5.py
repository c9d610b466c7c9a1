"""Read the HDF5 files of Cell Ranger and of tools that imitate it."""

import warnings
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import h5py
from anndata import AnnData

from .._files import reading
from ._genomes import choose_genome, with_one_genome


def read_10x_h5(path: Path, *, genome: str | None) -> AnnData:
    """Read a Cell Ranger HDF5 file of any version."""
    readers = import_module("scanpy.io" if find_spec("scanpy.io") else "scanpy")  # moved in scanpy 1.13

    with h5py.File(path, "r") as file:
        # Before version 3 each genome had a group of its own.
        group = None if "matrix" in file else choose_genome(path, list(file), genome)
    with reading(path, "a 10x h5 file"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique")
        adata = readers.read_10x_h5(path, genome=group, gex_only=False)
    return with_one_genome(adata, list(adata.var_names), path, genome if group is None else None)
