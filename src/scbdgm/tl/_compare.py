"""The comparison of groups: the whole network, modules, genes and pairs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import as_label
from .._docs import RUNNING, STORED, documented
from .._input._columns import covariate_names
from .._messages import arg, func
from .._parallel._runner import Runner
from .._samples._detection import switched_genes
from .._samples._linear_model import model_of_groups
from .._samples._testing import Tester
from .._samples._untestable import why_untestable
from .._types import Client, GeneSets, Label, Seed, Unit
from ._across_samples import TESTING, Call
from ._gene_sets import as_table_of_sets


@documented(STORED, RUNNING, TESTING)
def compare(
    adata: AnnData,
    group: Label | Sequence[Label],
    reference: Label,
    *,
    gene_sets: GeneSets | None = None,
    covariates: str | Sequence[str] | None = None,
    unit: Unit | None = None,
    paired: bool | None = None,
    match_depth: bool = True,
    key: str = "bridge",
    copy: bool = False,
    n_jobs: int | None = None,
    client: Client | None = None,
    rng: Seed = 0,
) -> AnnData | None:
    """Test how a group differs from a reference: in its whole network, modules, genes and edges.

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
    {gene_sets}
    covariates
        ``obs`` columns that describe a donor, such as batch or age, for which the test by donor adjusts. One
        that is confounded with the groups is refused. Such covariates of the fit are added.
    {unit}
    {paired}
    match_depth
        Has no effect: every test allows for depth and expression.
    {key}
    {copy}
    {n_jobs}
    {client}
    rng
        Has no effect: no test is random.

    Returns
    -------
    The copy if ``copy=True``. Adds the comparisons to ``uns[key]``. Read what changed with :func:`scbdgm.get.findings`,
    and every test with :func:`~scbdgm.get.overview`,
    :func:`~scbdgm.get.module_differences`, :func:`~scbdgm.get.module_links`, :func:`~scbdgm.get.rewiring`,
    :func:`~scbdgm.get.ties`, :func:`~scbdgm.get.differences` and :func:`~scbdgm.get.donor_values`.

    Examples
    --------
    >>> adata = bd.sim.two_conditions(20, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> genes = bd.get.rewiring(adata)
    """
    call = Call.open(adata, key, unit, paired, Runner(n_jobs, client), copy=copy)
    labels, obs, settings = _check_groups(call.study, group, reference), call.cells.obs_as_fitted, call.study.settings
    adjusted = covariate_names(obs, covariates)
    if adjusted and unit == "cell":
        raise ValueError(f"{arg('covariates')} need the test by donor. Give those of cells to {func('tl.bridge')}.")
    if adjusted and call.sample_key is None:
        raise ValueError(
            f"{arg('covariates')} describe donors, and need the donors: "
            f"run {func('tl.bridge')} again with {arg('sample_key')}."
        )
    model = model_of_groups(obs, str(settings.groupby), labels, as_label(reference), adjusted)
    sets = None if gene_sets is None else as_table_of_sets(adata, gene_sets, call.study.settings.gene_symbols)
    compared = call.run(model, compare_two, sets)
    target = adata.copy() if copy else adata
    _store.update(target, key, compared, adjusted)
    return target if copy else None


def compare_two(tester: Tester, var: pd.DataFrame) -> dict[str, Any]:
    """Return the entries of one stored comparison: what any design has, the switched genes and the agreement."""
    subset, detection, samples = tester.subset, tester.measurements.detection, tester.design.samples
    labels = list(samples["group"].unique())
    untestable = why_untestable(subset, samples, tester.measurements.n_detected)
    switches, change = detection.switches(*labels), detection.change(*labels)
    tester = replace(tester, testable=(untestable == "") & (switches[subset.positions] == ""))
    expression = {"expression": switches[subset.positions], "expression_change": change[subset.positions]}
    return tester.entries() | {
        "genes": pd.DataFrame({"untestable": untestable, **expression}),
        "switched": switched_genes(subset, var, switches, change),
        "agreement": tester.agreement(),
    }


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
