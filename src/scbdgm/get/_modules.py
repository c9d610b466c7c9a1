"""Modules as lists and tables."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._docs import STORED, documented
from .._messages import func
from .._types import Label
from ._edges import ONE_GROUP
from ._selection import stack


@documented(STORED)
def membership(
    adata: AnnData,
    group: Label | None = None,
    *,
    symbols: bool = False,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return the genes of each module, as the long table that decoupler takes.

    Parameters
    ----------
    {adata}
    group
        The group whose modules :func:`scbdgm.tl.modules` found. By default the modules that the latest
        :func:`scbdgm.tl.compare` tested or, if there are none, those of every group, with a ``group`` column.
    symbols
        Name the genes by the fit's ``gene_symbols``, as gene sets do, and not by ``var_names``.
    {within}
    {key}

    Returns
    -------
    A row per member, with the largest module and its strongest gene first:

    ``source``
        The module, named after its three leading genes.
    ``target``
        The gene.
    ``weight``
        Its correlation with the rest of the module, given the covariates. It is 1 for the members of given gene
        sets, and in a result stored in format 1.

    If the table has one set of modules, ``attrs["background"]`` lists the fitted genes. Test enrichment against
    those: against the whole genome, any choice of variable genes looks enriched.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> bd.tl.modules(adata)
    >>> members = bd.get.membership(adata)
    >>> list(members.columns)
    ['source', 'target', 'weight']
    >>> genes_by_module = members.groupby("source", sort=False)["target"].agg(list).to_dict()
    >>> background = members.attrs["background"]
    """
    chosen = _store.choose_modules(_store.read_study(adata, key), group, within)
    tables: dict[str | None, dict[str | None, pd.DataFrame]] = {}
    for found in chosen:
        genes, members = found.subset.labels if symbols else found.subset.names, found.membership
        table = members.assign(target=genes[members["gene"]])[["source", "target", "weight"]]
        tables.setdefault(found.subset.within, {})[found.group] = table
    table = stack({label: stack(by_group, "group") for label, by_group in tables.items()}, "within")
    if len(chosen) == 1:
        table.attrs["background"] = genes[chosen[0].background].tolist()
    return table


@documented(STORED, ONE_GROUP)
def modules(
    adata: AnnData, group: Label | None = None, *, within: Label | None = None, key: str = "bridge"
) -> dict[str, list[str]]:
    """Return the ``var_names`` of each module of :func:`scbdgm.tl.modules`, strongest first.

    The keys are the modules' numbers in ``var``, from ``"0"`` for the largest. :func:`membership` has the same
    modules in the same order, with their names.

    Parameters
    ----------
    {adata}
    {group}
    {within}
    {key}

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> bd.tl.modules(adata)
    >>> largest = bd.get.modules(adata)["0"]
    """
    subset = _store.read_subset(adata, key, within)
    network = subset.network(group)
    numbers = _store.read_module_numbers(adata, network)
    if numbers is None:
        raise ValueError(f"`var` has no modules for this network. Run {func('tl.modules')} first.")
    subset.present_genes()
    if network.membership is not None:
        weights = np.zeros(adata.n_vars + 1)  # a gene that is gone has position -1
        weights[subset.positions[network.membership["gene"]]] = network.membership["weight"]
        numbers = numbers.iloc[np.argsort(-weights[:-1], kind="stable")]
    return {str(name): list(members.index) for name, members in numbers.groupby(numbers, observed=True)}


def member_table(subset: _store.Subset, membership: pd.DataFrame | None) -> pd.DataFrame:
    """Return stored members as ``module``, ``gene`` and ``weight``, for plots and writers."""
    if membership is None:
        return pd.DataFrame(columns=["module", "gene", "weight"])
    modules, genes = membership["source"].to_numpy(object), subset.labels[membership["gene"]]
    return pd.DataFrame({"module": modules, "gene": genes, "weight": membership["weight"].to_numpy()})


def own_modules(subset: _store.Subset, group: str) -> pd.DataFrame | None:
    """Return the `member_table` of a group's modules, if ``tl.modules`` has run."""
    membership = _store.read_membership(subset, subset.network(group))
    return None if membership is None else member_table(subset, membership)


def compared_modules(subset: _store.Subset, comparison: _store.StoredComparison | None = None) -> pd.DataFrame | None:
    """Return the `member_table` of a comparison, by default the latest, if it looked for modules."""
    comparison = comparison or next((one for _, one in _store.latest_comparisons([subset])), None)
    return None if comparison is None or _store.is_format_1(comparison) else member_table(subset, comparison.membership)
