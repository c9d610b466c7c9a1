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
from .._input._columns import as_labels
from .._input._counts import Counts
from .._messages import arg, func, logger, some, warn
from .._types import Label
from ..pp._reload import counts_of_fit


@documented(STORED, RUNNING)
def score_modules(
    adata: AnnData,
    group: Label | None = None,
    *,
    within: Label | None = None,
    key: str = "bridge",
    key_added: str | None = None,
    prefix: str = "",
    copy: bool = False,
) -> AnnData | None:
    """Score the cells for each module.

    A score is the mean of the members' ``log(1 + normalised count)``, weighted as in
    :func:`scbdgm.get.membership`. It is on one scale in all groups. Cells that the fit left out get NaN, and so
    do those of other subsets of ``within``.

    Parameters
    ----------
    {adata}
    group
        The group whose modules :func:`modules` found; the cells of all groups are scored. By default the modules
        that the latest :func:`compare` tested or, if there are none, those of every group, whose label then leads
        their names.
    within
        One subset of the fit's ``within``. By default all of them, and a subset's label leads its modules' names.
    {key}
    key_added
        The entry of ``obsm``, by default ``f"{key}_modules"``. Earlier scores under it are replaced.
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
    study = _store.read_study(adata, key)
    _store.check_writable(adata, key, copy=copy)
    if (column := study.settings.within) is not None and column not in adata.obs:
        raise ValueError(f"`obs` has lost {column!r}, which the fit used. Restore it, or fit again.")
    key_added = f"{key}_modules" if key_added is None else key_added
    chosen = [found for found in _store.choose_modules(study, group, within) if len(found.membership)]
    names = _column_names(chosen, prefix, name_subsets=within is None)
    _store.check_scores_writable(adata, key_added, names)

    scores = np.full((adata.n_obs, 0), np.nan, np.float32)
    if chosen:
        counts = counts_of_fit(adata, study.settings).counts
        scores = np.hstack([_score(found, counts) for found in chosen])
        logger.info("Stored the scores in obsm[%r] and in obs: %s.", key_added, some(names))
    else:
        warn(f"There are no scores, because {func('tl.modules')} found no module.")
    target = adata.copy() if copy else adata
    _store.write_scores(target, key_added, pd.DataFrame(scores, adata.obs_names, pd.Index(names, dtype=object)))
    return target if copy else None


def _column_names(chosen: list[_store.Modules], prefix: str, *, name_subsets: bool) -> list[str]:
    names: list[str] = []
    for found in chosen:
        labels = [label for label in (found.subset.within if name_subsets else None, found.group) if label is not None]
        for source in found.membership["source"].unique():
            # Labels and the names of given gene sets are the user's, and may hold anything.
            name = prefix + re.sub(r"[^\w.+-]", "_", "_".join([*labels, source]))
            while name.casefold() in map(str.casefold, names) or name in (".", "..", "_index", ""):
                name += "+"
            names.append(name)
    return names


def _score(found: _store.Modules, counts: Counts) -> NDArray[np.float32]:
    subset, members = found.subset, found.membership
    adata = subset.adata
    scored, depth = _store.read_depths(subset)
    if subset.within is not None:
        scored = scored & (as_labels(in_memory(adata.obs[subset.settings.within])) == subset.within)
    target_sum = subset.networks[0].target_sum
    factors = np.ones(adata.n_obs) if np.isnan(target_sum) else target_sum / np.where(scored, depth, 1)

    genes, rows = np.unique(subset.positions[members["gene"]], return_inverse=True)
    modules, _ = pd.factorize(members["source"])
    weights = members["weight"].to_numpy()
    loadings = sparse.csr_matrix((weights / np.bincount(modules, weights)[modules], (rows, modules)))

    scores = np.empty((adata.n_obs, loadings.shape[1]), np.float32)
    for cells, chunk in counts.read(genes, "Scoring modules"):
        logged = (sparse.diags(factors[cells]) @ chunk).log1p()
        scores[cells] = (logged @ loadings).toarray()
    scores[~scored] = np.nan
    return scores
