"""Chooses the genes on which a network has power."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._adata import in_memory
from .._checks import as_names, check_positive
from .._docs import documented
from .._input._chunks import read_tiles
from .._input._counts import Counts, find_counts, is_gene
from .._input._library_size import library_sizes
from .._input._orientation import GENE_ID
from .._input._rows import read_samples
from .._input._tables import as_float
from .._input._technical import technical_kinds_in_var
from .._messages import arg, logger, warn
from .._settings import DEFAULT_N_GENES
from .._types import Mask
from ._cells import MIN_GROUP_SIZE, cells_by_group, grouped_obs, select_cells
from ._genes import gene_labels
from ._glossary import PREPROCESSING
from ._usable import MIN_CELLS

MIN_SHARE = 0.05
# A larger Pearson residual is an outlying cell, such as a doublet, and says little of the gene.
_LARGEST_RESIDUAL = 8
MAX_DEFAULT_GENES = 2000
_ID = re.compile(rf"{GENE_ID.pattern}|^(ENS[A-Z]*G\d+|Y[A-P][LR]\d{{3}}[WC]|SP[A-C][CP]\w+\.\d+c?)$")  # and yeasts'


@documented(PREPROCESSING)
def select_genes(
    adata: AnnData,
    n_genes: int = DEFAULT_N_GENES,
    *,
    groupby: str | None = None,
    min_share: float = MIN_SHARE,
    mitochondrial: bool = False,
    ribosomal: bool = False,
    gene_symbols: str | None = None,
    layer: str | None = None,
    mask_obs: Mask | None = None,
    library_size: str | None = None,
) -> list[str]:
    """Choose informative, well-detected genes, without changing ``adata``.

    Genes are ranked by how far their variance within the groups exceeds Poisson noise. A difference between the
    groups' means earns a gene nothing, so the choice does not bias a comparison.

    Parameters
    ----------
    {adata}
    n_genes
        How many to return. A few hundred give the most significant edges.
    groupby
        An ``obs`` column. A gene must be detected in each of its groups.
    min_share
        The share of each group's cells in which a gene must be detected; ten cells are the least.
    mitochondrial, ribosomal
        Allow mitochondrial genes, and those of ribosomal proteins. They are recognised by their symbols, in
        the common model organisms.
    {gene_symbols}
    {layer}
    {mask_obs}
    {library_size}

    Returns
    -------
    ``var_names``, the most informative first, to pass as ``genes``. There are fewer than ``n_genes``, with a
    warning, if too few are detected.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> genes = bd.pp.select_genes(adata, 100)
    >>> bd.tl.bridge(adata, genes)
    """
    check_positive("n_genes", n_genes, whole=True)
    if not isinstance(min_share, int | float | np.number) or not 0 <= min_share <= 1:
        raise ValueError(f"{arg('min_share')} must lie between 0 and 1, such as 0.05 for 5%, not {min_share!r}.")
    counts, var = find_counts(adata, layer), in_memory(adata.var)
    allowed = allowed_genes(var, gene_symbols, mitochondrial=mitochondrial, ribosomal=ribosomal)
    sizes = library_sizes(adata, counts, library_size, needed=False)
    obs = grouped_obs(adata, groupby)
    cells = select_cells(obs, sizes, counts.copies, mask_obs=mask_obs, groupby=groupby, min_group_size=MIN_GROUP_SIZE)
    ranked = rank_genes(var, counts, cells, allowed, min_share)
    if not len(ranked):
        raise ValueError(
            f"No gene is detected in {min_share:.0%} of the cells of every group, and in at least {MIN_CELLS}. "
            f"Lower {arg('min_share')}, or leave small groups out with {arg('mask_obs')}."
        )
    if len(ranked) < n_genes:
        warn(f"Only {len(ranked):,} genes are detected in {min_share:.0%} of the cells of every group; all are chosen.")
    return as_names(var.index)[ranked[:n_genes]].tolist()


def allowed_genes(
    var: pd.DataFrame,
    gene_symbols: str | None,
    *,
    mitochondrial: bool = False,
    ribosomal: bool = False,
    quiet: bool = False,
) -> NDArray[np.bool_]:
    """Mark the genes that may be chosen."""
    labels = gene_labels(var, gene_symbols)
    barred = [kind for kind, kept in (("mitochondrial", mitochondrial), ("ribosomal", ribosomal)) if not kept]
    if not barred:
        return is_gene(var)
    kinds = technical_kinds_in_var(var, labels)
    if not quiet and "ribosomal" not in kinds and np.mean([bool(_ID.search(label)) for label in labels]) > 0.5:
        logger.warning(
            f"Mitochondrial and ribosomal genes cannot be recognised by Ensembl ids or other ids, such as "
            f"{labels[0]}. Pass {arg('gene_symbols')}."
        )
    return is_gene(var) & ~np.isin(kinds, barred)


def rank_genes(
    var: pd.DataFrame, counts: Counts, cells: pd.DataFrame, allowed: NDArray[np.bool_], min_share: float = MIN_SHARE
) -> NDArray[np.int64]:
    """Return the positions of the allowed genes that every group detects, the most informative first."""
    candidates = np.flatnonzero(allowed & (counts.columns >= 0))
    groups = list(cells_by_group(cells).values())
    sizes = cells["library_size"].to_numpy()
    detected, variance = np.ones(len(candidates), bool), np.zeros(len(candidates))
    for rows, sampled_sizes in read_samples(counts, groups, sizes, cells.index):
        sample = as_float(rows[:, counts.columns[candidates]])
        n_detected = np.bincount(sample.indices[sample.data > 0.5], minlength=len(candidates))
        detected &= n_detected >= max(min_share * sample.shape[0], MIN_CELLS)
        variance += _residual_variance(sample, np.maximum(sampled_sizes, 1e-9))
    order = np.lexsort((as_names(var.index)[candidates].to_numpy(str), -variance.round(9)))
    return candidates[order[detected[order]]]


def _residual_variance(sample: sparse.csr_matrix, sizes: NDArray) -> NDArray[np.float64]:
    """Return each gene's mean squared Pearson residual, which is 1 for Poisson counts."""
    totals = np.ones(len(sizes)) @ sample
    expected = np.repeat(sizes / sizes.sum(), np.diff(sample.indptr)) * totals[sample.indices]
    squares = np.minimum((sample.data - expected) ** 2 / expected, _LARGEST_RESIDUAL**2)
    # A zero's squared residual is its expected count, and all expected counts add up to the total.
    return (totals + np.bincount(sample.indices, squares - expected, len(totals))) / len(sizes)


def most_variable(var: pd.DataFrame, counts: Counts, factors: NDArray, min_cells: int) -> NDArray[np.int64]:
    """Rank the detected genes by variance over mean, which Poisson noise alone makes equal for all.

    ``factors`` normalises each cell, and is zero for the cells that are not used.
    """
    candidates = np.flatnonzero(is_gene(var) & (counts.columns >= 0))
    if len(candidates) <= MAX_DEFAULT_GENES:
        return candidates
    moments = np.zeros((3, counts.matrix.shape[1]))
    for cells, features, tile in read_tiles(counts.matrix, "Choosing genes"):
        values = tile.data * np.repeat(factors[cells], np.diff(tile.indptr))
        for total, weights in zip(moments, (values > 0.5, values, values**2), strict=True):
            total[features] += np.bincount(tile.indices, weights, tile.shape[1])
    detected, sums, squares = moments[:, counts.columns[candidates]]
    n_cells = np.count_nonzero(factors)
    # One extreme cell makes a gene look variable, so prefer genes seen in 1% of cells.
    common = detected >= n_cells / 100
    fano = np.round(squares / np.maximum(sums, 1e-12) - sums / n_cells, 9)
    order = np.lexsort((as_names(var.index)[candidates].to_numpy(str), -fano, ~common))
    chosen = order[detected[order] >= min_cells][:MAX_DEFAULT_GENES]
    logger.info("Using the %d most variable genes.", len(chosen))
    return candidates[np.sort(chosen)]
