"""A study at a glance."""

import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import as_label, check_fdr
from .._docs import documented
from .._samples._statistics import STATISTICS
from .._types import Label, Unit
from ._selection import COMPARED
from ._tests import DEFAULT_FDR

_DESCRIPTION = ["call", "group", "reference", "unit", "term"]
AGREEMENT = ["agreement", "agreement_low", "agreement_high"]
_AMBIENT = ["ambient_group", "ambient_reference"]
_SIZES = ["n_cells_group", "n_cells_reference", "n_donors_group", "n_donors_reference"]


@documented(COMPARED)
def overview(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float = DEFAULT_FDR,
    unit: Unit | None = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return a row for each comparison and subset of ``within``: what was tested, and what was found.

    Parameters
    ----------
    {adata}
    group, reference
        Keep only the comparisons of this group, or against this reference. By default all that are stored.
    fdr
        The rate at which modules, genes and pairs are counted as changed.
    unit
        Keep only the tests by ``"donor"`` or by ``"cell"``.
    term
        Keep only the tests of this term of :func:`scbdgm.tl.associate`.
    {within}
    {key}

    Returns
    -------
    The latest call first, and within it the clearest difference first.

    ``group``, ``reference``, ``unit``
        What was compared. If an association is listed, ``term`` names it, and these are its two ends.
    ``n_cells_group``, ``n_cells_reference``, ``n_donors_group``, ``n_donors_reference``
        The cells and donors in the test; a term has them all under ``group``.
    ``pval``, ``padj``
        The test that the two groups differ in their dependence, adjusted over the subsets and groups of the call.
        A module's activity is no part of it.
    ``n_modules``, ``n_activity``, ``n_coherence``, ``n_links``, ``n_genes``, ``n_pairs``
        Modules that changed in either test and in each, changed links, rewired genes, and pairs that differ.
    ``agreement``, ``agreement_low``, ``agreement_high``
        How much of the wiring two groups share, with a 95% interval: the correlation about zero of their weights over
        the significant pooled edges, corrected for noise. It is 1 if they differ by chance alone. Changes of expression
        lower it a little too. A term has none, nor have fewer than three such edges, or a group in which they
        show no more than noise.
    ``ambient_group``, ``ambient_reference``
        The share of the molecules that ambient RNA or doublets make up at most. It takes a fit with ``within``, and
        another cell type that differs enough.
    ``skipped``
        The reason if there is no test, such as too few donors.

    Examples
    --------
    >>> adata = bd.sim.two_conditions(20, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> bd.get.overview(adata)[["group", "n_donors_group", "n_cells_group"]]
         group  n_donors_group  n_cells_group
    0  disease               8            800
    """
    check_fdr(fdr)
    study = _store.read_study(adata, key)
    subsets = study.select(None if as_label(within) in study.unfitted else within)
    rows = [
        {
            "within": subset.within,
            **_described(one),
            **_sizes(one),
            **_counts(one, fdr),
            **one.agreement,
            **one.ambient,
            "skipped": "",
        }
        for subset in subsets
        for one in subset.comparisons
    ]
    # A term's ends can differ between subsets.
    by_question = {(row["term"] or (row["group"], row["reference"]), row["unit"]): row for row in rows}
    asked = [{name: row[name] for name in _DESCRIPTION} for row in by_question.values()]
    rows += [
        {"within": sub.within, **_described(one), "skipped": one.reason} for sub in subsets for one in sub.uncompared
    ]
    rows += [{"within": label, **one, "skipped": reason} for one in asked for label, reason in study.unfitted.items()]
    counts = ["n_modules", *(one.count_column for one in STATISTICS.values() if one.is_finding)]
    columns = [
        "within",
        "term",
        "group",
        "reference",
        "unit",
        *_SIZES,
        "pval",
        "padj",
        *counts,
        *AGREEMENT,
        *_AMBIENT,
        "skipped",
    ]
    types = dict.fromkeys(_SIZES + counts, "Int64") | dict.fromkeys(["pval", "padj", *AGREEMENT, *_AMBIENT], float)
    table = pd.DataFrame(rows, columns=["call", *columns]).astype(types)
    for name, value in {"group": group, "reference": reference, "unit": unit, "within": within}.items():
        table = table if value is None else table[table[name] == as_label(value)]
    if term is not None:
        table = table[table["term"].fillna("").str.replace(r"\s", "", regex=True) == "".join(term.split())]
    if not (table["skipped"] == "").any():
        _store.latest_comparisons(study.select(), group, reference, unit, term, required=True)
    ranked = table.sort_values(["call", "pval"], ascending=[False, True], kind="stable", ignore_index=True)
    return ranked[[name for name in columns if name not in ("within", "term") or ranked[name].notna().any()]]


def _described(comparison: _store.StoredComparison | _store.Uncompared) -> dict[str, object]:
    return {name: getattr(comparison, name) for name in _DESCRIPTION}


def _sizes(comparison: _store.StoredComparison) -> dict[str, object]:
    sizes = {}
    for side in ("group",) if comparison.term else ("group", "reference"):
        samples = comparison.samples[(comparison.samples["group"] == getattr(comparison, side)) | bool(comparison.term)]
        sizes[f"n_cells_{side}"] = samples["n_cells"].sum()
        sizes[f"n_donors_{side}"] = samples["donor"].nunique() if comparison.unit == "donor" else None
    return sizes


def _counts(comparison: _store.StoredComparison, fdr: float) -> dict[str, object]:
    """Count the findings of each statistic that was tested."""
    counts: dict[str, object] = {"pval": comparison.pval, "padj": comparison.padj}
    modules: set[int] = set()
    for statistic in STATISTICS.values():
        if statistic.is_finding and (tests := comparison.tests.get(statistic.name)) is not None:
            changed = tests[tests["padj"] <= fdr]
            counts[statistic.count_column] = len(changed)
            if statistic.of == "module":
                modules.update(changed["module"])
                counts["n_modules"] = len(modules)
    return counts
