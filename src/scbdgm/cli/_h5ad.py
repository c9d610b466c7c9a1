"""Saves the AnnData of a run, and makes sure before the fit that it can."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import anndata as ad
import h5py
import pandas as pd

from .._adata import with_plain_text
from ._hdf5 import new_hdf5


@contextmanager
def writable_text() -> Iterator[None]:
    """Keep text in the forms that anndata 0.12 can write, which the Arrow strings of pandas 3 are not."""
    with pd.option_context("mode.string_storage", "python"), ad.settings.override(allow_write_nullable_strings=True):
        yield


def check_can_be_saved(adata: ad.AnnData) -> None:
    """Write the annotations on trial, so that no fit is lost to a column that h5ad cannot hold."""
    trial = ad.AnnData(obs=adata.obs.copy(), var=adata.var.copy())
    trial.strings_to_categoricals()
    with h5py.File(io.BytesIO(), "w") as file:
        for name, part in (("obs", trial.obs), ("var", trial.var)):
            try:
                ad.io.write_elem(file, name, part)
            except MemoryError:
                raise
            except Exception as error:
                cause = " ".join([str(error), *getattr(error, "__notes__", [])])
                raise ValueError(
                    f"The result could not be saved with the input's {name} ({cause}). Rename or remove that column."
                ) from error


def write_h5ad(adata: ad.AnnData, path: Path) -> None:
    """Write the object; backed counts are copied from file to file."""
    # Older readers, such as those of R, know only plain text.
    adata.obs, adata.var = with_plain_text(adata.obs), with_plain_text(adata.var)
    tables = ad.AnnData(obs=adata.obs, var=adata.var)
    tables.strings_to_categoricals()
    parts = {"obs": tables.obs, "var": tables.var}
    for slot in ("obsm", "varm", "obsp", "varp", "layers", "uns"):
        parts[slot] = {name: value for name, value in getattr(adata, slot).items() if name is not None}
    # `AnnData.write_h5ad` opens the file itself, and so cannot survive a full disk.
    with new_hdf5(path) as file:
        file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
        for name, part in parts.items():
            ad.io.write_elem(file, name, part)
        (_copy_counts if adata.isbacked else _write_counts)(adata, file)


def _write_counts(adata: ad.AnnData, file: h5py.File) -> None:
    if adata.X is not None:
        ad.io.write_elem(file, "X", adata.X)
    if adata.raw is not None:
        adata.strings_to_categoricals(adata.raw.var)
        ad.io.write_elem(file, "raw", adata.raw)


def _copy_counts(adata: ad.AnnData, file: h5py.File) -> None:
    """Let HDF5 copy the counts piece by piece, whereas anndata would load them."""
    with h5py.File(adata.filename, "r") as source:
        for name in source:
            if name.partition(".")[0] in ("X", "raw"):
                source.copy(name, file)
    if "raw/var" in file and adata.raw is not None:
        ad.io.write_elem(file["raw"], "var", adata.raw.var)  # names may have been repaired
