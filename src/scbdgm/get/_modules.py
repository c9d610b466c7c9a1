"""Modules as lists and tables."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import as_names
from .._docs import STORED, documented
from .._messages import func
from .._types import Label
from ._edges import ONE_GROUP
from ._selection import stack

_COLLECTIONS = ("HALLMARK", "REACTOME", "KEGG", "GOBP", "WP")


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
        Its correlation with the rest of the module, given the covariates. Given gene sets keep their own
        weights, or have 1, as a result stored in format 1 does.
    ``technical``
        Why the module may not be biology: ``"mitochondrial"``, ``"ribosomal"``, ``"haemoglobin"``,
        ``"dissociation stress"``, ``"isotype control"``, or ``"few cells"`` for a network's module that a few cells
        carry, as doublets do.
    ``label``, ``label_padj``
        After :func:`scbdgm.tl.label_modules`: its best enriched gene set, if any, and that test.

    A comparison has one set of modules, which is repeated for each subset of ``within``: name one to get it once.
    If the table has one set of modules, ``attrs["background"]`` lists the fitted genes. Test enrichment against
    those: against the whole genome, any choice of variable genes looks enriched.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> bd.tl.modules(adata)
    >>> members = bd.get.membership(adata)
    >>> list(members.columns)
    ['source', 'target', 'weight', 'technical']
    >>> genes_by_module = members.groupby("source", sort=False)["target"].agg(list).to_dict()
    >>> background = members.attrs["background"]
    """
    chosen = _store.choose_modules(_store.read_study(adata, key), group, within)
    tables: dict[str | None, dict[str | None, pd.DataFrame]] = {}
    for subset, label, found in chosen:
        subset.present_genes()
        present = found.genes["name"].isin(as_names(adata.var_names)).to_numpy()
        genes, members = found.genes["label" if symbols else "name"].to_numpy(object), found.members
        members = members[present[members["gene"]]].astype({"source": object})
        table = members.assign(target=genes[members["gene"]])[["source", "target", "weight"]]
        tables.setdefault(subset.within, {})[label] = table.join(
            about_modules(found).drop(columns="n_listed"), on="source"
        )
    table = stack({label: stack(by_group, "group") for label, by_group in tables.items()}, "within")
    if len({found for *_, found in chosen}) == 1:
        table.attrs["background"] = genes[found.genes["fitted"] & present].tolist()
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
    # A renamed gene keeps its number in `var`, but is missing from every other table.
    numbers = numbers.where(np.isin(np.arange(adata.n_vars), subset.positions[subset.present_genes()]))
    if network.modules is not None:
        weights = np.zeros(adata.n_vars + 1)  # a gene that is gone has position -1
        weights[subset.positions[network.modules.members["gene"]]] = network.modules.members["weight"]
        numbers = numbers.iloc[np.argsort(-weights[:-1], kind="stable")]
    return {str(name): list(members.index) for name, members in numbers.groupby(numbers, observed=True)}


def about_modules(modules: _store.Modules) -> pd.DataFrame:
    """Return what is known of each module, by name."""
    about = modules.about.drop(columns="source").set_axis(modules.names)
    return about.astype(dict.fromkeys(about.columns.intersection(["technical", "label"]), object))


def member_table(modules: _store.Modules | None) -> pd.DataFrame:
    """Return the members as ``module``, ``gene`` and ``weight``, for plots and writers."""
    if modules is None:
        return pd.DataFrame(columns=["module", "gene", "weight"])
    members, labels = modules.members, modules.genes["label"].to_numpy(object)
    names, weights = members["source"].to_numpy(object), members["weight"].to_numpy()
    return pd.DataFrame({"module": names, "gene": labels[members["gene"]], "weight": weights})


def module_notes(about: pd.DataFrame) -> list[str]:
    """Describe the module of each row by its ``technical`` kind, or else by any ``label``."""
    labels = about["label"] if "label" in about else [""] * len(about)
    return [
        f"technical: {kind}" if kind else _readable(label)
        for kind, label in zip(about["technical"], labels, strict=True)
    ]


def module_titles(about: pd.DataFrame) -> dict[str, str]:
    """Name each module of a table's index with what `module_notes` says of it."""
    notes = zip(about.index, module_notes(about), strict=True)
    return {name: f"{name} ({note})" if note else name for name, note in notes}


def _readable(label: str) -> str:
    """Write "HALLMARK_E2F_TARGETS" as "e2f targets": a picture has no room for the collection."""
    collection, _, words = label.partition("_")
    return words.replace("_", " ").lower() if collection in _COLLECTIONS else label
