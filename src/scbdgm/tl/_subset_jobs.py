"""Runs a job for each subset of a stored fit, on the workers of a cluster if they can read its counts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from .._parallel._runner import Runner
from .._store import StoredNetwork, Subset
from ..pp._reload import FittedCells

Returned = TypeVar("Returned")


class SubsetJobs:
    """Gives each job the cells, and its subset with just the networks that the call is about."""

    def __init__(self, networks: Mapping[Subset, list[StoredNetwork]], cells: FittedCells, runner: Runner) -> None:
        self.subsets, self._networks, self._cells, self._runner = list(networks), networks, cells, runner

    def run(
        self, job: Callable[[FittedCells, Subset, Any, Runner], Returned], items: Mapping[Subset, Any], label: str
    ) -> Iterator[Returned]:
        """Yield ``job(cells, subset, item, runner)`` for each subset that has an item."""
        orders = [(self._portable(subset), item) for subset, item in items.items()]
        sizes = [sum(network.n_cells for network in self._networks[subset]) for subset in items]
        send = self._cells.counts.counts.is_shared
        return self._runner.run_jobs(partial(_run, job), self._cells, orders, label, sizes=sizes, send=send)

    def run_once(self, job: Callable[[FittedCells], Returned], label: str) -> Returned:
        """Return ``job(cells)``, for a job that reads across the subsets."""
        send = self._cells.counts.counts.is_shared
        [result] = self._runner.run_jobs(_run_once, self._cells, [job], label, sizes=[0], send=send)
        return result

    def _portable(self, subset: Subset) -> Subset:
        """Leave behind what no job reads."""
        networks = [replace(one, pair_ranking=None, pair_z_direct=None) for one in self._networks[subset]]
        return replace(subset, networks=networks, comparisons=[])


def _run(job: Callable[..., Returned], cells: FittedCells, order: tuple[Subset, Any], runner: Runner) -> Returned:
    return job(cells, *order, runner)


def _run_once(cells: FittedCells, job: Callable[[FittedCells], Returned], _: Runner) -> Returned:
    return job(cells)
