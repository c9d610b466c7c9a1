"""All that a test found, ranked once and put into words once."""

from itertools import chain
from typing import Any

import pandas as pd
from anndata import AnnData

from .._checks import check_fdr
from .._docs import documented
from .._samples._statistics import STATISTICS, Statistic
from .._store import StoredComparison, Subset
from .._types import ContrastKind, Label, Unit
from .._words import rounded
from ._modules import about_modules, module_titles
from ._selection import COMPARED, choose_comparisons, describe, warn_of_caveat
from ._tests import DEFAULT_FDR, FOREIGN, NAMES, RESULTS, feature_names, long_table

_COLUMNS = ["within", "term", "group", "reference", "test", "feature", *RESULTS, "technical", "sentence"]
_TEXTS = ["carried_by", "technical", "gained", "lost"]


@documented(COMPARED)
def findings(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float | None = DEFAULT_FDR,
    unit: Unit | None = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return what changed, whatever the test: large effects first, and doubtful ones last.

    Plots, the report and the command draw this table, in this order. Effects of different tests are ranked as
    multiples of a large one, which is 0.25 for coherence and 0.5 for the others. A finding is doubtful if it is
    ``technical`` or ``carried_by`` a donor or a few cells. Those of other cells or ambient RNA come last of all.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    fdr
        Keep the rows with ``padj`` at most this; None keeps every feature that was tested.
    {unit}
    {term}
    {within}
    {key}

    Returns
    -------
    A row per finding.

    ``within``, ``term``, ``group``, ``reference``
        Where it was found. The first two are there if the fit had ``within``, and for an association.
    ``test``, ``feature``
        The ``"activity"`` or ``"coherence"`` of a module, the ``"link"`` of two, a rewired ``"gene"``, or a
        ``"pair"`` of genes. Two names are joined as in ``"A ~ B"``.
    ``value_group``, ``value_reference``, ``delta``, ``se``, ``ci_low``, ``ci_high``
        Both values, and their difference with its standard error and 95% interval. For a pair these are each group's
        ``estimate``, and the ``delta_adjusted`` of :func:`differences`.
    ``z``, ``pval``, ``padj``
        The test, adjusted over all features, groups and subsets of the call, for each ``test`` apart.
    ``donor_share``, ``carried_by``
        The most of the difference that goes with any one donor, and whether ``"one donor"`` makes a third of it, or
        it rests on ``"few cells"``.
    ``detectable``
        The least difference that would have been found four times in five, at a false discovery rate of 5%.
    ``technical``
        Why it may not be biology, as in :func:`module_differences`.
    ``sentence``
        The finding in words.

    Examples
    --------
    >>> adata = bd.sim.changed_programs(60, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> found = bd.get.findings(adata)
    >>> rewired = found.query("test == 'gene'")["feature"]
    """
    chosen = choose_comparisons(adata, key, within, group, reference, unit, term)
    warn_of_caveat(chosen[0][1])
    table = ranked_findings([described_findings(*one, fdr) for one in chosen])[_COLUMNS]
    subset, first = chosen[0]
    if subset.within is None:
        del table["within"]
    if first.term is None:
        del table["term"]
    return describe(table, [comparison for _, comparison in chosen])


def described_findings(subset: Subset, comparison: StoredComparison, fdr: float | None) -> list[pd.DataFrame]:
    """Return a table for each statistic that has findings."""
    check_fdr(fdr)
    tables = []
    for statistic in (one for one in STATISTICS.values() if one.is_finding and one.name in comparison.tests):
        if (comparison.tests[statistic.name]["padj"] <= (fdr or 1)).any():
            rows = long_table(subset, comparison, [statistic], fdr).dropna(subset="padj")
            if len(rows):
                tables.append(_described(rows, comparison, statistic, fdr or DEFAULT_FDR).assign(within=subset.within))
    return tables


def ranked_findings(by_comparison: list[list[pd.DataFrame]]) -> pd.DataFrame:
    """Return :func:`findings` of some comparisons' `described_findings`, with further columns.

    They are a feature's genes and modules, the position of its ``comparison``, ``is_dependence``, ``is_doubtful``, and
    ``is_foreign`` if it is of other cells or ambient RNA.
    """
    tables = [table.assign(comparison=position) for position, own in enumerate(by_comparison) for table in own]
    table = _with_all_columns(pd.concat(tables or [pd.DataFrame()], ignore_index=True))
    table["is_doubtful"] = (table["technical"] != "") | (table["carried_by"] != "")
    table["is_foreign"] = table["technical"].isin(FOREIGN)
    order = {"is_foreign": True, "is_doubtful": True, "size": False, "padj": True}
    ranked = table.sort_values(list(order), ascending=list(order.values()), kind="stable")
    return ranked.drop(columns="size").reset_index(drop=True)


def _with_all_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Give the table the same columns, whichever statistics have findings."""
    types: dict[str, type] = dict.fromkeys([*_COLUMNS, "change", *chain(*NAMES.values())], object)
    types |= dict.fromkeys([*RESULTS, "size"], float)
    types |= dict.fromkeys(_TEXTS, object) | {"comparison": int, "is_dependence": bool}
    table = table.assign(**{name: pd.Series(dtype=kind) for name, kind in types.items() if name not in table})
    table[_TEXTS] = table[_TEXTS].where(table[_TEXTS].notna(), "")
    return table


def _described(rows: pd.DataFrame, comparison: StoredComparison, statistic: Statistic, fdr: float) -> pd.DataFrame:
    template = comparison.wording(statistic.name, "sentence", statistic.sentence)
    titles = {}
    if comparison.modules is not None:
        # A technical kind is left to the doubts, with which a sentence ends.
        titles = module_titles(about_modules(comparison.modules).assign(technical=""))

    def sentence(row: dict[str, Any]) -> str:
        names = [titles[row[name]] if name.startswith("module") else row[name] for name in NAMES[statistic.of]]
        feature = " with ".join(names)
        if row["padj"] > fdr:
            return f"The {statistic.name} test found no change in {feature}"
        traded = "".join(f", {verb} {titles[row[verb]]}" for verb in ("gained", "lost") if row.get(verb))
        words = {"feature": feature, "differs": _differs(row["delta"], comparison.contrast), "traded": traded}
        # A pair's class describes its two values, which an adjusted difference need not follow.
        has_class = (
            comparison.contrast in ("groups", "ends")
            and row["delta"] * (row["value_group"] - row["value_reference"]) > 0
        )
        words["change"] = f"is {row.get('change')}" if has_class else "changed"
        return template.format(**row | words) + _doubts(row)

    return rows.assign(
        term=comparison.term,
        group=comparison.group,
        reference=comparison.reference,
        feature=feature_names(rows, statistic),
        is_dependence=statistic.is_dependence,
        size=rows["delta"].abs() / statistic.large,
        sentence=list(map(sentence, rows.to_dict("records"))),
    )


def _doubts(row: dict[str, Any]) -> str:
    technical = f"; technical: {row['technical']}" if row["technical"] else ""
    return technical + (f"; carried by {row['carried_by']}" if row.get("carried_by") else "")


def _differs(delta: float, contrast: ContrastKind) -> str:
    if contrast == "joint":
        return f"varies by {rounded(delta)}"
    if contrast == "interaction":
        return f"has an interaction of {'+' * (delta > 0)}{rounded(delta)}"
    return f"is {'higher' if delta > 0 else 'lower'} by {rounded(abs(delta))}"
