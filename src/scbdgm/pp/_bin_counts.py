"""The binning on its own."""

from typing import Literal

import pandas as pd
from anndata import AnnData

from .._adata import in_memory
from .._docs import documented
from .._settings import Settings
from .._types import Genes, Mask, PerGene
from ..model._fit_warnings import share_at_bound
from ._glossary import PREPROCESSING
from ._prepare import Preprocessor
from ._usable import MIN_CELLS


@documented(PREPROCESSING)
def bin_counts(
    adata: AnnData,
    genes: Genes | None = None,
    *,
    gene_symbols: str | None = None,
    layer: str | None = None,
    mask_obs: Mask | None = None,
    library_size: str | None = None,
    qc: bool | tuple[float, float] = True,
    normalize: bool = True,
    target_sum: float | Literal["median", "max"] | None = None,
    max_count: PerGene | Literal["auto", "max"] = "auto",
    min_cells: int = MIN_CELLS,
) -> AnnData:
    """Return the levels that :func:`scbdgm.tl.bridge` would fit, without changing ``adata``.

    Parameters
    ----------
    {adata}
    {genes}
    {gene_symbols}
    {layer}
    {mask_obs}
    {library_size}
    {qc}
    {normalize}
    {target_sum}
    {max_count}
    {min_cells}

    Returns
    -------
    A new AnnData of the cells that pass QC and the chosen genes, in their order in ``adata``. ``X`` holds
    the levels and ``obs`` gains ``library_size`` and ``depth``.
    ``var`` has ``label``, ``max_count``, ``bin_width``, ``step``, ``origin``,
    ``share_at_max``, and the reason if a fit would have a gene ``left_out``. ``uns`` has any ``target_sum``.

    Examples
    --------
    >>> levels = bd.pp.bin_counts(bd.datasets.pbmc68k_reduced(), ["CD74", "LYZ", "NKG7"])
    >>> levels.shape
    (700, 3)
    """
    settings = Settings.of_call(locals() | {"adjust_depth": False})
    prepared = Preprocessor(adata, genes, mask_obs, settings).prepare()
    [group], chosen = prepared.groups, prepared.genes
    var = {
        "label": chosen.labels,
        **group.scale.by_gene,
        "share_at_max": share_at_bound(group.histogram, group.scale.max_count),
        "left_out": pd.Categorical(group.left_out),
    }
    order = chosen.positions.argsort()
    return AnnData(
        group.levels[:, order].sorted_indices(),
        obs=in_memory(adata.obs)
        .assign(library_size=prepared.cells["library_size"].to_numpy())
        .iloc[group.cells]
        .assign(depth=group.depth),
        var=pd.DataFrame(var, index=chosen.names).iloc[order],
        uns={"target_sum": group.scale.target_sum} if normalize else {},
    )
