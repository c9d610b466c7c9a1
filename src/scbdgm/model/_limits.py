"""Refuses a job that cannot finish, before it starts."""

from collections.abc import Callable
from math import ceil, comb

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._checks import per_gene
from .._messages import arg
from .._parallel._resources import available_bytes
from .inference._direct import MOST_CELLS
from .kernels._lanes import WIDTH
from .kernels._regressors import MAX_CHUNK, count_chunks

MAX_GENES = 20_000
MAX_LEVEL = 4_095
# The slopes of a batch of nodes, one node's vectors, and a byte for each gene of a large working set.
_FIT_BYTES_PER_CELL = 4 * (WIDTH + 12) + 100
# What stays of each network while the next is fitted: 16 bytes for each pair, and the table of edges.
_STORED_BYTES_PER_PAIR = 20
_STATE_BYTES_PER_CELL_AND_GENE, _STATE_BYTES_PER_PAIR = 40, 130


def check_genes(n_genes: int) -> None:
    """Refuse too many genes."""
    if n_genes > MAX_GENES:
        raise ValueError(
            f"{n_genes:,} genes make {n_genes * (n_genes - 1) // 2:,} pairs and would need about "
            f"{estimate_bytes(0, n_genes, 0, n_threads=1) / 1e9:,.0f} GB; the limit is {MAX_GENES:,} genes. "
            "Choose fewer, such as the highly variable ones."
        )


def check_level(top: float, remedy: str | None = None) -> None:
    """Refuse too many levels. The remedy is a lower ``max_count``, unless another is given."""
    if top > MAX_LEVEL:
        shown = f"{top:,.0f}" if top < 1e15 else f"{top:.3g}"
        raise ValueError(
            f"Levels would run up to {shown}; the limit is {MAX_LEVEL:,}. The model compares neighbouring "
            f"levels and works best with a few: {remedy or 'lower ' + arg('max_count')}."
        )


def checked_bounds(max_count: ArrayLike, n_genes: int) -> NDArray[np.int64]:
    """Return ``max_count`` as one bound for each gene, within the limit on levels."""
    # Before the conversion to integers, in which a huge number would wrap around.
    for value in np.ravel(np.asarray(max_count, object)):
        if isinstance(value, int | float | np.integer | np.floating) and value < np.inf:
            check_level(float(value))
    return per_gene("max_count", max_count, n_genes, whole=True)


def estimate_bytes(n_cells: int, n_genes: int, n_entries: int, *, n_threads: int) -> int:
    """Estimate peak memory from the non-zero levels and covariates, the pairs, and the buffers of busy threads."""
    n_pairs = n_genes * (n_genes - 1) // 2
    kept = 16 * n_entries + 112 * n_pairs
    # Fits are shared out by blocks of genes, and then tests by chunks of cells; further threads stay idle.
    fitting = min(n_threads, ceil(n_genes / WIDTH)) * _FIT_BYTES_PER_CELL * n_cells
    testing = min(n_threads, count_chunks(n_cells)) * (12 * min(n_cells, MAX_CHUNK) * n_genes + 44 * n_pairs)
    return kept + max(fitting, testing)


def check_memory(
    n_cells: int, n_genes: int, n_entries: int, *, n_threads: int, n_networks: int = 1, n_state_genes: int = 0
) -> None:
    """Refuse a fit that needs more memory than is available. With no cells, only the genes are checked."""
    stored = _STORED_BYTES_PER_PAIR * comb(n_genes, 2) * (n_networks - 1)
    state = _STATE_BYTES_PER_CELL_AND_GENE * min(n_cells, MOST_CELLS) * n_state_genes
    state += _STATE_BYTES_PER_PAIR * comb(n_state_genes, 2)
    size, fewer = f"{n_genes:,} genes", ["genes"]
    if n_cells:
        size, fewer = f"{n_cells:,} cells x {size}", [*fewer, "cells"]
    if n_networks > 1:
        size, fewer = f"{size} in {n_networks:,} networks", [*fewer, "groups"]
    require_memory(
        lambda threads: stored + max(state, estimate_bytes(n_cells, n_genes, n_entries, n_threads=threads)),
        n_threads,
        f"{size} need",
        f"Use fewer {' or '.join(fewer)}",
    )


def require_memory(needed: Callable[[int], int], n_threads: int, job_needs: str, remedy: str) -> None:
    """Refuse a job, given the bytes that it needs with so many threads."""
    available = available_bytes()
    if needed(n_threads) <= available:
        return
    if needed(1) <= available:
        remedy = f"Use a lower {arg('n_jobs')} than {n_threads}"
    raise MemoryError(
        f"{job_needs} about {needed(n_threads) / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB are available. "
        f"{remedy}, or run with more memory."
    )
