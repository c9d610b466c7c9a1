"""Fits each subset of a study."""

from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._columns import as_labels, as_mask
from .._input._copies import NO_TWIN
from .._messages import TooLittleData, arg, some, warn, with_warnings_gathered
from .._parallel._runner import Runner
from .._settings import Settings
from .._store import State, StoredNetwork, Study, Subset
from .._types import Seed
from ..pp._cells import MIN_GROUP_SIZE, check_is_grouping
from ..pp._genes import ChosenGenes, gene_table
from ..pp._prepare import Prepared, Preprocessor
from ..pp._state_genes import AllGenes
from ._fit_networks import fit_networks
from ._state import FoundState, StateCells, find_state


class _Fitted(NamedTuple):
    """One subset, as its job hands it back."""

    genes: ChosenGenes
    networks: list[StoredNetwork]
    pooled: StoredNetwork | None
    state: State
    fates: pd.DataFrame
    cells: NDArray[np.int64]
    depths: dict[str, NDArray[np.float64]]  # of those cells, by column


def fit_study(preprocessor: Preprocessor, all_genes: AllGenes, runner: Runner) -> tuple[Study, dict[str, NDArray]]:
    """Return the study, and its columns for ``obs``."""
    settings = replace(preprocessor.settings, counts=preprocessor.counts.source)
    rows = _rows_by_subset(preprocessor)
    orders = list(zip(rows, rows.values(), _seeds(settings, len(rows)), strict=True))
    sizes, send = [len(own) for own in rows.values()], preprocessor.counts.is_shared
    jobs = runner.run_jobs(_fit_subset, (preprocessor, all_genes), orders, "Fitting subsets", sizes=sizes, send=send)
    outcomes = with_warnings_gathered(lambda: list(jobs), gather=len(rows) > 1)

    subsets, reasons = {}, {}
    used, depths = np.zeros(len(preprocessor.obs), bool), dict[str, NDArray]()
    for within, one in zip(rows, outcomes, strict=True):
        if isinstance(one, TooLittleData):
            reasons[str(within)] = one.reason
            continue
        used[one.cells] = True
        for name, values in one.depths.items():
            depths.setdefault(name, np.full(len(used), np.nan))[one.cells] = values
        genes = gene_table(preprocessor.var, one.genes.positions, settings.gene_symbols)
        subsets[within] = Subset(
            settings,
            within,
            genes,
            one.genes.positions,
            one.fates,
            one.networks,
            one.genes.absent,
            one.state,
            one.pooled,
        )

    listed = some((f"{within!r} ({reason.rstrip('.')})" for within, reason in reasons.items()), 5)
    if not subsets:
        raise ValueError(
            f"No subset of {settings.within!r} can be fitted: {listed}. Merge labels, or leave out {arg('within')}."
        )
    if reasons:
        warn(f"These subsets of {settings.within!r} are not fitted: {listed}.")
    _warn_of_shared_cells(np.where(used, preprocessor.counts.copies, NO_TWIN), rows, settings.within)
    return Study(settings, subsets, reasons), {"used": used, "library_size": preprocessor.library_size} | depths


def _warn_of_shared_cells(copies: NDArray[np.int64], rows: dict[str | None, NDArray], within: str | None) -> None:
    """Subsets are fitted apart and may overlap on purpose, so each has kept its own copy."""
    in_subsets = np.concatenate([np.unique(copies[own]) for own in rows.values()])
    if n_shared := np.sum(np.bincount(in_subsets[in_subsets >= 0]) > 1):
        warn(
            f"{n_shared:,} cells have copies in several subsets of {within!r}. Each subset's networks are sound, but "
            f"the modules of a test count these cells twice. Keep one copy with {arg('mask_obs')}."
        )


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
        prepared = preprocessor.prepare(rows, within)
        settings = replace(preprocessor.settings, rng=rng)
        networks, pooled = fit_networks(prepared, settings, runner, place)
        state = _find_state(preprocessor, all_genes, prepared, place)
    except TooLittleData as error:
        if within is None:
            raise
        return error
    cells = np.concatenate([group.cells for group in prepared.groups])
    depths = {"depth": np.concatenate([group.depth for group in prepared.groups])}
    if prepared.antibody_depth is not None:
        depths["antibody_depth"] = prepared.antibody_depth[cells]
    networks, pooled = state.test_edges(networks, pooled, prepared.genes.labels)
    return _Fitted(prepared.genes, networks, pooled, state.stored, _count_cells(prepared.cells), cells, depths)


def _find_state(preprocessor: Preprocessor, all_genes: AllGenes, prepared: Prepared, place: str) -> FoundState:
    settings, genes = preprocessor.settings, prepared.genes
    others = all_genes.variable_beside(genes.positions, prepared.cells, settings.gene_symbols, prepared.ranked)
    cells = StateCells.read(
        prepared.obs,
        settings,
        [group.cells for group in prepared.groups],
        preprocessor.library_size,
        counts=prepared.counts,
        positions=genes.positions,
        all_genes=all_genes,
        others=others,
    )
    return find_state(cells, place)


def _count_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """Count each group's cells by their fate, with the group's QC cut-offs."""
    cells = cells[cells["used"] | (cells["left_out"] != "")]  # the others belong to another subset
    labelled = cells.assign(group=cells["group"].astype(object).fillna(""), left_out=cells["left_out"].astype(object))
    by_fate = labelled.groupby(["group", "left_out"])
    cut_offs = by_fate[["median", "lower", "upper"]].first()
    return pd.concat([by_fate.size().rename("n_cells"), cut_offs], axis=1).reset_index()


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
