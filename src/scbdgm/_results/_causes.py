"""What else could be behind a finding: expression, the mix of cells, something technical, one donor or one batch.

These are checks by rule of thumb, for a reader's questions. None is a test, and none changes a finding's rank.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._adata import in_memory
from .._samples._statistics import STATISTICS
from ..get._tests import AMBIENT, OTHER_CELLS
from ..model.inference._donor_support import FEW_CELLS
from ._comparison import ComparisonView

# Of the batches with both groups, so many must show a change for it to be no batch's.
_AGREEING_SHARE = 0.75
# A number with more values than this in one donor describes cells.
_VALUES_OF_A_DONOR = 10
_ONE_DONOR = {"": "Unlikely.", "one donor": "Possibly.", FEW_CELLS: "Unlikely, but a few cells carry it."}
_DOUBTS = {
    "": "",
    FEW_CELLS: "A few cells carry it here, as doublets or stray cells do.",
    OTHER_CELLS: (
        "Another cell type has over ten times as much of these genes. Ambient RNA, doublets or cells that stick could "
        "bring them here, and a weak response of its own would look the same."
    ),
    AMBIENT: "The samples differ in their share of ambient RNA or doublets, and that explains this change.",
    "isotype control": "These antibodies have no target, and measure only unspecific binding.",
}
_OLDER_TEST = "Possibly: the test of this earlier release does not rule it out."

Finding = Mapping[str, Any]  # a row of `findings_of`


class Answer(NamedTuple):
    """To one of a reader's questions."""

    question: str
    text: str
    is_doubt: bool = False


@dataclass(frozen=True, eq=False)
class Causes:
    """Answers on the ``findings`` of one comparison."""

    comparison: ComparisonView
    findings: Sequence[Finding]

    def of_feature(self, finding: Finding) -> list[Answer]:
        """Say whether it could be only expression, the mix of cells, or technical."""
        doubts = " ".join(filter(None, [self.technical_doubt(finding), self.comparison.caution]))
        no_doubt = (
            "No sign of it: these are no mitochondrial, ribosomal, haemoglobin or stress genes, and are not confined "
            "to a few cells."
        )
        no_doubt += "" if self.comparison.has_ambient else f" {self.comparison.ambient_text}"
        return [
            Answer("Only expression?", self._only_expression(finding)),
            Answer("The mix of cells?", self._mix_of_cells(finding)),
            Answer("Technical?", doubts or no_doubt, bool(doubts)),
        ]

    def of_samples(self, finding: Finding, values: NDArray, batches: Mapping[str, NDArray]) -> list[Answer]:
        """Say whether one donor or batch could be behind it, from each sample's value and batch (-1 if several)."""
        if self.comparison.unit == "cell":
            return [Answer("One donor?", "Unknown: this test is by cell, and speaks of these cells only.", True)]
        unknown = Answer("One batch?", "Unknown: no batch is recorded under a name such as batch, pool or lane.")
        by_batch = [self._one_batch(finding, values, name, codes) for name, codes in batches.items()]
        return [self._one_donor(finding, values), *(by_batch or [unknown])]

    def technical_doubt(self, finding: Finding) -> str:
        """Return why this very finding may be technical, or an empty string."""
        kind = finding["technical"]
        return _DOUBTS.get(kind, f"The handling of cells moves {kind} genes more than their biology does.")

    def _only_expression(self, finding: Finding) -> str:
        statistic = STATISTICS[finding["test"]]
        if statistic.of == "gene" and self.comparison.caveat:
            return _OLDER_TEST
        if statistic.of == "pair":
            present = "Unlikely. The change holds whether its genes' counts changed by a factor or by an amount."
            return self.comparison.wording("pair", "expression", present)
        if statistic.is_dependence:
            return "No. This change is measured at equal expression."
        if statistic.of != "module":
            return "Yes, as far as this test shows."
        module = finding["module"]
        if test := self._dependence_tests.get(module):
            return f"No. Its {test} changed too, which is measured at equal expression."
        if module not in self._modules_with_coherence:
            return f"Unknown: its {statistic.name} changed, and its coherence could not be tested."
        return f"Yes, as far as the tests show: its {statistic.name} changed, and no change in its coherence was found."

    @cached_property
    def _dependence_tests(self) -> dict[str, str]:
        """For each module whose dependence changed, the first test that shows it."""
        found = [one for one in reversed(self.findings) if STATISTICS[one["test"]].is_dependence]
        return {one[end]: one["test"] for one in found for end in ("module_a", "module_b", "module")}

    @cached_property
    def _modules_with_coherence(self) -> set[str]:
        tests = self.comparison.module_tests
        return set(tests["module"][(tests["test"] == "coherence") & tests["padj"].notna()])

    def _mix_of_cells(self, finding: Finding) -> str:
        if finding["test"] == "gene" and self.comparison.caveat:
            return _OLDER_TEST
        if finding["test"] == "gene":
            return "Unlikely. The test sets aside what whole programs did, as a shift of states moves them."
        if (within := self.comparison.subset.settings.within) is None:
            return "Possibly that of types or states among these cells, which no test here rules out."
        return (
            f"Not that of {within}, whose labels are tested apart. Possibly that of states among these cells, which "
            "no test here rules out."
        )

    @cached_property
    def _samples(self) -> pd.DataFrame:
        return self.comparison.samples

    @cached_property
    def _donors(self) -> NDArray[np.int64]:
        return pd.factorize(self._samples["donor"])[0]

    @cached_property
    def _in_group(self) -> NDArray[np.bool_]:
        return (self._samples["group"] == self.comparison.group).to_numpy()

    def _one_donor(self, finding: Finding, values: NDArray) -> Answer:
        sentences = []
        if pd.notna(share := finding["donor_share"]):
            sentences.append(_ONE_DONOR[finding["carried_by"]])
            # The share is that of one sample. Without one of a pair, the other says nothing either.
            is_whole_donor = np.bincount(self._donors).max() <= (2 if self.comparison.paired else 1)
            left = f"any one {'donor' if is_whole_donor else 'sample of a donor'}"
            remains = min(math.floor(100 * (1 - share)), 100)
            outcome = f"at least {remains}% of the change remains" if remains > 0 else "the change can vanish"
            sentences.append(f"With {left} left out, {outcome}.")
        if not self.comparison.term:
            sentences.append(self._agreement_of_donors(finding, values))
        return Answer("One donor?", " ".join(sentences), bool(finding["carried_by"]))

    def _agreement_of_donors(self, finding: Finding, values: NDArray) -> str:
        is_higher = finding["delta"] > 0
        if self.comparison.paired:
            agree = self._agreements(finding, values, self._donors)
            return f"It {'rises' if is_higher else 'falls'} in {agree.sum()} of {len(agree)} donors."
        own = values[self._in_group & np.isfinite(values)]
        n_beyond = np.sum((own - finding["value_reference"]) * finding["delta"] > 0)
        side = f"{'above' if is_higher else 'below'} the mean of {self.comparison.reference}"
        return f"{n_beyond} of {len(own)} {self.comparison.group} donors lie {side}."

    def _agreements(self, finding: Finding, values: NDArray, sets: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Tell, for each set of samples that has both groups, whether its difference has the finding's sign."""
        means = []
        for side in (self._in_group, ~self._in_group):
            is_counted = side & (sets >= 0) & np.isfinite(values)
            sums = np.bincount(sets[is_counted], values[is_counted], minlength=sets.max() + 1)
            counts = np.bincount(sets[is_counted], minlength=sets.max() + 1)
            means.append(sums / np.where(counts > 0, counts, np.nan))
        differences = means[0] - means[1]
        return differences[np.isfinite(differences)] * finding["delta"] > 0

    def _one_batch(self, finding: Finding, values: NDArray, name: str, batches: NDArray[np.int64]) -> Answer:
        question = f"One {name}?"
        as_variable = rf"(?<![\w.]){re.escape(name)}(?![\w.])"  # as in C(batch) too
        if any(re.search(as_variable, term) for term in self.comparison.adjusted_for):
            return Answer(question, f"Unlikely: the test is adjusted for {name}.")
        if self.comparison.term:
            return Answer(question, f"Possibly: the test is not adjusted for {name}.", True)
        agree = self._agreements(finding, values, batches)
        if not len(agree):
            return Answer(question, f"Possibly: no {name} has both groups.", True)
        count = f"It goes the same way in {agree.sum()} of {len(agree)} batches that have both groups."
        if agree.sum() > 1 and agree.mean() >= _AGREEING_SHARE:
            return Answer(question, f"Unlikely. {count}")
        return Answer(question, f"Possibly. {count}", True)


def circularity_caution(comparison: ComparisonView) -> str:
    """Return a warning if the tested number differs from cell to cell, and so may come from the counts."""
    obs, trait = in_memory(comparison.subset.adata.obs), comparison.trait
    if trait is None or trait not in obs:
        return ""
    donors = comparison.subset.settings.sample_key
    n_values = obs.groupby(donors, observed=True)[trait].nunique().max() if donors in obs else obs[trait].nunique()
    if n_values <= _VALUES_OF_A_DONOR:
        return ""
    return (
        f"Each cell has its own {trait}. If that comes from the same counts, as a pseudotime does, the genes that "
        "define it are bound to change along it. Their p-values then describe it, and test nothing."
    )
