"""Gene modules of a stored network."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .. import _store
from .._checks import check_fdr, check_positive
from .._docs import RUNNING, STORED, documented
from .._messages import func, logger
from .._samples._activity import is_carried_by_few
from .._samples._cells import SampledCells
from .._types import Label, Seed
from ..model.inference._donor_support import FEW_CELLS
from ..model.inference._modules import find_modules, name_modules
from ..pp._reload import FittedCells, fitted_genes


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

    if caveat := study.select()[0].networks[0].caveat:
        logger.warning(f"{caveat} Run {func('tl.bridge')} again.")
    found = []
    for subset in study.select(within, group):
        present = subset.present_genes()
        for network in subset.networks if group is None else [subset.network(group)]:
            find = _from_correlations if network.has_all_pairs else _from_edges
            members = name_modules(find(network, present, fdr, resolution, min_size, seed), subset.labels)
            found.append((subset, network, members))
            place = (f" in group {network.group!r}" if subset.grouped else "") + subset.place
            logger.info("Found %d modules of %d genes%s.", members["source"].nunique(), len(members), place)

    by_network = _described(adata, key, found)
    target = adata.copy() if copy else adata
    with _store.changing_result(target, key):
        _store.write_modules(target, found)
        _store.update(target, key, _with_modules(study, by_network))
    return target if copy else None


def _from_correlations(
    network: _store.StoredNetwork, present: NDArray, fdr: float | None, resolution: float, min_size: int, seed: int
) -> pd.DataFrame:
    genes = np.flatnonzero(present & network.fitted)
    correlations = network.correlations().among(present[network.fitted])
    members = find_modules(correlations, fdr=fdr or 1.0, resolution=resolution, min_size=min_size, seed=seed)
    return members.assign(gene=genes[members["gene"]])


def _from_edges(
    network: _store.StoredNetwork, present: NDArray, fdr: float | None, resolution: float, min_size: int, seed: int
) -> pd.DataFrame:
    """Find the communities of the edges, for a network that has no correlations of its other pairs."""
    edges = _store.select_rows(network.edges, present, fdr)
    graph = nx.from_pandas_edgelist(edges[edges["z"] > 0], "gene_a", "gene_b", "z")
    communities = nx.community.louvain_communities(graph, weight="z", resolution=resolution, seed=seed)
    large = [sorted(genes) for genes in communities if len(genes) >= min_size]
    large.sort(key=lambda genes: (-len(genes), genes))
    rows = [(number, gene) for number, genes in enumerate(large) for gene in genes]
    return pd.DataFrame(rows, columns=["source", "gene"], dtype=np.int64)


def _described(
    adata: AnnData, key: str, found: list[tuple[_store.Subset, _store.StoredNetwork, pd.DataFrame]]
) -> dict[str, _store.Modules | None]:
    """Return each network's modules by its key in ``varp``, with a mark on those that a few cells carry."""
    # Members without a weight are read back from `var`.
    described: dict[str, _store.Modules | None] = {network.varp_key: None for _, network, _ in found}
    to_mark = []
    for subset, network, members in found:
        if "weight" in members:
            modules = _store.Modules.of(subset.genes.assign(fitted=network.fitted), members)
            described[network.varp_key] = modules
            to_mark += [(subset, network, modules)] if len(members) else []
    try:
        if to_mark:
            _mark_few_cells(FittedCells.of(adata, key, found[0][0].settings), to_mark)
    except ValueError as error:  # modules themselves need no cells
        logger.warning("Modules that a few cells carry are not marked. %s", error)
    return described


def _mark_few_cells(
    cells: FittedCells, found: list[tuple[_store.Subset, _store.StoredNetwork, _store.Modules]]
) -> None:
    for subset, network, modules in found:
        fitted_genes(subset)
        sampled = SampledCells.of(cells, cells.by_network(subset, [network]))
        is_marked = is_carried_by_few(sampled, modules.weights(cells.var.index))
        modules.about.loc[is_marked & (modules.about["technical"] == ""), "technical"] = FEW_CELLS


def _with_modules(study: _store.Study, by_network: dict[str, _store.Modules | None]) -> _store.Study:
    def updated(network: _store.StoredNetwork) -> _store.StoredNetwork:
        return replace(network, modules=by_network.get(network.varp_key, network.modules))

    return study.with_subsets(replace(one, networks=list(map(updated, one.networks))) for one in study.select())
