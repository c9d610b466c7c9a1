"""Refuses a test that would run out of memory, from what the fit stored and before any cell is compared.

The bytes for each item are rounded up from measured peaks.
"""

from collections.abc import Mapping, Sequence
from math import comb
from typing import NamedTuple

from .. import _store
from .._messages import func
from .._parallel._runner import Runner
from .._samples._broad_factors import MOST_NEIGHBOURS
from .._samples._design import Design, Plan
from .._samples._samples import CELLS_PER_BATCH, MOST_LINKED
from .._settings import DEFAULT_N_GENES
from ..model._limits import estimate_bytes, require_memory
from ..model.inference._factors import MOST_FACTORS
from ._kept_values import MOST_BYTES

_FIXED = 4_000_000  # blocks of bounded size
_PER_ENTRY_LOADED = 50
_PER_CELL = 800  # mostly covariates and names
_PER_ROW_STORED, _PER_PAIR_OF_STATE = 100, 130
_PER_SAMPLE_AND_EDGE = 160
_PER_SAMPLE_AND_VALUE, _PER_SAMPLE_AND_STORED = 28, 16
_PER_PAIR_OF_STUDY, _USUAL_MODULES = 200, 20
_PER_THREAD_CELL_AND_GENE = 100


class Size(NamedTuple):
    """What decides the memory of one comparison."""

    n_genes: int
    n_state_genes: int  # with the fitted ones
    n_factors: int
    n_cells: int
    n_edges: int
    n_samples: int
    n_cells_in_batch: int
    n_entries_loaded: int  # in all groups of the call
    n_parts_measured: int  # likewise: samples, times the strata that can cut them
    n_modules: int

    @property
    def _n_values(self) -> int:
        by_gene = self.n_factors + MOST_NEIGHBOURS + min(self.n_modules, MOST_LINKED)
        return self.n_state_genes * by_gene + 2 * self.n_modules

    def bytes_at_work(self, n_threads: int) -> int:
        """Estimate the peak while this test is made."""
        cells = _PER_ENTRY_LOADED * self.n_entries_loaded + _PER_CELL * self.n_cells
        values = _PER_SAMPLE_AND_VALUE * self.n_parts_measured * self._n_values
        n_in_batches = min(n_threads * self.n_cells_in_batch, self.n_cells)
        batches = n_in_batches * _PER_THREAD_CELL_AND_GENE * (self.n_state_genes + self.n_modules)
        pairs = _PER_PAIR_OF_STATE * comb(self.n_state_genes, 2) + _PER_SAMPLE_AND_EDGE * self.n_samples * self.n_edges
        # The threads refit and measure samples in turn.
        threads = max(estimate_bytes(self.n_cells, self.n_genes, 0, n_threads=n_threads), batches)
        return _FIXED + cells + values + pairs + threads

    def bytes_kept(self) -> int:
        """Estimate the samples' values, if they are kept for the next design."""
        return _PER_SAMPLE_AND_STORED * self.n_samples * (self._n_values + 2 * self.n_edges)

    def bytes_stored(self) -> int:
        """Estimate what stays of it."""
        by_sample = _PER_SAMPLE_AND_STORED * self.n_samples * (2 * self.n_genes + self.n_modules + self.n_edges // 2)
        return by_sample + _PER_ROW_STORED * (self.n_genes * min(self.n_modules, MOST_LINKED) + self.n_edges)


def check_tests_fit(
    plans: Mapping[_store.Subset, Plan],
    networks: Mapping[_store.Subset, Sequence[_store.StoredNetwork]],
    gene_sets: _store.Modules | None,
    runner: Runner,
    *,
    n_strata: int,
) -> None:
    """Refuse to carry out the plans if that needs more memory than is available."""
    n_sets = _USUAL_MODULES if gene_sets is None else len(gene_sets.names)
    sizes = [
        _size(subset, networks[subset], plan, n_sets, n_strata)
        for subset, plan in plans.items()
        for design in plan.designs.values()
        if isinstance(design, Design)
    ]
    n_at_once = runner.most_jobs_at_once
    n_genes = len({name for subset in plans for name in subset.names})
    finding_modules = _PER_PAIR_OF_STUDY * comb(n_genes, 2) if gene_sets is None else 0

    def needed(n_threads: int) -> int:
        at_work = sorted(size.bytes_at_work(n_threads) for size in sizes)[-n_at_once:]
        kept = min(len(plans) * max(size.bytes_kept() for size in sizes), MOST_BYTES)
        return max(sum(at_work) + sum(size.bytes_stored() for size in sizes) + kept, finding_modules)

    n_threads = 1 if runner.is_remote else runner.n_threads
    if sizes:
        largest = max(sizes, key=lambda size: size.bytes_at_work(n_threads))
        job_needs = f"Comparing {largest.n_cells:,} cells x {largest.n_genes:,} genes needs"
        require_memory(needed, n_threads, job_needs, f"Run {func('tl.bridge')} with fewer genes or cells")


def _size(
    subset: _store.Subset,
    networks: Sequence[_store.StoredNetwork],
    plan: Plan,
    n_sets: int,
    n_strata: int,
) -> Size:
    n_genes = len(subset.labels)
    n_state_genes = n_genes + (DEFAULT_N_GENES if subset.state is None else len(subset.state.others))
    return Size(
        n_genes=n_genes,
        n_state_genes=n_state_genes,
        n_factors=MOST_FACTORS if subset.state is None else subset.state.loadings.shape[1],
        n_cells=sum(network.n_cells for network in networks),
        n_edges=2 * max(len(network.edges) for network in [*networks, subset.pooled or networks[0]]),
        n_samples=len(plan.samples),
        n_cells_in_batch=min(int(plan.samples["n_cells"].max()), CELLS_PER_BATCH),
        n_entries_loaded=_count_entries(networks) * n_state_genes // n_genes,
        n_parts_measured=len(plan.samples) * n_strata,
        n_modules=n_sets,
    )


def _count_entries(networks: Sequence[_store.StoredNetwork]) -> int:
    return sum(int(network.genes["n_detected"].sum()) for network in networks)
