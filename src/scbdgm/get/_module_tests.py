"""The tests of modules: activity, coherence and links."""

import pandas as pd
from anndata import AnnData

from .. import _store
from .._docs import documented
from .._samples._statistics import STATISTICS, statistics_of
from .._types import Label, Unit
from ._modules import about_modules
from ._selection import COMPARED, by_comparison, choose_comparisons, strongest_first
from ._tests import RESULTS, long_table


@documented(COMPARED)
def module_differences(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float | None = None,
    unit: Unit | None = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return two tests of each module or gene set, by decreasing ``|z|``.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    {unit}
    {term}
    {within}
    {key}

    Returns
    -------
    A row per module and test. :func:`membership` gives the modules' genes.

    ``module``, ``test``
        ``"activity"`` asks whether the module's genes are more expressed; the value is their weighted mean of
        ``log2(1 + mean normalised count)``: the logarithm of a mean over cells, and not the mean of the cells' scores.
        ``"coherence"`` asks whether they go together more closely, at equal
        expression; the value is the mean correlation of two of them.
    ``n_genes``, ``n_listed``
        How many of its genes were used here, and how many it has.
    ``value_group``, ``value_reference``, ``delta``, ``se``
        The value in each group, and their difference with its standard error.
    ``z``, ``pval``, ``padj``
        The test, adjusted over all modules, groups and subsets of the call, for each ``test`` apart. The modules of
        other cells are adjusted among themselves.
    ``ci_low``, ``ci_high``, ``donor_share``, ``carried_by``
        A 95% interval of the difference; the most of it that goes with any one donor; and whether ``"one donor"``
        makes a third of it, or ``"few cells"``, the top 1%, make half of a change in activity.
    ``detectable``
        The least difference that would have been found four times in five, at a false discovery rate of 5%.
    ``technical``, ``label``
        As in :func:`membership`; ``"few cells"`` speaks of this subset. With ``within``, ``"other cells"`` marks a
        module of which this cell type has only traces, and ``"ambient RNA"`` a change that this explains.
    ``gap``
        The reason if there is no test.

    Examples
    --------
    >>> adata = bd.sim.changed_programs(60, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> sorted(set(bd.get.module_differences(adata)["test"]))
    ['activity', 'coherence']
    """
    chosen = choose_comparisons(adata, key, within, group, reference, unit, term)
    chosen[0][1].require("activity")
    return by_comparison(chosen, module_table, fdr)


@documented(COMPARED)
def module_links(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float | None = None,
    unit: Unit | None = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return for each two modules whether they go together differently, by decreasing ``|z|``.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    {unit}
    {term}
    {within}
    {key}

    Returns
    -------
    A row per pair of modules that have three fitted genes. Of many gene sets, the 50 with most are taken.

    ``module_a``, ``module_b``, ``value_group``, ``value_reference``, ``delta``, ``se``
        The correlation of their scores from cell to cell at equal expression, and its difference.
    ``z``, ``pval``, ``padj``
        The test, adjusted over all links, groups and subsets of the call.
    ``ci_low``, ``ci_high``, ``donor_share``, ``carried_by``
        A 95% interval of the difference; the most of it that goes with any one donor; and whether ``"one donor"``
        makes a third of it, or it rests on ``"few cells"``.
    ``detectable``
        The least difference that would have been found four times in five, at a false discovery rate of 5%.

    Examples
    --------
    >>> adata = bd.sim.changed_programs(60, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> changed = bd.get.module_links(adata, fdr=0.05)
    """

    def tabulate(subset: _store.Subset, comparison: _store.StoredComparison) -> pd.DataFrame:
        comparison.require("link")
        return strongest_first(
            long_table(subset, comparison, [STATISTICS["link"]]).filter(["module_a", "module_b", *RESULTS])
        )

    return by_comparison(choose_comparisons(adata, key, within, group, reference, unit, term), tabulate, fdr)


def module_table(subset: _store.Subset, comparison: _store.StoredComparison) -> pd.DataFrame:
    """Return all rows of :func:`module_differences` for one comparison."""
    named = {"module": object, "test": object, "n_genes": int}
    if comparison.modules is None:
        numbers = dict.fromkeys(["value_group", "value_reference", "delta", "se", "z", "pval", "padj"], float)
        return pd.DataFrame(columns=[*named, *numbers, "technical"]).astype(named | numbers)
    about = about_modules(comparison.modules).drop(columns="technical")
    table = long_table(subset, comparison, statistics_of("module")).astype(named).join(about, on="module")
    return strongest_first(table.filter([*named, *RESULTS, "n_listed", "technical", "label", "gap"]))
