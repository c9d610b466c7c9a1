"""Refuses a job that cannot finish, before it starts."""

from .._parallel._memory import available_bytes
from .kernels._design import MAX_CHUNK
from .kernels._lanes import WIDTH

MAX_GENES = 20_000
MAX_LEVEL = 4_095


def check_genes(n_genes: int) -> None:
    """Refuse too many genes."""
    if n_genes > MAX_GENES:
        raise ValueError(
            f"{n_genes:,} genes make {n_genes * (n_genes - 1) // 2:,} pairs and would need about "
            f"{estimate_bytes(0, n_genes, 0, n_threads=1) / 1e9:,.0f} GB; the limit is {MAX_GENES:,} genes. "
            "Choose fewer, such as the highly variable ones."
        )


def check_level(top: float) -> None:
    """Refuse too many levels."""
    if top > MAX_LEVEL:
        raise ValueError(
            f"Levels would run up to {top:,.0f}; the limit is {MAX_LEVEL:,}. The model compares neighbouring "
            "levels and works best with a few: lower `max_count`, or bin the counts more coarsely."
        )


def estimate_bytes(n_cells: int, n_genes: int, n_entries: int, *, n_threads: int, n_samples: int = 1) -> int:
    """Estimate peak memory from the non-zero levels and covariates, the pairs, and each thread's buffers."""
    pairs = n_genes * (n_genes - 1) // 2
    per_thread = 4 * (WIDTH + 12) * n_cells + 12 * min(n_cells, MAX_CHUNK) * n_genes + 44 * pairs
    return 16 * n_entries + (80 + 32 * n_samples) * pairs + n_threads * per_thread


def check_memory(n_cells: int, n_genes: int, n_entries: int, *, n_threads: int, n_samples: int = 1) -> None:
    """Refuse a job that needs more memory than is available."""
    needed = estimate_bytes(n_cells, n_genes, n_entries, n_threads=n_threads, n_samples=n_samples)
    if needed > (available := available_bytes()):
        raise MemoryError(
            f"{n_cells:,} cells x {n_genes:,} genes need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB are available. Use fewer genes, fewer cells or a lower `n_jobs`."
        )
