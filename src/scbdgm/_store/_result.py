"""A stored study in memory, and the choice of its parts."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .._checks import as_label, check_fdr
from .._messages import arg, func, some, warn
from ._comparison_record import StoredComparison, Uncompared
from ._network_record import StoredNetwork


@dataclass(frozen=True)
class Result:
    """The networks and comparisons of one set of cells and genes: all of a study, or one level of ``within``."""

    params: dict[str, Any]
    genes: pd.DataFrame
    cells: pd.DataFrame
    networks: list[StoredNetwork]
    absent_genes: list[str] = field(default_factory=list)
    comparisons: list[StoredComparison] = field(default_factory=list)
    within: str | None = None

    @property
    def names(self) -> NDArray[np.object_]:
        """The genes' ``var_names``."""
        return self.genes["name"].to_numpy(object)

    @property
    def labels(self) -> NDArray[np.object_]:
        """What tables and plots call the genes."""
        return self.genes["label"].to_numpy(object)

    @property
    def grouped(self) -> bool:
        """Whether the fit had ``groupby``."""
        return self.params.get("groupby") is not None

    @property
    def place(self) -> str:
        """Names the level of ``within`` at the end of a phrase, if there is one."""
        return "" if self.within is None else f" within {self.within!r}"

    def has_group(self, group: object) -> bool:
        """Tell whether the group has a network here."""
        return any(network.group == as_label(group) for network in self.networks)

    def positions(self, adata: AnnData) -> NDArray[np.int64]:
        """Return where each gene now stands in ``adata.var``, or -1."""
        first = np.flatnonzero(~adata.var_names.duplicated())
        return np.append(first, -1)[adata.var_names[first].get_indexer(self.names)]

    def network(self, group: Any) -> StoredNetwork:
        """Return a group's network; ``None`` will do if there is only one."""
        groups = [network.group for network in self.networks]
        if group is None and len(groups) == 1:
            return self.networks[0]
        if group is not None and as_label(group) in groups:
            return self.networks[groups.index(as_label(group))]
        if not self.grouped:
            raise ValueError(
                f"There is no group {group!r}: this result has one network, fitted without {arg('groupby')}."
            )
        fault = "Name a group" if group is None else f"There is no network for the group {group!r}"
        raise ValueError(
            f"{fault}{self.place}. The fitted groups of {self.params['groupby']!r} are: {some(groups, 30)}."
        )


@dataclass(frozen=True)
class Study:
    """All that one call of ``tl.bridge`` and later comparisons stored."""

    params: dict[str, Any]
    results: list[Result]  # one for each level of `within`, or else one
    unfitted: pd.DataFrame | None = None  # levels without a result: `within`, `reason`
    uncompared: list[Uncompared] = field(default_factory=list)

    @property
    def has_levels(self) -> bool:
        """Whether the fit had ``within``."""
        return self.params.get("within") is not None

    def select(self, within: object, group: object = None) -> list[Result]:
        """Return the named level's result, or else those of all levels that have the group."""
        if within is not None:
            return [self.result(within)]
        return [result for result in self.results if result.has_group(group)] or self.results

    def result(self, within: object) -> Result:
        """Return one level's result; ``None`` will do if there is only one."""
        levels = [result.within for result in self.results]
        if within is None and len(levels) == 1:
            return self.results[0]
        if not self.has_levels:
            raise ValueError(f"There is no level {within!r}: this result was fitted without {arg('within')}.")
        if within is not None and as_label(within) in levels:
            return self.results[levels.index(as_label(within))]
        fault = f"Name one level with {arg('within')}." if within is None else self._why_absent(as_label(within))
        raise ValueError(f"{fault} The fitted levels of {self.params['within']!r} are: {some(levels, 30)}.")

    @property
    def next_call(self) -> int:
        """The number for the comparisons of a new call."""
        return 1 + max((one.call for result in self.results for one in result.comparisons), default=-1)

    def with_comparisons(self, made: list[tuple[str | None, StoredComparison]], skipped: list[Uncompared]) -> Study:
        """Return the study with a call's comparisons, by level, in place of earlier runs of the same ones."""
        asked = {_identity(one) for _, one in made} | {_identity(one) for one in skipped}
        results = []
        for result in self.results:
            kept = [old for old in result.comparisons if _identity(old) not in asked]
            results.append(replace(result, comparisons=kept + [one for level, one in made if level == result.within]))
        return replace(
            self, results=results, uncompared=[old for old in self.uncompared if _identity(old) not in asked] + skipped
        )

    def find_comparisons(
        self, group: object, reference: object, unit: str | None, within: object
    ) -> list[tuple[Result, StoredComparison]]:
        """Return the comparisons with all the given properties, of the latest call that has any."""
        wanted = [None if value is None else as_label(value) for value in (group, reference, unit)]

        def matches(one: StoredComparison | Uncompared) -> bool:
            return all(value in (None, actual) for value, actual in zip(wanted, _identity(one), strict=True))

        results = self.select(within)
        if found := [(result, one) for result in results for one in result.comparisons if matches(one)]:
            latest = max(one.call for _, one in found)
            return [(result, one) for result, one in found if one.call == latest]
        for result in results:
            for one in self.uncompared:
                if matches(one) and one.within == result.within:
                    raise ValueError(
                        f"{one.group!r} was not compared with {one.reference!r}{result.place}. {one.reason}"
                    )
        stored = dict.fromkeys(_identity(one) for result in results for one in result.comparisons)
        listed = some(f"{label} against {against} by {by}" for label, against, by in stored)
        fault = f"No stored comparison matches; there are: {listed}" if stored else "No comparison is stored yet"
        raise ValueError(f"{fault}. Run {func('tl.compare')} first.")

    def _why_absent(self, level: str) -> str:
        reasons = {} if self.unfitted is None else dict(self.unfitted[["within", "reason"]].to_numpy())
        return f"{level!r} was not fitted. {reasons[level]}" if level in reasons else f"There is no level {level!r}."


def _identity(comparison: StoredComparison | Uncompared) -> tuple[str, str, str]:
    return comparison.group, comparison.reference, comparison.unit


def present_genes(adata: AnnData, result: Result) -> NDArray[np.bool_]:
    """Mark the result's genes that ``adata`` still has, and say which are missing."""
    present = result.positions(adata) >= 0
    if not present.any():
        raise ValueError(
            f"None of the fitted genes ({some(result.names, 3)}) is in `var_names` any more. Results are matched "
            f"by name: restore the names, or run {func('tl.bridge')} again. "
            f"To show symbols, fit with {arg('gene_symbols')}."
        )
    if not present.all():
        warn(
            f"{np.sum(~present):,} of the fit's {len(present):,} genes are no longer in `var` and are left out: "
            f"{some(result.labels[~present])}. What remains is still conditional on them."
        )
    return present


def select_rows(table: pd.DataFrame, present: NDArray, fdr: float | None) -> pd.DataFrame:
    """Keep the pairs of present genes that pass ``fdr``; genes are still positions in the result."""
    check_fdr(fdr)
    keep = present[table["gene_a"]] & present[table["gene_b"]]
    return table[keep if fdr is None else keep & (table["padj"] <= fdr)].reset_index(drop=True)


def select_edges(adata: AnnData, result: Result, network: StoredNetwork, fdr: float | None) -> pd.DataFrame:
    """Return a network's edges as :func:`select_rows` does."""
    return select_rows(network.edges, present_genes(adata, result), fdr)
