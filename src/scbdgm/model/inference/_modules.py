"""Modules: communities of the whole weighted network, with a test of each gene's membership.

Modules are held as ``loadings``, genes x modules: a member's weight in its module's score, and zero elsewhere.
"""

import re
from collections.abc import Sequence

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtr

from ._correlation import Correlations, correlation_z, gene_skewness
from ._pairs import benjamini_hochberg
from ._ridge import RidgeNetwork

_NEIGHBOURS = 10
_ROUNDS = 3
# Among very many cells every correlation is significant, also one that is too small to mean anything.
_MIN_WEIGHT = 0.03
_CORE_SIZE = 3
LEADING_GENES = 3


def find_modules(
    correlations: Correlations, *, fdr: float = 0.05, resolution: float = 1.0, min_size: int = 3, seed: int = 0
) -> pd.DataFrame:
    """Return a row per member: ``source`` (0 is the largest module), ``gene`` and ``weight``, strongest first.

    ``weight`` is a gene's correlation with the rest of its module.
    """
    # Small modules are kept to the end, so that their genes are not pressed into the large ones.
    core_size = int(np.clip(min_size, 2, _CORE_SIZE))

    linked = correlations.clear_pairs(fdr) & (correlations.matrix > _MIN_WEIGHT)
    network = RidgeNetwork(correlations.matrix, correlations.detected).partial.clip(0) * linked
    loadings = _at_least(_communities(network, seed), 2)
    for _ in range(_ROUNDS):
        if loadings.size:
            loadings = _merge_alike(loadings, correlations.matrix, threshold=resolution / (1 + resolution))
            loadings = _at_least(_test_members(loadings, correlations, fdr), core_size)
    has_core = np.array([_has_core(linked, members > 0) for members in loadings.T], bool)
    return _as_table(_at_least(loadings[:, has_core], min_size))


def _has_core(linked: NDArray[np.bool_], members: NDArray[np.bool_]) -> bool:
    """Tell whether three members, or the only two, are all linked.

    One link can be chance, and a faint error in depth that all genes share would then gather dozens around it.
    """
    links = linked[np.ix_(members, members)].astype(np.float32)
    return bool(np.any(links if len(links) < _CORE_SIZE else links @ links * links))


def name_modules(membership: pd.DataFrame, labels: Sequence[str] | NDArray) -> pd.DataFrame:
    """Replace ``source`` by names such as ``ISG15_IFI6_MX1``, which files can hold as the names of columns."""
    names: dict[object, str] = {}
    for source, genes in membership.groupby("source", sort=False, observed=True)["gene"]:
        leading = "_".join(str(labels[gene]) for gene in genes.iloc[:LEADING_GENES])
        name = re.sub(r"[^\w.+-]", "-", leading)
        # Labels can repeat, and some file systems ignore letter case.
        while name.casefold() in map(str.casefold, names.values()):
            name += "+"
        names[source] = name
    return membership.assign(source=membership["source"].map(names).astype(object))


def _communities(network: NDArray, seed: int) -> NDArray[np.float64]:
    """Return the communities within the communities of each gene's strongest links, as loadings.

    Whether Louvain's method joins two neighbouring modules depends on the rest of the network, and changes from
    one set of cells to the next. So it is made to cut too finely, and the modules' own likeness joins them.
    """
    weakest_kept = np.sort(network, axis=1)[:, -min(_NEIGHBOURS, len(network))]
    network = network * (network >= np.minimum.outer(weakest_kept, weakest_kept))
    coarse = _louvain(network, np.flatnonzero(network.any(axis=1)), seed)
    fine = [part for genes in coarse for part in _louvain(network, genes, seed)]

    loadings = np.zeros((len(network), len(fine)))
    for module, genes in enumerate(fine):
        loadings[genes, module] = np.sqrt(network[np.ix_(genes, genes)].sum(axis=1))
    return loadings


def _louvain(network: NDArray, genes: NDArray, seed: int) -> list[NDArray]:
    """Return the communities among some genes."""
    links = sparse.coo_array(np.triu(network[np.ix_(genes, genes)]))
    if not links.nnz:
        return []
    graph = nx.Graph()
    graph.add_weighted_edges_from(zip(links.row.tolist(), links.col.tolist(), links.data.tolist(), strict=True))
    communities = nx.community.louvain_communities(graph, seed=seed)
    return [genes[members] for members in sorted(map(sorted, communities))]


def _merge_alike(loadings: NDArray, correlation: NDArray, threshold: float) -> NDArray[np.float64]:
    """Join modules whose genes correlate at least ``threshold`` times as well between them as within them."""
    # Weighted sums, over the pairs of different genes from two modules, of their correlations and of 1.
    with_itself, totals = loadings.T @ loadings, loadings.sum(axis=0)
    sums = loadings.T @ correlation @ loadings - with_itself
    counts = np.outer(totals, totals) - with_itself
    parts = np.eye(loadings.shape[1])  # the given modules x the joined ones
    while True:
        mean_correlation = (parts.T @ sums @ parts) / (parts.T @ counts @ parts)
        within = np.diag(mean_correlation).clip(1e-12)
        likeness = np.triu(mean_correlation / np.sqrt(np.outer(within, within)), k=1)
        if likeness.max() < threshold:
            return loadings @ parts
        kept, absorbed = np.unravel_index(likeness.argmax(), likeness.shape)
        parts[:, kept] += parts[:, absorbed]
        parts = np.delete(parts, absorbed, axis=1)


def _test_members(loadings: NDArray, correlations: Correlations, fdr: float) -> NDArray[np.float64]:
    """Give each gene to the module that it follows best, if it follows it significantly and clearly best."""
    # Each gene's correlation with each module's score, from which the gene itself is left out.
    with_score = correlations.matrix @ loadings
    with_rest = with_score - loadings
    rest_variance = (loadings * with_score).sum(axis=0) - 2 * loadings * with_rest - loadings**2
    follows = with_rest / np.sqrt(rest_variance.clip(1e-12))

    n_modules = loadings.shape[1]
    best, weight = follows.argmax(axis=1), follows.max(axis=1)
    skewness = gene_skewness(correlations.detected)
    module_skewness = skewness @ loadings / loadings.sum(axis=0)
    # A gene's inflation with a score is about its mean inflation with the members.
    inflation = correlations.inflation @ loadings**2 / (loadings**2).sum(axis=0)
    n_cells = correlations.n_cells / inflation[np.arange(len(best)), best]
    z = correlation_z(weight.clip(0), n_cells, skewness * module_skewness[best])
    significant = benjamini_hochberg(np.minimum(ndtr(-z) * n_modules, 1)) <= fdr
    # A gene between two modules would change sides from one set of cells to the next.
    runner_up = np.sort(follows, axis=1)[:, -2] if n_modules > 1 else -np.inf
    clear = weight - runner_up > np.sqrt(2 / correlations.n_cells)

    members = np.flatnonzero(significant & clear & (weight > _MIN_WEIGHT))
    tested = np.zeros_like(loadings)
    tested[members, best[members]] = weight[members]
    return tested


def _at_least(loadings: NDArray, size: int) -> NDArray[np.float64]:
    return loadings[:, np.count_nonzero(loadings, axis=0) >= size]


def _as_table(loadings: NDArray) -> pd.DataFrame:
    largest_first = np.lexsort((-loadings.sum(axis=0), -np.count_nonzero(loadings, axis=0)))
    loadings = loadings[:, largest_first]
    genes, modules = loadings.nonzero()
    table = pd.DataFrame({"source": modules, "gene": genes, "weight": loadings[genes, modules]})
    return table.sort_values(["source", "weight"], ascending=[True, False], ignore_index=True)
