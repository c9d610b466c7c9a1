"""One comparison, to be drawn: its tables, and the words for it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _store, get
from .._checks import check_fdr
from .._samples._statistics import GENE_AXES, STATISTICS
from .._types import ContrastKind, Unit
from .._words import at_fdr, counted, listed
from ..get._donor_values import about_samples, sample_table
from ..get._findings import described_findings, ranked_findings
from ..get._module_tests import module_table
from ..get._modules import member_table, module_notes
from ..get._overview import AGREEMENT
from ..get._pair_tests import tested_pairs
from ..get._power import projected
from ..get._selection import shared_scope
from ..get._tests import feature_names, long_table
from ._modules import ModulesView

if TYPE_CHECKING:
    from ._subset import SubsetView


@dataclass(frozen=True, eq=False)
class ComparisonView:
    """A comparison of two groups, or the test of a term, at one false discovery rate. Each table is read once."""

    subset: SubsetView
    _stored: _store.StoredComparison
    fdr: float

    def __post_init__(self) -> None:
        check_fdr(self.fdr, needed=True)

    def read(self, getter: Callable[..., pd.DataFrame], **options: object) -> pd.DataFrame:
        """Call a function of ``get`` on this comparison alone."""
        term = {"term": self.term} if self.term else {}
        table = self.subset.read(getter, self.group, self.reference, unit=self.unit, **term, **options)
        return table.drop(columns="within", errors="ignore")

    # What was asked.

    @property
    def group(self) -> str:
        """The compared group, or the upper end of a term."""
        return self._stored.group

    @property
    def reference(self) -> str:
        """What it was compared with."""
        return self._stored.reference

    @property
    def term(self) -> str | None:
        """That of an association."""
        return self._stored.term

    @property
    def formula(self) -> str | None:
        """The design of an association."""
        return self._stored.formula

    @property
    def trait(self) -> str | None:
        """The number against which a term's samples are drawn."""
        return self._stored.trend.get("trait")

    @property
    def contrast(self) -> ContrastKind:
        """What an effect is."""
        return self._stored.contrast

    @property
    def span(self) -> list[float]:
        """The values of a number between which its effects are given; else empty."""
        return list(map(float, self._stored.span))

    @property
    def adjusted_for(self) -> list[str]:
        """The covariates of the test."""
        return list(map(str, self._stored.adjusted_for))

    @property
    def unit(self) -> Unit:
        """What counts as independent."""
        return self._stored.unit

    @property
    def paired(self) -> bool:
        """Whether each donor is compared with itself."""
        return bool(self._stored.paired)

    @property
    def call(self) -> int:
        """The number of the call, whose comparisons share a false discovery rate."""
        return int(self._stored.call)

    @property
    def release(self) -> str:
        """The version of scbdgm that made the test."""
        return self._stored.release

    @property
    def scope(self) -> str:
        """Says what the test speaks of."""
        return self._stored.scope

    @property
    def caution(self) -> str:
        """Any warning of ambient RNA."""
        return self._stored.caution

    @property
    def caveat(self) -> str:
        """Any known fault of that release's test of genes."""
        return self._stored.caveat

    def has_test(self, statistic: str) -> bool:
        """Tell whether a statistic was tested."""
        return statistic in self._stored.tests

    def require(self, statistic: str) -> None:
        """Refuse a comparison from before a statistic was tested."""
        self._stored.require(statistic)

    # Tables.

    @cached_property
    def summary(self) -> pd.Series:
        """Its row of ``get.overview``."""
        table = self.subset.overview(self.fdr)
        is_own = (table["group"] == self.group) & (table["reference"] == self.reference) & (table["unit"] == self.unit)
        if "term" in table:
            is_own &= table["term"] == self.term if self.term else table["term"].isna()
        row = table[is_own & (table["skipped"] == "")].iloc[0]
        return row.drop(["within"] if self.term else ["within", "term"], errors="ignore")

    @cached_property
    def findings(self) -> pd.DataFrame:
        """Its rows of `findings_of`."""
        return findings_of([self])

    @cached_property
    def _described_findings(self) -> list[pd.DataFrame]:
        return described_findings(self.subset._stored, self._stored, self.fdr)

    def found(self, feature: str) -> pd.DataFrame:
        """Return the findings on one kind of feature, such as ``"module"``."""
        names = [name for name, statistic in STATISTICS.items() if statistic.of == feature]
        return self.findings[self.findings["test"].isin(names)]

    @property
    def rewired(self) -> pd.Index:
        """The genes whose own ties changed."""
        return pd.Index(self.found("gene")["gene"].unique(), dtype=object)

    def tests(self, statistic: str) -> pd.DataFrame:
        """Return every feature of a statistic that was tested, significant or not, by its name."""
        table = long_table(self.subset._stored, self._stored, [STATISTICS[statistic]])
        return table.set_axis(feature_names(table, STATISTICS[statistic]).to_numpy())

    @cached_property
    def genes(self) -> pd.DataFrame:
        """The fitted genes of ``get.rewiring``, with the ``coupling_change`` where genes were tested."""
        table = self.read(get.rewiring, fdr=self.fdr).set_index("gene")
        table = table[table.index.isin(self.subset.labels)].copy()
        if self.has_test("gene"):
            table["coupling_change"] = table["coupling_group"] - table["coupling_reference"]
        return table

    @cached_property
    def pair_tests(self) -> pd.DataFrame:
        """The tested rows of ``get.differences``."""
        return tested_pairs(self.subset._stored, self._stored, self.fdr)

    @property
    def n_tested_pairs(self) -> int:
        """How many rows `pair_tests` has at most."""
        return len(self._stored.tests.get("pair", ()))

    def tests_of_edges(self) -> pd.DataFrame:
        """Return the `pair_tests` that are significant, or a significant edge of the pooled cells or either group."""
        subset, tests = self.subset._stored, self.pair_tests
        is_edge = np.zeros((len(subset.labels),) * 2, bool)
        for network in subset.networks_of([self.group, self.reference]):
            is_edge[network.edges["gene_a"], network.edges["gene_b"]] |= network.edges["padj"] <= self.fdr
        ends = subset.find_genes(tests["gene_a"]), subset.find_genes(tests["gene_b"])
        return tests[is_edge[ends] | tests["is_pooled_edge"] | (tests["padj"] <= self.fdr)]

    @cached_property
    def module_tests(self) -> pd.DataFrame:
        """``get.module_differences``, which has no rows if modules were not tested."""
        return module_table(self.subset._stored, self._stored).reset_index(drop=True)

    @property
    def modules(self) -> ModulesView | None:
        """Those that were tested."""
        return ModulesView.of(self._stored.modules, self.subset.adata.var_names)

    @cached_property
    def membership(self) -> pd.DataFrame:
        """The ``module``, ``gene`` and ``weight`` of each member of a tested module."""
        return member_table(None) if self.modules is None else self.modules.members

    @property
    def samples(self) -> pd.DataFrame:
        """The ``group``, ``donor``, ``n_cells`` and any ``trait`` of each sample."""
        return about_samples(self._stored)

    @cached_property
    def sample_values(self) -> pd.DataFrame:
        """``get.donor_values``, with the index of `samples`."""
        return sample_table(self.subset._stored, self._stored)

    @cached_property
    def detectable(self) -> pd.DataFrame:
        """Its `power` as it is."""
        return self.power()

    def power(self, times_donors: float = 1, times_cells: float = 1) -> pd.DataFrame:
        """Return ``get.power`` for so many times its donors, and the cells of each."""
        return projected(self.subset._stored, self._stored, times_donors, times_cells)

    def trend_as_tested(self, fitted: NDArray, deltas: NDArray) -> NDArray:
        """Give features x samples of ``fitted`` the slopes of their tests, which weigh the samples otherwise.

        A joint test stores no slopes, so its curves stay as they are.
        """
        if self.contrast == "joint":
            return fitted
        trend = self._stored.trend
        shown = trend["matrix"][:, : trend["n_shown"]]
        shown = shown - shown.mean(axis=0)
        slopes = fitted @ np.linalg.pinv(shown)[0]
        return fitted + np.outer(np.nan_to_num(deltas - slopes), shown[:, 0])

    @property
    def least_share_kept(self) -> float:
        """The smallest share of a sample's counts that an earlier release's thinning left."""
        return float(self._stored.samples.get("share_of_counts_kept", pd.Series([1.0])).min())

    # Words.

    def wording(self, topic: str, part: str, present: str) -> str:
        """Return the ``present`` words for something, unless this comparison's release did it otherwise."""
        return self._stored.wording(topic, part, present)

    def axis(self, test: str) -> str:
        """Name the axis of a ``test`` of ``get.donor_values``."""
        present = GENE_AXES[test] if test in GENE_AXES else STATISTICS[test].axis
        return self.wording(test, "axis", present)

    @property
    def pair_difference(self) -> str:
        """Names the tested difference of a pair."""
        return self.wording("pair", "difference", "Adjusted difference")

    def definition(self, statistic: str) -> str:
        """Say for a methods section what a statistic measured."""
        return self.wording(statistic, "definition", STATISTICS[statistic].definition)

    def module_title(self, name: str) -> str:
        """Name a module with its label or its technical kind here."""
        return f"{name} ({note})" if (note := self.module_notes.get(name)) else name

    @cached_property
    def module_notes(self) -> dict[str, str]:
        """What `module_notes` says of each module here."""
        return dict(zip(self.module_tests["module"], module_notes(self.module_tests), strict=True))

    @property
    def title(self) -> str:
        """Names the comparison."""
        prefix = "" if self.subset.within is None else f"{self.subset.within}: "
        return f"{prefix}{self.question}"

    @property
    def question(self) -> str:
        """Names what was tested, without the subset."""
        if self.contrast == "interaction":
            return f"interaction {self.term}"
        if self.contrast == "joint":
            return f"{self.term}, highest against lowest"
        return f"{self.group} against {self.reference}"

    @property
    def unit_note(self) -> str:
        """Says what the comparison speaks of."""
        if self.unit == "donor":
            return "Donors are the unit of the test."
        return "Cells are the unit of the test: it speaks of these cells, not of a population."

    @property
    def counts(self) -> str:
        """Says how much was found: "2 modules, 1 link, 5 genes and no pairs changed at FDR 5%"."""
        found = {noun: self.summary[f"n_{noun}s"] for noun in ("module", "link", "gene", "pair")}
        tested = [counted(number, noun) for noun, number in found.items() if pd.notna(number)]
        return f"{listed(tested)} changed {at_fdr(self.fdr)}"

    @property
    def agreement_text(self) -> str:
        """Writes "0.96 (0.91 to 1)", or nothing if it was not measured."""
        return interval_text(self._stored.agreement) if self._stored.agreement else ""

    @property
    def has_ambient(self) -> bool:
        """Whether its share of ambient RNA was estimated."""
        return bool(self._stored.ambient)

    @property
    def ambient_text(self) -> str:
        """Says how much ambient RNA each side has, or why that is unknown."""
        if shares := self._stored.ambient:
            where = "at" if self.term else "in"
            sides = [
                f"{shares[f'ambient_{side}']:.1%} {where} {getattr(self, side)}" for side in ("group", "reference")
            ]
            return f"Ambient RNA or doublets make up at most {listed(sides)}."
        reason = "no other cell type differs enough"
        if "other_cells" not in self._stored.tests.get("activity", ()):
            reason = "this test is from an earlier release"
        elif self.subset.within is None or not self.subset.settings.uses_depth:
            reason = "that takes the normalised counts of several cell types, fitted apart"
        return f"Ambient RNA could not be checked: {reason}."

    def sample_size(self, group: str) -> str:
        """Say how many cells and donors of one of the two groups were compared, or of a term in all."""
        side = "group" if self.term or group == self.group else "reference"
        cells = counted(self.summary[f"n_cells_{side}"], "cell")
        return f"{cells}, {counted(self.summary[f'n_donors_{side}'], 'donor')}" if self.unit == "donor" else cells


def interval_text(agreement: Mapping[str, Any]) -> str:
    """Write the columns of an agreement as "0.96 (0.91 to 1)"."""
    estimate, low, high = (f"{round(float(agreement[name]), 2):g}" for name in AGREEMENT)
    return f"{estimate} ({low} to {high})"


def findings_of(comparisons: Sequence[ComparisonView]) -> pd.DataFrame:
    """Return ``get.findings`` of some comparisons.

    It also has the position of a row's ``comparison``, ``is_dependence``, ``is_doubtful``, ``is_foreign``, and the
    feature's ``module``, ``module_a``, ``module_b``, ``gene``, ``gene_a`` and ``gene_b``.
    """
    return ranked_findings([one._described_findings for one in comparisons])


def by_first_finding(comparisons: Sequence[ComparisonView]) -> tuple[list[ComparisonView], pd.DataFrame]:
    """Return the comparisons in the order of their first findings, and `findings_of` those."""
    findings = findings_of(comparisons)
    order = list(dict.fromkeys([*findings["comparison"], *range(len(comparisons))]))
    findings["comparison"] = np.argsort(order)[findings["comparison"]]
    return [comparisons[position] for position in order], findings


def scope_of(comparisons: Sequence[ComparisonView]) -> str:
    """Say what all the tests of one call speak of."""
    return shared_scope([one._stored for one in comparisons])
