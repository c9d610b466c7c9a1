"""Each cell's total over all genes, also where the AnnData no longer holds them all."""

import numpy as np
from anndata import AnnData
from numpy.typing import NDArray

from .._messages import arg, logger, warn
from .._parallel._runner import Runner
from ._columns import as_mask, as_numbers, column, is_boolean
from ._counts import Counts, counts_in_raw
from ._recognise import is_whole

# With this many genes at hand, their total is the library size, and a stored one can only be stale.
WHOLE_TRANSCRIPTOME = 10_000
# As Scanpy, Seurat and Monocle name them.
STORED_TOTALS = ("total_counts", "n_counts", "nCount_RNA", "nCount_originalexp", "nCount_Spatial", "nUMI", "n_umi")


def library_sizes(
    adata: AnnData, counts: Counts, name: str | None, *, needed: bool = True, runner: Runner | None = None
) -> NDArray[np.float64]:
    """Return the named column, or else the widest total there is; ``needed`` warns of a narrow one."""
    if name is not None:
        sizes = as_numbers(column(adata.obs, name, "library_size"))
        if sizes is None or np.any(sizes < 0) or np.isinf(sizes).any():
            raise ValueError(
                f"{arg('library_size')} must name a column of total counts, but obs[{name!r}] holds other values."
            )
        return sizes
    counts = _widest(adata, counts, runner)
    if counts.n_genes >= WHOLE_TRANSCRIPTOME:
        return counts.gene_totals
    for stored in STORED_TOTALS:
        sizes = as_numbers(column(adata.obs, stored, "library_size")) if stored in adata.obs else None
        if sizes is not None and _covers_more_genes(sizes, counts):
            logger.info("Genes were subset, so library sizes come from obs[%r].", stored)
            return sizes
    message = f"Library sizes are the totals over the {counts.n_genes:,} genes in {counts.source}."
    if needed and _was_subset(adata, counts):
        warn(
            f"{message} These look like a subset, and totals over a subset hide what these genes share. Store "
            f"the totals over all genes in obs['total_counts'] or name them with {arg('library_size')}, or give the "
            f"whole object and choose with {arg('genes')}."
        )
    else:
        logger.info(message)
    return counts.gene_totals


def _widest(adata: AnnData, counts: Counts, runner: Runner | None) -> Counts:
    """Prefer ``.raw`` if it has the same cells' counts for more genes."""
    if counts.n_genes < WHOLE_TRANSCRIPTOME and _raw_is_wider(adata, counts):
        raw = counts_in_raw(adata, runner)
        if raw is not None and np.all(raw.gene_totals >= counts.gene_totals * (1 - 1e-5)):
            return raw
    return counts


def _raw_is_wider(adata: AnnData, counts: Counts) -> bool:
    return adata.raw is not None and adata.raw.n_vars > counts.matrix.shape[1]


def _was_subset(adata: AnnData, counts: Counts) -> bool:
    if _raw_is_wider(adata, counts):
        return True
    if counts.matrix.shape[1] > adata.n_vars or "highly_variable" not in adata.var:
        return False
    marks = column(adata.var, "highly_variable", "genes", "var")
    return is_boolean(marks) and bool(as_mask(adata.var, marks, "genes", "var").all())


def _covers_more_genes(stored: NDArray, counts: Counts) -> bool:
    """Tell a total from before subsetting from one that counts antibodies or was taken after normalising."""
    # After `concat`, only some cells may have one. The others then have no library size, which is reported.
    known = ~np.isnan(stored)
    return (
        known.any()
        and bool(np.all(stored[known] >= counts.gene_totals[known] * (1 - 1e-5)))
        and not np.allclose(stored[known], counts.feature_totals[known], rtol=1e-5)
        and np.ptp(stored[known]) > 1e-4 * stored[known].max()
        and (is_whole(stored[known]) or not counts.whole)
    )
