"""One comparison as the plots and writers see it: its tables, and the words for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import pandas as pd

from .. import get
from .._checks import check_fdr
from .._messages import arg, some
from .._store import StoredComparison, Subset, is_format_1, latest_comparisons
from .._types import Label
from ..get._module_tests import link_table, module_table
from ..get._modules import member_table
from ._style import at_fdr, counted, decimal, listed, signed

_COLLECTIONS = ("HALLMARK", "REACTOME", "KEGG", "GOBP", "WP")


@dataclass(frozen=True, eq=False)
class Findings:
    """A stored comparison, read at one false discovery rate. Each table is read once."""

    subset: Subset
    comparison: StoredComparison
    fdr: float

    def __post_init__(self) -> None:
        if self.fdr is None:
            raise ValueError(
                f"{arg('fdr')} decides what counts as changed, so it cannot be None. Give one such as 0.05."
            )
        check_fdr(self.fdr)

    def read(self, getter: Callable[..., pd.DataFrame], **options: object) -> pd.DataFrame:
        """Call a function of ``get`` on this comparison alone."""
        one = self.comparison
        term = {"term": one.term} if one.term else {}
        table = self.subset.read(getter, one.group, one.reference, unit=one.unit, **term, **options)
        return table.drop(columns="within", errors="ignore")

    @property
    def tests_genes(self) -> bool:
        """Whether genes and modules were tested, beside pairs."""
        return not is_format_1(self.comparison)

    @cached_property
    def summary(self) -> pd.Series:
        """Its row of ``get.overview``."""
        return self.read(get.overview, fdr=self.fdr).iloc[0]

    @cached_property
    def changed_pairs(self) -> pd.DataFrame:
        """The significant rows of ``get.differences``; an association has none."""
        if self.comparison.term:
            return pd.DataFrame(columns=["gene_a", "gene_b", "delta", "z", "padj", "change"])
        return self.read(get.differences, fdr=self.fdr)

    @cached_property
    def genes(self) -> pd.DataFrame:
        """The fitted genes of ``get.rewiring``, with the ``coupling_change`` where genes were tested."""
        table = self.read(get.rewiring, fdr=self.fdr).set_index("gene")
        table = table[table.index.isin(self.subset.labels)].copy()
        if self.tests_genes:
            table["coupling_change"] = table["coupling_group"] - table["coupling_reference"]
        return table

    @property
    def rewired(self) -> pd.Index:
        """The genes whose own ties changed, the clearest first."""
        return self.genes.index[self.genes["padj"] <= self.fdr] if self.tests_genes else pd.Index([])

    @cached_property
    def modules(self) -> pd.DataFrame:
        """``get.module_differences``, which has no rows if modules were not tested."""
        return module_table(self.comparison).reset_index(drop=True)

    @property
    def changed_modules(self) -> pd.DataFrame:
        """The significant rows of ``get.module_differences``."""
        return self.modules[self.modules["padj"] <= self.fdr]

    @cached_property
    def links(self) -> pd.DataFrame:
        """``get.module_links``, which has no rows if links were not tested."""
        return link_table(self.comparison).reset_index(drop=True)

    @property
    def changed_links(self) -> pd.DataFrame:
        """The significant rows of ``get.module_links``."""
        return self.links[self.links["padj"] <= self.fdr]

    @cached_property
    def membership(self) -> pd.DataFrame:
        """The ``module``, ``gene`` and ``weight`` of each member of a tested module."""
        return member_table(self.comparison.modules)

    def module_title(self, name: str) -> str:
        """Name a module with its label or its technical kind here."""
        return f"{name} ({note})" if (note := self.module_notes.get(name)) else name

    @cached_property
    def module_notes(self) -> dict[str, str]:
        """What `module_notes` says of each module here."""
        return dict(zip(self.modules["module"], module_notes(self.modules), strict=True))

    @property
    def title(self) -> str:
        """Names the comparison."""
        prefix = "" if self.subset.within is None else f"{self.subset.within}: "
        return f"{prefix}{self.contrast}"

    @property
    def contrast(self) -> str:
        """Names what was tested, without the subset: two groups, the ends of a number, or another term."""
        one = self.comparison
        if one.reference == "no interaction" and one.term:
            return f"interaction {one.term}"
        if one.reference == "lowest" and one.term:
            return f"{one.term}, highest against lowest"
        return f"{one.group} against {one.reference}"

    @property
    def unit_note(self) -> str:
        """Says what the comparison speaks of."""
        if self.is_by_donor:
            return "Donors are the unit of the test."
        return "Cells are the unit of the test: it speaks of these cells, not of a population."

    @property
    def counts(self) -> str:
        """Says how much was found: "2 modules, 1 link, 5 genes and no pairs changed at FDR 5%"."""
        found = {noun: self.summary[f"n_{noun}s"] for noun in ("module", "link", "gene", "pair")}
        tested = [counted(number, noun) for noun, number in found.items() if pd.notna(number)]
        return f"{listed(tested)} changed {at_fdr(self.fdr)}"

    def sample_size(self, group: str) -> str:
        """Say how many cells and donors of one of the two groups were compared, or of a term in all."""
        side = "group" if self.comparison.term or group == self.comparison.group else "reference"
        cells = counted(self.summary[f"n_cells_{side}"], "cell")
        return f"{cells}, {counted(self.summary[f'n_donors_{side}'], 'donor')}" if self.is_by_donor else cells

    @property
    def is_by_donor(self) -> bool:
        """Whether donors are the unit."""
        return self.comparison.unit == "donor"


def choose_findings(
    subset: Subset,
    group: Label | None,
    reference: Label | None,
    unit: str | None,
    fdr: float | None,
    term: str | None = None,
    *,
    with_pairs: bool = False,
) -> Findings:
    """Return the latest comparison that has all the given properties."""
    found = latest_comparisons([subset], group, reference, unit, term, with_pairs=with_pairs, required=True)
    latest = [one for _, one in found]
    if len(latest) > 1:
        raise ValueError(f"Name one {arg('group')}. The compared ones are: {some((one.group for one in latest), 30)}.")
    return Findings(subset, latest[0], cast(float, fdr))


def effect_of(row: pd.Series) -> str:
    """Write a test's difference, with its interval if it has one: "+0.31 (0.12 to 0.50)"."""
    interval = f" ({decimal(row['ci_low'])} to {decimal(row['ci_high'])})" if pd.notna(row.get("ci_low")) else ""
    return signed(row["delta"]) + interval


def module_notes(about: pd.DataFrame) -> list[str]:
    """Describe the module of each row by its ``technical`` kind, or else by any ``label``."""
    labels = about["label"] if "label" in about else [""] * len(about)
    return [
        f"technical: {kind}" if kind else _readable(label)
        for kind, label in zip(about["technical"], labels, strict=True)
    ]


def _readable(label: str) -> str:
    """Write "HALLMARK_E2F_TARGETS" as "e2f targets": a picture has no room for the collection."""
    collection, _, words = label.partition("_")
    return words.replace("_", " ").lower() if collection in _COLLECTIONS else label
