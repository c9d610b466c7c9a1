"""Each cell's score of each module."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._adata import in_memory
from .._docs import RUNNING, STORED, documented
from .._input._counts import Counts, check_anndata, find_counts
from .._input._library_size import library_sizes
from .._messages import arg, func, logger, some, warn
from .._types import GeneSets, Label
from ..pp._reload import FittedCells
from ._gene_sets import as_table_of_sets, usable_gene_sets

# The labels that lead some modules' names, and the subsets whose cells they score.
Scored = tuple[list[str], list[_store.Subset]]


@documented(STORED, RUNNING)
def score_modules(
    adata: AnnData,
    group: Label | None = None,
    *,
    modules: GeneSets | None = None,
    layer: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
    key_added: str | None = None,
    prefix: str = "",
    copy: bool = False,
) -> AnnData | None:
    """Score the cells for each module.

    A score is the mean of the members' ``log(1 + normalised count)``, weighted as in
    :func:`scbdgm.get.membership`. It is on one scale in all groups. Cells that the fit left out get NaN, and for
    the modules of one subset of ``within`` so do the other subsets' cells.

    Parameters
    ----------
    {adata}
    group
        The group whose modules :func:`modules` found; the cells of all groups are scored. By default the modules
        that the latest :func:`compare` tested or, if there are none, those of every group, whose label then leads
        their names.
    modules
        Score these instead, with no fit: another study's :func:`scbdgm.get.membership`, or any gene sets. All cells are
        scored, on counts that are scaled to their median total. Genes that ``adata`` lacks are left out of the mean.
    layer
        With ``modules``: the layer with the counts, if they are not found by themselves.
    within
        One subset of the fit's ``within``. By default all of them. A comparison's modules then have one column
        for all cells, and a subset's own modules start with its label.
    {key}
    key_added
        The entry of ``obsm``, by default ``f"{key}_modules"`` or, for ``modules`` beside a fit, ``"given_modules"``.
        Earlier scores under it are replaced. Once a new fit
        or new modules replace those that were scored, the default entry is removed, and another is warned of.
    prefix
        Goes before each name, to keep the columns apart from others in ``obs``.
    {copy}

    Returns
    -------
    The copy if ``copy=True``. Sets ``obsm[key_added]``, a table of cells x modules, and the same columns in
    ``obs``, where Scanpy's plots find them; ``uns[key_added]`` lists those.

    Examples
    --------
    >>> import scanpy as sc
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, n_genes=100)
    >>> bd.tl.modules(adata)
    >>> bd.tl.score_modules(adata)
    >>> adata.obsm["X_umap"] = sc.datasets.pbmc68k_reduced().obsm["X_umap"]
    >>> axes = sc.pl.umap(adata, color=list(adata.obsm["bridge_modules"]), show=False)
    """
    if not isinstance(prefix, str) or re.search(r"[/\\\0]", prefix):
        raise ValueError(f"{arg('prefix')} must be text without slashes, which files cannot store, not {prefix!r}.")
    if key_added is None:
        is_beside_fit = modules is not None and key in adata.uns
        key_added = "given_modules" if is_beside_fit else _store.scores_key(key)
    if modules is not None:
        if group is not None or within is not None:
            raise ValueError(f"{arg('modules')} are given, so {arg('group')} and {arg('within')} have none to choose.")
        return _score_given(adata, modules, layer, key_added, prefix, copy=copy)
    if layer is not None:
        raise ValueError(f"A fit's own modules are scored on its counts. Leave out {arg('layer')}.")
    study = _store.read_study(adata, key)
    _store.check_writable(adata, key, copy=copy)
    chosen: dict[_store.Modules, Scored] = {}
    for subset, label, found in _store.choose_modules(study, group, within):
        is_own = within is None and not found.are_shared
        labels = [name for name in (subset.within if is_own else None, label) if name is not None]
        if len(found.names):
            chosen.setdefault(found, (labels, []))[1].append(subset)
    titles = ["_".join([*labels, source]) for found, (labels, _) in chosen.items() for source in found.names]
    names = _store.score_columns(adata, titles, prefix)
    _store.check_scores_writable(adata, key_added, names)

    scores = np.full((adata.n_obs, 0), np.nan, np.float32)
    if chosen:
        cells = FittedCells.of(adata, key, study.settings)
        scores = np.hstack([_score(found, subsets, cells) for found, (_, subsets) in chosen.items()])
        logger.info("Stored the scores in obsm[%r] and in obs: %s.", key_added, some(names))
    else:
        warn(f"There are no scores, because {func('tl.modules')} found no module.")
    target = adata.copy() if copy else adata
    table = pd.DataFrame(scores, adata.obs_names, pd.Index(names, dtype=object))
    _store.write_scores(target, key_added, table, key, chosen)
    return target if copy else None


def _score_given(
    adata: AnnData, gene_sets: GeneSets, layer: str | None, key_added: str, prefix: str, *, copy: bool
) -> AnnData | None:
    check_anndata(adata)
    _store.check_can_change(adata, copy=copy)
    var = in_memory(adata.var)
    modules = usable_gene_sets(var, as_table_of_sets(adata, gene_sets, None), None)
    names = _store.score_columns(adata, modules.names, prefix)
    _store.check_scores_writable(adata, key_added, names)
    counts = find_counts(adata, layer)
    sizes = library_sizes(adata, counts, None)
    scores = _mean_logs(modules, var.index, counts, np.median(sizes) / np.where(sizes > 0, sizes, np.inf))
    target = adata.copy() if copy else adata
    # They are of no fit, so none outdates them.
    _store.write_scores(target, key_added, pd.DataFrame(scores, adata.obs_names, pd.Index(names, dtype=object)), "", [])
    return target if copy else None


def _score(modules: _store.Modules, subsets: list[_store.Subset], cells: FittedCells) -> NDArray[np.float32]:
    counts, scored = cells.counts.counts, np.zeros(len(cells.obs), bool)
    for subset in subsets:
        subset.present_genes()
        if not (own := cells.in_subset(subset)).any():
            warn(f"No cell{subset.place} is left to score. If labels were renamed since the fit, restore them.")
        scored |= own
    target_sum = np.median([subset.networks[0].target_sum for subset in subsets])
    factors = np.ones(len(scored)) if np.isnan(target_sum) else target_sum / np.where(scored, cells.depth, 1)
    scores = _mean_logs(modules, cells.var.index, counts, factors)
    scores[~scored] = np.nan
    return scores


def _mean_logs(modules: _store.Modules, var_names: pd.Index, counts: Counts, factors: NDArray) -> NDArray[np.float32]:
    """Return cells x modules, given the factors that normalise the cells."""
    weights = modules.weights(var_names)
    genes = np.flatnonzero((weights.getnnz(axis=1) > 0) & (counts.columns >= 0))
    totals = np.ravel(abs(weights[genes]).sum(axis=0))
    scores = np.empty((len(factors), len(totals)), np.float32)
    for rows, chunk in counts.read(genes, "Scoring modules"):
        logged = (sparse.diags(factors[rows]) @ chunk).log1p()
        scores[rows] = (logged @ weights[genes]).toarray() / np.where(totals > 0, totals, np.nan)
    return scores
