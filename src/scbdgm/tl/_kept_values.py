"""Hands a call the samples' values that the one before it kept, if they are those of the same cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._adata import in_memory
from .._samples._design import Plan
from .._samples._measurements import Measurements
from .._samples._stored_values import as_arrays, from_arrays, hash_cells, hash_inputs
from .._store import Modules, Study, Subset
from ..pp._reload import FittedCells
from ._subset_test import Order

# What all subsets together may keep, each by its share of the cells.
MOST_BYTES = 300_000_000


class KeptValues:
    """Any change of the counts, genes, labels or gene sets voids all values, and other samples those of a subset."""

    def __init__(self, study: Study, cells: FittedCells, given: Modules | None, *asked: object) -> None:
        """``asked`` is what else the values depend on."""
        self._of_cells, self._n_cells = hash_cells(cells), cells.used.sum()
        self._numbers = {subset: str(number) for number, subset in enumerate(study.select())}
        self._inputs = hash_inputs(cells, self._of_cells, given, *asked)
        is_current = str(in_memory(study.sample_values.get("inputs"))) == self._inputs
        self._stored: dict[str, Any] = dict(study.sample_values) if is_current else {"inputs": self._inputs}
        self._samples: dict[Subset, NDArray[np.int64]] = {}

    @property
    def modules(self) -> Modules | None:
        """Those that were found in the study."""
        return from_arrays(self._stored["modules"]) if "modules" in self._stored else None

    def order(self, subset: Subset, plan: Plan) -> Order:
        """Return a subset's job."""
        sums = np.array([self._of_cells[cells].sum() for cells in plan.samples["cells"]], np.uint64)
        samples = self._samples[subset] = sums.view(np.int64)
        room, kept = MOST_BYTES * plan.samples["n_cells"].sum() / self._n_cells, None
        if (stored := self._stored.get(self._numbers[subset])) is not None:
            earlier = pd.Index(in_memory(stored["samples"]))
            if earlier.is_unique and np.array_equal(np.sort(earlier), np.sort(samples)):
                kept, rows = from_arrays(stored), earlier.get_indexer(samples)
                kept = kept.of_samples(rows) if np.any(np.diff(rows) < 0) else kept
        return Order(plan, kept, room)

    def updated(self, modules: Modules, measured: Mapping[Subset, Measurements | None]) -> dict[str, Any]:
        """Return what to store, given the values that the call's jobs ``measured`` anew."""
        new = {
            self._numbers[subset]: as_arrays(values) | {"samples": self._samples[subset]}
            for subset, values in measured.items()
            if values is not None
        }
        return self._stored | new | ({} if modules.are_given else {"modules": as_arrays(modules)})
