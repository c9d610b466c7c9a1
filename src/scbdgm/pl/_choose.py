"""Turns the arguments that plots share into groups, genes and rows."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import TypeVar

import numpy as np
import pandas as pd

from .._checks import check_positive
from .._input._sources import hint_at_raw, only_in_raw
from .._messages import arg, func, some, warn
from .._results import SubsetView
from .._types import Label
from ._glossary import Named

_Rows = TypeVar("_Rows", pd.DataFrame, pd.Series, pd.Index)
_SCALES_DIFFER = (
    "The scales differ: each group was preprocessed on its own, so weights cannot be compared between groups."
)


def choose_groups(subset: SubsetView, group: Label | None) -> list[str]:
    """Return the named group, or all."""
    return subset.groups if group is None else [subset.find_group(group)]


def choose_two_groups(
    subset: SubsetView, group: Label | None, reference: Label | None, unit: str | None
) -> tuple[str, str]:
    """Fill in the groups that were not named."""
    if len(subset.groups) < 2:
        remedy = "" if subset.grouped else f", or run {func('tl.bridge')} with {arg('groupby')}"
        raise ValueError(f"This result has one network. Draw it with {func('pl.network')}{remedy}.")
    named = [None if one is None else subset.find_group(one) for one in (group, reference)]
    if named[0] is not None and named[1] is not None:
        if named[0] == named[1]:
            raise ValueError(f"{arg('group')} and {arg('reference')} are both {named[0]!r}. Name two different groups.")
        return named[0], named[1]
    if tested := subset.comparisons(group, reference, unit, kind="groups"):
        return tested[-1].group, tested[-1].reference
    if tested := subset.comparisons(reference, group, unit, kind="groups"):
        return tested[-1].reference, tested[-1].group
    if len(subset.groups) == 2:
        first, second = subset.groups
        return (first, second) if first == named[0] or second == named[1] else (second, first)
    raise ValueError(f"Name {arg('group')} and {arg('reference')}. The fitted groups are: {some(subset.groups, 30)}.")


def title_of(subset: SubsetView, group: str) -> str:
    """Name a network by its subset and group; the only one of a plain fit needs no name."""
    return ": ".join(name for name in (subset.within, group if subset.grouped else None) if name is not None)


def known_genes(subset: SubsetView, genes: Iterable[str] | None, argument: str = "genes") -> list[str] | None:
    """Return the labels of the chosen genes, and say which of them the fit does not have."""
    if genes is None:
        return None
    wanted = [genes] if isinstance(genes, str) else list(genes)
    if not wanted:
        raise ValueError(f"{arg(argument)} is empty. Name some genes, or leave it out.")
    positions = subset.find_genes(wanted)
    if np.all(positions < 0):
        subset.find_gene(wanted[0])  # raises, with the names that come closest
    if missing := [gene for gene, position in zip(wanted, positions, strict=True) if position < 0]:
        hint = hint_at_raw(missing, only_in_raw(subset.adata, subset.settings.gene_symbols))
        warn(f"{len(missing):,} of {arg(argument)} are not in the fit and are left out: {some(missing)}.{hint}")
    return list(dict.fromkeys(subset.labels[positions[positions >= 0]]))


def choose_labels(subset: SubsetView, labels: Named) -> bool | int | list[str]:
    """Check the ``labels`` of a network: a switch, a number of hubs, or genes."""
    if isinstance(labels, bool | np.bool_):
        return bool(labels)
    if isinstance(labels, Integral) and int(labels) >= 0:
        return int(labels)
    if not isinstance(labels, Iterable):
        raise ValueError(f"{arg('labels')} must be True, False, a number of genes or their names, not {labels!r}.")
    return known_genes(subset, labels, "labels") or []


def among(table: pd.DataFrame, genes: Sequence[str] | None) -> pd.DataFrame:
    """Keep the pairs with both genes among the chosen."""
    return table if genes is None else table[table["gene_a"].isin(genes) & table["gene_b"].isin(genes)]


def touching(table: pd.DataFrame, genes: Sequence[str]) -> pd.DataFrame:
    """Keep the pairs with either gene among the chosen."""
    return table[table["gene_a"].isin(genes) | table["gene_b"].isin(genes)]


def among_note(genes: Sequence[str] | None) -> str:
    """Say in a caption that genes were chosen."""
    return "" if genes is None else f" among {len(genes):,} chosen gene{'s' * (len(genes) > 1)}"


def first_rows(table: _Rows, top: int | None) -> _Rows:
    """Keep the first ``top`` rows, or all."""
    if top is None:
        return table
    check_positive("top", top, whole=True)
    return table[:top]


def pairs_of(table: pd.DataFrame) -> pd.MultiIndex:
    """Return the pairs, for matching rows between tables of one fit."""
    return pd.MultiIndex.from_frame(table[["gene_a", "gene_b"]])


def scale_note(subset: SubsetView, groups: Sequence[str]) -> str:
    """Return a caption's warning if the groups' weights are on different scales."""
    return "" if subset.share_scale(groups) else f" {_SCALES_DIFFER}"
