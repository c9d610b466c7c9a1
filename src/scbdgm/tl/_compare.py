"""The comparison of groups: the whole network, modules, genes and pairs."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from anndata import AnnData

from .. import _store
from .._adata import in_memory
from .._checks import as_label, check_choice
from .._docs import RUNNING, STORED, documented
from .._input._columns import covariate_names
from .._input._labels import as_covariate
from .._messages import TooLittleData, arg, func, logger, some, warn, with_warnings_gathered
from .._parallel._runner import Runner
from .._samples._error_rates import adjust_together
from .._store import StoredComparison
from .._types import Client, GeneSets, Label, Seed, Unit
from ..pp._reload import counts_of_fit, obs_of_fit, reload_groups
from ._compare_memory import check_comparisons_fit
from ._compare_subset import Call, compare_in_subset
from ._gene_sets import given_modules
from ._study_modules import study_modules


@documented(STORED, RUNNING)
def compare(
    adata: AnnData,
    group: Label | Sequence[Label],
    reference: Label,
    *,
    gene_sets: GeneSets | None = None,
    covariates: str | Sequence[str] | None = None,
    unit: Unit | None = None,
    match_depth: bool = True,
    key: str = "bridge",
    copy: bool = False,
    n_jobs: int | None = None,
    client: Client | None = None,
    rng: Seed = 0,
) -> AnnData | None:
    """Test how a group differs from a reference: in its whole network, modules, genes and pairs.

    A fit with ``within`` is compared in each of its subsets. False discovery rates hold over all subsets and
    groups of the call. One that has too few cells or donors is listed with the reason, and does not stop the
    others. Earlier comparisons are kept.

    Parameters
    ----------
    adata
        With the result of :func:`bridge` with ``groupby``, and the cells and counts that it used.
    group, reference
        One or several of the groups, and the one against which each is tested. Differences are ``group`` minus
        ``reference``.
    gene_sets
        Programs to test in place of the modules that are otherwise found in all groups and subsets together: a
        dict of gene lists, or a table of ``source``, ``target`` and any signed ``weight``. A set is tested where
        three of its genes are detected.
    covariates
        ``obs`` columns that describe a donor, such as batch or age, for which the test by donor adjusts. One
        that is confounded with the groups is refused.
    unit
        ``"donor"``, the default if the fit had a ``sample_key``, asks whether the difference holds across
        donors. ``"cell"`` asks only whether these cells differ.
    match_depth
        Where one group is sequenced more deeply, thin its counts to match the other. False also leaves the
        genes' expression unmatched in the test of pairs. Has no effect on a fit with ``normalize=False`` and
        ``adjust_depth=False``.
    {key}
    {copy}
    {n_jobs}
    {client}
    rng
        Seed or generator for the thinning in the test of pairs. The tests of genes and modules are not random.

    Returns
    -------
    The copy if ``copy=True``. Adds the comparisons to ``uns[key]``. Read them with :func:`scbdgm.get.overview`,
    :func:`~scbdgm.get.module_differences`, :func:`~scbdgm.get.rewiring`, :func:`~scbdgm.get.differences` and
    :func:`~scbdgm.get.donor_values`.

    Examples
    --------
    >>> adata = bd.sim.two_conditions(20, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> genes = bd.get.rewiring(adata)
    """
    check_choice("unit", unit, ("cell", "donor", None))
    study = _store.read_study(adata, key)
    _store.check_writable(adata, key, copy=copy)
    labels = _check_groups(study, group, reference)
    subsets = study.select()
    obs, by_donors = obs_of_fit(subsets[0]), unit != "cell" and study.settings.sample_key is not None
    call = Call(
        obs=obs,
        number=max((one.call + 1 for _, one in _store.latest_comparisons(subsets)), default=0),
        reference=as_label(reference),
        unit="donor" if by_donors else "cell",
        covariates={name: as_covariate(obs[name]) for name in covariate_names(obs, covariates)},
        match_depth=match_depth,
        runner=Runner(n_jobs, client),
        seed=int(np.random.default_rng(rng).integers(1 << 62)),
    )
    if not by_donors and (unit == "donor" or call.covariates):
        raise ValueError(_needs_donors(unit))
    given = None if gene_sets is None else given_modules(in_memory(adata.var), gene_sets, study)

    n_donors = obs[study.settings.sample_key].nunique() if by_donors else 1
    check_comparisons_fit(subsets, labels, call.reference, n_donors, call.runner)
    counts = counts_of_fit(adata, study.settings)
    modules = given or study_modules(obs, counts, {one: one.networks_of((*labels, call.reference)) for one in subsets})

    def compare_subset(number: int) -> list[StoredComparison | TooLittleData]:
        subset = subsets[number]
        networks = subset.networks_of((*labels, call.reference))
        groups = {one.label: one for one in reload_groups(subset, networks, counts)}
        return compare_in_subset(call, subset, groups, labels, modules, counts)

    compare_all = partial(call.runner.overlap, compare_subset, range(len(subsets)), "Comparing subsets")
    by_subset = with_warnings_gathered(compare_all, gather=len(subsets) * len(labels) > 1)
    outcomes = {
        (subset, label): outcome
        for subset, found in zip(subsets, by_subset, strict=True)
        for label, outcome in zip(labels, found, strict=True)
    }
    compared = study.with_subsets(_with_outcomes(call, outcomes))

    first = next(one for one in outcomes.values() if isinstance(one, StoredComparison))
    # Whoever asked for a test by cell knows its scope.
    (logger.warning if unit is None and not by_donors else logger.info)(first.scope)
    target = adata.copy() if copy else adata
    _store.update(target, key, compared)
    return target if copy else None


def _with_outcomes(
    call: Call, outcomes: dict[tuple[_store.Subset, str], StoredComparison | TooLittleData]
) -> list[_store.Subset]:
    """Return the subsets with the call's comparisons, and its reasons for the ones that could not be made."""
    made = {place: one for place, one in outcomes.items() if isinstance(one, StoredComparison)}
    failed = {place: one for place, one in outcomes.items() if isinstance(one, TooLittleData)}
    listed = some((f"{label!r}{subset.place} ({one.reason.rstrip('.')})" for (subset, label), one in failed.items()), 4)
    if not made:
        first = next(iter(failed.values()))
        raise first if len(failed) == 1 else ValueError(f"Nothing can be compared. {first} All reasons: {listed}.")
    if failed:
        warn(f"Not compared: {listed}. {func('get.overview')} lists them.")
    records: dict[_store.Subset, list] = {subset: [] for subset, _ in outcomes}
    for (subset, _), comparison in zip(made, adjust_together(list(made.values())), strict=True):
        records[subset].append(comparison)
    for (subset, label), error in failed.items():
        records[subset].append(_store.Uncompared(call.number, label, call.reference, call.unit, error.reason))
    return [subset.with_outcomes(own) for subset, own in records.items()]


def _check_groups(study: _store.Study, group: Label | Sequence[Label], reference: Label) -> list[str]:
    """Return the labels of the groups, once it is clear that they can be compared with the reference."""
    if study.settings.groupby is None:
        raise ValueError(f"This result has no groups to compare. Run {func('tl.bridge')} with {arg('groupby')}.")
    is_several = isinstance(group, Iterable) and not isinstance(group, str)
    labels = list(dict.fromkeys(map(as_label, group if is_several else [group])))  # type: ignore[arg-type, list-item]
    if not labels:
        raise ValueError(f"{arg('group')} is empty. Name at least one group.")
    if as_label(reference) in labels:
        raise ValueError(
            f"{arg('group')} and {arg('reference')} are both {as_label(reference)!r}. Name two different groups."
        )
    # Among several, a group that had too few cells for a network is listed rather than refused.
    had_cells = {label for subset in study.select() for label in subset.cells["group"]} if len(labels) > 1 else set()
    for label in (reference, *(label for label in labels if label not in had_cells)):
        study.select(None, label)[0].network(label)
    for subset in study.select():
        networks = subset.networks_of((as_label(reference), *labels))
        for other in networks[1:]:
            _check_one_scale(other, networks[0])
    return labels


def _check_one_scale(one: _store.StoredNetwork, other: _store.StoredNetwork) -> None:
    if not one.shares_scale_with(other):
        raise ValueError(
            f"The weights of {one.group!r} and {other.group!r} cannot be compared. With {arg('recipe', 'paper')} each "
            f"group is preprocessed on its own (here scaled to {one.target_sum:,.0f} and {other.target_sum:,.0f} "
            f"counts, with bounds {one.genes['max_count'].max()} and {other.genes['max_count'].max()}). A weight is "
            "per level of each gene, so the same biology gives different weights. Fit again without the recipe to "
            f"test; {func('pl.compare')} can still draw these networks side by side."
        )


def _needs_donors(unit: Unit | None) -> str:
    if unit == "cell":
        return f"{arg('covariates')} need the test by donor. Give those of cells to {func('tl.bridge')}."
    subject = "A test by donor needs" if unit == "donor" else f"{arg('covariates')} describe donors, and need"
    return f"{subject} the donors: run {func('tl.bridge')} again with {arg('sample_key')}."
