"""Gene modules of a stored network."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import check_positive
from .._messages import logger


def modules(
    adata: AnnData,
    group: Any = None,
    *,
    fdr: float | None = 0.05,
    resolution: float = 1.0,
    min_size: int = 3,
    key: str = "bridge",
    copy: bool = False,
    rng: int | np.random.Generator | None = 0,
) -> AnnData | None:
    """Find modules of genes by Louvain's method.

    Only positive edges join genes, weighted by their z, because a module is scored by its mean
    expression and opposed genes would cancel.

    Parameters
    ----------
    adata
        With the result of :func:`bridge`.
    group
        By default, every group.
    fdr
        Use the edges at this false discovery rate; None uses all selected ones.
    resolution
        Higher values give more and smaller modules.
    min_size
        Genes of smaller modules get none.
    key, copy, rng
        The ``key_added`` of the fit, whether to return a copy, and the seed or generator.

    Returns
    -------
    The copy if ``copy=True``. Sets ``var[f"{key}_module"]`` or, for each group,
    ``var[f"{key}_{group}_module"]``, numbered from the largest module. :func:`scbdgm.get.modules` gives the
    lists that ``scanpy.tl.score_genes`` takes.
    """
    check_positive("resolution", resolution)
    check_positive("min_size", min_size, whole=True)
    result = _store.read(adata, key)
    _store.check_writable(adata, key, copy=copy)
    positions, seed = result.positions(adata), int(np.random.default_rng(rng).integers(1 << 31))
    found = []
    for network in result.networks if group is None else [result.network(group)]:
        edges = _store.select_edges(adata, result, network, fdr)
        graph = nx.from_pandas_edgelist(edges[edges["z"] > 0], "gene_a", "gene_b", "z")
        communities = nx.community.louvain_communities(graph, weight="z", resolution=resolution, seed=seed)
        large = sorted((sorted(genes) for genes in communities if len(genes) >= min_size), key=lambda g: (-len(g), g))
        codes = np.full(adata.n_vars, -1)
        for number, genes in enumerate(large):
            codes[positions[genes]] = number
        # At least one category, because not every anndata release can write none.
        found.append((network, pd.Categorical.from_codes(codes, np.arange(max(len(large), 1)).astype(str))))
        logger.info("Found %d modules in group %r.", len(large), network.group)

    target = adata.copy() if copy else adata
    _store.write_modules(target, found)
    return target if copy else None
