"""What all getters share: choosing groups, genes and rows."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .._checks import check_fdr
from .._docs import STORED
from .._messages import func, warn
from .._store import StoredComparison, StoredNetwork, Subset, latest_comparisons, read_study
from .._types import ComparisonKind, Label

COMPARED = STORED | {
    "adata": "With a comparison from :func:`scbdgm.tl.compare`, or a test from :func:`scbdgm.tl.associate`.",
    "term": "The term of :func:`scbdgm.tl.associate` whose test to read; by default the latest test of any kind.",
    "group": """
        The compared group. By default that of the latest call; if it had several, all of them, with a column that
        names each.
    """,
    "reference": "The group that it was compared with; by default that of the latest call that matches.",
    "unit": 'The test by ``"donor"`` or by ``"cell"``; by default that of the latest call that matches.',
}


def all_pairs(genes: NDArray[np.bool_], columns: dict[str, Any]) -> pd.DataFrame:
    """Tabulate arrays over all pairs of the marked genes, by decreasing ``|z|``, without untested pairs."""
    positions = np.flatnonzero(genes)
    first, second = np.triu_indices(len(positions), k=1)
    table = pd.DataFrame({"gene_a": positions[first], "gene_b": positions[second]} | columns)
    order = np.argsort(-np.abs(columns["z"]), kind="stable")
    return table.iloc[order[: table["z"].count()]]


def labelled(table: pd.DataFrame, subset: Subset) -> pd.DataFrame:
    """Replace the positions of genes by their labels."""
    return table.assign(gene_a=subset.labels[table["gene_a"]], gene_b=subset.labels[table["gene_b"]])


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
    tabulate: Callable[[Subset, StoredNetwork], pd.DataFrame],
    *,
    pooled: bool = False,
) -> pd.DataFrame:
    """Stack the tables of the chosen networks, with the columns ``within`` and ``group`` where they apply."""
    tables = {}
    for subset in read_study(adata, key).select(within, group):
        if group is None and subset.grouped and not pooled:
            by_group = {network.group: tabulate(subset, network) for network in subset.networks}
            tables[subset.within] = stack(by_group, "group")
        else:
            tables[subset.within] = tabulate(subset, subset.network(group, pooled=pooled))
    return stack(tables, "within")


def by_comparison(
    chosen: list[tuple[Subset, StoredComparison]],
    tabulate: Callable[[Subset, StoredComparison], pd.DataFrame],
    fdr: float | None = None,
    group_column: str = "group",
) -> pd.DataFrame:
    """Stack the comparisons' tables, with the rows that pass ``fdr``, and describe them in ``attrs``."""
    check_fdr(fdr)
    has_several = has_groups([one for _, one in chosen])
    have_own_ends = not has_several and len({(one.group, one.reference) for _, one in chosen}) > 1
    tables: dict[str | None, dict[str | None, pd.DataFrame]] = {}
    for subset, one in chosen:
        own = tabulate(subset, one)
        if have_own_ends and "group" not in own:
            own = own.assign(group=one.group, reference=one.reference)
        tables.setdefault(subset.within, {})[one.group if has_several else None] = (
            own if fdr is None else own[own["padj"] <= fdr]
        )
    table = stack({label: stack(by_group, group_column) for label, by_group in tables.items()}, "within")
    return describe(table, [one for _, one in chosen])


def has_groups(tests: Iterable[Any]) -> bool:
    """Tell whether comparisons, or rows of them, are of several groups. A term's ends only differ between subsets."""
    return len({one.group for one in tests if not isinstance(getattr(one, "term", None), str)}) > 1


def describe(table: pd.DataFrame, comparisons: list[StoredComparison]) -> pd.DataFrame:
    """Say in a table's ``attrs`` what was compared."""
    for name in ("group", "reference", "unit", *["term", "formula"] * bool(comparisons[0].term)):
        table.attrs[name] = ", ".join(dict.fromkeys(str(getattr(one, name)) for one in comparisons))
    table.attrs["scope"] = shared_scope(comparisons)
    return table


def shared_scope(comparisons: list[StoredComparison]) -> str:
    """Say what all the tests of one call speak of."""
    scopes = list(dict.fromkeys(str(one.scope) for one in comparisons))
    return scopes[0] if len(scopes) == 1 else f"{comparisons[0].unit.capitalize()}s are the unit."


def choose_comparisons(
    adata: AnnData, key: str, within: Label | None, *wanted: Any, kind: ComparisonKind = "any"
) -> list[tuple[Subset, StoredComparison]]:
    """Return the latest comparisons with the ``wanted`` group, reference, unit and term, or say why there are none."""
    return latest_comparisons(read_study(adata, key).select(within), *wanted, kind=kind, required=True)


def warn_of_caveat(comparison: StoredComparison) -> None:
    """Say so if the release that made a comparison had a fault."""
    if comparison.caveat:
        warn(f"{comparison.caveat} Run {func('tl.compare')} again.")


def strongest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Sort by decreasing ``|z|``, with the untested rows last."""
    return table.sort_values("z", key=lambda z: -z.abs(), kind="stable")


def stack(tables: dict[Any, pd.DataFrame], column: str) -> pd.DataFrame:
    """Join tables, with their keys as a leading column unless the only key is None."""
    parts = list(tables.values())
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    if list(tables) != [None]:
        codes = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        table.insert(0, column, pd.Categorical.from_codes(codes, list(tables)))
    return table
