"""Turns the arguments that plots share into groups, genes and rows."""

from collections.abc import Iterable, Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from .._checks import check_positive
from .._messages import arg, func, some, warn
from .._types import Label
from ..get._catalog import Fit
from ._glossary import Named

_SCALES_DIFFER = (
    "The scales differ: each group was preprocessed on its own, so weights cannot be compared between groups."
)


def choose_groups(fit: Fit, group: Label | None) -> list[str]:
    """Return the named group, or all."""
    return fit.groups if group is None else [fit.group(group)]


def choose_two_groups(fit: Fit, group: Label | None, reference: Label | None, unit: str | None) -> tuple[str, str]:
    """Fill in the groups that were not named."""
    if len(fit.groups) < 2:
        remedy = "" if fit.grouped else f", or run {func('tl.bridge')} with {arg('groupby')}"
        raise ValueError(f"This result has one network. Draw it with {func('pl.network')}{remedy}.")
    named = [None if one is None else fit.group(one) for one in (group, reference)]
    if named[0] is not None and named[1] is not None:
        if named[0] == named[1]:
            raise ValueError(f"{arg('group')} and {arg('reference')} are both {named[0]!r}. Name two different groups.")
        return named[0], named[1]
    options = [(test.group, test.reference) for test in reversed(fit.comparisons) if unit in (None, test.unit)]
    if len(fit.groups) == 2:
        options.append((fit.groups[1], fit.groups[0]))
    for option in options + [(second, first) for first, second in options]:
        if all(wanted in (None, found) for wanted, found in zip(named, option, strict=True)):
            return option
    raise ValueError(f"Name {arg('group')} and {arg('reference')}. The fitted groups are: {some(fit.groups, 30)}.")


def title_of(fit: Fit, group: str) -> str:
    """Name a network by its level and group; the only one of a plain fit needs no name."""
    return ": ".join(name for name in (fit.within, group if fit.grouped else None) if name is not None)


def choose_genes(fit: Fit, genes: Iterable[str] | None, argument: str = "genes") -> list[str] | None:
    """Return the labels of the chosen genes, and say which of them the fit does not have."""
    if genes is None:
        return None
    wanted = [genes] if isinstance(genes, str) else list(genes)
    if not wanted:
        raise ValueError(f"{arg(argument)} is empty. Name some genes, or leave it out.")
    positions = fit.find_genes(wanted)
    if np.all(positions < 0):
        fit.gene(wanted[0])  # raises, with the names that come closest
    if missing := [gene for gene, position in zip(wanted, positions, strict=True) if position < 0]:
        warn(f"{len(missing):,} of {arg(argument)} are not in the fit and are left out: {some(missing)}.")
    return list(dict.fromkeys(fit.labels[positions[positions >= 0]]))


def choose_labels(fit: Fit, labels: Named) -> bool | int | list[str]:
    """Check the ``labels`` of a network: a switch, a number of hubs, or genes."""
    if isinstance(labels, bool | np.bool_):
        return bool(labels)
    if isinstance(labels, Integral) and int(labels) >= 0:
        return int(labels)
    if not isinstance(labels, Iterable):
        raise ValueError(f"{arg('labels')} must be True, False, a number of genes or their names, not {labels!r}.")
    return choose_genes(fit, labels, "labels") or []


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


def scale_note(fit: Fit, groups: Sequence[str]) -> str:
    """Return a caption's warning if the groups' weights are on different scales."""
    return "" if fit.share_scale(groups) else f" {_SCALES_DIFFER}"
