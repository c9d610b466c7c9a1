"""Counts with sequencing depth that do not come from a bounded graphical model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike
from scipy import linalg, optimize, sparse

from ._common import Matrix, Seed, check_integer, check_number, named_rows, random_pairs, symmetric_matrix

_ENTRIES_PER_CHUNK = 2**22
_TYPICAL_LIBRARY_SIZE = 5000
_FACTOR_SHAPE = _LOADING_SHAPE = 0.5


def independent_genes(data: AnnData | Matrix, library_size: str | ArrayLike | None = None, *, rng: Seed = 0) -> AnnData:
    """Make a null data set: real depths and expression levels, but no edges.

    Each gene's count / library size is permuted over the cells, multiplied by the receiving cell's
    library size, and used as a Poisson mean. Given the library size the genes are then independent.
    The second round of Poisson noise makes them somewhat more dispersed than the originals.

    Parameters
    ----------
    data
        An AnnData with counts in `X`, or a cells x genes matrix, dense or sparse. It is not changed.
    library_size
        An `obs` column, or one number per cell. `None` takes the row sums, which is right only if
        `data` still holds all genes.
    rng
        Seed or random generator.

    Returns
    -------
    New counts in `X` (CSR), the cell and gene names of `data`, and the true depths in `obs["library_size"]`.

    Examples
    --------
    >>> null = bd.sim.independent_genes(bd.datasets.pbmc68k_reduced(), "n_counts")
    >>> null.shape
    (700, 765)
    """
    counts = _count_columns(data.X if isinstance(data, AnnData) else data)
    n_cells = counts.shape[0]
    depth = _library_sizes(data, counts, library_size)
    rng = np.random.default_rng(rng)

    # Zeros stay zeros, so permuting a gene only needs new cells for its non-zero entries.
    cells = np.concatenate([rng.choice(n_cells, size, replace=False) for size in np.diff(counts.indptr)])
    draws = rng.poisson(counts.data / depth[counts.indices] * depth[cells])
    null = sparse.csc_matrix((draws, cells, counts.indptr), shape=counts.shape).tocsr()
    null.eliminate_zeros()

    adata = _as_anndata(null, depth)
    if isinstance(data, AnnData):
        adata.obs_names, adata.var_names = data.obs_names.copy(), data.var_names.copy()
    return adata


def poisson_lognormal(
    n_genes: int,
    n_cells: int,
    *,
    n_edges: int | None = None,
    mean_count: float = 1.0,
    depth_spread: float = 0.4,
    rng: Seed = 0,
) -> AnnData:
    """Simulate Poisson counts whose log means follow a Gaussian graphical model.

    The graph is random. Its edges have either sign and sizes within a factor of two, scaled together
    so that the precision matrix, with a unit diagonal, has 0.2 as its smallest eigenvalue. Each gene's
    log mean is then given variance 1. The truth is the graph of these hidden log means: Poisson noise
    leaves the counts themselves weakly dependent beyond it.

    Parameters
    ----------
    n_genes, n_cells
        Size of the data.
    n_edges
        Number of edges. `None`: as many as genes, or all pairs if those are fewer.
    mean_count
        Mean count of the median gene. Gene means are log-normal around it, with spread 0.5.
    depth_spread
        Standard deviation of the log library size.
    rng
        Seed or random generator.

    Returns
    -------
    Counts in `X` (CSR), the hidden partial correlations in `varp["true_partial_correlation"]`, and
    `obs["library_size"]`, as if the genes were a panel out of a whole transcriptome. Fit it with
    `library_size="library_size"`.

    Examples
    --------
    >>> adata = bd.sim.poisson_lognormal(20, 500)
    >>> adata.varp["true_partial_correlation"].nnz
    40
    """
    check_integer("n_genes", n_genes, minimum=2)
    n_edges = min(n_genes, n_genes * (n_genes - 1) // 2) if n_edges is None else n_edges
    check_integer("n_edges", n_edges, minimum=0)
    check_number("mean_count", mean_count, low=0)
    rng = np.random.default_rng(rng)
    depth = _relative_depths(n_cells, depth_spread, rng)

    weights = rng.choice([-1, 1], n_edges) * rng.uniform(0.5, 1, n_edges)
    partial = symmetric_matrix(n_genes, *random_pairs(n_genes, n_edges, rng), weights)
    if n_edges:
        partial *= 0.8 / linalg.eigvalsh(partial)[-1]
    root = linalg.cholesky(linalg.inv(np.eye(n_genes) - partial))
    root /= np.linalg.norm(root, axis=0)
    gene_means = mean_count * rng.lognormal(0, 0.5, n_genes)

    def expression(size: int) -> np.ndarray:
        return gene_means * np.exp(rng.standard_normal((size, n_genes)) @ root - 0.5)

    adata = _as_anndata(_poisson_counts(expression, depth, n_genes, rng), _TYPICAL_LIBRARY_SIZE * depth)
    adata.varp["true_partial_correlation"] = sparse.csr_matrix(partial)
    return adata


def gamma_poisson(
    n_genes: int,
    n_cells: int,
    *,
    density: float = 0.1,
    n_factors: int = 5,
    depth_spread: float = 0.4,
    rng: Seed = 0,
) -> AnnData:
    """Simulate sparse counts driven by a few factors, for measuring speed and memory.

    A count's Poisson mean is the cell's depth times the product of gamma-distributed cell factors and
    gene loadings. All genes depend on each other, so there is no true graph. Cells are drawn in chunks:
    the peak memory is about twice that of the sparse result.

    Parameters
    ----------
    n_genes, n_cells
        Size of the data.
    density
        Expected share of non-zero counts, from 0.0001 to 0.99.
    n_factors
        Number of factors.
    depth_spread
        Standard deviation of the log library size.
    rng
        Seed or random generator.

    Returns
    -------
    Counts in `X` (CSR), and `obs["library_size"]`, as if the genes were a panel out of a whole
    transcriptome.

    Examples
    --------
    >>> bd.sim.gamma_poisson(20, 500).shape
    (500, 20)
    """
    check_integer("n_genes", n_genes, minimum=1)
    check_integer("n_factors", n_factors, minimum=1)
    check_number("density", density, low=1e-4, high=0.99)
    rng = np.random.default_rng(rng)
    depth = _relative_depths(n_cells, depth_spread, rng)
    loadings = rng.gamma(_LOADING_SHAPE, size=(n_factors, n_genes))

    def expression(size: int) -> np.ndarray:
        return rng.gamma(_FACTOR_SHAPE, size=(size, n_factors)) @ loadings

    pilot = expression(2000) * rng.choice(depth, (2000, 1))
    log_scale = optimize.brentq(lambda s: -np.expm1(-np.exp(s) * pilot).mean() - density, -50, 50, xtol=1e-4)
    counts = _poisson_counts(expression, np.exp(log_scale) * depth, n_genes, rng)
    return _as_anndata(counts, _TYPICAL_LIBRARY_SIZE * depth)


def _relative_depths(n_cells: int, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Log-normal depths with mean 1."""
    check_integer("n_cells", n_cells, minimum=1)
    check_number("depth_spread", spread, low=0, high=3)
    return rng.lognormal(-(spread**2) / 2, spread, n_cells)


def _poisson_counts(
    expression: Callable[[int], np.ndarray], depth: np.ndarray, n_genes: int, rng: np.random.Generator
) -> sparse.csr_matrix:
    """Draw counts with mean depth x expression, never holding more than a chunk dense."""
    step = max(1, _ENTRIES_PER_CHUNK // n_genes)
    chunks = []
    for chunk_depth in np.split(depth, range(step, depth.size, step)):
        counts = rng.poisson(chunk_depth[:, None] * expression(chunk_depth.size))
        if counts.max() > np.iinfo(np.int32).max:
            raise ValueError("The counts exceed 32 bits; ask for lower expression or less depth spread.")
        chunks.append(sparse.csr_matrix(counts, dtype=np.int32))
    return sparse.vstack(chunks, format="csr")


def _as_anndata(counts: sparse.csr_matrix, library_size: np.ndarray) -> AnnData:
    n_cells, n_genes = counts.shape
    obs = named_rows("cell", n_cells).assign(library_size=library_size)
    return AnnData(counts, obs=obs, var=named_rows("gene", n_genes))


def _count_columns(matrix: Any) -> sparse.csc_matrix:
    if len(getattr(matrix, "shape", np.shape(matrix))) != 2:
        raise ValueError("`data` must be a cells x genes matrix, or an AnnData with one in `X`.")
    if hasattr(matrix, "to_memory"):
        matrix = matrix.to_memory()
    counts = sparse.csc_matrix(matrix if sparse.issparse(matrix) else np.asarray(matrix), copy=True)
    counts.sum_duplicates()
    counts.eliminate_zeros()
    if 0 in counts.shape:
        raise ValueError(f"`data` needs at least one cell and one gene, not shape {counts.shape}.")
    if not np.all(np.isfinite(counts.data) & (counts.data > 0)):
        raise ValueError("`data` holds negative or missing values; pass the raw counts.")
    return counts


def _library_sizes(data: Any, counts: sparse.csc_matrix, library_size: Any) -> np.ndarray:
    if library_size is None:
        library_size = np.ravel(counts.sum(axis=1))
    elif isinstance(library_size, str):
        if not isinstance(data, AnnData) or library_size not in data.obs:
            raise ValueError(f"`data` has no `obs` column {library_size!r}; name one, or pass the numbers.")
        library_size = data.obs[library_size]
    depth = np.array(library_size, dtype=np.float64)
    if depth.shape != counts.shape[:1]:
        raise ValueError(f"`library_size` needs one number per cell ({counts.shape[0]}), not {depth.shape}.")
    if n_invalid := np.count_nonzero(~(np.isfinite(depth) & (depth > 0))):
        raise ValueError(f"{n_invalid} cells have no positive library size; remove them first.")
    return depth
