"""A study at a glance."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import as_label, check_fdr
from .._docs import documented
from .._types import Label, Unit
from ._comparison import DEFAULT_FDR, module_table, pair_padj
from ._selection import COMPARED

_SIZES = ["n_cells_group", "n_cells_reference", "n_donors_group", "n_donors_reference"]
_FINDINGS = ["n_modules", "n_activity", "n_coherence", "n_genes", "n_pairs"]


@documented(COMPARED)
def overview(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float = DEFAULT_FDR,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return a row for each comparison and level of ``within``: what was tested, and what was found.

    Parameters
    ----------
    {adata}
    group, reference
        Keep only the comparisons of this group, or against this reference. By default all that are stored.
    fdr
        The rate at which modules, genes and pairs are counted as changed.
    unit
        Keep only the tests by ``"donor"`` or by ``"cell"``.
    {within}
    {key}

    Returns
    -------
    The latest call first, and within it the clearest difference first.

    ``group``, ``reference``, ``unit``
        What was compared.
    ``n_cells_group``, ``n_cells_reference``, ``n_donors_group``, ``n_donors_reference``
        The cells and donors in the test.
    ``pval``, ``padj``
        The test that the two groups differ in their dependence, adjusted over the levels and groups of the call.
        A module's activity is no part of it.
    ``n_modules``, ``n_activity``, ``n_coherence``, ``n_genes``, ``n_pairs``
        Modules that changed in either test and in each, rewired genes, and pairs that differ.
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
    study.find_comparisons(group, reference, unit, None)  # refuses what matches nothing
    rows = [
        {"within": result.within, **_described(one), **_findings(one, fdr), "skipped": ""}
        for result in study.results
        for one in result.comparisons
        if within is None or result.within == as_label(within)
    ]
    rows += [{"within": one.within, **_described(one), "skipped": one.reason} for one in study.uncompared]
    if study.unfitted is not None:
        asked = dict.fromkeys(
            (one.call, one.group, one.reference, one.unit) for result in study.results for one in result.comparisons
        )
        rows += [
            {"within": level, "call": call, "group": label, "reference": against, "unit": by, "skipped": reason}
            for call, label, against, by in asked
            for level, reason in study.unfitted[["within", "reason"]].to_numpy()
        ]
    columns = ["within", "group", "reference", "unit", *_SIZES, "pval", "padj", *_FINDINGS, "skipped"]
    types = dict.fromkeys(_SIZES + _FINDINGS, "Int64") | {"pval": float, "padj": float}
    table = pd.DataFrame(rows, columns=["call", *columns]).astype(types)
    if within is not None and as_label(within) not in set(table["within"]):
        study.result(within)  # raises, with the levels that there are
    for name, value in {"group": group, "reference": reference, "unit": unit, "within": within}.items():
        table = table if value is None else table[table[name] == as_label(value)]
    ranked = table.sort_values(["call", "pval"], ascending=[False, True], kind="stable", ignore_index=True)
    return ranked[columns if study.has_levels else columns[1:]]


def _described(comparison: _store.StoredComparison | _store.Uncompared) -> dict[str, object]:
    return {name: getattr(comparison, name) for name in ("call", "group", "reference", "unit")}


def _findings(comparison: _store.StoredComparison, fdr: float) -> dict[str, object]:
    found: dict[str, object] = {"n_pairs": np.sum(pair_padj(comparison) <= fdr)}
    for side in ("group", "reference"):
        samples = comparison.samples[comparison.samples["group"] == getattr(comparison, side)]
        found[f"n_cells_{side}"] = samples["n_cells"].sum()
        found[f"n_donors_{side}"] = len(samples) if comparison.unit == "donor" else None
    if not comparison.has_gene_tests:
        return found
    modules = module_table(comparison)
    changed = modules[modules["padj"] <= fdr]
    return found | {
        "pval": comparison.pval,
        "padj": comparison.padj,
        "n_modules": changed["module"].nunique(),
        "n_activity": np.sum(changed["test"] == "activity"),
        "n_coherence": np.sum(changed["test"] == "coherence"),
        "n_genes": np.sum(comparison.genes["padj"] <= fdr),
    }
