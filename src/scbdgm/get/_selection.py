"""What all getters share: choosing groups, genes and rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._store import Result, StoredNetwork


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


def by_group(result: Result, group: Any, tabulate: Callable[[StoredNetwork], pd.DataFrame]) -> pd.DataFrame:
    """Return one group's table or, with no group named, all of them with a ``group`` column."""
    if group is not None or not result.grouped:
        return tabulate(result.network(group)).reset_index(drop=True)
    tables = [tabulate(network) for network in result.networks]
    table = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    codes = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    table.insert(0, "group", pd.Categorical.from_codes(codes, [network.group for network in result.networks]))
    return table
