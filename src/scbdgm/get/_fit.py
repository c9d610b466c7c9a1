"""How a fit went."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._docs import STORED, documented
from .._input._sources import only_in_raw
from .._messages import arg, func
from .._types import Label
from ._selection import by_network, stack


@documented(STORED)
def summary(adata: AnnData, *, within: Label | None = None, key: str = "bridge") -> pd.DataFrame:
    """Return a row for each network, as it was fitted.

    Parameters
    ----------
    {adata}
    {within}
    {key}

    Returns
    -------
    ``group`` (``"all"`` without ``groupby``), the numbers of cells and genes used and left out, of selected
    edges, of edges significant at FDR 5% and of genes that did not converge, ``target_sum`` and ``lam``.
    ``n_cells_ungrouped``, the same in every row, counts the cells without a label or in a group without a network.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, ["CD74", "HLA-DRA", "LYZ", "NKG7", "GNLY"])
    >>> bd.get.summary(adata)[["group", "n_cells", "n_genes"]]
      group  n_cells  n_genes
    0   all      700        5
    """
    subsets = _store.read_study(adata, key).select(within)
    return stack({subset.within: _summarise(subset) for subset in subsets}, "within")


def _summarise(subset: _store.Subset) -> pd.DataFrame:
    ungrouped = ~subset.cells["group"].isin(subset.groups)
    return pd.DataFrame(
        {
            "group": network.group,
            "n_cells": network.n_cells,
            "n_cells_left_out": subset.cells["n_cells"][subset.cells["group"] == network.group].sum() - network.n_cells,
            "n_cells_ungrouped": subset.cells["n_cells"][ungrouped].sum(),
            "n_genes": network.fitted.sum(),
            "n_genes_left_out": np.sum(~network.fitted) + len(subset.absent_genes),
            "n_edges": len(network.edges),
            "n_significant": np.sum(network.edges["padj"] <= 0.05),
            "n_unconverged": np.sum(network.fitted & ~network.genes["converged"]),
            "target_sum": network.target_sum,
            "lam": network.lam,
        }
        for network in subset.networks
    )


@documented(STORED)
def genes(
    adata: AnnData, group: Label | None = None, *, within: Label | None = None, key: str = "bridge"
) -> pd.DataFrame:
    """Return every gene that was asked for, with its settings and its fit.

    Parameters
    ----------
    {adata}
    {group}
    {within}
    {key}

    Returns
    -------
    ``gene``; the reason if it was ``left_out``; ``n_detected`` cells above level 0, the ``mean_level`` and the
    ``share_at_max``; its ``max_count``, ``bin_width``, ``step``, ``origin`` and ``dispersion``; the intercepts
    ``alpha`` and ``beta``; its largest ``kkt`` violation as a share of the penalty, the ``loss`` that fitted it,
    whether it ``converged``, and its kind if it is ``technical``, such as ``"ribosomal"``.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, ["CD74", "HLA-DRA", "LYZ", "NKG7", "GNLY"])
    >>> detected = bd.get.genes(adata).set_index("gene")["n_detected"]
    """

    def tabulate(subset: _store.Subset, network: _store.StoredNetwork) -> pd.DataFrame:
        table = network.genes.astype({"left_out": object, "loss": object}).rename(columns={"level_sum": "mean_level"})
        table["mean_level"] = network.mean_level
        table.insert(0, "gene", subset.labels)
        table["technical"] = subset.genes["technical"].to_numpy(object)
        table = table[subset.present_genes()]
        if not subset.absent_genes:
            return table
        in_raw = only_in_raw(adata, subset.settings.gene_symbols)
        reasons = ["only in .raw" if gene in in_raw else "not in the data" for gene in subset.absent_genes]
        absent = {"gene": subset.absent_genes, "left_out": reasons, "n_detected": 0, "converged": False}
        absent["technical"] = ""
        return pd.concat([table, pd.DataFrame(absent)])

    return by_network(adata, key, group, within, tabulate)


@documented(STORED)
def cv(adata: AnnData, group: Label | None = None, *, within: Label | None = None, key: str = "bridge") -> pd.DataFrame:
    """Return the cross-validation curve of a fit with ``lam="cv"``.

    Parameters
    ----------
    {adata}
    {group}
    {within}
    {key}

    Returns
    -------
    ``lam``, the mean held-out ``loss`` per gene, its ``se`` over folds, and which row was ``chosen``.

    Examples
    --------
    >>> adata = bd.sim.two_conditions(20, 200, n_donors=None)
    >>> bd.tl.bridge(adata, lam="cv", qc=False, normalize=False, adjust_depth=False)
    >>> best = bd.get.cv(adata).query("chosen")
    """

    def tabulate(subset: _store.Subset, network: _store.StoredNetwork) -> pd.DataFrame:
        if network.cv is None:
            raise ValueError(f"This fit was not cross-validated. Run {func('tl.bridge')} with {arg('lam', 'cv')}.")
        return network.cv.assign(chosen=network.cv["lam"] == network.lam)

    return by_network(adata, key, group, within, tabulate)
