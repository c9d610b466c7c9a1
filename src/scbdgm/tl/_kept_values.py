"""Hands a call the samples' values that the one before it kept, if they are those of the same cells."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.util import hash_array

from .._adata import in_memory
from .._checks import as_names
from .._input._columns import as_numbers
from .._input._features import feature_kinds
from .._samples._design import Plan
from .._samples._flat_arrays import as_arrays, from_arrays
from .._samples._measurements import Measurements
from .._samples._statistics import STATISTICS
from .._settings import release
from .._store import Modules, Study, Subset, hash_column
from ..pp._genes import gene_labels
from ..pp._reload import FittedCells
from ..pp._state_genes import AllGenes
from ._subset_test import Order

# What all subsets together may keep, each by its share of the cells.
MOST_BYTES = 300_000_000


class KeptValues:
    """Any change of the counts, genes, labels or gene sets voids all values, and other samples those of a subset."""

    def __init__(self, study: Study, cells: FittedCells, given: Modules | None, *asked: object) -> None:
        """``asked`` is what else the values depend on."""
        self._of_cells, self._n_cells = _hash_cells(cells), cells.used.sum()
        self._numbers = {subset: str(number) for number, subset in enumerate(study.select())}
        self._inputs = _hash_inputs(cells, self._of_cells, given, *asked)
        is_current = str(in_memory(study.kept_values.get("inputs"))) == self._inputs
        self._stored: dict[str, Any] = dict(study.kept_values) if is_current else {"inputs": self._inputs}
        self._samples: dict[Subset, NDArray[np.int64]] = {}

    @property
    def modules(self) -> Modules | None:
        """Those that were found in the study."""
        return _read(self._stored.get("modules"))

    def order(self, subset: Subset, plan: Plan) -> Order:
        """Return a subset's job."""
        sums = np.array([self._of_cells[cells].sum() for cells in plan.samples["cells"]], np.uint64)
        self._samples[subset] = sums.view(np.int64)
        room = MOST_BYTES * plan.samples["n_cells"].sum() / self._n_cells
        return Order(plan, self._values_of(subset), room)

    def _values_of(self, subset: Subset) -> Measurements | None:
        stored, samples = self._stored.get(self._numbers[subset], {}), self._samples[subset]
        earlier = pd.Index(in_memory(stored.get("samples", [])))
        if not (earlier.is_unique and np.array_equal(np.sort(earlier), np.sort(samples))):
            return None
        kept, rows = _read(stored), earlier.get_indexer(samples)
        return kept.of_samples(rows) if kept is not None and np.any(np.diff(rows) < 0) else kept

    def updated(self, modules: Modules, measured: Mapping[Subset, Measurements | None]) -> dict[str, Any]:
        """Return what to store, given the values that the call's jobs ``measured`` anew."""
        new = {
            self._numbers[subset]: as_arrays(values) | {"samples": self._samples[subset]}
            for subset, values in measured.items()
            if values is not None
        }
        return self._stored | new | ({} if modules.are_given else {"modules": as_arrays(modules)})


def _hash_cells(cells: FittedCells) -> NDArray[np.uint64]:
    """Return a hash of all that a test reads of each cell: its counts, its depths, and its labels in the fit."""
    settings, obs = cells.settings, cells.obs
    names = [name for name in (settings.within, settings.groupby, *settings.adjusted_columns) if name is not None]
    tables = [cells.counts.counts, *(raw.counts.counts for raw in _raw(cells))]
    numbers = [cells.used, cells.library_size, cells.depth, cells.antibody_depth]
    parts = [hash_array(table.fingerprints) for table in tables]
    parts += [hash_column(pd.Series(one, dtype=np.float64)) for one in numbers if one is not None]
    hashes = np.zeros(len(obs), np.uint64)
    for part in (*parts, *(hash_column(obs[name]) for name in names)):
        hashes = hash_array(hashes + part)
    return hashes


def _hash_inputs(cells: FittedCells, of_cells: NDArray[np.uint64], given: Modules | None, *asked: object) -> str:
    """Return a hash of all cells and genes, of any ``given`` modules, and of what else was ``asked`` of the values."""
    # A cell's hash is the same for a number and for that number as a label.
    are_numbers = [as_numbers(cells.obs_as_fitted[name]) is not None for name in cells.settings.covariates]
    digest = hashlib.sha256(repr((release(), list(STATISTICS), asked, are_numbers, int(of_cells.sum()))).encode())
    for var in (cells.var, *(raw.var for raw in _raw(cells))):
        symbols = cells.settings.gene_symbols if cells.settings.gene_symbols in var else None
        digest.update(repr([list(one) for one in (as_names(var.index), gene_labels(var, symbols))]).encode())
        digest.update(repr(list(feature_kinds(var))).encode())
    if given is not None:
        for table in (given.members, given.about):
            digest.update(pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes())
    return digest.hexdigest()


def _raw(cells: FittedCells) -> list[AllGenes]:
    return [cells.all_genes] if cells.all_genes is not None and cells.all_genes.is_raw else []


def _read(stored: Mapping[str, Any] | None) -> Any:
    """Return None for what is absent, or has lost a part, as in a merge of objects."""
    try:
        return None if stored is None else from_arrays(stored)
    except (KeyError, ValueError):
        return None
