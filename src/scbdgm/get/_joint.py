"""The levels of one pair of genes, as the fit saw them."""

from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .. import _store
from .._docs import STORED, documented
from .._messages import func, some
from .._types import Label
from ..pp._reload import reload_groups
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

    def tabulate(result: _store.Result, network: _store.StoredNetwork) -> pd.DataFrame:
        pair = [find_gene(result, gene_a), find_gene(result, gene_b)]
        if pair[0] == pair[1]:
            raise ValueError(f"`gene_a` and `gene_b` are both {result.labels[pair[0]]!r}. Name two different genes.")
        # As a result of two genes, so that only those are binned and checked.
        two_genes = replace(result, genes=result.genes.iloc[pair])
        [reloaded] = reload_groups(adata, key, two_genes, [replace(network, genes=network.genes.iloc[pair])])
        return _cross_tabulate(reloaded.levels.toarray().astype(np.int64))

    return by_network(adata, key, group, within, tabulate)


def gene_positions(result: _store.Result, genes: Sequence[Any]) -> NDArray[np.int64]:
    """Return where genes stand in the result, by label or else by name; -1 if nowhere."""
    known = {gene: position for names in (result.names, result.labels) for position, gene in enumerate(names)}
    return np.array([known.get(str(gene), -1) for gene in genes], np.int64)


def find_gene(result: _store.Result, gene: Any) -> int:
    """Return where one gene stands in the result, or say which names come close."""
    if (position := int(gene_positions(result, [gene])[0])) >= 0:
        return position
    folded = {label.casefold(): label for label in result.labels}
    close = [folded[match] for match in get_close_matches(str(gene).casefold(), folded)]
    hint = f"The closest are {some(close)}" if close else f"They are named like {some(result.labels[:3])}"
    raise ValueError(
        f"{gene!r} is not among the fit's {len(result.labels):,} genes. {hint}; {func('get.genes')} lists all."
    )


def _cross_tabulate(levels: NDArray[np.int64]) -> pd.DataFrame:
    counts = np.zeros(levels.max(axis=0) + 1, np.int64)
    np.add.at(counts, tuple(levels.T), 1)
    level_a, level_b = np.indices(counts.shape).reshape(2, -1)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(levels)
    columns = {"n_cells": counts.ravel(), "share": counts.ravel() / len(levels), "expected": expected.ravel()}
    return pd.DataFrame({"level_a": level_a, "level_b": level_b} | columns)
