"""What a stored result contains, as plain values: what plots, writers and the command need beside the tables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .. import _store
from .._types import Label, Unit
from ._joint import find_gene, gene_positions

Table = TypeVar("Table")


@dataclass(frozen=True)
class Comparison:
    """Names a stored comparison."""

    group: str
    reference: str
    unit: Unit
    paired: bool
    scope: str
    call: int  # comparisons of one call share this number
    tests_genes: bool  # a format-1 comparison tested pairs only
    has_gene_sets: bool  # given ones, in place of modules that were found
    share_of_counts_kept: float  # by the sample that was thinned most


class Fit:
    """The networks of one set of cells: a whole result, or one level of ``within``.

    Attributes
    ----------
    within
        The level, or None.
    params
        The settings of ``tl.bridge``; one that was None is absent.
    groups, grouped
        The groups that have a network, and whether the fit had ``groupby``.
    labels, names
        What tables call the genes, and their ``var_names``.
    comparisons
        The oldest first.
    """

    def __init__(self, adata: AnnData, key: str, result: _store.Result) -> None:
        self.adata, self.key, self._result = adata, key, result
        self.within, self.params, self.grouped = result.within, result.params, result.grouped
        self.labels, self.names = result.labels, result.names
        self.groups = [network.group for network in result.networks]
        self.comparisons = [_named(one) for one in result.comparisons]

    def read(self, getter: Callable[..., Table], *arguments: object, **options: object) -> Table:
        """Call a function of ``get`` on this fit."""
        return getter(self.adata, *arguments, within=self.within, key=self.key, **options)

    def group(self, group: Label | None) -> str:
        """Return a group's label as it is stored, or say which there are; None will do if there is only one."""
        return self._result.network(group).group

    def gene(self, gene: object) -> str:
        """Return a gene's label, given that or its name, or say which come close."""
        return self.labels[find_gene(self._result, gene)]

    def find_genes(self, genes: Iterable[object]) -> NDArray[np.int64]:
        """Return where genes stand in ``labels``, by label or else by name; -1 if nowhere."""
        return gene_positions(self._result, list(genes))

    def var_positions(self) -> NDArray[np.int64]:
        """Return where each gene now stands in ``adata.var``, or -1."""
        return self._result.positions(self.adata)

    def share_scale(self, groups: Iterable[str]) -> bool:
        """Tell whether a weight means the same in all these groups."""
        first, *others = map(self._result.network, groups)
        return all(map(first.shares_scale_with, others))

    def cross_validated(self) -> bool:
        """Tell whether ``get.cv`` has a curve."""
        return self._result.networks[0].cv is not None

    def own_modules(self, group: str) -> pd.DataFrame | None:
        """Return a group's modules from ``tl.modules``, as ``module``, ``gene`` and ``weight``, if it has run."""
        membership = _store.read_membership(self.adata, self._result, self._result.network(group))
        return None if membership is None else self._labelled(membership)

    def tested_modules(self, comparison: Comparison | None = None) -> pd.DataFrame | None:
        """Return the modules that a comparison tested, by default the latest, if it has that test."""
        if comparison is None and not self.comparisons:
            return None
        stored = self._result.comparisons[-1 if comparison is None else self.comparisons.index(comparison)]
        if stored.membership is None:
            return pd.DataFrame(columns=["module", "gene", "weight"]) if stored.has_gene_tests else None
        return self._labelled(stored.membership)

    def _labelled(self, membership: pd.DataFrame) -> pd.DataFrame:
        modules, genes = membership["source"].to_numpy(object), self.labels[membership["gene"]]
        return pd.DataFrame({"module": modules, "gene": genes, "weight": membership["weight"].to_numpy()})

    def cells(self) -> pd.DataFrame:
        """Return ``n_cells`` by ``group`` and by the reason why they were ``left_out``, which is empty if used."""
        return self._result.cells[["group", "left_out", "n_cells"]].astype({"group": object, "left_out": object})


@dataclass(frozen=True)
class Catalog:
    """All that is stored under one key."""

    params: dict[str, Any]
    fits: list[Fit]  # one for each level of `within`, or else one
    unfitted: dict[str, str]  # the levels without a fit, with the reason
    read: Callable[..., Any]  # calls a function of `get` on all these levels


def result_keys(adata: AnnData) -> list[str]:
    """Return the keys of ``uns`` that hold a result."""
    return [key for key, value in adata.uns.items() if _store.is_result(value)]


def open_catalog(adata: AnnData, key: str, within: Label | None = None) -> Catalog:
    """Return the contents of the result under ``key``, or of one of its levels, or say why there is none."""
    study = _store.read_study(adata, key)
    fits = [Fit(adata, key, result) for result in study.select(within)]
    unfitted = [] if within is not None or study.unfitted is None else study.unfitted[["within", "reason"]].to_numpy()

    def read(getter: Callable[..., Table], **options: object) -> Table:
        return getter(adata, within=within, key=key, **options)

    return Catalog(study.params, fits, dict(unfitted), read)


def open_fit(adata: AnnData, key: str, within: Label | None = None) -> Fit:
    """Return one level's fit; None will do if there is only one."""
    return Fit(adata, key, _store.read(adata, key, within))


def _named(stored: _store.StoredComparison) -> Comparison:
    return Comparison(
        group=stored.group,
        reference=stored.reference,
        unit=cast(Unit, stored.unit),
        paired=bool(stored.paired),
        scope=stored.scope,
        call=int(stored.call),
        tests_genes=stored.has_gene_tests,
        # The weights of found modules are correlations.
        has_gene_sets=stored.membership is not None and bool((stored.membership["weight"] == 1).all()),
        share_of_counts_kept=float(np.min(stored.samples.get("share_of_counts_kept", 1.0))),
    )
