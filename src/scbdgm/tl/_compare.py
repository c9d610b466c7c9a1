"""The test of rewiring between two groups."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._checks import check_choice
from .._messages import ConvergenceWarning, logger, some, warn
from .._parallel._runner import Runner
from ..model._family import Model, count_levels
from ..model._limits import check_memory
from ..model.inference._pair_differences import compare_cells, compare_samples
from ..model.inference._pair_estimates import estimate_pairs
from ..model.solver._covariates import prepare_covariates
from ..model.solver._problem import Problem
from ..pp._reload import ReloadedGroup, reload_groups
from ..pp._usable import reasons_to_leave_out
from ._fit_groups import covariates_of
from ._samples import Samples, by_cell, by_donor


def compare(
    adata: AnnData,
    group: Any,
    reference: Any,
    *,
    unit: Literal["cell", "donor"] | None = None,
    match_depth: bool = True,
    key: str = "bridge",
    copy: bool = False,
    n_jobs: int | None = None,
    client: Any = None,
    rng: int | np.random.Generator | None = 0,
) -> AnnData | None:
    """Test every pair of genes for a difference in its edge weight between two groups.

    Both groups are refitted from their counts on the union of their edges, with the same genes, scale,
    bound and dispersion. Earlier comparisons are kept.

    Parameters
    ----------
    adata
        With the result of :func:`bridge` with ``groupby``, and the cells and counts that it used.
    group, reference
        Two of the groups. Differences are ``group`` minus ``reference``.
    unit
        ``"donor"``, the default if the fit had a ``sample_key``, asks whether the difference holds across
        donors. ``"cell"`` asks only whether these cells differ.
    match_depth
        Where one group is sequenced more deeply, thin its counts to match the other. Has no effect on a
        fit with ``normalize=False`` and ``adjust_depth=False``.
    key
        The ``key_added`` of the fit.
    copy, n_jobs, client
        As in :func:`bridge`.
    rng
        Seed or generator for the thinning.

    Returns
    -------
    The copy if ``copy=True``. Adds the comparison to ``uns[key]``; read it with
    :func:`scbdgm.get.differences` and :func:`scbdgm.get.rewiring`.

    Examples
    --------
    >>> bd.tl.bridge(adata, genes, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> bd.get.differences(adata, fdr=0.05)
    """
    check_choice("unit", unit, ("cell", "donor", None))
    result = _store.read(adata, key)
    _store.check_writable(adata, key, copy=copy)
    networks = _comparable_networks(result, group, reference)
    sample_key = result.params.get("sample_key")
    if unit == "donor" and sample_key is None:
        raise ValueError("A test by donor needs the donors: run `tl.bridge` again with `sample_key`.")
    runner = Runner(n_jobs, client)

    groups = reload_groups(adata, key, result, networks, match_depth=match_depth, rng=np.random.default_rng(rng))
    samples = by_cell(groups) if unit == "cell" or sample_key is None else by_donor(adata.obs, sample_key, groups)
    untestable = _untestable(result, networks, groups, samples)
    genes = np.flatnonzero(untestable == "")
    n_cells, n_entries = sum(len(rows) for rows in samples.rows), sum(one.levels.nnz for one in groups)
    check_memory(n_cells, len(genes), n_entries, n_threads=runner.n_threads, n_samples=len(samples.table))

    support = _union(networks, len(untestable))[genes][:, genes]
    by_gene = networks[0].genes.iloc[genes]
    model = Model(result.params["family"], by_gene["dispersion"].to_numpy(), by_gene["max_count"].to_numpy())
    estimates = []
    for one, rows, numbers in zip(groups, samples.rows, samples.numbers, strict=True):
        covariates = covariates_of(
            adata.obs.iloc[one.members.cells[rows]],
            one.members.library_size[rows],
            networks[0].target_sum,
            result.params,
        )
        problem = Problem.build(one.levels[rows][:, genes], prepare_covariates(covariates, len(rows)).matrix, model)
        estimates.append(estimate_pairs(problem, support, runner, numbers))
        if len(failed := result.labels[genes][~estimates[-1].converged]):
            warn(f"The refit of {some(failed)} in group {one.label!r} did not converge.", ConvergenceWarning)
    if samples.unit == "cell":
        pairs = compare_cells(*estimates)
    else:
        pairs = compare_samples(estimates[0], estimates[1], paired=samples.paired)

    comparison = _store.StoredComparison(
        group=networks[0].group,
        reference=networks[1].group,
        unit=samples.unit,
        paired=samples.paired,
        scope=samples.scope,
        samples=samples.table,
        genes=pd.DataFrame({"untestable": untestable}),
        pairs=pairs,
    )
    # Whoever asked for a test by cell knows its scope.
    (logger.warning if unit is None and samples.unit == "cell" else logger.info)(samples.scope)
    target = adata.copy() if copy else adata
    same = comparison.group, comparison.reference, comparison.unit
    others = [old for old in result.comparisons if (old.group, old.reference, old.unit) != same]
    _store.update(target, key, _store.Study(result.params, [replace(result, comparisons=[*others, comparison])]))
    return target if copy else None


def _comparable_networks(result: _store.Result, group: Any, reference: Any) -> list[_store.StoredNetwork]:
    if not result.grouped:
        raise ValueError("This result has one network. Run `tl.bridge` with `groupby` to get groups to compare.")
    one, other = result.network(group), result.network(reference)
    if one is other:
        raise ValueError(f"`group` and `reference` are both {one.group!r}. Name two different groups.")
    if not one.shares_scale_with(other):
        raise ValueError(
            f"The weights of {one.group!r} and {other.group!r} cannot be compared. With recipe='paper' each group "
            f"is preprocessed on its own (here scaled to {one.target_sum:,.0f} and {other.target_sum:,.0f} counts, "
            f"with bounds {one.genes['max_count'].max()} and {other.genes['max_count'].max()}). A weight is per "
            "level of each gene, so the same biology gives different weights. Fit again without the recipe to "
            "test; `pl.compare` can still draw these networks side by side."
        )
    return [one, other]


def _untestable(
    result: _store.Result, networks: list[_store.StoredNetwork], groups: list[ReloadedGroup], samples: Samples
) -> NDArray[np.object_]:
    """Return for each gene why it cannot be compared, or an empty string."""
    reasons = np.full(len(result.labels), "", object)
    for network, one, rows in zip(networks, groups, samples.rows, strict=True):
        levels = one.levels[rows]
        histogram = count_levels(levels, network.genes["max_count"].max())
        now = reasons_to_leave_out(levels, histogram, result.labels, result.params["min_cells"])
        here = np.where(network.fitted, now, network.genes["left_out"].to_numpy(object))
        reasons = np.where(here == "", reasons, np.where(reasons == "", "", reasons + "; ") + here + f" in {one.label}")
    if np.sum(reasons == "") < 2:
        raise ValueError("Fewer than two genes are detected in both groups, so no pair can be compared. Add genes.")
    if len(names := result.labels[reasons != ""]):
        warn(f"Some genes are untestable, not rewired: {some(names)}. `get.rewiring` gives the reasons.")
    return reasons


def _union(networks: list[_store.StoredNetwork], n_genes: int) -> sparse.csr_matrix:
    one, other = (abs(_store.edge_matrix(network.edges, "weight", np.arange(n_genes), n_genes)) for network in networks)
    return sparse.csr_matrix(one + other)
