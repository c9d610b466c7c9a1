"""From the files and flags to an AnnData that is ready to fit."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .. import io
from .._checks import as_names
from .._input._columns import as_labels, column
from .._messages import logger, some, spelt_by
from ..io.text._names import unique_names
from ._console import steps
from ._flags import READ_OPTIONS, Flags
from ._join import join


@dataclass(frozen=True)
class Inputs:
    """The cells of all inputs, and the arguments of ``tl.bridge`` that follow from reading them."""

    adata: AnnData
    options: dict[str, Any]


def read_inputs(args: Namespace) -> Inputs:
    """Read the genes, the counts and the annotations."""
    options = {"genes": _read_genes(args), "include": _read_included(args), "groupby": args.groupby}
    if len(args.inputs) == 2 and all(map(Path.exists, args.inputs)) and args.input.samefile(args.input2):
        raise ValueError(f"{args.input} and {args.input2} are the same file. Pass one for each condition.")
    parts = [io.read_counts(path, **{name: getattr(args, name) for name in READ_OPTIONS}) for path in args.inputs]
    for path, part in zip(args.inputs, parts, strict=True):
        _make_genes_unique(part, path)
    if len(args.obs) == len(parts):
        for part, table in zip(parts, args.obs, strict=True):
            _annotate([part], table, args)
    if len(parts) == 1:
        adata = parts[0]
    else:
        _tell_cells_apart(parts, args.labels)
        if len(args.obs) == 1:
            _annotate(parts, args.obs[0], args)
        adata, groupby = join(parts, args)
        options |= {"groupby": groupby, "layer": None}
    _make_categorical(adata, args)
    return Inputs(adata, options | {"mask_obs": _subset(adata.obs, args.subset or [])})


def read_discovery(path: Path) -> AnnData:
    """Read a saved result without its counts."""
    import h5py
    from anndata.io import read_elem

    if not path.is_file() or not h5py.is_hdf5(path):
        raise ValueError(f"--discovery takes the result.h5ad of an earlier run, and {path} is no h5ad file.")
    with h5py.File(path) as file:
        return AnnData(**{name: read_elem(file[name]) for name in ("obs", "var", "uns") if name in file})


def _make_categorical(adata: AnnData, args: Namespace) -> None:
    """Turn the columns of ``--categorical`` into labels, and point to that flag where it may be wanted."""
    for name in args.categorical or []:
        adata.obs[name] = as_labels(column(adata.obs, name, "categorical"))
    for name in [*(args.covariates or []), *(args.donor_covariates or [])]:
        if name in adata.obs and adata.obs[name].to_numpy().dtype.kind in "iuf":
            steps.info("The covariate %r enters as a number. If it holds labels, add --categorical.", name)


def read_given_sets(path: Path | None, args: Namespace) -> pd.DataFrame | None:
    """Read the file of ``--gene-sets`` or ``--label-modules``."""
    return None if path is None else _read_table(io.read_gene_sets, "gene_sets", path, args)


def _read_table(read: Callable[..., Any], table: str, path: Path, args: Namespace, **options: Any) -> Any:
    """Call a reader with its own flags, such as ``--obs-sep``, which its messages then name."""
    names = ("column", "encoding", "sep", "decimal", "sheet")
    given = {name: value for name in names if (value := getattr(args, f"{table}_{name}", None)) is not None}
    with spelt_by(Flags(**{name: f"--{table}-{name}".replace("_", "-") for name in names})):
        return read(path, **options, **given)


def _read_genes(args: Namespace) -> list[str] | None:
    if args.genes_file is None:
        return args.genes
    if not args.genes_file.exists():
        raise ValueError(f"--genes takes a file or at least two names, and there is no file {args.genes_file}.")
    return _read_table(io.read_genes, "genes", args.genes_file, args)


def _read_included(args: Namespace) -> list[str] | None:
    if args.include_file is None:
        return args.include
    return _read_table(io.read_genes, "genes", args.include_file, args)


def _make_genes_unique(adata: AnnData, path: Path) -> None:
    if adata.var_names.is_unique and not adata.var_names.hasnans:
        return
    if n_missing := adata.var_names.isna().sum():
        logger.warning("%s: %d genes have no name, and are called 'nan'.", path, n_missing)
    names = unique_names(list(as_names(adata.var_names)), "gene", path)
    # Counts in `.raw` are matched by name.
    if adata.raw is not None and adata.raw.var_names.equals(adata.var_names):
        adata.raw.var.index = names
    adata.var_names = names


def _tell_cells_apart(parts: Sequence[AnnData], labels: Sequence[str]) -> None:
    """Rename the cells if names clash, as the barcodes of two 10x runs do by chance."""
    if n_shared := len(parts[0].obs_names.intersection(parts[1].obs_names)):
        for part, label in zip(parts, labels, strict=True):
            part.obs_names = [f"{label}_{name}" for name in part.obs_names]
        logger.warning(
            "%d cell names are in both inputs. They count as different cells, and all names now start with their "
            "label, as in %s. To annotate them, use these names or give --obs a table for each input.",
            n_shared,
            parts[0].obs_names[0],
        )


def _annotate(parts: Sequence[AnnData], path: Path, args: Namespace) -> None:
    cells = pd.Index([name for part in parts for name in part.obs_names])
    if not cells.is_unique:
        twice = some(cells[cells.duplicated()].unique(), 3)
        raise ValueError(f"{path} cannot be matched with the counts, in which cell names repeat: {twice}. Rename them.")
    table = _read_table(io.read_obs, "obs", path, args, cells=cells)
    if replaced := [name for name in table if any(name in part.obs for part in parts)]:
        logger.warning("%s replaces these columns of the input: %s.", path, some(replaced))
    for part in parts:
        for name in table:
            part.obs[name] = table[name].loc[part.obs_names].array


def _subset(obs: pd.DataFrame, conditions: Sequence[tuple[str, str]]) -> NDArray[np.bool_]:
    """Mark the cells that have, in each column named, one of the values given for it."""
    keep = np.ones(len(obs), bool)
    for name in dict(conditions):
        labels = as_labels(column(obs, name, "mask_obs"))
        wanted = [value for other, value in conditions if other == name]
        if unknown := [value for value in wanted if value not in labels.categories]:
            found = some(map(repr, labels.categories), 30)
            raise ValueError(f"--subset: no cell has {name} {unknown[0]!r}. The values are: {found}.")
        keep &= labels.isin(wanted)
    if conditions and not keep.any():
        raise ValueError("No cell meets all conditions of --subset. Leave one out.")
    return keep
