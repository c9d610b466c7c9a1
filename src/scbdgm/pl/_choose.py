"""Turns the arguments that plots share into groups, genes and rows."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .. import _store
from .._checks import check_positive
from .._messages import some, warn
from ..get._joint import find_gene, gene_positions

_SCALES_DIFFER = (
    "The scales differ: each group was preprocessed on its own, so weights cannot be compared between groups."
)


def choose_groups(result: _store.Result, group: Any) -> list[str]:
    """Return the named group, or all."""
    return [network.group for network in (result.networks if group is None else [result.network(group)])]


def choose_two_groups(result: _store.Result, group: Any, reference: Any, unit: str | None) -> tuple[str, str]:
    """Fill in the groups that were not named."""
    groups = choose_groups(result, None)
    if len(groups) < 2:
        raise ValueError("This result has one network. Draw it with `pl.network`, or run `tl.bridge` with `groupby`.")
    named = [None if one is None else result.network(one).group for one in (group, reference)]
    if named[0] is not None and named[0] == named[1]:
        raise ValueError(f"`group` and `reference` are both {named[0]!r}. Name two different groups.")
    if named[0] is not None and named[1] is not None:
        return named[0], named[1]
    options = [(test.group, test.reference) for test in reversed(result.comparisons) if unit in (None, test.unit)]
    if len(groups) == 2:
        options.append((groups[1], groups[0]))
    for option in options + [(second, first) for first, second in options]:
        if all(wanted in (None, found) for wanted, found in zip(named, option, strict=True)):
            return option
    raise ValueError(f"Name `group` and `reference`. The fitted groups are: {some(groups, 30)}.")


def title_of(result: _store.Result, group: str) -> str:
    """Name a panel; the only network of a fit without groups needs no name."""
    return group if result.grouped else ""


def choose_genes(result: _store.Result, genes: str | Iterable[str] | None, argument: str = "genes") -> list[str] | None:
    """Return the labels of the chosen genes, and say which of them the fit does not have."""
    if genes is None:
        return None
    wanted = [genes] if isinstance(genes, str) else list(genes)
    if not wanted:
        raise ValueError(f"`{argument}` is empty. Name some genes, or leave it out.")
    positions = gene_positions(result, wanted)
    if np.all(positions < 0):
        find_gene(result, wanted[0])  # raises, with the names that come closest
    if missing := [gene for gene, position in zip(wanted, positions, strict=True) if position < 0]:
        warn(f"{len(missing):,} of `{argument}` are not in the fit and are left out: {some(missing)}.")
    return list(dict.fromkeys(result.labels[positions[positions >= 0]]))


def choose_labels(result: _store.Result, labels: Any) -> Any:
    """Check the ``labels`` of a network: a switch, a number of hubs, or genes."""
    if isinstance(labels, bool | np.bool_):
        return bool(labels)
    if isinstance(labels, Integral) and int(labels) >= 0:
        return int(labels)
    if not isinstance(labels, Iterable):
        raise ValueError(f"`labels` must be True, False, a number of genes or their names, not {labels!r}.")
    return choose_genes(result, labels, "labels")


def among(table: pd.DataFrame, genes: Sequence[str] | None) -> pd.DataFrame:
    """Keep the pairs with both genes among the chosen."""
    return table if genes is None else table[table["gene_a"].isin(genes) & table["gene_b"].isin(genes)]


def among_note(genes: Sequence[str] | None) -> str:
    """Say in a caption that genes were chosen."""
    return "" if genes is None else f" among {len(genes):,} chosen gene{'s' * (len(genes) > 1)}"


def first_rows(table: pd.DataFrame, top: int | None) -> pd.DataFrame:
    """Keep the first ``top`` rows, or all."""
    if top is None:
        return table
    check_positive("top", top, whole=True)
    return table.head(top)


def pairs_of(table: pd.DataFrame) -> pd.MultiIndex:
    """Return the pairs, for matching rows between tables of one fit."""
    return pd.MultiIndex.from_frame(table[["gene_a", "gene_b"]])


def scale_note(result: _store.Result, groups: Sequence[str]) -> str:
    """Return a caption's warning if the groups' weights are on different scales."""
    first, *others = (result.network(group) for group in groups)
    return "" if all(map(first.shares_scale_with, others)) else f" {_SCALES_DIFFER}"
