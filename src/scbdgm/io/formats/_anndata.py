"""Read AnnData objects from h5ad files and zarr stores."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import anndata as ad

from ..._messages import arg
from .._files import reading


def read_h5ad(path: Path, *, backed: bool) -> ad.AnnData:
    """Read an h5ad file; a backed one is opened read-only."""
    with reading(path, "an h5ad file"), _old_formats_allowed():
        return ad.read_h5ad(path, backed="r" if backed else None)


def read_zarr(path: Path, *, backed: bool) -> ad.AnnData:
    """Read a zarr store; if backed, every matrix that may hold the counts is a Dask array."""
    import zarr

    if backed and find_spec("dask") is None:
        raise ValueError(f"Leaving {path} on disk needs Dask. Install scbdgm[dask], or leave out {arg('backed')}.")
    if not ((path / "obs").is_dir() and (path / "var").is_dir()):
        raise ValueError(f"{path} is a zarr store without obs and var. Pass one made by AnnData.write_zarr.")
    with reading(path, "a zarr store"), _old_formats_allowed():
        store = zarr.open_group(path, mode="r")
        _check_chunks(store)
        return ad.experimental.read_dispatched(store, _leave_counts_on_disk) if backed else ad.read_zarr(path)


def _check_chunks(store: Any) -> None:
    """Notice a half-copied store, whose missing chunks zarr would read as zeros.

    Only sparse matrices can be checked: a dense one leaves out its empty chunks on purpose.
    """
    layers = [f"layers/{name}" for name in store["layers"]] if "layers" in store else []
    for name in ("X", "raw/X", *layers):
        if name in store and store[name].attrs.get("encoding-type") in ("csr_matrix", "csc_matrix"):
            values = store[name]["data"]
            [per_file] = getattr(values, "shards", None) or values.chunks
            if values.nchunks_initialized * per_file < values.shape[0]:
                raise ValueError(f"chunks of {name} are missing")


def _leave_counts_on_disk(read: Any, name: str, element: Any, *, iospec: Any) -> Any:
    # anndata's read_lazy would also make obs and var lazy, and results cannot be stored in those.
    may_be_counts = re.fullmatch(r"/(raw/)?X|/layers/.+", name) and iospec.encoding_type != "null"
    return ad.experimental.read_elem_lazy(element) if may_be_counts else read(element)


@contextmanager
def _old_formats_allowed() -> Iterator[None]:
    # anndata reads old files correctly, but warns once for every element in them.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ad.OldFormatWarning)
        warnings.filterwarnings("ignore", "Moving element from", FutureWarning)
        yield
