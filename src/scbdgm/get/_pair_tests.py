"""The tests of single pairs of genes."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import check_fdr
from .._docs import documented
from .._samples._pair_differences import CHANGES
from .._store import select_rows
from .._types import Label, Unit
from ..model.inference._pairs import benjamini_hochberg, two_sided
from ._selection import COMPARED, all_pairs, by_comparison, choose_comparisons, labelled, sum_by_gene

DEFAULT_FDR = 0.05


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
        table = select_rows(pair_table(comparison, fdr), subset.present_genes(), fdr)
        if not _store.is_format_1(comparison):
            change = comparison.genes["expression_change"].to_numpy()
        else:
            first, second = (subset.network(name).mean_level for name in (comparison.group, comparison.reference))
            with np.errstate(invalid="ignore", divide="ignore"):
                change = np.log2(first / second)
        shift = np.maximum(np.abs(change[table["gene_a"]]), np.abs(change[table["gene_b"]]))
        return labelled(table, subset).assign(expression_shift=shift)

    return by_comparison(choose_comparisons(adata, key, within, group, reference, unit, with_pairs=True), tabulate)


def pair_padj(comparison: _store.StoredComparison) -> np.ndarray:
    """Return the adjusted p-value of every pair."""
    pairs = comparison.pairs
    return pairs["padj"] if "padj" in pairs else benjamini_hochberg(two_sided(pairs["z"]))


def pair_table(comparison: _store.StoredComparison, fdr: float | None) -> pd.DataFrame:
    """Return the test of every pair, with genes as positions. ``fdr`` decides which have a ``change``."""
    check_fdr(fdr)
    first, second, se, z = (
        comparison.pairs[name].astype(np.float64) for name in ("estimate_group", "estimate_reference", "se", "z")
    )
    padj = pair_padj(comparison)
    change = np.where(padj <= (fdr or DEFAULT_FDR), comparison.pairs["change"], -1)
    columns = {"estimate_group": first, "estimate_reference": second, "delta": first - second, "se": se, "z": z}
    tests = {"pval": two_sided(z), "padj": padj, "change": pd.Categorical.from_codes(change, CHANGES)}
    return all_pairs(comparison.testable, columns | tests)


def pair_counts(comparison: _store.StoredComparison, present: np.ndarray, fdr: float) -> dict[str, np.ndarray]:
    """Return the columns of ``get.rewiring`` that count each gene's pairs."""
    tested = select_rows(pair_table(comparison, fdr), present, None)
    changed = tested[tested["change"].notna()]
    summands = (
        {"n_changed": 1}
        | {f"n_{change.replace(' ', '_')}": changed["change"] == change for change in CHANGES}
        | {"total_delta": changed["delta"].abs()}
    )
    return {name: sum_by_gene(changed, values, len(present)) for name, values in summands.items()} | {
        "n_tested": sum_by_gene(tested, 1, len(present)),
    }
