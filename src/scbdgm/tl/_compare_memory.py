"""Refuses a comparison that would run out of memory, from what the fit stored and before any cell is compared.

The bytes for each item are rounded up from measured peaks.
"""

from collections.abc import Sequence
from math import ceil, comb
from typing import NamedTuple

from .. import _store
from .._messages import arg, func
from .._parallel._resources import available_bytes
from .._parallel._runner import _JOBS_AT_ONCE, Runner
from .._samples._design import MIN_CELLS_PER_DONOR
from .._samples._pair_differences import block_side
from .._samples._regression import Design
from ..model._limits import estimate_bytes
from ..model.inference._sample_estimates import SAMPLES_AT_ONCE, entries_to_keep

_FIXED = 20_000_000  # blocks of bounded size
_PER_ENTRY_LOADED, _PER_ENTRY_COMPARED = 20, 40
_PER_CELL = 800  # mostly covariates and names
_PER_PAIR_COMPARED, _PER_PAIR_STORED = 350, 100
_PER_SAMPLE_AND_PAIR, _PER_SAMPLE_AND_EDGE, _PER_SAMPLE_AND_GENE = 16, 48, 300
_PER_THREAD_AND_BLOCK_PAIR = 600 + 100 * SAMPLES_AT_ONCE
_PER_THREAD_CELL_AND_GENE, _CELLS_PER_THREAD = 100, 1024


class Size(NamedTuple):
    """What decides the memory of one comparison."""

    n_genes: int
    n_cells: int
    n_entries: int
    n_edges: int
    n_samples: int
    n_entries_loaded: int  # in all groups of the call

    def bytes_at_work(self, n_threads: int) -> int:
        """Estimate the peak while this comparison is made."""
        n_pairs = comb(self.n_genes, 2)
        cells = _PER_ENTRY_LOADED * self.n_entries_loaded + _PER_ENTRY_COMPARED * self.n_entries
        cells += _PER_CELL * self.n_cells
        samples = self.n_samples * (_PER_SAMPLE_AND_EDGE * self.n_edges + _PER_SAMPLE_AND_GENE * self.n_genes)
        # The threads refit, stream blocks of pairs, and test genes, in turn.
        refitting = estimate_bytes(self.n_cells, self.n_genes, 0, n_threads=n_threads)
        threads = max(refitting + self._bytes_of_tables(), self._bytes_of_streams(n_threads))
        testing = min(n_threads * _CELLS_PER_THREAD, self.n_cells) * _PER_THREAD_CELL_AND_GENE * self.n_genes
        return _FIXED + cells + samples + _PER_PAIR_COMPARED * n_pairs + max(threads, testing)

    def _bytes_of_tables(self) -> int:
        n_pairs = comb(self.n_genes, 2)
        return _PER_SAMPLE_AND_PAIR * min(self.n_samples * n_pairs, entries_to_keep(n_pairs))

    def _bytes_of_streams(self, n_threads: int) -> int:
        n_pairs, side = comb(self.n_genes, 2), block_side(Design(by_donor=True).n_sums)
        if self.n_samples * n_pairs <= entries_to_keep(n_pairs):
            return 0
        n_blocks = comb(ceil(self.n_genes / side) + 1, 2)
        return min(n_threads, n_blocks) * _PER_THREAD_AND_BLOCK_PAIR * side**2


def check_comparisons_fit(
    subsets: Sequence[_store.Subset], labels: Sequence[str], reference: str, n_donors: int, runner: Runner
) -> None:
    """Refuse to compare ``labels`` with the reference if that needs more memory than is available.

    ``n_donors`` is the number in the study, or 1 for a test by cell.
    """
    sizes = [size for subset in subsets for size in _sizes(subset, labels, reference, n_donors)]
    n_at_once = min(len(subsets), _JOBS_AT_ONCE) * min(len(labels), _JOBS_AT_ONCE) if runner.is_remote else 1

    def needed(n_threads: int) -> int:
        at_work = sorted(size.bytes_at_work(n_threads) for size in sizes)[-n_at_once:]
        return sum(at_work) + _PER_PAIR_STORED * sum(comb(size.n_genes, 2) for size in sizes)

    n_threads, available = 1 if runner.is_remote else runner.n_threads, available_bytes()
    if needed(n_threads) <= available:
        return
    largest = max(sizes, key=lambda size: size.bytes_at_work(n_threads))
    remedy = f"Run {func('tl.bridge')} with fewer genes or cells"
    if needed(1) <= available:
        remedy = f"Use a lower {arg('n_jobs')} than {n_threads}"
    raise MemoryError(
        f"Comparing {largest.n_cells:,} cells x {largest.n_genes:,} genes needs about {needed(n_threads) / 1e9:,.1f} "
        f"GB of memory, and {available / 1e9:,.1f} GB are available. {remedy}, or run with more memory."
    )


def _sizes(subset: _store.Subset, labels: Sequence[str], reference: str, n_donors: int) -> list[Size]:
    """Return upper bounds for each comparison that can be made in one subset."""
    if reference not in subset.groups:
        return []
    networks = subset.networks_of((reference, *labels))
    return [
        Size(
            n_genes=len(subset.labels),
            n_cells=sum(network.n_cells for network in both),
            n_entries=_count_entries(both),
            n_edges=sum(len(network.edges) for network in both),
            n_samples=sum(min(n_donors, network.n_cells // MIN_CELLS_PER_DONOR) for network in both),
            n_entries_loaded=_count_entries(networks),
        )
        for both in ((networks[0], other) for other in networks[1:])
    ]


def _count_entries(networks: Sequence[_store.StoredNetwork]) -> int:
    return sum(int(network.genes["n_detected"].sum()) for network in networks)
