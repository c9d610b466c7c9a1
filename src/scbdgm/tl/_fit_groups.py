"""Fits each group's levels and puts the outcome in the form that is stored."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._adata import in_memory
from .._messages import TooLittleData, arg, some
from .._parallel._runner import Runner
from .._store import Result, StoredNetwork
from ..model._family import Model, choose_dispersion
from ..model._fit_warnings import share_at_bound, warn_of_fit, warn_of_levels
from ..model._network import Fitter, Network
from ..model.solver._settings import Settings
from ..model.solver._tuning import N_FOLDS, draw_folds
from ..pp._adjustment import covariate_table
from ..pp._levels import Scale
from ..pp._prepare import BinnedGroup, Prepared
from ..pp._usable import warn_of_left_out

FIXED_BY_COVARIATES = "fixed by the covariates"


def fit_groups(
    obs: pd.DataFrame,
    prepared: Prepared,
    params: dict[str, Any],
    dispersion: Any,
    settings: Settings,
    runner: Runner,
    rng: int | np.random.Generator | None,
    within: str | None,
) -> Result:
    """Return the networks of all groups."""
    chosen, groups = prepared.genes, prepared.groups
    level = "" if within is None else f" within {within!r}"
    places = [f" in group {group.label!r}{level}" if params["groupby"] else level for group in groups]
    for group, where in zip(groups, places, strict=True):
        if np.sum(group.left_out == "") < 2:
            raise TooLittleData(
                f"Fewer than two genes can be fitted{where}: {some(sorted(set(group.left_out) - {''}))}.",
                f"Choose other genes, lower {arg('min_cells')}, or leave these cells out with {arg('mask_obs')}.",
            )
    dispersions = _dispersions(groups, params, chosen.align("dispersion", dispersion))
    # Drawn in turn, before the groups may run at once.
    folds = {group.label: _folds(obs.index[group.cells], rng) for group in groups if settings.lam == "cv"}

    def fit_group(item: tuple[BinnedGroup, str, NDArray]) -> StoredNetwork:
        group, where, by_gene = item
        kept = group.left_out == ""
        labels, bounds = chosen.labels[kept], group.scale.max_count[kept]
        warn_of_left_out(group.left_out, chosen.labels, where)
        warn_of_levels(group.histogram[kept], bounds, labels, where, log=group.scale.log)
        model = Model(params["family"], by_gene[kept], bounds)
        # The fitter has its own layout of levels and covariates. Held here too, they would double the memory.
        fitter = Fitter(
            group.hand_over_levels(), covariates_of(obs, group.cells, group.depth, group.scale, params), model, runner
        )
        network = fitter.fit(settings, folds.get(group.label), inference=True)
        warn_of_fit(network, labels, where)
        return _as_stored(group, network, by_gene)

    networks = runner.overlap(fit_group, list(zip(groups, places, dispersions, strict=True)), "Fitting groups")
    return Result(
        params=params,
        genes=pd.DataFrame({"name": chosen.names, "label": chosen.labels}),
        cells=_count_cells(prepared.cells),
        networks=networks,
        absent_genes=chosen.absent,
        within=within,
    )


def covariates_of(
    obs: pd.DataFrame, cells: NDArray[np.int64], depth: NDArray, scale: Scale, params: dict[str, Any]
) -> sparse.csc_matrix:
    """Return the covariates that ``params`` ask for, given the cells' positions in ``obs``."""
    donors = [] if params.get("sample_key") is None else [params["sample_key"]]
    adjusted = [] if params.get("covariates") is None else list(params["covariates"])
    columns = in_memory(obs)[list(dict.fromkeys(adjusted + donors))].iloc[cells]
    return covariate_table(columns, depth if params["adjust_depth"] else None, scale, categorical=donors)


def _dispersions(groups: list[BinnedGroup], params: dict[str, Any], dispersion: Any) -> list[NDArray]:
    """Return each group's dispersions: the same for all, unless groups are preprocessed apart."""

    def shared_by(pool: list[BinnedGroup]) -> NDArray:
        histograms = [group.histogram for group in pool]
        return choose_dispersion(params["family"], dispersion, histograms, pool[0].scale.max_count)

    return [shared_by([group]) for group in groups] if params["recipe"] else [shared_by(groups)] * len(groups)


def _folds(names: pd.Index, rng: int | np.random.Generator | None) -> NDArray[np.int64]:
    """Deal cells into folds by name, so that neither their order nor, given a seed, the other groups matter."""
    folds = np.empty(len(names), np.int64)
    folds[np.argsort(names.to_numpy(str), kind="stable")] = draw_folds(len(names), N_FOLDS, np.random.default_rng(rng))
    return folds


def _as_stored(group: BinnedGroup, network: Network, dispersion: NDArray) -> StoredNetwork:
    assert network.tests is not None
    kept = np.flatnonzero(group.left_out == "")
    varies = ~np.isnan(network.beta)
    genes = pd.DataFrame(
        {
            "left_out": group.left_out,
            "n_detected": len(group.cells) - group.histogram[:, 0],
            "level_sum": group.histogram @ np.arange(group.histogram.shape[1]),
            "share_at_max": share_at_bound(group.histogram, group.scale.max_count),
            "max_count": group.scale.max_count,
            "bin_width": group.scale.bin_width,
            "dispersion": dispersion,
        }
    )
    fit = pd.DataFrame(
        {"alpha": network.alpha, "beta": network.beta, "kkt": network.kkt, "loss": network.loss}, index=kept
    )
    genes = genes.join(fit[varies]).assign(converged=genes.index.isin(kept[varies & network.converged]))
    genes.loc[kept[~varies], "left_out"] = FIXED_BY_COVARIATES
    edges, tested = network.tests.edges, np.outer(varies, varies)[~np.tri(len(varies), dtype=bool)]
    return StoredNetwork(
        group=group.label,
        n_cells=len(group.cells),
        target_sum=group.scale.target_sum,
        lam=network.lam,
        genes=genes,
        edges=edges.assign(gene_a=kept[edges["gene_a"]], gene_b=kept[edges["gene_b"]]),
        pair_estimate=network.tests.estimate[tested],
        pair_se=network.tests.se[tested],
        pair_ranking={name: values[tested] for name, values in network.tests.ranking.items()},
        cv=network.cv,
    )


def _count_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Count each group's cells by their fate, with the group's QC cut-offs."""
    cells = cells[cells["used"] | (cells["left_out"] != "")]  # the others belong to another level of `within`
    labelled = cells.assign(group=cells["group"].astype(object).fillna(""), left_out=cells["left_out"].astype(object))
    summary = labelled.groupby(["group", "left_out"]).agg(
        n_cells=("used", "size"), median=("median", "first"), lower=("lower", "first"), upper=("upper", "first")
    )
    return summary.reset_index()
