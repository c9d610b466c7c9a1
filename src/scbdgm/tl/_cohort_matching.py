"""Matches the genes, cell types and columns of a discovery with those of a second cohort."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import as_label, as_names
from .._input._columns import as_labels, column
from .._messages import arg, some
from .._store import Study, Subset
from .._words import counted
from ..pp._genes import gene_labels
from ._gene_sets import find_genes


@dataclass(frozen=True)
class Matching:
    """What a second cohort has of a discovery."""

    positions: pd.Series  # in its `var`, or -1; by the discovery's `var_names`
    subsets: dict[Subset, str | None]  # its label of `within` for each subset that it has
    columns: dict[str, str | None]  # `groupby`, `within` and `sample_key`
    labels: Mapping[str, str]
    notes: list[str]  # what was matched, and what was not

    @classmethod
    def of(
        cls,
        obs: pd.DataFrame,
        var: pd.DataFrame,
        study: Study,
        discovery_var: pd.DataFrame,
        labels: Mapping[Any, Any] | None,
        columns: Mapping[str, str | None],
        gene_symbols: str | None,
    ) -> Matching:
        """Match, or say why nothing could be replicated. A column that is None defaults to the discovery's."""
        if labels is not None and not isinstance(labels, Mapping):
            raise TypeError(f"{arg('labels')} must be a dict from the discovery's labels to those of this cohort.")
        renamed = {as_label(old): as_label(new) for old, new in (labels or {}).items()}
        known = {*study.subsets, *study.unfitted, *(group for one in study.select() for group in one.groups)}
        if unknown := [label for label in renamed if label not in known]:
            raise ValueError(
                f"{arg('labels')} starts from the discovery's groups and subsets, and it has no {some(unknown)}. "
                f"It has: {some(sorted(filter(None, known)), 30)}."
            )
        chosen, notes = _choose_columns(obs, study, columns)
        subsets = _match_subsets(obs, study, chosen["within"], renamed)
        if absent := [subset.within for subset in study.select() if subset not in subsets]:
            notes.append(f"This cohort has no cells for {some(absent, 30)}.")
        genes = _all_genes(list(subsets))
        positions = _match_genes(genes, discovery_var, var, gene_labels(var, gene_symbols))
        missing = genes["label"][positions.to_numpy() < 0]
        found = f"Of the discovery's {counted(len(genes), 'gene')}, this cohort has {len(genes) - len(missing):,}"
        notes.insert(0, found + (f"; it lacks {some(missing)}." if len(missing) else "."))
        return cls(positions, subsets, chosen, renamed, notes)

    def label(self, of_discovery: str) -> str:
        """Return this cohort's name for a group."""
        return self.labels.get(of_discovery, of_discovery)

    def positions_of(self, names: Sequence[str] | NDArray | pd.Series) -> NDArray[np.int64]:
        """Return where some of the discovery's genes stand in this cohort's ``var``, or -1."""
        return self.positions.reindex(np.asarray(names, object), fill_value=-1).to_numpy()

    def rows_in(self, subset: Subset, own: Subset) -> NDArray[np.int64]:
        """Return for each gene of a discovery's ``subset`` its row in this cohort's ``own`` one, or -1."""
        return pd.Index(own.positions).get_indexer(self.positions_of(subset.names))

    def genes_by_subset(self) -> dict[str | None, NDArray[np.int64]]:
        """Return the positions of the genes to fit for each of this cohort's labels."""
        genes: dict[str | None, NDArray[np.int64]] = {}
        for subset, label in self.subsets.items():
            positions = self.positions_of(subset.names)
            genes[label] = np.union1d(genes.get(label, positions[:0]), positions[positions >= 0])
        return genes


def _choose_columns(
    obs: pd.DataFrame, study: Study, given: Mapping[str, str | None]
) -> tuple[dict[str, str | None], list[str]]:
    chosen, notes = dict(given), []
    for argument, name in given.items():
        if name is not None:
            column(obs, name, argument)
        elif (name := getattr(study.settings, argument)) in obs:
            chosen[argument] = name
        elif name is not None:
            notes.append(f"This cohort has no column {name!r}, so it goes without {arg(argument)}.")
    if chosen["within"] is not None and study.settings.within is None:
        raise ValueError(f"The discovery has no {arg('within')}. Choose this cohort's cells with {arg('mask_obs')}.")
    return chosen, notes


def _match_subsets(
    obs: pd.DataFrame, study: Study, within: str | None, renamed: Mapping[str, str]
) -> dict[Subset, str | None]:
    subsets = study.select()
    if within is None:
        if len(subsets) > 1:
            raise ValueError(
                f"The discovery was fitted within {study.settings.within!r}, and this cohort has no such column. "
                f"Name its own with {arg('within')}."
            )
        return {subsets[0]: None}
    present = set(as_labels(obs[within]).dropna())
    matched = {one: label for one in subsets if (label := renamed.get(str(one.within), one.within)) in present}
    if not matched:
        raise ValueError(
            f"None of the discovery's subsets ({some(study.subsets, 12)}) is among this cohort's "
            f"({some(sorted(present), 12)}). Map them with {arg('labels')}."
        )
    return dict(matched)


def _all_genes(subsets: Sequence[Subset]) -> pd.DataFrame:
    """Return the ``name`` and ``label`` of the fitted genes, and of the modules' members."""
    modules = dict.fromkeys(one.modules for subset in subsets for one in subset.records if one.modules is not None)
    tables = [subset.genes for subset in subsets] + [one.genes.iloc[one.members["gene"].unique()] for one in modules]
    return pd.concat([table[["name", "label"]].astype(object) for table in tables]).drop_duplicates("name")


def _match_genes(genes: pd.DataFrame, discovery_var: pd.DataFrame, var: pd.DataFrame, labels: NDArray) -> pd.Series:
    """Find the genes by name or else by whatever else the discovery calls them, such as ids or symbols."""
    about = discovery_var.set_axis(as_names(discovery_var.index)).select_dtypes(exclude=["number", "bool"])
    about = about[~about.index.duplicated()].astype(object).reindex(genes["name"])
    best = np.full(len(genes), -1)
    # A column such as the chromosome names no gene.
    others = [names for _, names in about.items() if names.nunique() > len(names) / 2]
    for names in (genes["name"], genes["label"], *others):
        if np.mean(best >= 0) <= 0.5:
            found = pd.Series(find_genes(pd.Series(as_names(names)), var, labels))
            found = found.mask(found.duplicated(), -1).to_numpy()
            best = found if np.sum(found >= 0) > np.sum(best >= 0) else best
    if np.sum(best >= 0) < 2:
        raise ValueError(
            f"This cohort has none of the discovery's genes, which are named like {some(genes['name'][:3])}; its own "
            f"are named like {some(labels[:3])}. Put the same kind of names in a column of either `var`."
        )
    return pd.Series(best, genes["name"].to_numpy(object))
