"""What all getters share: choosing groups, genes and rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .._store import Result, StoredNetwork, read_study
from .._types import Label


def all_pairs(genes: NDArray[np.bool_], columns: dict[str, Any]) -> pd.DataFrame:
    """Tabulate arrays over all pairs of the marked genes, by decreasing ``|z|``, without untested pairs."""
    positions = np.flatnonzero(genes)
    first, second = np.triu_indices(len(positions), k=1)
    table = pd.DataFrame({"gene_a": positions[first], "gene_b": positions[second]} | columns)
    order = np.argsort(-np.abs(columns["z"]), kind="stable")
    return table.iloc[order[: table["z"].count()]]


def labelled(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Replace the positions of genes by their labels."""
    return table.assign(gene_a=result.labels[table["gene_a"]], gene_b=result.labels[table["gene_b"]])


def sum_by_gene(table: pd.DataFrame, weights: Any, n_genes: int) -> NDArray:
    """Add up a value of each pair at both its genes."""
    values = np.broadcast_to(np.asarray(weights), len(table))
    sums = np.bincount(table["gene_a"], values, n_genes) + np.bincount(table["gene_b"], values, n_genes)
    return sums.astype(np.float64 if values.dtype.kind == "f" else np.int64)


def by_network(
    adata: AnnData,
    key: str,
    group: Label | None,
    within: Label | None,
    tabulate: Callable[[Result, StoredNetwork], pd.DataFrame],
) -> pd.DataFrame:
    """Stack the tables of the chosen networks, with the columns ``within`` and ``group`` where they apply."""
    tables = {}
    for result in read_study(adata, key).select(within, group):
        if group is None and result.grouped:
            by_group = {network.group: tabulate(result, network) for network in result.networks}
            tables[result.within] = stack(by_group, "group")
        else:
            tables[result.within] = tabulate(result, result.network(group))
    return stack(tables, "within")


def stack(tables: dict[Any, pd.DataFrame], column: str) -> pd.DataFrame:
    """Join tables, with their keys as a leading column unless the only key is None."""
    parts = list(tables.values())
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    if list(tables) != [None]:
        codes = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        table.insert(0, column, pd.Categorical.from_codes(codes, list(tables)))
    return table
