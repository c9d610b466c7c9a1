"""Read AnnData objects from h5ad and h5mu files and from zarr stores."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import pandas as pd

from ..._checks import as_label
from ..._messages import arg, logger, some
from .._files import reading
from ._zarr_files import check_files

_RNA = re.compile(r"(sc|sn|m)?rna([-_ ]?seq)?|gex|gene[-_ ]?expression", re.IGNORECASE)


def read_h5ad(path: Path, *, backed: bool) -> ad.AnnData:
    """Read an h5ad file; a backed one is opened read-only."""
    with reading(path, "an h5ad file"), _old_formats_allowed():
        adata = ad.read_h5ad(path, backed="r" if backed else None)
    for table in (adata.obs, adata.var, *([] if adata.raw is None else [adata.raw.var])):
        _remove_reserved_column(table)
    return adata


def _remove_reserved_column(table: pd.DataFrame) -> None:
    """Undo SeuratDisk's way of storing names, as a column `_index`, with which anndata cannot save the object."""
    if "_index" not in table:
        return
    names = pd.Index([as_label(name) for name in table.pop("_index")])
    if list(table.index) == [str(number) for number in range(len(table))]:
        table.index = names
    elif not table.index.equals(names):
        table["original_index"] = names


def read_h5mu(path: Path, *, modality: str | None) -> ad.AnnData:
    """Read one modality of a MuData file."""
    with h5py.File(path, "r") as file:
        name = _choose_modality(path, list(file["mod"]), modality)
        with reading(path, "an h5mu file"):
            return _with_shared_obs(ad.io.read_elem(file["mod"][name]), file)


def read_zarr(path: Path, *, backed: bool, modality: str | None) -> ad.AnnData:
    """Read a zarr store of AnnData or MuData; if backed, every matrix that may hold the counts is a Dask array."""
    import zarr

    if backed and find_spec("dask") is None:
        raise ValueError(
            f"Leaving {path} on disk needs Dask. Run `pip install 'dask[array]'`, or leave out {arg('backed')}."
        )
    part = path
    if (path / "mod").is_dir():
        names = sorted(folder.name for folder in (path / "mod").iterdir() if folder.is_dir())
        part = path / "mod" / _choose_modality(path, names, modality)
    if not ((part / "obs").is_dir() and (part / "var").is_dir()):
        raise ValueError(f"{path} is a zarr store without obs and var. Pass a whole one made by AnnData.write_zarr.")
    with reading(path, "a zarr store"), _old_formats_allowed():
        check_files(part)
        store = zarr.open_group(part, mode="r")
        adata = ad.experimental.read_dispatched(store, _leave_counts_on_disk) if backed else ad.read_zarr(part)
        return adata if part == path else _with_shared_obs(adata, zarr.open_group(path, mode="r"))


def _choose_modality(path: Path, names: list[str], wanted: str | None) -> str:
    found = [name for name in names if (name == wanted if wanted else len(names) == 1 or _RNA.fullmatch(name))]
    if len(found) != 1:
        raise ValueError(f"{path} has the modalities {some(names)}. Name the one with genes as {arg('modality')}.")
    logger.info("%s: reading the modality %r.", path, found[0])
    return found[0]


def _with_shared_obs(adata: ad.AnnData, mudata: Any) -> ad.AnnData:
    """Add the annotations of the whole MuData, where conditions and donors usually are."""
    shared = ad.io.read_elem(mudata["obs"])
    copies = tuple(f"{name}:" for name in mudata["mod"])
    new = [name for name in shared if name not in adata.obs and not name.startswith(copies)]
    if shared.index.is_unique or shared.index.equals(adata.obs_names):
        adata.obs[new] = shared[new].reindex(adata.obs_names)
    elif new:
        logger.warning("Cell names repeat, so these annotations of the MuData cannot be matched: %s", some(new))
    return adata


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
