"""What a stored result contains, as plain values: what plots, writers and the command need beside the tables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .. import _store
from .._types import Label
from ._joint import find_gene, gene_positions

Table = TypeVar("Table")


@dataclass(frozen=True)
class Comparison:
    """Names a stored comparison."""

    group: str
    reference: str
    unit: str
    paired: bool
    scope: str
    call: int  # comparisons of one call share this number
    tests_genes: bool  # a format-1 comparison tested pairs only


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
        self.comparisons = [
            Comparison(one.group, one.reference, one.unit, bool(one.paired), one.scope, one.call, "z" in one.genes)
            for one in result.comparisons
        ]

    def read(self, getter: Callable[..., Table], *arguments: object, **options: object) -> Table:
        """Call a function of ``get`` on this fit."""
        level = {} if self.within is None else {"within": self.within}
        return getter(self.adata, *arguments, key=self.key, **level, **options)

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

    def cells(self) -> pd.DataFrame:
        """Return ``n_cells`` by ``group`` and by the reason why they were ``left_out``, which is empty if used."""
        return self._result.cells[["group", "left_out", "n_cells"]].astype({"group": object, "left_out": object})


@dataclass(frozen=True)
class Catalog:
    """All that is stored under one key."""

    params: dict[str, Any]
    fits: list[Fit]  # one for each level of `within`, or else one
    unfitted: dict[str, str]  # the levels without a fit, with the reason


def result_keys(adata: AnnData) -> list[str]:
    """Return the keys of ``uns`` that hold a result."""
    return [key for key, value in adata.uns.items() if _store.is_result(value)]


def open_catalog(adata: AnnData, key: str, within: Label | None = None) -> Catalog:
    """Return the contents of the result under ``key``, or of one of its levels, or say why there is none."""
    study = _store.read_study(adata, key)
    fits = [Fit(adata, key, result) for result in study.select(within)]
    if within is not None or study.unfitted is None:
        return Catalog(study.params, fits, {})
    return Catalog(study.params, fits, dict(study.unfitted[["within", "reason"]].to_numpy()))


def open_fit(adata: AnnData, key: str, within: Label | None = None) -> Fit:
    """Return one level's fit; None will do if there is only one."""
    return Fit(adata, key, _store.read(adata, key, within))
