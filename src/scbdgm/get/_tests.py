"""The long table of a comparison's tests, from which every other table of them is selected."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._samples._power import detectable, projected_se
from .._samples._statistics import Statistic
from .._store import StoredComparison, Subset
from ..model.inference._donor_support import FEW_CELLS
from ..model.inference._pairs import two_sided
from ._modules import member_table

DEFAULT_FDR = 0.05
OTHER_CELLS, AMBIENT = "other cells", "ambient RNA"
FOREIGN = (OTHER_CELLS, AMBIENT)
MARKS_OF_A_SUBSET = (FEW_CELLS, *FOREIGN)  # the other `technical` marks hold in every cell type
LINK_SIGN = " ~ "  # between the two names of a link, a tie or a pair
# A comparison of an earlier release lacks those from `ci_low` on.
RESULTS = [
    "value_group",
    "value_reference",
    "delta",
    "se",
    "z",
    "pval",
    "padj",
    "ci_low",
    "ci_high",
    "donor_share",
    "carried_by",
    "detectable",
]
# The columns that name each kind of feature.
NAMES = {
    "module": ["module"],
    "link": ["module_a", "module_b"],
    "gene": ["gene"],
    "tie": ["gene", "module"],
    "pair": ["gene_a", "gene_b"],
}


def long_table(
    subset: Subset, comparison: StoredComparison, statistics: Iterable[Statistic], fdr: float | None = None
) -> pd.DataFrame:
    """Return a row for each feature of the statistics that were tested, or for those that pass ``fdr``.

    A row has its ``test``, the `NAMES` of its feature, whether that is ``technical``, the `RESULTS`, and whatever else
    its statistic stored. The index numbers the features of a statistic. Genes that ``var`` has lost are left out.
    """
    tables = [
        _named(subset, comparison, statistic, stored if fdr is None else stored[stored["padj"] <= fdr])
        for statistic in statistics
        if (stored := comparison.tests.get(statistic.name)) is not None
    ]
    return pd.concat([table for table in tables if len(table)] or tables[:1] or [pd.DataFrame()])


def feature_names(table: pd.DataFrame, statistic: Statistic) -> pd.Series:
    """Name the feature of each row of one statistic."""
    first, *others = (table[column].astype(object) for column in NAMES[statistic.of])
    return first + LINK_SIGN + others[0] if others else first


def _named(subset: Subset, comparison: StoredComparison, statistic: Statistic, stored: pd.DataFrame) -> pd.DataFrame:
    table = stored.assign(
        test=statistic.name,
        delta=stored.get("delta", stored["value_group"] - stored["value_reference"]),
        pval=two_sided(stored["z"]),
    )
    if "threshold" in table:
        table["detectable"] = detectable(projected_se(table), table["threshold"].to_numpy(), table["df"].to_numpy())
    types = dict.fromkeys(table.columns.intersection(RESULTS), float)
    types |= dict.fromkeys(table.columns.intersection(["carried_by", "gap", "gained", "lost", "change"]), object)
    table = table.astype({name: kind for name, kind in types.items() if table[name].dtype != kind})

    technical, is_present = np.full(len(table), "", object), np.ones(len(table), bool)
    for column in NAMES[statistic.of]:
        numbers = table[column].to_numpy()
        if column.startswith("gene"):
            names, kinds = subset.labels, _technical_genes(subset, comparison)
            is_present &= subset.present_genes()[numbers]
        else:
            names, kinds = _modules_and_kinds(comparison)
        table[column] = names[numbers]
        technical = np.where((technical == "") | (kinds[numbers] == OTHER_CELLS), kinds[numbers], technical)
    technical[(technical != OTHER_CELLS) & np.asarray(table.get("is_ambient", False))] = AMBIENT
    return table.assign(technical=technical)[is_present]


def _modules_and_kinds(comparison: StoredComparison) -> tuple[NDArray[np.object_], NDArray[np.object_]]:
    """Return the modules' names, and whether each is of other cells, of a technical kind, or of a few cells here."""
    if comparison.modules is None:
        return np.empty(0, object), np.empty(0, object)
    names, kinds = (comparison.modules.about[name].to_numpy(object) for name in ("source", "technical"))
    activity = comparison.tests["activity"]
    kinds = np.where((kinds == "") & np.asarray(activity.get("few_cells", False)), FEW_CELLS, kinds)
    kinds = np.where(np.asarray(activity.get("other_cells", False)), OTHER_CELLS, kinds)
    return names, kinds


def _technical_genes(subset: Subset, comparison: StoredComparison) -> NDArray[np.object_]:
    """Mark genes by their own kind, or else if they are in a found module of other cells, or of a few cells."""
    kinds = subset.genes["technical"].to_numpy(object)
    names, of_modules = _modules_and_kinds(comparison)
    if comparison.modules is None or comparison.modules.are_given:
        return kinds
    for mark in (mark for mark in (OTHER_CELLS, FEW_CELLS) if mark in of_modules):
        members = member_table(comparison.modules)
        # A weak member can be an ordinary gene, which joined by chance.
        members = members[members["weight"] >= members.groupby("module")["weight"].transform("max") / 4]
        marked = members["gene"][members["module"].isin(names[of_modules == mark])]
        kinds = np.where((kinds == "") & pd.Index(subset.labels).isin(marked), mark, kinds)
    return kinds
