"""Fits a subset's networks, each group's and that of all together, and puts them in the form that is stored."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._columns import as_labels
from .._messages import TooLittleData, arg, some
from .._parallel._runner import Runner
from .._settings import Settings
from .._store import StoredNetwork
from ..model._family import Model, choose_dispersion
from ..model._fit_warnings import share_at_bound, warn_of_fit, warn_of_levels
from ..model._network import Fitter, Network
from ..model.solver._tuning import N_FOLDS, draw_folds
from ..pp._adjustment import covariate_table
from ..pp._prepare import BinnedGroup, Prepared
from ..pp._usable import warn_of_left_out

FIXED_BY_COVARIATES = "fixed by the covariates"


def fit_networks(
    prepared: Prepared, settings: Settings, runner: Runner, place: str
) -> tuple[list[StoredNetwork], StoredNetwork | None]:
    """Return each group's network, and the pooled one if there are several groups on one scale."""
    obs, chosen, groups = prepared.obs, prepared.genes, prepared.groups
    places = [f" in group {group.label!r}{place}" if settings.groupby else place for group in groups]
    for group, where in zip(groups, places, strict=True):
        _check_levels(group, chosen.labels, where)
    dispersions = _dispersions(groups, settings, chosen.align("dispersion", settings.dispersion))
    # Drawn in turn, before the groups may run at once.
    folds = [_folds(obs.index[group.cells], settings) for group in groups]

    def fit(item: tuple[BinnedGroup, str, NDArray, NDArray | None]) -> StoredNetwork:
        group, where, dispersion, own_folds = item
        kept = group.left_out == ""
        model = Model(settings.family, dispersion[kept], group.scale.max_count[kept])
        # The fitter has its own layout of levels and covariates. Held here too, they would double the memory.
        fitter = Fitter(
            group.hand_over_levels(),
            covariate_table(obs, group.cells, group.depth, group.scale, settings, group.parts),
            model,
            runner,
        )
        donors = None
        if settings.sample_key is not None:
            donors = as_labels(obs[settings.sample_key].iloc[group.cells]).codes.astype(np.int64)
        network = fitter.fit(settings, own_folds, inference=True, donors=donors)
        warn_of_fit(network, chosen.labels[kept], where)
        return _as_stored(group, network, dispersion)

    pooled = None
    if len(groups) > 1 and not settings.as_in_paper:
        together = BinnedGroup.pooled(groups)
        where, own_folds = f" in the pooled cells{place}", _folds(obs.index[together.cells], settings)
        pooled = fit((together, where, dispersions[0], own_folds)).without_all_pairs()
    return runner.overlap(fit, list(zip(groups, places, dispersions, folds, strict=True)), "Fitting groups"), pooled


def _check_levels(group: BinnedGroup, labels: NDArray, where: str) -> None:
    kept = group.left_out == ""
    if kept.sum() < 2:
        raise TooLittleData(
            f"Fewer than two genes can be fitted{where}: {some(sorted(set(group.left_out) - {''}))}.",
            f"Choose other genes, lower {arg('min_cells')}, or leave these cells out with {arg('mask_obs')}.",
        )
    warn_of_left_out(group.left_out, labels, where)
    warn_of_levels(group.histogram[kept], group.scale.max_count[kept], labels[kept], where, log=group.scale.log)


def _dispersions(groups: list[BinnedGroup], settings: Settings, dispersion: Any) -> list[NDArray]:
    """Return each group's dispersions: the same for all, unless groups are preprocessed apart."""

    def shared_by(pool: list[BinnedGroup]) -> NDArray:
        histograms = [group.histogram for group in pool]
        return choose_dispersion(settings.family, dispersion, histograms, pool[0].scale.max_count)

    return [shared_by([group]) for group in groups] if settings.as_in_paper else [shared_by(groups)] * len(groups)


def _folds(names: pd.Index, settings: Settings) -> NDArray[np.int64] | None:
    """Deal cells into folds by name, so that neither their order nor, given a seed, the other groups matter."""
    if settings.lam != "cv":
        return None
    folds, rng = np.empty(len(names), np.int64), np.random.default_rng(settings.rng)
    folds[np.argsort(names.to_numpy(str), kind="stable")] = draw_folds(len(names), N_FOLDS, rng)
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
            **group.scale.by_gene,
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
        pair_ranking={"correlation": network.tests.correlation[tested], "noise": network.tests.noise[:, varies]},
        cv=network.cv,
    )
