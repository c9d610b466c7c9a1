"""A study at a glance."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import as_label, check_fdr
from .._docs import documented
from .._types import Label, Unit
from ._module_tests import module_table
from ._pair_tests import DEFAULT_FDR, pair_padj
from ._selection import COMPARED

_DESCRIPTION = ["call", "group", "reference", "unit", "term"]
_SIZES = ["n_cells_group", "n_cells_reference", "n_donors_group", "n_donors_reference"]
_FINDINGS = ["n_modules", "n_activity", "n_coherence", "n_links", "n_genes", "n_pairs"]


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
        {"within": subset.within, **_described(one), **_findings(one, fdr), "skipped": ""}
        for subset in subsets
        for one in subset.comparisons
    ]
    asked = pd.DataFrame(rows, columns=_DESCRIPTION).drop_duplicates().to_dict("records")
    rows += [
        {"within": sub.within, **_described(one), "skipped": one.reason} for sub in subsets for one in sub.uncompared
    ]
    rows += [{"within": label, **one, "skipped": reason} for one in asked for label, reason in study.unfitted.items()]
    columns = ["within", "term", "group", "reference", "unit", *_SIZES, "pval", "padj", *_FINDINGS, "skipped"]
    types = dict.fromkeys(_SIZES + _FINDINGS, "Int64") | {"pval": float, "padj": float}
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


def _findings(comparison: _store.StoredComparison, fdr: float) -> dict[str, object]:
    found: dict[str, object] = {"n_pairs": np.sum(pair_padj(comparison) <= fdr) if comparison.pairs else None}
    for side in ("group",) if comparison.term else ("group", "reference"):
        samples = comparison.samples[(comparison.samples["group"] == getattr(comparison, side)) | bool(comparison.term)]
        found[f"n_cells_{side}"] = samples["n_cells"].sum()
        found[f"n_donors_{side}"] = samples["donor"].nunique() if comparison.unit == "donor" else None
    if _store.is_format_1(comparison):
        return found
    modules = module_table(comparison)
    changed = modules[modules["padj"] <= fdr]
    return found | {
        "pval": comparison.pval,
        "padj": comparison.padj,
        "n_modules": changed["module"].nunique(),
        "n_activity": np.sum(changed["test"] == "activity"),
        "n_coherence": np.sum(changed["test"] == "coherence"),
        "n_links": np.sum(comparison.links["padj"] <= fdr) if _store.has_ties(comparison) else None,
        "n_genes": np.sum(comparison.genes["padj"] <= fdr),
    }
