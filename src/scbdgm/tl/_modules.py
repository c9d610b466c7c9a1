"""Gene modules of a stored network."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy.spatial.distance import squareform

from .. import _store
from .._adata import all_or_nothing
from .._checks import check_fdr, check_positive
from .._docs import RUNNING, STORED, documented
from .._messages import logger
from .._types import Label, Seed
from ..model.inference._modules import find_modules, name_modules


@documented(STORED, RUNNING)
def modules(
    adata: AnnData,
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    resolution: float = 1.0,
    min_size: int = 3,
    within: Label | None = None,
    key: str = "bridge",
    copy: bool = False,
    rng: Seed = 0,
) -> AnnData | None:
    """Find modules: sets of genes that rise and fall together.

    Louvain's method finds communities in the whole weighted network, not only among the significant edges. A gene
    then belongs to a module only if it follows it significantly, and clearly better than any other. Genes that
    oppose each other are kept apart, because they would cancel in a module's score.

    Parameters
    ----------
    {adata}
    group
        One of the groups of ``groupby``. By default each gets its own modules.
    fdr
        The false discovery rate among the members; None admits genes without a test. In a result stored in
        format 1, modules are the communities of the positive edges at this rate.
    resolution
        Higher values give more and smaller modules. Communities are joined if their genes correlate at least
        ``resolution / (1 + resolution)`` times as well between them as within them.
    min_size
        Genes of smaller modules get none.
    within
        One subset of the fit's ``within``. By default each gets its own modules.
    {key}
    {copy}
    rng
        The seed or generator of Louvain's method.

    Returns
    -------
    The copy if ``copy=True``. :func:`scbdgm.get.membership` then gives the named modules, and
    :func:`score_modules` scores the cells. ``var`` gains each gene's module, numbered from the largest, in a
    column named after the network's ``varp`` entry: ``bridge_module``, or for a group ``bridge_ctrl_module``.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> bd.tl.modules(adata)
    >>> sizes = bd.get.membership(adata)["source"].value_counts()
    """
    check_fdr(fdr)
    check_positive("resolution", resolution)
    check_positive("min_size", min_size, whole=True)
    study = _store.read_study(adata, key)
    _store.check_writable(adata, key, copy=copy)
    seed = int(np.random.default_rng(rng).integers(1 << 31))

    found = []
    for subset in study.select(within, group):
        present = subset.present_genes()
        for network in subset.networks if group is None else [subset.network(group)]:
            find = _from_edges if _store.is_format_1(network) else _from_correlations
            members = name_modules(find(network, present, fdr, resolution, min_size, seed), subset.labels)
            found.append((subset, network, members))
            place = (f" in group {network.group!r}" if subset.grouped else "") + subset.place
            logger.info("Found %d modules of %d genes%s.", members["source"].nunique(), len(members), place)

    target = adata.copy() if copy else adata
    with all_or_nothing(target):
        _store.write_modules(target, found)
        by_network = {network.varp_key: members for _, network, members in found if not _store.is_format_1(network)}
        if by_network:
            _store.update(target, key, _with_memberships(study, by_network))
    return target if copy else None


def _from_correlations(
    network: _store.StoredNetwork, present: NDArray, fdr: float | None, resolution: float, min_size: int, seed: int
) -> pd.DataFrame:
    assert network.pair_ranking is not None
    kept = present[network.fitted]
    genes = np.flatnonzero(present & network.fitted)
    members = find_modules(
        squareform(network.pair_ranking["correlation"])[np.ix_(kept, kept)],
        network.n_cells,
        detected=network.genes["n_detected"].to_numpy()[genes] / network.n_cells,
        fdr=fdr or 1.0,
        resolution=resolution,
        min_size=min_size,
        seed=seed,
    )
    return members.assign(gene=genes[members["gene"]])


def _from_edges(
    network: _store.StoredNetwork, present: NDArray, fdr: float | None, resolution: float, min_size: int, seed: int
) -> pd.DataFrame:
    """Format 1 has correlations only for its edges, so its modules are the communities of those."""
    edges = _store.select_rows(network.edges, present, fdr)
    graph = nx.from_pandas_edgelist(edges[edges["z"] > 0], "gene_a", "gene_b", "z")
    communities = nx.community.louvain_communities(graph, weight="z", resolution=resolution, seed=seed)
    large = [sorted(genes) for genes in communities if len(genes) >= min_size]
    large.sort(key=lambda genes: (-len(genes), genes))
    rows = [(number, gene) for number, genes in enumerate(large) for gene in genes]
    return pd.DataFrame(rows, columns=["source", "gene"], dtype=np.int64)


def _with_memberships(study: _store.Study, by_network: dict[str, pd.DataFrame]) -> _store.Study:
    def updated(network: _store.StoredNetwork) -> _store.StoredNetwork:
        return replace(network, membership=by_network.get(network.varp_key, network.membership))

    return study.with_subsets(replace(one, networks=list(map(updated, one.networks))) for one in study.select())
