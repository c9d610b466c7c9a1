"""The networks of one cell type, or of all cells, to be drawn."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .. import _store, get
from .._messages import arg, some
from .._settings import Settings
from .._types import ComparisonKind, Label
from ..get._one_gene import gene_row
from ..get._tests import DEFAULT_FDR
from ..model.inference._direct import GENES_FOR_A_STATE
from ..model.inference._pairs import expected_discoveries
from ._comparison import ComparisonView
from ._modules import ModulesView

Returned = TypeVar("Returned")
_ALL_GROUPS = "all groups pooled"


@dataclass(frozen=True, eq=False)
class SubsetView:
    """Arrays by gene have a place for each gene that was asked for, fitted or not."""

    adata: AnnData
    key: str
    _study: _store.Study
    _stored: _store.Subset
    _overviews: dict[float, pd.DataFrame] = field(default_factory=dict, repr=False)

    @classmethod
    def open(cls, adata: AnnData, key: str, within: Label | None) -> SubsetView:
        """Read one subset; None will do if there is only one."""
        study = _store.read_study(adata, key)
        return cls(adata, key, study, study.subset(within))

    def pooled(self, group: Label | None = None) -> SubsetView:
        """Return a view whose only network is that of all groups together. A ``group`` is refused."""
        network = self._stored.network(group, pooled=True)
        stored = replace(self._stored, networks=[replace(network, group=network.group or _ALL_GROUPS)])
        return SubsetView(self.adata, self.key, self._study.with_subsets([stored]), stored)

    def require_pooled(self) -> None:
        """Say why there is no pooled network, if there is none."""
        self._stored.network(None, pooled=True)

    def read(self, function: Callable[..., Returned], *arguments: object, **options: object) -> Returned:
        """Call a function of ``get`` or ``pl`` on this subset."""
        with _store.already_read(self._study):
            return function(self.adata, *arguments, within=self.within, key=self.key, **options)

    def read_by_group(self, getter: Callable[..., pd.DataFrame], **options: object) -> dict[str, pd.DataFrame]:
        """Return each network's table. One call is much faster than one for each, since each unpacks the subset."""
        table = self.read(getter, **options)
        own = table.drop(columns=["within", "group"], errors="ignore")
        if not self.grouped:
            return {self.groups[0]: own}
        return {group: own[table["group"] == group].reset_index(drop=True) for group in self.groups}

    def overview(self, fdr: float) -> pd.DataFrame:
        """Return ``get.overview``, which is read once for all comparisons."""
        if fdr not in self._overviews:
            self._overviews[fdr] = self.read(get.overview, fdr=fdr)
        return self._overviews[fdr]

    @property
    def settings(self) -> Settings:
        """Those of the fit."""
        return self._stored.settings

    @property
    def within(self) -> str | None:
        """Its label, if the fit had ``within``."""
        return self._stored.within

    @property
    def place(self) -> str:
        """Names it at the end of a phrase."""
        return self._stored.place

    @property
    def grouped(self) -> bool:
        """Whether the fit had ``groupby``."""
        return self._stored.grouped

    @property
    def groups(self) -> list[str]:
        """The groups that have a network."""
        return self._stored.groups

    @property
    def labels(self) -> NDArray[np.object_]:
        """What tables call the genes."""
        return self._stored.labels

    @property
    def var_names(self) -> NDArray[np.object_]:
        """What ``var`` calls them."""
        return self._stored.names

    @property
    def positions(self) -> NDArray[np.int64]:
        """Where each now stands in ``var``, or -1."""
        return self._stored.positions

    @property
    def technical(self) -> pd.Series:
        """Each gene's kind, such as ``"ribosomal"``, or an empty string; by label."""
        return pd.Series(self._stored.genes["technical"].to_numpy(object), self.labels)

    @property
    def cell_counts(self) -> pd.DataFrame:
        """``n_cells`` by ``group`` and by the reason, if any, for which they were ``left_out``."""
        return self._stored.cells[["group", "left_out", "n_cells"]].astype({"group": object, "left_out": object})

    @property
    def state_caveat(self) -> str:
        """Says why an edge that is called direct may stand for the cells' state all the same, if it may."""
        state = self._stored.state
        if state is None:
            return "This fit did not test edges given the cells' state. Run tl.bridge again."
        if state.n_genes < GENES_FOR_A_STATE:
            return f"Only {state.n_genes} genes tell the cells' state, so a direct edge may stand for it too."
        return ""

    @property
    def has_state_test(self) -> bool:
        """Whether edges were tested given the cells' state."""
        return self._stored.state is not None

    @property
    def has_pooled_network(self) -> bool:
        """Whether `pooled` has one to give."""
        return self._stored.pooled_network is not None

    def find_gene(self, gene: object) -> str:
        """Return a gene's label, or say why the fit lacks it."""
        return self.labels[gene_row(self.adata, self._stored, gene)]

    def find_genes(self, genes: Iterable[object]) -> NDArray[np.int64]:
        """Return the places of some genes, by label or else by name; -1 if there is none."""
        return self._stored.find_genes(genes)

    def find_group(self, group: Label | None) -> str:
        """Return a group's label, or say which there are. None will do if there is only one."""
        return self._stored.network(group).group

    def n_cells(self, group: str) -> int:
        """Return how many cells a group's network has."""
        return int(self._stored.network(group).n_cells)

    def fitted_genes(self, group: str) -> NDArray[np.object_]:
        """Return the labels of the genes in a group's network."""
        return self.labels[self._stored.network(group).fitted]

    def share_scale(self, groups: Sequence[str]) -> bool:
        """Tell whether a weight means the same in all these groups."""
        first, *others = map(self._stored.network, groups)
        return all(map(first.shares_scale_with, others))

    def pair_estimates(self, group: str, pairs: pd.DataFrame) -> pd.DataFrame:
        """Return the ``estimate`` and ``se`` of ``get.pairs`` for those of some pairs that the group has."""
        estimate, se = self._stored.network(group).estimates_of(
            *map(self.find_genes, (pairs["gene_a"], pairs["gene_b"]))
        )
        return pairs[["gene_a", "gene_b"]].assign(estimate=estimate, se=se).dropna()

    def edges_expected(self, group: str, n_cells: int, fdr: float) -> int:
        """Return about how many significant edges a group would have with only so many of its cells."""
        network = self._stored.network(group)
        z = network.pair_estimate / network.pair_se
        expected, with_all = (expected_discoveries(z, share, fdr) for share in (n_cells / network.n_cells, 1))
        # Not every significant pair is an edge.
        return round(np.sum(network.edges["padj"] <= fdr) * min(expected / max(with_all, 1), 1))

    def own_modules(self, group: str) -> ModulesView | None:
        """Return a group's modules, if ``tl.modules`` has run."""
        return ModulesView.of(self._stored.network(group).modules, self.adata.var_names)

    def tested_modules(self) -> ModulesView | None:
        """Return the modules of the latest comparison, if there is one."""
        return next((one.modules for one in self.comparisons()), None)

    def all_comparisons(self, fdr: float) -> list[ComparisonView]:
        """Return every stored comparison, the oldest first."""
        return [ComparisonView(self, one, fdr) for one in self._stored.comparisons]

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
        wanted = group, reference, unit, term
        found = _store.latest_comparisons([self._stored], *wanted, kind=kind, required=required)
        return [ComparisonView(self, one, fdr) for _, one in found]

    def comparison(
        self,
        group: Label | None,
        reference: Label | None,
        unit: str | None,
        fdr: float | None,
        term: str | None = None,
        *,
        kind: ComparisonKind = "any",
    ) -> ComparisonView:
        """Return the one latest comparison that has all the given properties."""
        found = self.comparisons(group, reference, unit, term, fdr=fdr, kind=kind, required=True)  # type: ignore[arg-type]
        if len(found) > 1:
            raise ValueError(
                f"Name one {arg('group')}. The compared ones are: {some((one.group for one in found), 30)}."
            )
        return found[0]
