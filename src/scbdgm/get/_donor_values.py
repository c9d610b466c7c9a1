"""Each sample's own values."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._docs import documented
from .._samples._regression import fitted_trend
from .._samples._statistics import STATISTICS
from .._types import Label, Unit
from ._selection import COMPARED, by_comparison, choose_comparisons
from ._tests import feature_names, long_table


@documented(COMPARED)
def donor_values(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    unit: Unit | None = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return each donor's own value for every gene, module and pooled edge, as the tests used them.

    A value is computed without regard to the donor's group. It is unbiased even for a donor with few cells, but can
    then stray beyond the range of a correlation.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {unit}
    {term}
    {within}
    {key}

    Returns
    -------
    A long table. ``attrs["paired"]`` tells whether donors were paired. With several groups, ``comparison`` names
    the one that was compared.

    ``group``, ``donor``, ``n_cells``
        The sample. In a test by cell each group is one, without a donor's name.
    ``test``, ``name``
        ``"coupling"`` or ``"expression"`` of a gene, or its tie to the module that it ``"gained"`` or ``"lost"``;
        ``"activity"`` or ``"coherence"`` of a module; the ``"link"`` of two, named as in ``"A ~ B"``; the weight
        of a ``"pair"`` that is a significant pooled edge, or differs at p < 0.05.
    ``value``, ``se``
        The value, and its standard error from the sample's cells.
    ``trait``, ``fitted``, ``fitted_se``
        For a term: the sample's value of its number, which ``attrs["trait"]`` names, and the trend across samples.

    Examples
    --------
    >>> adata = bd.sim.changed_programs(60, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> coupling = bd.get.donor_values(adata).query("test == 'coupling'")
    >>> coupling.pivot(index=["group", "donor"], columns="name", values="value").shape
    (16, 60)
    """
    chosen = choose_comparisons(adata, key, within, group, reference, unit, term)
    table = by_comparison(chosen, sample_table, group_column="comparison")
    table.attrs["paired"] = all(one.paired for _, one in chosen)
    if "trait" in chosen[0][1].trend:
        table.attrs["trait"] = chosen[0][1].trend["trait"]
    return table


def about_samples(comparison: _store.StoredComparison) -> pd.DataFrame:
    """Return the columns of :func:`donor_values` that describe a sample, with a row for each."""
    return comparison.samples.filter(["group", "donor", "n_cells", "trait"]).astype({"group": object, "donor": object})


def sample_table(subset: _store.Subset, comparison: _store.StoredComparison) -> pd.DataFrame:
    """Return all rows of :func:`donor_values` for one comparison."""
    comparison.require("gene")
    samples = about_samples(comparison)
    genes = pd.Series(subset.labels)[subset.present_genes()]
    named = dict.fromkeys(["coupling", "expression"], genes)
    for name, statistic in STATISTICS.items():
        if name in comparison.by_sample:
            named[name] = feature_names(long_table(subset, comparison, [statistic]), statistic)
    named |= dict.fromkeys(["gained", "lost"], genes)
    tables = []
    for test, names in named.items():
        if test not in comparison.by_sample:
            continue
        names = names[names.index < comparison.by_sample[test].shape[1]]
        columns = {"value": comparison.by_sample[test], "se": comparison.by_sample[f"{test}_se"]}
        columns = {name: table[:, names.index] for name, table in columns.items()}
        if trend := comparison.trend:
            columns["fitted"], columns["fitted_se"] = fitted_trend(
                columns["value"], columns["se"], trend["matrix"], trend["n_shown"]
            )
        rows = samples.iloc[np.tile(np.arange(len(samples)), len(names))]
        flat = {name: table.T.ravel().astype(np.float64) for name, table in columns.items()}
        tables.append(rows.assign(test=test, name=np.repeat(np.asarray(names, object), len(samples)), **flat))
    return pd.concat(tables).dropna(subset="value")
