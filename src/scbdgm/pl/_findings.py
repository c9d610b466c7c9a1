"""One comparison as the plots and writers see it: its tables, and the words for it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from .. import get
from .._checks import as_label, check_fdr
from .._messages import arg, func, some
from .._types import Label
from ..get._catalog import Comparison, Fit
from ._style import at_fdr, counted, listed


@dataclass(frozen=True)
class Findings:
    """A stored comparison, read at one false discovery rate. Each table is read once."""

    fit: Fit
    comparison: Comparison
    fdr: float

    def read(self, getter: Callable[..., pd.DataFrame], **options: object) -> pd.DataFrame:
        """Call a function of ``get`` on this comparison alone."""
        one = self.comparison
        table = self.fit.read(getter, one.group, one.reference, unit=one.unit, **options)
        return table.drop(columns="within", errors="ignore")

    @cached_property
    def summary(self) -> pd.Series:
        """Its row of ``get.overview``."""
        return self.read(get.overview, fdr=self.fdr).iloc[0]

    @cached_property
    def changed_pairs(self) -> pd.DataFrame:
        """The significant rows of ``get.differences``."""
        return self.read(get.differences, fdr=self.fdr)

    @cached_property
    def genes(self) -> pd.DataFrame:
        """``get.rewiring`` by gene, with the ``coupling_change`` where genes were tested."""
        table = self.read(get.rewiring, fdr=self.fdr).set_index("gene")
        if self.comparison.tests_genes:
            table["coupling_change"] = table["coupling_group"] - table["coupling_reference"]
        return table

    @property
    def rewired(self) -> pd.Index:
        """The genes whose coupling changed, the clearest first."""
        return self.genes.index[self.genes["padj"] <= self.fdr] if self.comparison.tests_genes else pd.Index([])

    @cached_property
    def modules(self) -> pd.DataFrame:
        """``get.module_differences``."""
        return self.read(get.module_differences)

    @cached_property
    def membership(self) -> pd.DataFrame:
        """The ``module``, ``gene`` and ``weight`` of each member of a tested module."""
        table = self.fit.tested_modules(self.comparison)
        return pd.DataFrame(columns=["module", "gene", "weight"]) if table is None else table

    @property
    def title(self) -> str:
        """Names the comparison."""
        level = "" if self.fit.within is None else f"{self.fit.within}: "
        return f"{level}{self.comparison.group} against {self.comparison.reference}"

    @property
    def unit_note(self) -> str:
        """Says what the comparison speaks of."""
        return unit_note(self.comparison.unit)

    @property
    def counts(self) -> str:
        """Says how much was found: "2 modules, 85 genes and no pairs changed at FDR 5%"."""
        nouns = ["module", "gene", "pair"] if self.comparison.tests_genes else ["pair"]
        return f"{listed([counted(self.summary[f'n_{noun}s'], noun) for noun in nouns])} changed {at_fdr(self.fdr)}"

    def sample_size(self, group: str) -> str:
        """Say how many cells and donors of one of the two groups were compared."""
        side = "group" if group == self.comparison.group else "reference"
        cells = counted(self.summary[f"n_cells_{side}"], "cell")
        return f"{cells}, {counted(self.summary[f'n_donors_{side}'], 'donor')}" if self.is_by_donor else cells

    @property
    def is_by_donor(self) -> bool:
        """Whether donors are the unit."""
        return self.comparison.unit == "donor"

    def require_gene_tests(self) -> None:
        """Refuse a comparison that has only pairs."""
        if not self.comparison.tests_genes:
            raise ValueError(
                f"This comparison is from a release that tested only pairs. Run {func('tl.compare')} again."
            )


def choose_findings(
    fit: Fit, group: Label | None, reference: Label | None, unit: str | None, fdr: float | None
) -> Findings:
    """Return the latest comparison that has all the given properties."""
    if fdr is None:
        raise ValueError(f"{arg('fdr')} decides what counts as changed, so it cannot be None. Give one such as 0.05.")
    check_fdr(fdr)
    latest = latest_comparisons(fit, group, reference, unit)
    if not latest:
        fit.read(get.differences, group, reference, unit=unit)  # raises, with the comparisons that there are
    if len(latest) > 1:
        raise ValueError(f"Name one {arg('group')}. The compared ones are: {some((one.group for one in latest), 30)}.")
    return Findings(fit, latest[0], fdr)


def latest_comparisons(
    fit: Fit, group: Label | None = None, reference: Label | None = None, unit: str | None = None
) -> list[Comparison]:
    """Return the comparisons that match, of the latest call that has any."""
    wanted = {"group": group, "reference": reference, "unit": unit}
    matching = [
        one
        for one in fit.comparisons
        if all(value is None or getattr(one, name) == as_label(value) for name, value in wanted.items())
    ]
    latest = max((one.call for one in matching), default=None)
    return [one for one in matching if one.call == latest]


def unit_note(unit: str) -> str:
    """Say what a test with this unit speaks of."""
    if unit == "cell":
        return "Cells are the unit of the test: it speaks of these cells, not of a population."
    return "Donors are the unit of the test."
