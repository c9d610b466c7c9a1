"""What a larger study would find."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._checks import check_positive
from .._docs import documented
from .._messages import arg, func
from .._samples._donors import MIN_DONORS
from .._samples._power import detectable, projected_se
from .._samples._statistics import STATISTICS
from .._store import StoredComparison, Subset
from .._types import Label, Unit
from ._selection import COMPARED, by_comparison, choose_comparisons
from ._tests import feature_names, long_table


@documented(COMPARED)
def power(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    n_donors: int | None = None,
    n_cells: int | None = None,
    unit: Unit | None = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Project from this study, as a pilot, what one with other numbers of donors and cells would find.

    An error has a part from cells, a part from the differences between donors, and for genes and pairs a lack of fit.
    More cells shrink the first, and more donors the first two. The same features are taken to be tested, with as many
    findings beside each as now.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    n_donors
        Donors in each group or, for a term, in all. By default as in this study.
    n_cells
        Cells of each donor in each subset or, in a test by cell, of each group. By default as in this study.
    {unit}
    {term}
    {within}
    {key}

    Returns
    -------
    A row per tested feature; of the pairs, the significant edges of the pooled cells.

    ``test``, ``feature``
        The kind of test, and the module, link, gene or pair.
    ``n_donors``, ``n_cells``
        The size of the study. Unequal groups count as their harmonic mean.
    ``se``, ``detectable``
        The standard error to expect, and the least difference that would be found four times in five, at a false
        discovery rate of 5%. For a gene, that is a change in the strength of its ties.

    Examples
    --------
    >>> adata = bd.sim.changed_programs(60, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> larger = bd.get.power(adata, n_donors=20).groupby("test")["detectable"].median()
    """
    for name, value in {"n_donors": n_donors, "n_cells": n_cells}.items():
        if value is not None:
            check_positive(name, value, whole=True)
    if n_donors is not None and n_donors < MIN_DONORS:
        raise ValueError(f"A test by donor needs {MIN_DONORS} in each group, so {arg('n_donors')} cannot be fewer.")

    def tabulate(subset: Subset, comparison: StoredComparison) -> pd.DataFrame:
        if n_donors is not None and comparison.unit == "cell":
            raise ValueError(
                f"A test by cell cannot tell how donors vary. Leave out {arg('n_donors')}, or fit with "
                f"{arg('sample_key')} and test by donor."
            )
        donors, cells = study_size(comparison)
        return projected(subset, comparison, (n_donors or donors) / donors, (n_cells or cells) / cells)

    return by_comparison(choose_comparisons(adata, key, within, group, reference, unit, term), tabulate)


def study_size(comparison: StoredComparison) -> tuple[float, float]:
    """Return the donors a group and the cells a sample, or for a term all donors and the cells of each."""
    samples = comparison.samples
    if comparison.term:
        return samples["donor"].nunique(), samples["n_cells"].sum() / samples["donor"].nunique()
    by_group = samples.groupby("group", observed=True).agg(donors=("donor", "nunique"), cells=("n_cells", "sum"))
    donors, cells = (len(by_group) / np.sum(1 / by_group[name]) for name in ("donors", "cells"))
    return donors, cells / donors


def projected(subset: Subset, comparison: StoredComparison, times_donors: float, times_cells: float) -> pd.DataFrame:
    """Return the rows of :func:`power` for so many times one comparison's donors, and the cells of each."""
    if not comparison.has_power:
        verb = func("tl.associate" if comparison.term else "tl.compare")
        raise ValueError(
            f"This test is from a release that did not store what its errors are made of. Run {verb} again."
        )
    (donors, cells), tables = study_size(comparison), []
    added_df = (times_donors - 1) * comparison.samples["donor"].nunique()
    for statistic in (one for one in STATISTICS.values() if one.is_finding and one.name in comparison.tests):
        tests = long_table(subset, comparison, [statistic])
        tests = tests[tests["z"].notna() & tests.get("is_pooled_edge", True)]
        se, df = projected_se(tests, times_donors, times_cells), (tests["df"].to_numpy() + added_df).clip(1)
        columns = {
            "test": statistic.name,
            "feature": feature_names(tests, statistic),
            "n_donors": donors * times_donors if comparison.unit == "donor" else np.nan,
            "n_cells": cells * times_cells,
            "se": se,
            "detectable": detectable(se, tests["threshold"].to_numpy(), df),
        }
        tables.append(pd.DataFrame(columns, tests.index))
    return pd.concat([table for table in tables if len(table)] or tables[:1])
