"""Sentences on all comparisons of one call, which the plots, the report and the command share."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._messages import some
from .._samples._statistics import STATISTICS
from .._words import counted, listed, rounded
from ..get._selection import has_groups
from ..get._tests import AMBIENT, OTHER_CELLS
from ._comparison import ComparisonView, findings_of

_MOST_AGREEMENTS_NAMED = 3


def question_of(comparisons: Sequence[ComparisonView]) -> str:
    """Name what all comparisons of one call tested."""
    first = comparisons[0]
    if len({one.question for one in comparisons}) == 1:
        return first.question
    return f"{first.term}, over each subset's own range" if first.term else f"Each group against {first.reference}"


def agreement_sentence(comparisons: Sequence[ComparisonView]) -> str:
    """Say how much of the wiring the groups of one call share; nothing if that was not measured."""
    measured = [one for one in comparisons if one.agreement_text]
    measured.sort(key=lambda one: (one.summary["agreement_high"], one.summary["agreement"]))

    def described(one: ComparisonView) -> str:
        place = ", ".join(filter(None, [one.subset.within, one.group if has_groups(comparisons) else None]))
        return f"at {one.agreement_text} in {place}" if place else f"at {one.agreement_text}"

    if len(measured) <= _MOST_AGREEMENTS_NAMED:
        return f"The wiring agrees {listed(list(map(described, measured)))}." if measured else ""
    median = np.median([one.summary["agreement"] for one in measured])
    return (
        f"The wiring agrees at {round(median, 2):g} in the median of {len(measured)} comparisons; "
        f"the lowest interval is {described(measured[0]).removeprefix('at ')}."
    )


def other_cells_note(comparisons: Sequence[ComparisonView]) -> str:
    """Say how many findings of one call may be of other cells, and where that could not be checked."""
    findings, sentences = findings_of(comparisons), []
    n_traces, n_ambient = (int(np.sum(findings["technical"] == mark)) for mark in (OTHER_CELLS, AMBIENT))
    if n_traces or n_ambient:
        sentences.append(
            f"Listed last, and marked: {counted(n_traces, 'finding')} in the modules of other cells, and "
            f"{n_ambient or 'none'} that ambient RNA explains."
        )
    unchecked = [one for one in comparisons if not one.has_ambient]
    if unchecked:
        places = (
            ""
            if len(unchecked) == len(comparisons)
            else f"{some(dict.fromkeys(one.subset.within for one in unchecked))}: "
        )
        sentences.append(places + unchecked[0].ambient_text)
    return " ".join(sentences)


def detectable_note(comparisons: Sequence[ComparisonView], tests: Iterable[str] = STATISTICS) -> str:
    """Say what would have been found by those of some tests that found nothing."""
    findings = findings_of(comparisons)
    silent = [name for name in tests if name not in set(findings["test"][~findings["is_foreign"]])]
    if not silent or not comparisons[0]._stored.has_power:
        return ""
    medians = pd.concat([one.detectable for one in comparisons]).groupby("test", sort=False)["detectable"].median()
    sizes = [f"{rounded(size)} in {STATISTICS[name].measured}" for name, size in medians.items() if name in silent]
    return f"A change of {listed(sizes)} would typically have been found four times in five." if sizes else ""
