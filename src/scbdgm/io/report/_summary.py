"""What was studied, in a few words."""

from dataclasses import dataclass

import pandas as pd

from ... import get
from ..._store import StoredComparison, Study, Subset
from ...pl._style import counted, listed


@dataclass(frozen=True, eq=False)
class Compared:
    """A stored comparison, with its subset and its row of ``get.overview``."""

    subset: Subset
    stored: StoredComparison
    summary: pd.Series

    @property
    def question(self) -> str:
        """Names what was tested, in whichever subset."""
        return self.stored.term or f"{self.stored.group} against {self.stored.reference}"


def read_comparisons(study: Study, fdr: float) -> tuple[list[Compared], pd.DataFrame]:
    """Return all comparisons, the latest call first, and the rows of ``get.overview`` that have no test."""
    by_identity: dict[tuple, tuple[Subset, StoredComparison]] = {
        (subset.within, one.term, one.group, one.reference, one.unit): (subset, one)
        for subset in study.select()
        for one in subset.comparisons
    }
    if not by_identity:
        return [], pd.DataFrame()
    overview = study.read(get.overview, fdr=fdr)
    comparisons = []
    for _, row in overview[overview["skipped"] == ""].iterrows():
        identity = row.reindex(["within", "term", "group", "reference", "unit"])
        comparisons.append(Compared(*by_identity[tuple(None if pd.isna(part) else part for part in identity)], row))
    return comparisons, overview[overview["skipped"] != ""]


def by_call(comparisons: list[Compared]) -> list[list[Compared]]:
    """Gather the comparisons that share a false discovery rate."""
    calls: dict[int, list[Compared]] = {}
    for one in comparisons:
        calls.setdefault(one.stored.call, []).append(one)
    return list(calls.values())


def name_call(call: list[Compared]) -> str:
    """Name the question of one call of ``tl.compare`` or ``tl.associate``."""
    first, groups = call[0].stored, sorted({one.stored.group for one in call})
    if first.term:
        return f"association with {first.term}"
    return f"{listed(groups) if len(groups) <= 3 else f'{len(groups)} groups'} against {first.reference}"


def default_title(study: Study, comparisons: list[Compared]) -> str:
    """Name the latest comparison, if there is one."""
    if comparisons:
        return f"Gene networks: {name_call(by_call(comparisons)[0])}"
    return "Gene networks" if sum(len(subset.groups) for subset in study.select()) > 1 else "Gene network"


def describe_data(study: Study) -> str:
    """Say how many cells, genes, groups and subsets were fitted."""
    subsets = study.select()
    networks = [(subset, network) for subset in subsets for network in subset.networks]
    genes = {gene for subset, network in networks for gene in subset.labels[network.fitted]}
    parts = [counted(sum(network.n_cells for _, network in networks), "cell"), counted(len(genes), "fitted gene")]
    if study.settings.groupby is not None:
        groups = {network.group for _, network in networks}
        parts.append(f"{counted(len(groups), 'group')} of {study.settings.groupby}")
    if study.settings.within is not None:
        parts.append(f"{counted(len(subsets), 'subset')} of {study.settings.within}")
    return listed(parts)
