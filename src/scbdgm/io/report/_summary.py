"""What was studied, in a few words."""

import pandas as pd

from ... import get
from ..._results import ComparisonView, StudyView
from ..._words import counted, listed


def read_comparisons(study: StudyView, fdr: float) -> tuple[list[ComparisonView], pd.DataFrame]:
    """Return all comparisons, the latest call first, and the rows of ``get.overview`` that have no test."""
    comparisons = [one for call in study.calls(fdr) for one in call]
    if not comparisons:
        return [], pd.DataFrame()
    overview = study.read(get.overview, fdr=fdr)
    return comparisons, overview[overview["skipped"] != ""]


def by_call(comparisons: list[ComparisonView]) -> list[list[ComparisonView]]:
    """Gather the comparisons that share a false discovery rate."""
    calls: dict[int, list[ComparisonView]] = {}
    for one in comparisons:
        calls.setdefault(one.call, []).append(one)
    return list(calls.values())


def name_call(call: list[ComparisonView]) -> str:
    """Name the question of one call of ``tl.compare`` or ``tl.associate``."""
    first, groups = call[0], sorted({one.group for one in call})
    if first.term:
        return f"association with {first.term}"
    return f"{listed(groups) if len(groups) <= 3 else f'{len(groups)} groups'} against {first.reference}"


def default_title(study: StudyView, comparisons: list[ComparisonView]) -> str:
    """Name the latest comparison, if there is one."""
    if comparisons:
        return f"Gene networks: {name_call(by_call(comparisons)[0])}"
    return "Gene networks" if sum(len(subset.groups) for subset in study.subsets) > 1 else "Gene network"


def describe_data(study: StudyView) -> str:
    """Say how many cells, genes, groups and subsets were fitted."""
    subsets = study.subsets
    networks = [(subset, group) for subset in subsets for group in subset.groups]
    genes = {gene for subset, group in networks for gene in subset.fitted_genes(group)}
    parts = [
        counted(sum(subset.n_cells(group) for subset, group in networks), "cell"),
        counted(len(genes), "fitted gene"),
    ]
    if study.settings.groupby is not None:
        groups = {group for _, group in networks}
        parts.append(f"{counted(len(groups), 'group')} of {study.settings.groupby}")
    if study.settings.within is not None:
        parts.append(f"{counted(len(subsets), 'subset')} of {study.settings.within}")
    return listed(parts)
