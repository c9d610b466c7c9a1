"""From counts to stored networks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from numbers import Integral
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._adata import in_memory
from .._checks import check_choice, is_word
from .._messages import warn
from .._parallel._runner import Runner
from ..model._family import Family
from ..model._losses import Loss
from ..model.solver._settings import Settings
from ..pp._cells import qc_factors
from ..pp._columns import column
from ..pp._counts import check_anndata
from ..pp._prepare import MIN_CELLS, Preprocessing, prepare
from ._fit_groups import fit_groups

_RECIPES: dict[str | None, dict[str, Any]] = {
    None: {"target_sum": "median", "max_count": "auto", "adjust_depth": True, "dispersion": "auto", "lam": "auto"},
    "paper": {"target_sum": "max", "max_count": "max", "adjust_depth": False, "dispersion": 1.0, "lam": "cv"},
}


def bridge(
    adata: AnnData,
    genes: Any = None,
    *,
    gene_symbols: str | None = None,
    layer: str | None = None,
    mask_obs: Any = None,
    groupby: str | None = None,
    sample_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    library_size: str | None = None,
    qc: bool | tuple[float, float] = True,
    normalize: bool = True,
    target_sum: float | Literal["median", "max"] | None = None,
    max_count: Any = None,
    min_cells: int = MIN_CELLS,
    adjust_depth: bool | None = None,
    family: Family = "nb",
    dispersion: Any = None,
    loss: Loss = "score_matching",
    lam: float | Literal["auto", "cv", "rate"] | None = None,
    lam_factor: float = 1.0,
    cv_rule: Literal["min", "1se"] = "min",
    cv_lams: Sequence[float] | None = None,
    tol: float = Settings.tol,
    max_iter: int = Settings.max_iter,
    recipe: Literal["paper"] | None = None,
    key_added: str = "bridge",
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    rng: int | np.random.Generator | None = 0,
) -> AnnData | None:
    """Fit a signed gene network to UMI counts, and test its edges.

    Filters cells by library size, normalises, bins each gene into levels 0..R and fits a bounded
    discrete graphical model. ``X``, the layers and the sets of cells and genes stay as they are.

    Parameters
    ----------
    adata
        Cells by genes, with raw counts. ``X`` may be backed, zarr or Dask.
    genes
        Names, a boolean mask or a boolean ``var`` column. By default ``var["highly_variable"]`` if it
        exists, else the 2,000 most variable detected genes.
    gene_symbols
        A ``var`` column by which to look up and label genes.
    layer
        Where the counts are. By default the first of ``X``, ``layers["counts"]`` and ``.raw`` to hold counts.
    mask_obs
        The cells to use: a boolean mask or a boolean ``obs`` column.
    groupby
        An ``obs`` column; each of its groups gets a network, all on one scale.
    sample_key
        The ``obs`` column of donors. Each donor gets its own intercepts, and :func:`compare` tests by donor.
    covariates
        ``obs`` columns to adjust for, such as batch or cell type. A column of numbers enters as a
        number, so make numbered batches categorical.
    library_size
        An ``obs`` column. By default the total over all genes or, where genes were already subset, a stored
        ``total_counts`` or ``n_counts``.
    qc
        Keep cells between 1/20 and 2 times their group's median library size, or between two other factors.
    normalize
        Scale each cell to ``target_sum``, then round.
    target_sum
        A number, or the ``"median"`` (default) or ``"max"`` library size after QC.
    max_count
        R, the top level, to which larger values are clipped: a number, one per gene, or ``"max"`` for the
        largest value. ``"auto"`` (default) takes R = 5 and widens the bins of abundant genes so that they
        do not pile up there; with ``normalize=False`` it is ``"max"``.
    min_cells
        Leave out genes that are detected in fewer of a group's cells.
    adjust_depth
        Adjust for a smooth function of log library size (default: True).
    family
        Bounded negative binomial, ``"nb"``, or ``"poisson"``.
    dispersion
        The negative binomial's r: a number, one per gene, or ``"auto"`` (default). Values per gene, here and
        in ``max_count``, are a dict or Series by name, or an array in the order of ``genes`` or of ``var``.
    loss
        ``"score_matching"`` or ``"pseudolikelihood"``.
    lam, lam_factor, cv_rule, cv_lams, tol, max_iter
        The penalty (default: ``"auto"``) and the solver's limits, as in :class:`scbdgm.BRIDGE`.
    recipe
        ``"paper"`` takes the defaults of the paper's section 6: ``target_sum="max"``, ``max_count="max"``,
        ``dispersion=1``, ``lam="cv"``, ``adjust_depth=False``, and each group preprocessed on its own.
        Arguments that you give still win.
    key_added
        The name of the result.
    copy
        Return a copy with the result, and leave ``adata`` alone.
    n_jobs
        Threads; None or -1 uses every core that the process may.
    client
        A ``dask.distributed.Client`` to fit on.
    rng
        Seed or generator for the folds of ``lam="cv"``; nothing else is random.

    Returns
    -------
    The copy if ``copy=True``. Read the result with :mod:`scbdgm.get`. It sets:

    ``varp[key_added]``
        The symmetric sparse weights; with ``groupby``, ``varp[f"{key_added}_{group}"]`` for each group.
    ``uns[key_added]``
        The parameters, tests and diagnostics.
    ``obs[f"{key_added}_used"]``, ``obs[f"{key_added}_library_size"]``, ``var[f"{key_added}_used"]``
        The cells and genes that were fitted.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata)
    >>> bd.get.edges(adata, fdr=0.05)
    """
    check_anndata(adata)
    check_choice("recipe", recipe, list(_RECIPES))
    check_choice("family", family, get_args(Family))
    _store.check_writable(adata, key_added, copy=copy)
    given = {
        "target_sum": target_sum,
        "max_count": max_count,
        "adjust_depth": adjust_depth,
        "dispersion": dispersion,
        "lam": lam,
    }
    chosen = _RECIPES[recipe] | {name: value for name, value in given.items() if value is not None}
    if not normalize and target_sum is None:
        chosen["target_sum"] = None
    if family == "poisson":
        if not (dispersion is None or is_word(dispersion, "auto")):
            warn("`dispersion` has no effect with family='poisson'. Leave it out, or use family='nb'.")
        chosen["dispersion"] = None
    settings = Settings(loss, chosen["lam"], lam_factor, cv_rule, cv_lams, tol, max_iter)
    obs = in_memory(adata.obs)
    adjusted = _covariate_names(obs, covariates)
    if sample_key is not None:
        column(obs, sample_key, "sample_key")
    options = Preprocessing(
        gene_symbols=gene_symbols,
        layer=layer,
        mask_obs=mask_obs,
        groupby=groupby,
        library_size=library_size,
        qc=qc,
        normalize=normalize,
        target_sum=chosen["target_sum"],
        max_count=chosen["max_count"],
        min_cells=min_cells,
        adjust_depth=chosen["adjust_depth"],
        required=adjusted if sample_key is None else [*adjusted, sample_key],
        groups_apart=recipe == "paper",
    )
    runner = Runner(n_jobs, client)
    np.random.default_rng(rng)  # refuses a bad seed before the work

    prepared = prepare(adata, genes, options, n_threads=runner.n_threads)
    params = {
        **asdict(settings),
        **{
            name: "per gene" if np.ndim(value) or isinstance(value, Mapping) else value
            for name, value in chosen.items()
        },
        "version": _version(),
        "counts": prepared.source,
        "layer": layer,
        "gene_symbols": gene_symbols,
        "groupby": groupby,
        "sample_key": sample_key,
        "covariates": adjusted or None,
        "library_size": library_size,
        "qc": qc_factors(qc),
        "normalize": bool(normalize),
        "min_cells": min_cells,
        "family": family,
        "recipe": recipe,
        "log_levels": False,
        "estimated_depth": False,
        "rng": rng if isinstance(rng, Integral) else None,
    }
    result = fit_groups(obs, prepared, params, chosen["dispersion"], settings, runner, rng)

    target = adata.copy() if copy else adata
    cells = {name: prepared.cells[name].to_numpy() for name in ("used", "library_size")}
    _store.write(target, key_added, _store.Study(params, [result]), cells)
    return target if copy else None


def _covariate_names(obs: pd.DataFrame, covariates: Any) -> list[str]:
    if covariates is None:
        return []
    if isinstance(covariates, pd.DataFrame | Mapping) or not isinstance(covariates, Iterable):
        raise TypeError("`covariates` must be names of `obs` columns. Add the values to `adata.obs` first.")
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    for name in names:
        column(obs, name, "covariates")
    return sorted(names) if isinstance(covariates, set | frozenset) else names


def _version() -> str:
    try:
        return version("scbdgm")
    except PackageNotFoundError:
        return "unknown"  # run from a source tree that is not installed
