"""What was studied, in a few words."""

from ..._results import ComparisonView, StudyView
from ..._words import counted, listed


def name_call(call: list[ComparisonView]) -> str:
    """Name the question of one call of ``tl.compare`` or ``tl.associate``."""
    first, groups = call[0], sorted({one.group for one in call})
    if first.term:
        return f"association with {first.term}"
    return f"{listed(groups) if len(groups) <= 3 else f'{len(groups)} groups'} against {first.reference}"


def default_title(study: StudyView, call_name: str | None) -> str:
    """Name the test that is shown, if there is one."""
    if call_name:
        return f"Gene networks: {call_name}"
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
