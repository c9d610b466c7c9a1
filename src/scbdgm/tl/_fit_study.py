"""Fits each group of each subset, and puts the outcome in the form that is stored."""

from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._columns import as_labels, as_mask
from .._messages import TooLittleData, arg, some, warn, with_warnings_gathered
from .._parallel._runner import Runner
from .._settings import Settings
from .._store import State, StoredNetwork, Study, Subset
from .._types import Seed
from ..model._family import Model, choose_dispersion
from ..model._fit_warnings import share_at_bound, warn_of_fit, warn_of_levels
from ..model._network import Fitter, Network
from ..model.inference._direct import given_state
from ..model.solver._tuning import N_FOLDS, draw_folds
from ..pp._adjustment import covariate_table
from ..pp._cells import MIN_GROUP_SIZE, check_is_grouping
from ..pp._genes import ChosenGenes, gene_table
from ..pp._prepare import BinnedGroup, Prepared, Preprocessor
from ..pp._state_genes import AllGenes
from ..pp._usable import warn_of_left_out
from ._state import StateCells, find_state

FIXED_BY_COVARIATES = "fixed by the covariates"


class _Fitted(NamedTuple):
    """One subset, as its job hands it back."""

    genes: ChosenGenes
    networks: list[StoredNetwork]
    state: State
    fates: pd.DataFrame
    cells: NDArray[np.int64]
    depth: NDArray[np.float64]


def fit_study(preprocessor: Preprocessor, all_genes: AllGenes, runner: Runner) -> tuple[Study, dict[str, NDArray]]:
    """Return the study, and its columns for ``obs``."""
    settings = replace(preprocessor.settings, counts=preprocessor.counts.source)
    rows = _rows_by_subset(preprocessor)
    orders = list(zip(rows, rows.values(), _seeds(settings, len(rows)), strict=True))
    sizes, send = [len(own) for own in rows.values()], preprocessor.counts.is_shared
    jobs = runner.run_jobs(_fit_subset, (preprocessor, all_genes), orders, "Fitting subsets", sizes=sizes, send=send)
    outcomes = with_warnings_gathered(lambda: list(jobs), gather=len(rows) > 1)

    subsets, reasons = {}, {}
    used, depth = np.zeros(len(preprocessor.obs), bool), np.full(len(preprocessor.obs), np.nan)
    for within, one in zip(rows, outcomes, strict=True):
        if isinstance(one, TooLittleData):
            reasons[str(within)] = one.reason
            continue
        used[one.cells], depth[one.cells] = True, one.depth
        genes = gene_table(preprocessor.var, one.genes.positions, settings.gene_symbols)
        subsets[within] = Subset(
            settings, within, genes, one.genes.positions, one.fates, one.networks, one.genes.absent, one.state
        )

    listed = some((f"{within!r} ({reason.rstrip('.')})" for within, reason in reasons.items()), 5)
    if not subsets:
        raise ValueError(
            f"No subset of {settings.within!r} can be fitted: {listed}. Merge labels, or leave out {arg('within')}."
        )
    if reasons:
        warn(f"These subsets of {settings.within!r} are not fitted: {listed}.")
    return Study(settings, subsets, reasons), {"used": used, "library_size": preprocessor.library_size, "depth": depth}


def _seeds(settings: Settings, n_subsets: int) -> list[Seed]:
    """Return each subset's ``rng``. Jobs run in any order and any process, so they cannot share a generator."""
    if settings.lam != "cv" or n_subsets == 1 or settings.rng is None or isinstance(settings.rng, Integral):
        return [settings.rng] * n_subsets
    return np.random.default_rng(settings.rng).integers(1 << 62, size=n_subsets).tolist()


def _fit_subset(
    shared: tuple[Preprocessor, AllGenes], order: tuple[str | None, NDArray[np.int64], Seed], runner: Runner
) -> _Fitted | TooLittleData:
    (preprocessor, all_genes), (within, positions, rng) = shared, order
    place = "" if within is None else f" within {within!r}"
    rows = np.zeros(len(preprocessor.obs), bool)
    rows[positions] = True
    try:
        prepared = preprocessor.prepare(rows, place)
        networks = _fit_groups(preprocessor.obs, prepared, replace(preprocessor.settings, rng=rng), runner, place)
        networks, state = _given_state(preprocessor, all_genes, prepared, networks, place)
    except TooLittleData as error:
        if within is None:
            raise
        return error
    cells = np.concatenate([group.cells for group in prepared.groups])
    depth = np.concatenate([group.depth for group in prepared.groups])
    return _Fitted(prepared.genes, networks, state, _count_cells(prepared.cells), cells, depth)


def _fit_groups(
    obs: pd.DataFrame, prepared: Prepared, settings: Settings, runner: Runner, place: str
) -> list[StoredNetwork]:
    chosen, groups = prepared.genes, prepared.groups
    places = [f" in group {group.label!r}{place}" if settings.groupby else place for group in groups]
    for group, where in zip(groups, places, strict=True):
        if np.sum(group.left_out == "") < 2:
            raise TooLittleData(
                f"Fewer than two genes can be fitted{where}: {some(sorted(set(group.left_out) - {''}))}.",
                f"Choose other genes, lower {arg('min_cells')}, or leave these cells out with {arg('mask_obs')}.",
            )
    dispersions = _dispersions(groups, settings, chosen.align("dispersion", settings.dispersion))
    # Drawn in turn, before the groups may run at once.
    folds = {group.label: _folds(obs.index[group.cells], settings.rng) for group in groups if settings.lam == "cv"}

    def fit_group(item: tuple[BinnedGroup, str, NDArray]) -> StoredNetwork:
        group, where, by_gene = item
        kept = group.left_out == ""
        labels, bounds = chosen.labels[kept], group.scale.max_count[kept]
        warn_of_left_out(group.left_out, chosen.labels, where)
        warn_of_levels(group.histogram[kept], bounds, labels, where, log=group.scale.log)
        model = Model(settings.family, by_gene[kept], bounds)
        # The fitter has its own layout of levels and covariates. Held here too, they would double the memory.
        fitter = Fitter(
            group.hand_over_levels(),
            covariate_table(obs, group.cells, group.depth, group.scale, settings),
            model,
            runner,
        )
        donors = (
            None
            if settings.sample_key is None
            else as_labels(obs[settings.sample_key].iloc[group.cells]).codes.astype(np.int64)
        )
        network = fitter.fit(settings, folds.get(group.label), inference=True, donors=donors)
        warn_of_fit(network, labels, where)
        return _as_stored(group, network, by_gene)

    return runner.overlap(fit_group, list(zip(groups, places, dispersions, strict=True)), "Fitting groups")


def _given_state(
    preprocessor: Preprocessor, all_genes: AllGenes, prepared: Prepared, networks: list[StoredNetwork], place: str
) -> tuple[list[StoredNetwork], State]:
    """Find the cells' state, and test each network's pairs given it."""
    settings, genes = preprocessor.settings, prepared.genes
    others = all_genes.variable_beside(genes.positions, prepared.cells, settings.gene_symbols, prepared.ranked)
    cells = StateCells.read(
        preprocessor.obs,
        settings,
        [group.cells for group in prepared.groups],
        preprocessor.library_size,
        counts=prepared.counts,
        positions=genes.positions,
        all_genes=all_genes,
        others=others,
    )
    found = find_state(cells, place)
    state = found.stored
    tested = []
    for number, network in enumerate(networks):
        z = found.pair_z(number, np.flatnonzero(network.fitted))
        edges = given_state(network.edges, network.fitted, z, state.loadings, state.labels(genes.labels))
        tested.append(replace(network, edges=edges, pair_z_direct=z))
    return tested, state


def _dispersions(groups: list[BinnedGroup], settings: Settings, dispersion: Any) -> list[NDArray]:
    """Return each group's dispersions: the same for all, unless groups are preprocessed apart."""

    def shared_by(pool: list[BinnedGroup]) -> NDArray:
        histograms = [group.histogram for group in pool]
        return choose_dispersion(settings.family, dispersion, histograms, pool[0].scale.max_count)

    return [shared_by([group]) for group in groups] if settings.as_in_paper else [shared_by(groups)] * len(groups)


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
        pair_ranking={name: values[tested] for name, values in network.tests.ranking.items()},
        cv=network.cv,
    )


def _count_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Count each group's cells by their fate, with the group's QC cut-offs."""
    cells = cells[cells["used"] | (cells["left_out"] != "")]  # the others belong to another subset
    labelled = cells.assign(group=cells["group"].astype(object).fillna(""), left_out=cells["left_out"].astype(object))
    summary = labelled.groupby(["group", "left_out"]).agg(
        n_cells=("used", "size"), median=("median", "first"), lower=("lower", "first"), upper=("upper", "first")
    )
    return summary.reset_index()


def _rows_by_subset(preprocessor: Preprocessor) -> dict[str | None, NDArray[np.int64]]:
    """Return the rows of ``obs`` that belong to each subset."""
    obs, settings = preprocessor.obs, preprocessor.settings
    if settings.within is None:
        return {None: np.arange(len(obs))}
    if settings.within in (settings.groupby, settings.sample_key):
        raise ValueError(
            f"{arg('within')} must name another column than {arg('groupby')} and {arg('sample_key')}, such as the "
            f"cell type, not {settings.within!r}."
        )
    labels = as_labels(obs[settings.within])
    mask = preprocessor.mask_obs
    asked = np.ones(len(obs), bool) if mask is None else as_mask(obs, mask, "mask_obs", "obs")
    if n_unlabelled := np.sum(asked & (labels.codes < 0)):
        warn(f"Left out {n_unlabelled:,} of {len(obs):,} cells: no value in obs[{settings.within!r}].")
    codes = labels.codes[asked & (labels.codes >= 0)]
    check_is_grouping(codes, settings.within, MIN_GROUP_SIZE)
    return {labels.categories[code]: np.flatnonzero(labels.codes == code) for code in np.unique(codes)}
