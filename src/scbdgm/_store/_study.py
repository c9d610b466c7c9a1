"""A stored study in memory, and the choice of its parts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import as_label, as_names
from .._messages import arg, func, some
from .._settings import Settings
from .._types import ComparisonKind
from ._records import Modules, State, StoredComparison, StoredNetwork, Uncompared


@dataclass(frozen=True, eq=False)
class Subset:
    """The networks and comparisons of the cells with one label of ``within``, such as a cell type, or of all cells."""

    settings: Settings
    within: str | None
    genes: pd.DataFrame
    positions: NDArray[np.int64]  # where each gene now stands in `var`, or -1
    cells: pd.DataFrame
    networks: list[StoredNetwork]
    absent_genes: list[str] = field(default_factory=list)
    state: State | None = None  # formats 1 to 3 have none
    pooled: StoredNetwork | None = None  # of all groups together, if there are several
    comparisons: list[StoredComparison] = field(default_factory=list)  # the oldest first
    uncompared: list[Uncompared] = field(default_factory=list)

    @cached_property
    def names(self) -> NDArray[np.object_]:
        """The genes' ``var_names``."""
        return self.genes["name"].to_numpy(object)

    @cached_property
    def labels(self) -> NDArray[np.object_]:
        """What tables and plots call the genes."""
        return self.genes["label"].to_numpy(object)

    @property
    def groups(self) -> list[str]:
        """The groups that have a network."""
        return [network.group for network in self.networks]

    @property
    def records(self) -> list[StoredNetwork | StoredComparison]:
        """All that can have modules."""
        return [*self.networks, *self.comparisons]

    @property
    def grouped(self) -> bool:
        """Whether the fit had ``groupby``."""
        return self.settings.groupby is not None

    @property
    def place(self) -> str:
        """Names the subset at the end of a phrase, if the fit had ``within``."""
        return "" if self.within is None else f" within {self.within!r}"

    def network(self, group: object, *, pooled: bool = False) -> StoredNetwork:
        """Return a group's network, for which ``None`` will do if there is only one; or else the ``pooled`` one."""
        if pooled:
            return self._required_pooled(group)
        if group is None and len(self.networks) == 1:
            return self.networks[0]
        if group is not None and as_label(group) in self.groups:
            return self.networks[self.groups.index(as_label(group))]
        if not self.grouped:
            raise ValueError(
                f"There is no group {group!r}: this result has one network, fitted without {arg('groupby')}."
            )
        fault = "Name a group" if group is None else f"There is no network for the group {group!r}"
        raise ValueError(
            f"{fault}{self.place}. The fitted groups of {self.settings.groupby!r} are: {some(self.groups, 30)}."
        )

    @property
    def pooled_network(self) -> StoredNetwork | None:
        """That of all cells, if the fit made one."""
        return self.networks[0] if len(self.networks) == 1 else self.pooled

    def _required_pooled(self, group: object) -> StoredNetwork:
        if group is not None:
            raise ValueError(
                f"{arg('pooled', True)} is the network of all groups. Leave it out, or the {arg('group')}."
            )
        if (network := self.pooled_network) is not None:
            return network
        if self.settings.as_in_paper:
            raise ValueError(
                f"There is no pooled network: with {arg('recipe', 'paper')} each group is binned on its own scale. "
                "Fit again without the recipe."
            )
        raise ValueError(f"This fit is from a release without a pooled network. Run {func('tl.bridge')} again.")

    def networks_of(self, groups: Iterable[str]) -> list[StoredNetwork]:
        """Return the networks of those of the groups that have one."""
        return [self.network(group) for group in groups if group in self.groups]

    def find_genes(self, genes: Iterable[object]) -> NDArray[np.int64]:
        """Return the rows of some genes, by label or else by name; -1 if there is none."""
        known = {gene: row for names in (self.names, self.labels) for row, gene in enumerate(names)}
        return np.array([known.get(gene, -1) for gene in as_names(list(genes))], np.int64)

    def find_gene(self, gene: object) -> int:
        """Return one gene's row, or say which names come close."""
        if (row := int(self.find_genes([gene])[0])) >= 0:
            return row
        folded = {label.casefold(): label for label in self.labels}
        close = [folded[match] for match in get_close_matches(str(gene).casefold(), folded)]
        hint = f"The closest are {some(close)}" if close else f"They are named like {some(self.labels[:3])}"
        raise ValueError(
            f"{gene!r} is not among the fit's {len(self.labels):,} genes. {hint}; {func('get.genes')} lists all."
        )

    def present_genes(self) -> NDArray[np.bool_]:
        """Mark the genes that ``var`` still has. `read_study` has named the others."""
        present = self.positions >= 0
        if not present.any():
            raise ValueError(
                f"None of the fitted genes ({some(self.names, 3)}) is in `var_names` any more. Results are matched "
                f"by name: restore the names, or run {func('tl.bridge')} again. "
                f"To show symbols, fit with {arg('gene_symbols')}."
            )
        return present

    def with_outcomes(self, outcomes: Sequence[StoredComparison | Uncompared]) -> Subset:
        """Return the subset with a call's comparisons in place of earlier runs of the same ones."""
        asked = set(map(_question, outcomes))
        earlier: list[StoredComparison | Uncompared] = [*self.comparisons, *self.uncompared]
        kept = [old for old in earlier if _question(old) not in asked]
        return replace(
            self,
            comparisons=[one for one in (*kept, *outcomes) if isinstance(one, StoredComparison)],
            uncompared=[one for one in (*kept, *outcomes) if isinstance(one, Uncompared)],
        )


@dataclass(frozen=True, eq=False)
class Study:
    """All that one call of ``tl.bridge`` and later comparisons stored."""

    settings: Settings
    subsets: Mapping[str | None, Subset]  # by label of `within`, or else under None; read when asked for
    unfitted: Mapping[str, str]  # the labels without a fit, with the reason
    checksums: pd.DataFrame | None = None  # `call`, `column` of `obs` and `checksum`, of what the result was made from
    replication: Mapping[str, Any] = field(default_factory=dict)  # of `tl.replicate`: its tables, `notes` and `fdr`
    # The samples' values of the latest test, as they are stored. They only save time, and a user may delete them.
    kept_values: Mapping[str, Any] = field(default_factory=dict)

    def select(self, within: object = None, group: object = None) -> list[Subset]:
        """Return the named subset, or else all that have the group."""
        if within is not None:
            return [self.subset(within)]
        subsets = list(self.subsets.values())
        return [one for one in subsets if group is not None and as_label(group) in one.groups] or subsets

    def subset(self, within: object = None) -> Subset:
        """Return one subset; ``None`` will do if there is only one."""
        if within is None and len(self.subsets) == 1:
            return self.select()[0]
        if self.settings.within is None:
            raise ValueError(f"There is no subset {within!r}: this result was fitted without {arg('within')}.")
        label = as_label(within)
        if within is None:
            fault = f"Name one subset with {arg('within')}."
        elif label in self.subsets:
            return self.subsets[label]
        elif label in self.unfitted:
            fault = f"{label!r} was not fitted. {self.unfitted[label]}"
        else:
            fault = f"There is no subset {label!r}."
        raise ValueError(f"{fault} The fitted subsets of {self.settings.within!r} are: {some(self.subsets, 30)}.")

    def with_modules(self, change: Callable[[Modules], Modules]) -> Study:
        """Return the study with each set of modules changed."""
        changed = cache(change)

        def updated(records: list) -> list:
            return [one if one.modules is None else replace(one, modules=changed(one.modules)) for one in records]

        return self.with_subsets(
            replace(one, networks=updated(one.networks), comparisons=updated(one.comparisons)) for one in self.select()
        )

    def with_subsets(self, changed: Iterable[Subset]) -> Study:
        """Return the study with some of its subsets replaced."""
        return replace(self, subsets={**self.subsets, **{subset.within: subset for subset in changed}})


def latest_comparisons(
    subsets: Sequence[Subset],
    group: object = None,
    reference: object = None,
    unit: str | None = None,
    term: str | None = None,
    *,
    kind: ComparisonKind = "any",
    required: bool = False,
) -> list[tuple[Subset, StoredComparison]]:
    """Return the comparisons with all the given properties, of the latest call that has any.

    If one is ``required`` and there is none, say why.
    """
    wanted = [None if value is None else as_label(value) for value in (group, reference, unit)]
    wanted.append(None if term is None else "".join(str(term).split()))

    def matches(one: StoredComparison | Uncompared) -> bool:
        agrees = all(value in (None, actual) for value, actual in zip(wanted, _identity(one), strict=True))
        return agrees and not (kind == "groups" and one.term)

    found = [(subset, one) for subset in subsets for one in subset.comparisons if matches(one)]
    if kind == "groups first":
        found = [(subset, one) for subset, one in found if not one.term] or found
    if found or not required:
        latest = max((one.call for _, one in found), default=None)
        # A term's ends can differ between subsets, and those of any one name its whole test.
        of_call = [(subset, one) for subset in subsets for one in subset.comparisons if one.call == latest]
        return [(subset, one) for subset, one in of_call if one.term or matches(one)]
    for subset in subsets:
        for one in filter(matches, subset.uncompared):
            raise ValueError(f"{one.group!r} was not compared with {one.reference!r}{subset.place}. {one.reason}")
    stored = dict.fromkeys(_identity(one) for subset in subsets for one in subset.comparisons)
    listed = some(
        f"the term {name}" if name else f"{label} against {against} by {by}" for label, against, by, name in stored
    )
    fault = f"No stored comparison matches; there are: {listed}" if stored else "No comparison is stored yet"
    raise ValueError(f"{fault}. Run {func('tl.compare')} first.")


def find_in(var_names: pd.Index, names: Iterable[str]) -> NDArray[np.int64]:
    """Return where each name first stands, or -1."""
    known = as_names(var_names)
    first = np.flatnonzero(~known.duplicated())
    return np.append(first, -1)[known[first].get_indexer(pd.Index(names, dtype=object))]


def _identity(comparison: StoredComparison | Uncompared) -> tuple[str, str, str, str]:
    return comparison.group, comparison.reference, comparison.unit, "".join((comparison.term or "").split())


def _question(comparison: StoredComparison | Uncompared) -> tuple[str, ...]:
    """Return what a later test must share to replace this one. A term's ends follow from its design."""
    return _identity(comparison)[2:] if comparison.term else _identity(comparison)
