"""False discovery rates over all comparisons of one call, and the test of the whole network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._store import StoredComparison
from ..model.inference._pairs import benjamini_hochberg, simes, two_sided
from ._power import POWER_FDR, thresholds
from ._statistics import STATISTICS


def adjust_together(comparisons: Sequence[StoredComparison]) -> list[StoredComparison]:
    """Add ``padj`` to every kind of test. Each kind is one family, over all cell types and groups.

    The modules of other cells are a family apart, since their tests would only cost the others power.
    """
    pvals = [_pvals(one) for one in comparisons]
    adjusted: list[dict[str, NDArray]] = [{} for _ in comparisons]
    for kind in pvals[0]:
        joined = np.concatenate([own[kind] for own in pvals])
        is_apart = np.concatenate([_of_other_cells(one, kind) for one in comparisons])
        padj, threshold = both = np.empty((2, len(joined)))
        for family in (is_apart, ~is_apart):
            padj[family] = benjamini_hochberg(joined[family])
            threshold[family] = thresholds(padj[family], POWER_FDR)
        ends = np.cumsum([len(own[kind]) for own in pvals])
        for own, values in zip(adjusted, np.split(both, ends[:-1], axis=1), strict=True):
            own[kind] = values
    return [
        replace(
            one,
            tests={name: _with_adjustment(table, *own[name]) for name, table in one.tests.items()},
            pval=float(raw["network"][0]),
            padj=float(own["network"][0, 0]),
        )
        for one, raw, own in zip(comparisons, pvals, adjusted, strict=True)
    ]


def _of_other_cells(comparison: StoredComparison, kind: str) -> NDArray[np.bool_]:
    if (table := comparison.tests.get(kind)) is None:
        return np.zeros(1, bool)  # the whole network is one test
    return np.broadcast_to(table.get("other_cells", False), len(table))


def _with_adjustment(table: pd.DataFrame, padj: NDArray, threshold: NDArray) -> pd.DataFrame:
    """Add the ``padj`` and the ``threshold`` of each test; below that p-value, it would be a finding."""
    for name in {"pval_weight", "share_of_threshold"} & set(table):
        threshold = threshold * table[name].to_numpy()
    # No weight makes a feature more significant than it would be if it were the only one tested.
    padj = np.clip(padj, two_sided(table["z"].to_numpy(np.float64)), 1)
    adjusted = table.copy(deep=False)  # `assign` would copy every column
    adjusted["padj"], adjusted["threshold"] = padj, np.minimum(threshold, POWER_FDR).astype(np.float32)
    return adjusted


def _pvals(comparison: StoredComparison) -> dict[str, NDArray[np.float64]]:
    """Return the p-values over their weights, where a table has any (Genovese, Roeder and Wasserman 2006)."""
    pvals = {
        name: two_sided(table["z"].to_numpy(np.float64)) / np.asarray(table.get("pval_weight", 1))
        for name, table in comparison.tests.items()
    }
    # The whole network gives each kind of dependence the same weight.
    names = [name for name, one in STATISTICS.items() if one.is_dependence and one.is_finding]
    kinds = [pvals[name][~_of_other_cells(comparison, name)] for name in names]
    return pvals | {"network": np.array([simes(np.array([simes(own) for own in kinds if not np.isnan(own).all()]))])}
