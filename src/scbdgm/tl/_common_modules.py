"""The modules of a comparison: found in all its groups together, or given as gene sets."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from .. import _store
from .._checks import as_label
from .._messages import arg, some, warn
from .._parallel._runner import Runner
from .._samples._matching import prepared_covariates
from .._samples._residual_levels import ResidualLevels, as_correlation
from .._types import GeneSets
from ..model.inference._modules import find_modules, name_modules
from ..pp._reload import ReloadedGroup

MIN_SET_SIZE = 3


def common_modules(
    obs: pd.DataFrame, subset: _store.Subset, groups: Sequence[ReloadedGroup], runner: Runner
) -> pd.DataFrame:
    """Find modules in the correlations within groups, pooled. Which group a cell is in favours no module."""
    products, n_cells = np.zeros((len(subset.labels),) * 2), 0
    for group in sorted(groups, key=lambda group: group.label):
        covariates = prepared_covariates(obs, group, group.depth, subset.settings)
        levels = ResidualLevels.fit(group.levels, None, covariates, np.zeros(len(group.cells), np.int64))
        products += levels.products([np.arange(len(group.cells))], runner)[0]
        n_cells += len(group.cells) - covariates.shape[1]
    n_detected = np.sum([group.levels.getnnz(axis=0) for group in groups], axis=0)
    detected = n_detected / sum(len(group.cells) for group in groups)
    return name_modules(find_modules(as_correlation(products)[0], n_cells, detected=detected), subset.labels)


def as_gene_sets(gene_sets: GeneSets) -> pd.DataFrame:
    """Return a dict of lists or a long table as ``source`` and ``target``, both as text."""
    if isinstance(gene_sets, pd.DataFrame) and {"source", "target"} <= set(gene_sets.columns):
        rows = gene_sets[["source", "target"]].dropna().to_numpy().tolist()
    elif isinstance(gene_sets, Mapping) and all(_is_list(genes) for genes in gene_sets.values()):
        rows = [[name, gene] for name, genes in gene_sets.items() for gene in genes]
    else:
        raise TypeError(
            f"{arg('gene_sets')} must be a dict with a list of genes for each name, or a table with the columns "
            "'source' (the set) and 'target' (the gene)."
        )
    return pd.DataFrame([[as_label(name), str(gene)] for name, gene in rows], columns=["source", "target"])


def match_gene_sets(gene_sets: pd.DataFrame, subsets: Sequence[_store.Subset]) -> list[pd.DataFrame]:
    """Return each subset's membership: the sets that have enough of its genes."""
    memberships = []
    for subset in subsets:
        found = (
            gene_sets.assign(gene=subset.find_genes(gene_sets["target"]))
            .query("gene >= 0")
            .drop_duplicates(["source", "gene"])
        )
        large = found[found.groupby("source")["gene"].transform("size") >= MIN_SET_SIZE]
        memberships.append(large[["source", "gene"]].astype({"gene": np.int64}).assign(weight=1.0))
    used = {name for membership in memberships for name in membership["source"]}
    if not used:
        raise ValueError(
            f"No gene set has {MIN_SET_SIZE} of the fitted genes. The sets hold names like "
            f"{some(gene_sets['target'][:3]) or 'none'}, and the fit {some(subsets[0].labels[:3])}. Use the same "
            f"kind of names, or fit the sets' genes with {arg('genes')}."
        )
    if unused := [name for name in gene_sets["source"].unique() if name not in used]:
        warn(
            f"{len(unused):,} gene sets have fewer than {MIN_SET_SIZE} fitted genes and are not tested: {some(unused)}."
        )
    return memberships


def _is_list(genes: object) -> bool:
    return isinstance(genes, Iterable) and not isinstance(genes, str)
