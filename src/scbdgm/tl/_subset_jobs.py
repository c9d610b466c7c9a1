"""Runs a job for each subset of a stored fit, on the workers of a cluster if they can read its counts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._adata import in_memory
from .._input._rows import CountsBySubset
from .._parallel._runner import Runner
from .._store import StoredNetwork, Subset
from ..pp._reload import counts_of_fit

Returned = TypeVar("Returned")


@dataclass(frozen=True, eq=False)
class SharedCells:
    """What all jobs share. It stands in for the AnnData, which cannot travel."""

    obs: pd.DataFrame
    var: pd.DataFrame
    obs_of_fit: pd.DataFrame
    counts: CountsBySubset

    @property
    def obs_names(self) -> pd.Index:
        """As an AnnData's."""
        return self.obs.index

    @property
    def var_names(self) -> pd.Index:
        """As an AnnData's."""
        return self.var.index


class SubsetJobs:
    """Gives each job its subset, with just the networks that the call is about."""

    def __init__(
        self, networks: Mapping[Subset, list[StoredNetwork]], obs_of_fit: pd.DataFrame, runner: Runner
    ) -> None:
        self.subsets, self._networks, self._runner = list(networks), networks, runner
        adata, settings = self.subsets[0].adata, self.subsets[0].settings
        counts = counts_of_fit(adata, settings, runner)
        self._cells = SharedCells(in_memory(adata.obs), in_memory(adata.var), obs_of_fit, counts)
        self._send = counts.counts.is_shared

    def run(
        self, job: Callable[[SharedCells, Subset, Any, Runner], Returned], items: Mapping[Subset, Any], label: str
    ) -> Iterator[Returned]:
        """Yield ``job(cells, subset, item, runner)`` for each subset that has an item."""
        orders = [(self._portable(subset), item) for subset, item in items.items()]
        sizes = [sum(network.n_cells for network in self._networks[subset]) for subset in items]
        return self._runner.run_jobs(partial(_run, job), self._cells, orders, label, sizes=sizes, send=self._send)

    def _portable(self, subset: Subset) -> Subset:
        """Leave behind the AnnData and what is stored for all pairs."""
        none = np.empty(0, np.float32)
        networks = [replace(one, pair_estimate=none, pair_se=none, pair_ranking=None) for one in self._networks[subset]]
        return replace(subset, adata=None, networks=networks, comparisons=[])


def _run(job: Callable[..., Returned], cells: SharedCells, order: tuple[Subset, Any], runner: Runner) -> Returned:
    subset, item = order
    return job(cells, replace(subset, adata=cells), item, runner)
