"""A network as tables, a matrix and a graph."""

from collections.abc import Callable
from typing import Literal

import networkx as nx
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import _store
from .._checks import check_choice
from .._docs import STORED, documented
from .._messages import arg, func
from .._store import select_rows
from .._types import Evidence, Label
from ..model.inference._direct import EVIDENCE, given_state
from ..model.inference._edge_tests import EVIDENCE_BEFORE_STATE, by_score, pair_columns
from ..model.inference._pairs import benjamini_hochberg, wald_columns
from ._one_gene import fitted_label
from ._selection import all_pairs, by_network, labelled, sum_by_gene

ONE_GROUP = {"group": "One of the groups of ``groupby``; needed if there are several."}
POOLED = {
    "pooled": "Take the network of all groups together, each with its own means. It has more cells, and so more edges."
}
_ONE_GENE = {"gene": "Keep only this gene's rows, in which it is ``gene_a`` or ``gene_b``. ``padj`` stays that of all."}


@documented(STORED, _ONE_GENE, POOLED)
def edges(
    adata: AnnData,
    group: Label | None = None,
    *,
    pooled: bool = False,
    gene: str | None = None,
    fdr: float | None = None,
    evidence: Evidence | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return the selected edges, strongest first.

    ``score`` says how strongly two genes are tied, and ``padj`` whether they are, given the other fitted genes.
    Most such edges stand for the cells' state, and ``evidence`` tells those from the few that are direct. Neither kind
    shows regulation. A negative edge is mostly one pair, picked by chance, from two opposed programs.

    Parameters
    ----------
    {adata}
    {group}
    {pooled}
    {gene}
    {fdr}
    {evidence}
    {within}
    {key}

    Returns
    -------
    A row per edge, by decreasing ``score``:

    ``gene_a``, ``gene_b``
        The two genes.
    ``weight``
        The penalised weight, as in ``varp``.
    ``estimate``, ``se``, ``z``, ``pval``
        The weight without the penalty's bias, and its test against zero.
    ``padj``
        The false discovery rate over all pairs of the group's genes. A pair counts for more if its two genes
        share neighbours, and ``padj_bh`` is the plain Benjamini-Hochberg value, which treats all pairs alike.
    ``correlation``
        Of the two genes' ``log(1 + level)``, given the covariates but not the other genes.
    ``score``
        The size of their partial correlation under a ridge penalty; the sign is that of ``estimate``.
    ``evidence``
        ``"direct"`` if ``padj`` and ``padj_direct`` are both at most 0.05, and ``"state"`` if only ``padj`` is.
        ``"shared"`` if ``padj`` is not, but the genes are clearly correlated: they move together with others, as in a
        family, and the test cannot single out this pair. Else ``"weak"``.
    ``pval_direct``, ``padj_direct``
        The test given the cells' state, which is read from the AnnData's variable genes, fitted or not. It is 1 where
        the state leaves a tie of the other sign. Where the cells have no state, these are ``pval`` and ``padj``.
    ``via``
        For a ``"state"`` edge, three leading genes of the latent factor that explains most of it.
    ``donors_agreeing``, ``donor_share``, ``carried_by``
        With ``sample_key``: the share of the informative donors in whom it has this sign; the most of it that goes
        with any one donor; and whether ``"one donor"`` makes a third of it, or it rests on ``"few cells"``.

    A result of an earlier release has the columns that it had, and its ``"direct"`` only means significant.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> edges = bd.get.edges(adata, fdr=0.05)
    >>> direct = bd.get.edges(adata, evidence="direct")
    >>> by_factor = edges.query("evidence == 'state'")["via"].value_counts()
    """

    def tabulate(subset: _store.Subset, network: _store.StoredNetwork) -> pd.DataFrame:
        return labelled(_selected(subset, network, fdr, evidence), subset)

    return _rows_of(gene, adata, key, group, within, tabulate, pooled=pooled)


@documented(STORED, _ONE_GENE)
def pairs(
    adata: AnnData,
    group: Label | None = None,
    *,
    gene: str | None = None,
    fdr: float | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return every pair of fitted genes, selected or not, strongest first.

    Parameters
    ----------
    {adata}
    {group}
    {gene}
    {fdr}
    {within}
    {key}

    Returns
    -------
    A row per pair, by decreasing ``score``, with the columns of :func:`edges` but ``weight`` and those of donors.
    Of over 1,000 genes, the pairs that are no edges are computed from rounded values: ``estimate``, ``se``,
    ``z`` and ``correlation`` have three digits, and p-values and small scores fewer. A result stored in
    format 1 has those from ``estimate`` to ``padj``, by decreasing ``|z|``.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> top_300 = bd.get.pairs(adata).head(300)
    >>> by_plain_adjustment = bd.get.pairs(adata).query("padj_bh <= 0.05")
    """

    def tabulate(subset: _store.Subset, network: _store.StoredNetwork) -> pd.DataFrame:
        present = subset.present_genes()
        if network.pair_ranking is None:
            columns = wald_columns(network.pair_estimate, network.pair_se)
            table = all_pairs(network.fitted, columns | {"padj": benjamini_hochberg(columns["pval"])})
            return labelled(select_rows(table, present, fdr), subset)
        table = all_pairs(network.fitted, pair_columns(network.pair_estimate, network.pair_se, network.ranking()))
        if (state := subset.state) is not None:
            table = given_state(
                table, network.fitted, network.pair_z_direct, state.loadings, state.labels(subset.labels)
            )
        # Edges have their columns from before the pairs were rounded for storage.
        edges = network.edges.set_axis(network.pairs_of(network.edges["gene_a"], network.edges["gene_b"]))
        for name in table.columns.intersection(edges.columns):
            table.loc[edges.index, name] = edges[name].astype(table[name].dtype)
        table = by_score(select_rows(table, present, fdr))
        return labelled(table, subset)

    return _rows_of(gene, adata, key, group, within, tabulate)


@documented(STORED, ONE_GROUP)
def adjacency(
    adata: AnnData,
    group: Label | None = None,
    *,
    fdr: float | None = None,
    evidence: Evidence | None = None,
    values: Literal["weight", "estimate", "z"] = "weight",
    within: Label | None = None,
    key: str = "bridge",
) -> sparse.csr_matrix:
    """Return a group's network as a symmetric matrix over all of ``adata.var``.

    Parameters
    ----------
    {adata}
    {group}
    {fdr}
    {evidence}
    values
        The column of :func:`edges` to fill it with.
    {within}
    {key}

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> matrix = bd.get.adjacency(adata, fdr=0.05, values="z")
    >>> matrix.shape == (adata.n_vars, adata.n_vars)
    True
    """
    check_choice("values", values, ("weight", "estimate", "z"))
    subset = _store.read_subset(adata, key, within)
    table = _selected(subset, subset.network(group), fdr, evidence)
    return _store.edge_matrix(table, values, subset.positions, adata.n_vars)


@documented(STORED, ONE_GROUP)
def graph(
    adata: AnnData,
    group: Label | None = None,
    *,
    fdr: float | None = None,
    evidence: Evidence | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> nx.Graph:
    """Return a group's network with every fitted gene as a node, and the columns of :func:`edges` on its edges.

    ``weight`` is signed, which many graph algorithms do not expect.

    Parameters
    ----------
    {adata}
    {group}
    {fdr}
    {evidence}
    {within}
    {key}

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> graph = bd.get.graph(adata, fdr=0.05)
    >>> neighbours = {gene: list(graph[gene]) for gene in graph}
    """
    subset = _store.read_subset(adata, key, within)
    network, present = subset.network(group), subset.present_genes()
    table = labelled(_selected(subset, network, fdr, evidence), subset)
    network_graph = nx.Graph()
    network_graph.add_nodes_from(subset.labels[network.fitted & present])
    network_graph.add_edges_from((row.pop("gene_a"), row.pop("gene_b"), row) for row in table.to_dict("records"))
    return network_graph


@documented(STORED, POOLED)
def hubs(
    adata: AnnData,
    group: Label | None = None,
    *,
    pooled: bool = False,
    fdr: float | None = 0.05,
    evidence: Evidence | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return the fitted genes, best connected first.

    A well-detected gene has more power and so more edges: read ``degree`` beside ``share_detected``.

    Parameters
    ----------
    {adata}
    {group}
    {pooled}
    fdr
        Count the edges at this false discovery rate; None counts all selected ones.
    {evidence}
    {within}
    {key}

    Returns
    -------
    ``gene``, ``degree``, ``n_positive``, ``n_negative``, ``strength`` (the summed ``|estimate|``),
    ``share_detected``, and the kind of a ``technical`` gene, such as ``"ribosomal"``.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> best_connected = bd.get.hubs(adata).head(10)
    """

    def tabulate(subset: _store.Subset, network: _store.StoredNetwork) -> pd.DataFrame:
        present = subset.present_genes()
        table = _selected(subset, network, fdr, evidence)
        estimate = table["estimate"]
        summands = {"degree": 1, "n_positive": estimate > 0, "n_negative": estimate <= 0, "strength": estimate.abs()}
        by_gene = pd.DataFrame(
            {"gene": subset.labels}
            | {name: sum_by_gene(table, values, len(present)) for name, values in summands.items()}
            | {"share_detected": network.genes["n_detected"].to_numpy() / network.n_cells}
            | {"technical": subset.genes["technical"].to_numpy(object)}
        )
        return by_gene[network.fitted & present].sort_values(["degree", "strength"], ascending=False)

    return by_network(adata, key, group, within, tabulate, pooled=pooled)


def _selected(
    subset: _store.Subset, network: _store.StoredNetwork, fdr: float | None, evidence: Evidence | None
) -> pd.DataFrame:
    """Return the edges that pass ``fdr`` and have that ``evidence``, with their genes as rows of the subset's."""
    check_choice("evidence", evidence, (*EVIDENCE, None))
    table = select_rows(network.edges, subset.present_genes(), fdr)
    if evidence is not None and subset.state is None:
        raise ValueError(
            f"This fit is from a release that did not test edges given the cells' state, so {arg('evidence')} cannot "
            f"tell the direct ones. Run {func('tl.bridge')} again."
        )
    # A lazy read gives categories back as plain text.
    kinds = pd.CategoricalDtype(EVIDENCE_BEFORE_STATE if subset.state is None else EVIDENCE)
    types = {"evidence": kinds, "via": object, "carried_by": object}
    table = table.astype({name: kind for name, kind in types.items() if name in table})
    return table if evidence is None else table[table["evidence"] == evidence]


def _rows_of(
    gene: str | None,
    adata: AnnData,
    key: str,
    group: Label | None,
    within: Label | None,
    tabulate: Callable[[_store.Subset, _store.StoredNetwork], pd.DataFrame],
    *,
    pooled: bool = False,
) -> pd.DataFrame:
    """Stack the networks' tables of pairs, with all their rows or one gene's."""
    if gene is None:
        return by_network(adata, key, group, within, tabulate, pooled=pooled)
    label = fitted_label(adata, _store.read_study(adata, key).select(within, group), gene)

    def own_rows(subset: _store.Subset, network: _store.StoredNetwork) -> pd.DataFrame:
        table = tabulate(subset, network)
        return table[(table["gene_a"] == label) | (table["gene_b"] == label)]

    return by_network(adata, key, group, within, own_rows, pooled=pooled)
