"""The tests of single pairs of genes."""

from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import check_fdr
from .._docs import documented
from .._samples._statistics import STATISTICS
from .._store import CHANGES
from .._types import Label, Unit
from ._selection import COMPARED, by_comparison, choose_comparisons, labelled, strongest_first, sum_by_gene
from ._tests import DEFAULT_FDR, long_table

_COLUMNS = ["gene_a", "gene_b", "estimate_group", "estimate_reference", "delta", "se", "z", "pval", "padj", "change"]
_COLUMNS += ["expression_shift"]
_DETAILS = [
    "tested",
    "is_pooled_edge",
    "delta_adjusted",
    "ci_low",
    "ci_high",
    "donor_share",
    "carried_by",
    "detectable",
]
PAIRS_OF_TERM = {
    "term": "The term of :func:`scbdgm.tl.associate` to read. By default two groups, if any were compared."
}


@documented(COMPARED, PAIRS_OF_TERM)
def differences(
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
    """Return every pair of testable genes, by decreasing ``|z|``. Those that are no edge come last, untested.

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
    A row per pair. ``attrs`` has the ``group``, ``reference`` and ``unit``, and the ``scope`` of the test in words.

    ``gene_a``, ``gene_b``
        The two genes.
    ``estimate_group``, ``estimate_reference``, ``delta``
        Each group's ``estimate`` of :func:`pairs`, and their plain difference. A term has its trend's two ends.
    ``tested``, ``is_pooled_edge``
        Whether the pair is an edge of the pooled cells or of a group, between genes that are not switched on or off;
        and whether it is significant in the pooled cells.
    ``delta_adjusted``, ``se``, ``ci_low``, ``ci_high``
        The tested difference, which allows for depth and expression, with its standard error and 95% interval.
    ``z``, ``pval``, ``padj``
        Its test, adjusted over the groups and subsets of the call. The pooled edges share half of the error rate.
        Other edges were picked for being extreme in one group, and share the other half with all remaining pairs.
    ``donor_share``, ``carried_by``
        The most of the difference that goes with any one donor; and whether ``"one donor"`` makes a third of it, or it
        rests on ``"few cells"``.
    ``detectable``
        The least difference that would have been found four times in five, at a false discovery rate of 5%.
    ``change``
        For pairs significant at ``fdr`` (or at 0.05): gained, lost, sign flipped, stronger or weaker.
    ``expression_shift``
        The larger absolute log2 fold change of the two genes.

    A comparison that an earlier release stored has the columns and the test that it had then.

    Examples
    --------
    >>> adata = bd.sim.two_conditions(20, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> pairs = bd.get.differences(adata, fdr=0.05)
    """
    check_fdr(fdr)
    chosen = choose_comparisons(adata, key, within, group, reference, unit, term, kind="groups first")
    return by_comparison(chosen, partial(_all_pairs, fdr=fdr), fdr)


def tested_pairs(subset: _store.Subset, comparison: _store.StoredComparison, fdr: float) -> pd.DataFrame:
    """Return the tested rows of :func:`differences` for one comparison, with a ``change`` where they pass ``fdr``."""
    comparison.require("pair")
    table = long_table(subset, comparison, [STATISTICS["pair"]])
    table = table.rename(columns=lambda name: name.replace("value_", "estimate_"))
    table = table.assign(
        tested=True,
        is_pooled_edge=table.get("is_pooled_edge", False),
        delta_adjusted=table["delta"],
        delta=table["estimate_group"] - table["estimate_reference"],
        change=pd.Categorical(table["change"].where(table["padj"] <= fdr), CHANGES),
        expression_shift=_expression_shift(table, subset, comparison),
    )
    return strongest_first(table.reindex(columns=_COLUMNS + _DETAILS))


def _all_pairs(subset: _store.Subset, comparison: _store.StoredComparison, fdr: float | None) -> pd.DataFrame:
    tested = tested_pairs(subset, comparison, fdr or DEFAULT_FDR)
    if "delta" not in comparison.tests["pair"]:  # an earlier release tested the plain difference of all pairs
        return tested[_COLUMNS]
    if fdr is not None:
        return tested
    is_listed, stored = comparison.testable & subset.present_genes(), comparison.tests["pair"]
    is_untested = np.triu(np.outer(is_listed, is_listed), k=1)
    is_untested[stored["gene_a"], stored["gene_b"]] = False
    first, second = is_untested.nonzero()
    others = labelled(pd.DataFrame({"gene_a": first, "gene_b": second}), subset)
    others = others.assign(
        tested=False,
        is_pooled_edge=False,
        carried_by="",
        expression_shift=_expression_shift(others, subset, comparison),
    )
    if comparison.term is None:
        for side in ("group", "reference"):
            others[f"estimate_{side}"] = subset.network(getattr(comparison, side)).estimates_of(first, second)[0]
        others["delta"] = others["estimate_group"] - others["estimate_reference"]
    others = others.reindex(columns=tested.columns).astype(tested.dtypes)
    return pd.concat([part for part in (tested, others) if len(part)] or [tested])


def _expression_shift(pairs: pd.DataFrame, subset: _store.Subset, comparison: _store.StoredComparison) -> pd.Series:
    shift = comparison.genes["expression_change"].abs().set_axis(subset.labels)
    return np.maximum(pairs["gene_a"].map(shift), pairs["gene_b"].map(shift))


def pair_counts(subset: _store.Subset, comparison: _store.StoredComparison, fdr: float) -> dict[str, np.ndarray]:
    """Return the columns of ``get.rewiring`` that count each gene's pairs."""
    present = subset.present_genes()
    tested = _store.select_rows(comparison.tests["pair"], present, None)
    changed = tested[tested["padj"] <= fdr]
    summands = (
        {"n_changed": 1}
        | {f"n_{change.replace(' ', '_')}": changed["change"] == change for change in CHANGES}
        | {"total_delta": changed.get("delta", changed["value_group"] - changed["value_reference"]).abs()}
    )
    counts = {name: sum_by_gene(changed, values, len(present)) for name, values in summands.items()}
    return counts | {"n_tested": sum_by_gene(tested, 1, len(present))}
