"""A whole result, to be drawn."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .. import _store
from .._input._rows import read_samples
from .._messages import some
from .._settings import Settings
from .._types import ComparisonKind, Label
from ..get._one_gene import fitted_label
from ..get._tests import DEFAULT_FDR
from ..pp._reload import FittedCells
from ._comparison import ComparisonView
from ._subset import SubsetView

Returned = TypeVar("Returned")


@dataclass(frozen=True, eq=False)
class StudyView:
    """All subsets of a fit, or the one that ``within`` names."""

    adata: AnnData
    key: str
    within: str | None
    settings: Settings
    subsets: list[SubsetView]
    unfitted: Mapping[str, str]  # the labels of `within` without a fit, with the reason

    @classmethod
    def open(cls, adata: AnnData, key: str, within: Label | None = None) -> StudyView:
        """Read a result, and say where ``adata`` has changed since."""
        study = _store.read_study(adata, key)
        subsets = [SubsetView(adata, key, study, subset) for subset in study.select(within)]
        if within is None:
            return cls(adata, key, None, study.settings, subsets, study.unfitted)
        return cls(adata, key, subsets[0].within, study.settings, subsets, {})

    def read(self, function: Callable[..., Returned], **options: object) -> Returned:
        """Call a function of ``get`` or ``pl`` on these subsets."""
        with _store.already_read(self.subsets[0]._study):
            return function(self.adata, within=self.within, key=self.key, **options)

    def state_caveats(self) -> list[str]:
        """Return each ``state_caveat``, with the subsets that it is of unless it is of all."""
        places: dict[str, list[str | None]] = {}
        for subset in self.subsets:
            places.setdefault(subset.state_caveat, []).append(subset.within)
        if len(places) == 1:
            return list(filter(None, places))
        return [f"{some(labels)}: {caveat}" for caveat, labels in places.items() if caveat]

    def find_gene(self, gene: object) -> str:
        """Return the label of a gene that some network has, or say why none has it."""
        return fitted_label(self.adata, [subset._stored for subset in self.subsets], gene)

    def comparisons(
        self,
        group: Label | None = None,
        reference: Label | None = None,
        unit: str | None = None,
        term: str | None = None,
        *,
        fdr: float = DEFAULT_FDR,
        kind: ComparisonKind = "any",
        required: bool = False,
    ) -> list[ComparisonView]:
        """Return those with all the given properties, of the latest call that has any. See `latest_comparisons`."""
        views = {subset._stored: subset for subset in self.subsets}
        wanted = group, reference, unit, term
        found = _store.latest_comparisons(list(views), *wanted, kind=kind, required=required)
        return [ComparisonView(views[subset], one, fdr) for subset, one in found]

    def calls(self, fdr: float) -> list[list[ComparisonView]]:
        """Return the comparisons of each call, the latest call first, and within it the clearest difference first."""
        comparisons = [one for subset in self.subsets for one in subset.all_comparisons(fdr)]
        calls: dict[int, list[ComparisonView]] = {}
        for one in sorted(
            comparisons, key=lambda one: (-one.call, 1 if one._stored.pval is None else one._stored.pval)
        ):
            calls.setdefault(one.call, []).append(one)
        return list(calls.values())

    def skipped(self, call: list[ComparisonView]) -> pd.DataFrame:
        """Return the rows of ``get.overview`` that one call asked for, and could not test."""
        first = call[0]
        rows = [
            (subset.within, one.group, one.reason)
            for subset in self.subsets
            for one in subset._stored.uncompared
            if one.call == first.call
        ]
        groups = [first.group] if first.term else dict.fromkeys(one.group for one in call)
        rows += [(label, group, reason) for group in groups for label, reason in self.unfitted.items()]
        table = pd.DataFrame(rows, columns=["within", "group", "skipped"])
        table = table.assign(term=first.term, reference=first.reference, unit=first.unit)
        return table.drop(columns=["within"] * (self.settings.within is None) + ["term"] * (first.term is None))

    def detected_shares(self) -> list[NDArray[np.float64]] | None:
        """Return for each subset its groups x the genes of ``var``: the share of cells with each.

        That is None if the cells and counts are no longer those of the fit.
        """
        try:
            cells = FittedCells.of(self.adata, self.key, self.settings)
            return [_shares(subset._stored, cells) for subset in self.subsets]
        except ValueError:
            return None


def _shares(subset: _store.Subset, cells: FittedCells) -> NDArray[np.float64]:
    """Count in a sample of cells, as `select_genes` does."""
    groups = cells.by_network(subset, subset.networks)
    counts = cells.counts.of(np.isin(np.arange(len(cells.used)), np.concatenate(groups)))
    shares = [
        np.bincount(rows.indices[rows.data > 0.5], minlength=rows.shape[1]) / rows.shape[0]
        for rows, _ in read_samples(counts, groups, cells.depth, cells.obs.index)
    ]
    return np.where(counts.columns >= 0, np.array(shares)[:, counts.columns], 0)
