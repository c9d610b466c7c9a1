"""Saves the AnnData of a run, and makes sure before the fit that it can."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import anndata as ad
import h5py
import pandas as pd

from .._adata import with_plain_text


@contextmanager
def writable_text() -> Iterator[None]:
    """Keep text in the forms that anndata 0.12 can write, which the Arrow strings of pandas 3 are not."""
    with pd.option_context("mode.string_storage", "python"), ad.settings.override(allow_write_nullable_strings=True):
        yield


def check_can_be_saved(adata: ad.AnnData) -> None:
    """Write the annotations on trial, so that no fit is lost to a column that h5ad cannot hold."""
    trial = ad.AnnData(obs=adata.obs.copy(), var=adata.var.copy())
    trial.strings_to_categoricals()  # as saving does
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
    if not adata.isbacked:
        adata.write_h5ad(path)
        return
    # anndata would load the counts to write them, whereas HDF5 copies them piece by piece.
    slots = ("obsm", "varm", "obsp", "varp", "layers", "uns")
    rest = {slot: {k: v for k, v in getattr(adata, slot).items() if k is not None} for slot in slots}
    ad.AnnData(obs=adata.obs, var=adata.var, **rest).write_h5ad(path)
    with h5py.File(adata.filename, "r") as source, h5py.File(path, "r+") as target:
        for name in source:
            if name.partition(".")[0] in ("X", "raw"):
                target.pop(name, None)
                source.copy(name, target)
        if "raw/var" in target and adata.raw is not None:
            ad.io.write_elem(target["raw"], "var", adata.raw.var)  # names may have been repaired
