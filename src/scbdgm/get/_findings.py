"""All that a test found, ranked once and put into words once."""

from typing import Any

import pandas as pd
from anndata import AnnData

from .._checks import check_fdr
from .._docs import documented
from .._samples._statistics import STATISTICS, Statistic
from .._store import StoredComparison, Subset
from .._types import Contrast, Label, Unit
from .._words import rounded
from ._modules import about_modules, module_notes
from ._selection import COMPARED, choose_comparisons, describe
from ._tests import DEFAULT_FDR, NAMES, RESULTS, feature_names, long_table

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
    ``technical`` or ``carried_by`` a donor or a few cells.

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
        Both values, and their difference with its standard error and 95% interval.
    ``z``, ``pval``, ``padj``
        The test, adjusted over all features, groups and subsets of the call, for each ``test`` apart.
    ``donor_share``, ``carried_by``
        The most of the difference that goes with any one donor, and whether ``"one donor"`` makes a third of it, or
        it rests on ``"few cells"``.
    ``technical``
        Why it may not be biology, as in :func:`membership`.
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
    table = ranked_findings(chosen, fdr)[_COLUMNS]
    subset, first = chosen[0]
    absent = ["within"] * (subset.within is None) + ["term"] * (first.term is None)
    return describe(table.drop(columns=absent), [comparison for _, comparison in chosen])


def ranked_findings(chosen: list[tuple[Subset, StoredComparison]], fdr: float | None) -> pd.DataFrame:
    """Return :func:`findings`, with the columns that name a feature's genes and modules and those of its statistic."""
    check_fdr(fdr)
    tables = [
        _in_words(subset, comparison, statistic, rows.dropna(subset="padj"))
        for subset, comparison in chosen
        for statistic in STATISTICS.values()
        if statistic.is_finding and len(rows := long_table(subset, comparison, [statistic], fdr))
    ]
    table = pd.concat([one for one in tables if len(one)] or [pd.DataFrame()], ignore_index=True)
    numbers = [name for name in [*RESULTS, "size"] if name not in _TEXTS]
    texts = [*_COLUMNS, *_TEXTS, "change", *(name for names in NAMES.values() for name in names)]
    lacking = dict.fromkeys(texts, object) | dict.fromkeys(numbers, float)
    table = table.assign(**{name: pd.Series(dtype=kind) for name, kind in lacking.items() if name not in table})
    table[_TEXTS] = table[_TEXTS].where(table[_TEXTS].notna(), "")

    table["is_doubtful"] = (table["technical"] != "") | (table["carried_by"] != "")
    ranked = table.sort_values(["is_doubtful", "size", "padj"], ascending=[True, False, True], kind="stable")
    return ranked.drop(columns="size").reset_index(drop=True)


def _in_words(subset: Subset, comparison: StoredComparison, statistic: Statistic, rows: pd.DataFrame) -> pd.DataFrame:
    notes = {}
    if comparison.modules is not None:
        about = about_modules(comparison.modules).assign(technical="")  # a sentence ends with its doubts
        notes = dict(zip(about.index, module_notes(about), strict=True))
    titles = {name: f"{name} ({note})" for name, note in notes.items() if note}
    return rows.assign(
        within=subset.within,
        term=comparison.term,
        group=comparison.group,
        reference=comparison.reference,
        feature=feature_names(rows, statistic),
        size=rows["delta"].abs() / statistic.large,
        sentence=[_sentence(row, statistic, comparison.contrast, titles) for row in rows.to_dict("records")],
    )


def _sentence(row: dict[str, Any], statistic: Statistic, contrast: Contrast, titles: dict[str, str]) -> str:
    names = [
        titles.get(row[name], row[name]) if name.startswith("module") else row[name] for name in NAMES[statistic.of]
    ]
    traded = [f", {verb} {titles.get(row[verb], row[verb])}" for verb in ("gained", "lost") if row.get(verb)]
    words = {"feature": " with ".join(names), "differs": _differs(row["delta"], contrast), "traded": "".join(traded)}
    doubts = [f"; technical: {row['technical']}"] if row["technical"] else []
    doubts += [f"; carried by {row['carried_by']}"] if row.get("carried_by") else []
    return statistic.sentence.format(**row | words) + "".join(doubts)


def _differs(delta: float, contrast: Contrast) -> str:
    if contrast == "joint":
        return f"varies by {rounded(delta)}"
    if contrast == "interaction":
        return f"has an interaction of {'+' * (delta > 0)}{rounded(delta)}"
    return f"is {'higher' if delta > 0 else 'lower'} by {rounded(abs(delta))}"
