"""The binning on its own."""

from typing import Any, Literal

import pandas as pd
from anndata import AnnData

from .._adata import in_memory
from ..model._fit_warnings import share_at_bound
from ._prepare import MIN_CELLS, Preprocessing, prepare


def bin_counts(
    adata: AnnData,
    genes: Any = None,
    *,
    gene_symbols: str | None = None,
    layer: str | None = None,
    mask_obs: Any = None,
    library_size: str | None = None,
    qc: bool | tuple[float, float] = True,
    normalize: bool = True,
    target_sum: float | Literal["median", "max"] | None = None,
    max_count: Any = "auto",
    min_cells: int = MIN_CELLS,
) -> AnnData:
    """Return the levels that :func:`scbdgm.tl.bridge` would fit, without changing ``adata``.

    Parameters
    ----------
    adata, genes, gene_symbols, layer, mask_obs, library_size, qc, normalize, target_sum, max_count, min_cells
        As in :func:`scbdgm.tl.bridge`. To look at one group, use ``mask_obs``.

    Returns
    -------
    A new AnnData of the cells that pass QC and the chosen genes, in their order in ``adata``. ``X`` holds
    the levels and ``obs`` gains ``library_size``. ``var`` has ``label``, ``max_count``, ``bin_width``,
    ``share_at_max``, and the reason if a fit would have a gene ``left_out``. ``uns`` has ``target_sum``.
    """
    options = Preprocessing(
        gene_symbols=gene_symbols,
        layer=layer,
        mask_obs=mask_obs,
        groupby=None,
        library_size=library_size,
        qc=qc,
        normalize=normalize,
        target_sum=target_sum,
        max_count=max_count,
        min_cells=min_cells,
    )
    prepared = prepare(adata, genes, options)
    [group], panel = prepared.groups, prepared.panel
    var = {
        "label": panel.labels,
        "max_count": group.scale.max_count,
        "bin_width": group.scale.bin_width,
        "share_at_max": share_at_bound(group.histogram, group.scale.max_count),
        "left_out": pd.Categorical(group.left_out),
    }
    order = panel.positions.argsort()
    return AnnData(
        group.levels[:, order].sorted_indices(),
        obs=in_memory(adata.obs).iloc[group.members.cells].assign(library_size=group.members.library_size),
        var=pd.DataFrame(var, index=panel.names).iloc[order],
        uns={"target_sum": group.scale.target_sum},
    )
