"""A comparison as tables."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import as_label, check_fdr
from .._messages import some
from .._store import present_genes, select_rows
from ..model.inference._pair_differences import CHANGES
from ..model.inference._pairs import benjamini_hochberg, two_sided
from ._selection import all_pairs, labelled, sum_by_gene

_DEFAULT_FDR = 0.05


def differences(
    adata: AnnData,
    group: Any = None,
    reference: Any = None,
    *,
    fdr: float | None = None,
    unit: Literal["cell", "donor"] | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return the test of every pair of testable genes, by decreasing ``|z|``.

    Parameters
    ----------
    adata
        With a comparison from :func:`scbdgm.tl.compare`.
    group, reference, unit
        Which comparison; the latest that matches is taken.
    fdr
        Keep the pairs with ``padj`` at most this.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    A row per pair. ``attrs`` has the ``group``, ``reference`` and ``unit``, and the ``scope`` of the test in words.

    ``gene_a``, ``gene_b``
        The two genes.
    ``estimate_group``, ``estimate_reference``, ``delta``, ``se``
        The weight in each group, and their difference with its standard error.
    ``z``, ``pval``, ``padj``
        The test, adjusted over all tested pairs. By donor, ``z`` is the normal score of a t statistic.
    ``change``
        For pairs significant at ``fdr`` (or at 0.05): gained, lost, sign flipped, stronger or weaker.
    ``expression_shift``
        The larger absolute log2 fold change of the two genes' mean levels. Above about 1, the weight may
        differ only because a gene is expressed in another range.
    """
    result = _store.read(adata, key)
    comparison = find_comparison(result, group, reference, unit)
    table = select_rows(_tabulate(comparison, fdr), present_genes(adata, result), fdr)
    one, other = (result.network(name).mean_level for name in (comparison.group, comparison.reference))
    shifts = [np.abs(np.log2(one[table[end]] / other[table[end]])) for end in ("gene_a", "gene_b")]
    return _described(labelled(table, result).assign(expression_shift=np.maximum(*shifts)), comparison)


def rewiring(
    adata: AnnData,
    group: Any = None,
    reference: Any = None,
    *,
    fdr: float = _DEFAULT_FDR,
    unit: Literal["cell", "donor"] | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return the genes, most rewired first.

    Parameters
    ----------
    adata, group, reference, fdr, unit, key
        As in :func:`differences`.

    Returns
    -------
    ``gene``, ``n_changed`` and its split into ``n_gained``, ``n_lost``, ``n_sign_flipped``, ``n_stronger`` and
    ``n_weaker``, ``total_delta`` (the summed ``|delta|`` of those pairs), ``n_tested`` pairs, and the reason
    if the gene is ``untestable``.
    """
    result = _store.read(adata, key)
    comparison, present = find_comparison(result, group, reference, unit), present_genes(adata, result)
    tested = select_rows(_tabulate(comparison, fdr), present, None)
    changed = tested[tested["change"].notna()]
    summands = (
        {"n_changed": 1}
        | {f"n_{change.replace(' ', '_')}": changed["change"] == change for change in CHANGES}
        | {"total_delta": changed["delta"].abs()}
    )
    table = pd.DataFrame(
        {"gene": result.labels}
        | {name: sum_by_gene(changed, values, len(present)) for name, values in summands.items()}
        | {
            "n_tested": sum_by_gene(tested, 1, len(present)),
            "untestable": comparison.genes["untestable"].to_numpy(object),
        }
    )
    ranked = table[present].sort_values(["n_changed", "total_delta", "n_tested"], ascending=False)
    return _described(ranked.reset_index(drop=True), comparison)


def find_comparison(result: _store.Result, group: Any, reference: Any, unit: str | None) -> _store.StoredComparison:
    """Return the latest comparison that has all the given properties."""
    wanted = {"group": group, "reference": reference, "unit": unit}
    for comparison in reversed(result.comparisons):
        if all(value is None or getattr(comparison, name) == as_label(value) for name, value in wanted.items()):
            return comparison
    stored = some(f"{old.group} against {old.reference} by {old.unit}" for old in result.comparisons)
    fault = f"No stored comparison matches; there are: {stored}" if stored else "No comparison is stored yet"
    raise ValueError(f"{fault}. Run `scbdgm.tl.compare(adata, group, reference)`.")


def _tabulate(comparison: _store.StoredComparison, fdr: float | None) -> pd.DataFrame:
    check_fdr(fdr)
    first, second, se, z = (
        comparison.pairs[name].astype(np.float64) for name in ("estimate_group", "estimate_reference", "se", "z")
    )
    pval = two_sided(z)
    padj = benjamini_hochberg(pval)
    change = np.where(padj <= (fdr or _DEFAULT_FDR), comparison.pairs["change"], -1)
    columns = {"estimate_group": first, "estimate_reference": second, "delta": first - second, "se": se, "z": z}
    tests = {"pval": pval, "padj": padj, "change": pd.Categorical.from_codes(change, CHANGES)}
    return all_pairs(comparison.testable, columns | tests)


def _described(table: pd.DataFrame, comparison: _store.StoredComparison) -> pd.DataFrame:
    table.attrs = {name: str(getattr(comparison, name)) for name in ("group", "reference", "unit", "scope")}
    return table
