"""The tests of single pairs of genes."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import check_fdr
from .._docs import documented
from .._samples._pair_differences import CHANGES
from .._samples._statistics import STATISTICS
from .._types import Label, Unit
from ._selection import COMPARED, by_comparison, choose_comparisons, strongest_first, sum_by_gene
from ._tests import DEFAULT_FDR, long_table, stored_tests

_COLUMNS = ["gene_a", "gene_b", "estimate_group", "estimate_reference", "delta", "se", "z", "pval", "padj", "change"]


@documented(COMPARED, {"adata": "With a comparison from :func:`scbdgm.tl.compare`."})
def differences(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float | None = None,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return the test of every pair of testable genes, by decreasing ``|z|``.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    {unit}
    {within}
    {key}

    Returns
    -------
    A row per pair. ``attrs`` has the ``group``, ``reference`` and ``unit``, and the ``scope`` of the test in words.

    ``gene_a``, ``gene_b``
        The two genes.
    ``estimate_group``, ``estimate_reference``, ``delta``, ``se``
        The weight in each group, and their difference with its standard error.
    ``z``, ``pval``, ``padj``
        The test, adjusted over all pairs, groups and subsets of the call. By donor, ``z`` is the normal score of a
        t statistic.
    ``change``
        For pairs significant at ``fdr`` (or at 0.05): gained, lost, sign flipped, stronger or weaker.
    ``expression_shift``
        The larger absolute log2 fold change of the two genes.

    Examples
    --------
    >>> adata = bd.sim.two_conditions(20, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> pairs = bd.get.differences(adata, fdr=0.05)
    """

    def tabulate(subset: _store.Subset, comparison: _store.StoredComparison) -> pd.DataFrame:
        table = long_table(subset, comparison, [STATISTICS["pair"]], fdr)
        table = table.rename(columns=lambda name: name.replace("value_", "estimate_"))[_COLUMNS]
        table["change"] = table["change"].where(table["padj"] <= (fdr or DEFAULT_FDR))
        shift = comparison.genes["expression_change"].abs().set_axis(subset.labels)
        table["expression_shift"] = np.maximum(table["gene_a"].map(shift), table["gene_b"].map(shift))
        return strongest_first(table)

    check_fdr(fdr)
    return by_comparison(choose_comparisons(adata, key, within, group, reference, unit, with_pairs=True), tabulate)


def pair_counts(subset: _store.Subset, comparison: _store.StoredComparison, fdr: float) -> dict[str, np.ndarray]:
    """Return the columns of ``get.rewiring`` that count each gene's pairs."""
    present = subset.present_genes()
    tested = _store.select_rows(stored_tests(comparison, STATISTICS["pair"]), present, None)
    changed = tested[tested["padj"] <= fdr]
    summands = (
        {"n_changed": 1}
        | {f"n_{change.replace(' ', '_')}": changed["change"] == change for change in CHANGES}
        | {"total_delta": (changed["value_group"] - changed["value_reference"]).abs()}
    )
    counts = {name: sum_by_gene(changed, values, len(present)) for name, values in summands.items()}
    return counts | {"n_tested": sum_by_gene(tested, 1, len(present))}
