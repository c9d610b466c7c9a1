"""The levels of one pair of genes, as the fit saw them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .. import _store
from .._docs import STORED, documented
from .._types import Label
from ..pp._reload import FittedCells
from ._one_gene import gene_row
from ._selection import by_network


@documented(STORED)
def joint_levels(
    adata: AnnData,
    gene_a: str,
    gene_b: str,
    group: Label | None = None,
    *,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Count the fitted cells by their levels of two genes.

    Levels are the normalised and binned counts that :func:`scbdgm.tl.bridge` fitted. They are rebuilt from the
    counts, so ``adata`` must still hold those, and the fit's cells.

    Parameters
    ----------
    {adata}
    {group}
    {within}
    {key}
    gene_a, gene_b
        Two genes of the fit, by label or by ``var_names``.

    Returns
    -------
    A row for each combination of ``level_a`` and ``level_b`` up to the highest that the group shows: ``n_cells``,
    their ``share`` of the group, and the number ``expected`` if the two genes were independent. Nothing is
    adjusted for other genes, depth or covariates.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, ["CD74", "HLA-DRA", "LYZ", "NKG7", "GNLY"])
    >>> int(bd.get.joint_levels(adata, "CD74", "HLA-DRA")["n_cells"].sum())
    700
    """

    def tabulate(subset: _store.Subset, network: _store.StoredNetwork) -> pd.DataFrame:
        pair = [gene_row(adata, subset, gene) for gene in (gene_a, gene_b)]
        if pair[0] == pair[1]:
            raise ValueError(f"`gene_a` and `gene_b` are both {subset.labels[pair[0]]!r}. Name two different genes.")
        # As a subset of two genes, so that only those are binned and checked.
        two_genes = replace(subset, genes=subset.genes.iloc[pair], positions=subset.positions[pair])
        cells = FittedCells.of(adata, key, subset.settings)
        [reloaded] = cells.reload(two_genes, [replace(network, genes=network.genes.iloc[pair])])
        return _cross_tabulate(reloaded.levels.toarray().astype(np.int64))

    return by_network(adata, key, group, within, tabulate)


def _cross_tabulate(levels: NDArray[np.int64]) -> pd.DataFrame:
    counts = np.zeros(levels.max(axis=0) + 1, np.int64)
    np.add.at(counts, tuple(levels.T), 1)
    level_a, level_b = np.indices(counts.shape).reshape(2, -1)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(levels)
    columns = {"n_cells": counts.ravel(), "share": counts.ravel() / len(levels), "expected": expected.ravel()}
    return pd.DataFrame({"level_a": level_a, "level_b": level_b} | columns)
