"""Comparisons as tables: of modules, genes, pairs and donors."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import check_fdr
from .._docs import documented
from .._samples._activity import FEW_CELLS
from .._samples._pair_differences import CHANGES
from .._store import select_rows
from .._types import Label, Unit
from ..model.inference._pairs import benjamini_hochberg, two_sided
from ._modules import about_modules, member_table
from ._selection import COMPARED, all_pairs, by_comparison, labelled, sum_by_gene

DEFAULT_FDR = 0.05


@documented(COMPARED)
def module_differences(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float | None = None,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return two tests of each module or gene set, by decreasing ``|z|``.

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
    A row per module and test. :func:`membership` gives the modules' genes.

    ``module``, ``test``, ``n_genes``
        ``"activity"`` asks whether the module's genes are more expressed; the value is their mean level.
        ``"coherence"`` asks whether they go together more closely, at equal expression; the value is Cronbach's
        alpha, which is 0 for unrelated genes and 1 for genes that move as one.
    ``value_group``, ``value_reference``, ``delta``, ``se``
        The value in each group, and their difference with its standard error.
    ``z``, ``pval``, ``padj``
        The test, adjusted over all modules, groups and subsets of the call, for each ``test`` apart.

    Examples
    --------
    >>> adata = bd.sim.two_conditions(20, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control", gene_sets={"first five": adata.var_names[:5]})
    >>> sorted(bd.get.module_differences(adata)["test"])
    ['activity', 'coherence']
    """
    check_fdr(fdr)

    def tabulate(_: _store.Subset, comparison: _store.StoredComparison) -> pd.DataFrame:
        _store.require_gene_tests(comparison)
        table = module_table(comparison)
        return table if fdr is None else table[table["padj"] <= fdr]

    return by_comparison(adata, key, group, reference, unit, within, tabulate)


@documented(COMPARED)
def rewiring(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float = DEFAULT_FDR,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return every gene, most rewired first. The rewired ones have ``padj <= 0.05``.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    fdr
        The rate at which a gene's pairs are counted as changed. It removes no row.
    {unit}
    {within}
    {key}

    Returns
    -------
    A row per gene. A comparison stored by release 0.1 has only ``gene`` and the last two entries.

    ``gene``, ``coupling_group``, ``coupling_reference``
        The correlation of the gene with its neighbours' prediction of it, at equal expression in both groups.
    ``z``, ``pval``, ``padj``
        The test of their difference, adjusted over all genes, groups and subsets of the call.
    ``expression_change``, ``expression``
        The log2 fold change of its normalised counts, and whether it is simply ``"switched on"`` or
        ``"switched off"``. Such a gene has no coupling to compare.
    ``n_changed``, ``n_gained``, ``n_lost``, ``n_sign_flipped``, ``n_stronger``, ``n_weaker``, ``total_delta``
        Its pairs that differ one by one, and their summed ``|delta|``.
    ``n_tested``, ``untestable``
        Its tested pairs, and the reason if it has none.

    Examples
    --------
    >>> adata = bd.sim.two_conditions(20, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> rewired = bd.get.rewiring(adata).query("padj <= 0.05")
    """

    def tabulate(subset: _store.Subset, comparison: _store.StoredComparison) -> pd.DataFrame:
        present = subset.present_genes()
        table = pd.DataFrame({"gene": subset.labels} | _pair_counts(comparison, present, fdr))
        table = table[present].sort_values(["n_changed", "total_delta", "n_tested"], ascending=False)
        if _store.is_format_1(comparison):
            return table
        genes = comparison.genes.assign(pval=two_sided(comparison.genes["z"])).astype({"expression": object})
        added = ["coupling_group", "coupling_reference", "z", "pval", "padj", "expression_change", "expression"]
        table = table.join(genes[added]).sort_values("z", key=lambda z: -z.abs(), kind="stable")
        return (
            table
            if comparison.switched is None
            else _with_switched(table.assign(technical=_technical(subset, comparison)), comparison.switched)
        )

    return by_comparison(adata, key, group, reference, unit, within, tabulate)


@documented(COMPARED)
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
        table = select_rows(_pair_table(comparison, fdr), subset.present_genes(), fdr)
        if "expression_change" in comparison.genes:
            change = comparison.genes["expression_change"].to_numpy()
        else:
            first, second = (subset.network(name).mean_level for name in (comparison.group, comparison.reference))
            with np.errstate(invalid="ignore", divide="ignore"):
                change = np.log2(first / second)
        shift = np.maximum(np.abs(change[table["gene_a"]]), np.abs(change[table["gene_b"]]))
        return labelled(table, subset).assign(expression_shift=shift)

    return by_comparison(adata, key, group, reference, unit, within, tabulate)


@documented(COMPARED)
def donor_values(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return each donor's own value for every gene and module, as the tests used them.

    A donor's value is its group's, plus the mean influence of its cells. That is unbiased even for a donor with
    few cells, but can then stray beyond the range of a correlation.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {unit}
    {within}
    {key}

    Returns
    -------
    A long table. ``attrs["paired"]`` tells whether donors were paired. With several groups, ``comparison`` names
    the one that was compared.

    ``group``, ``donor``, ``n_cells``
        The sample. In a test by cell each group is one, without a donor's name.
    ``test``, ``name``
        ``"coupling"`` or ``"expression"`` (the mean level) of a gene, ``"activity"`` or ``"coherence"`` of a module.
    ``value``, ``se``
        The value, and its standard error from the sample's cells.

    Examples
    --------
    >>> adata = bd.sim.two_conditions(20, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> coupling = bd.get.donor_values(adata).query("test == 'coupling'")
    >>> coupling.pivot(index=["group", "donor"], columns="name", values="value").shape
    (16, 20)
    """

    def tabulate(subset: _store.Subset, comparison: _store.StoredComparison) -> pd.DataFrame:
        _store.require_gene_tests(comparison)
        samples = comparison.samples[["group", "donor", "n_cells"]].astype({"group": object, "donor": object})
        modules = [] if comparison.modules is None else comparison.modules.names
        named = {"coupling": subset.labels, "expression": subset.labels, "activity": modules, "coherence": modules}
        tables = [
            samples.iloc[np.tile(np.arange(len(samples)), len(names))].assign(
                test=test,
                name=np.repeat(np.asarray(names, object), len(samples)),
                value=comparison.by_sample[test].T.ravel().astype(np.float64),
                se=comparison.by_sample[f"{test}_se"].T.ravel().astype(np.float64),
            )
            for test, names in named.items()
            if len(names)
        ]
        return pd.concat(tables).dropna(subset="value")

    return by_comparison(adata, key, group, reference, unit, within, tabulate, group_column="comparison")


def module_table(comparison: _store.StoredComparison) -> pd.DataFrame:
    """Return all rows of :func:`module_differences` for one comparison."""
    types = {"module": object, "test": object, "n_genes": int} | dict.fromkeys(
        ["value_group", "value_reference", "delta", "se", "z", "pval", "padj"], float
    )
    if (modules := comparison.module_tests) is None or comparison.modules is None:
        return pd.DataFrame(columns=[*types, "technical"]).astype(types)
    table = modules.assign(delta=modules["value_group"] - modules["value_reference"], pval=two_sided(modules["z"]))
    table = table[list(types)].astype(types).join(about_modules(comparison.modules), on="module")
    if comparison.version > 2:
        table["technical"] = table["technical"].mask(modules["few_cells"] & (table["technical"] == ""), FEW_CELLS)
        table["gap"] = modules["gap"].astype(object)
    return table.drop(columns="label_padj", errors="ignore").sort_values("z", key=lambda z: -z.abs(), kind="stable")


def _technical(subset: _store.Subset, comparison: _store.StoredComparison) -> pd.Series:
    """Mark genes by their own kind, or else if they are in a found module that a few cells carry here."""
    kinds, modules = subset.genes["technical"].astype(object), comparison.modules
    if modules is None or modules.are_given:
        return kinds
    marked = module_table(comparison).query("technical == @FEW_CELLS")["module"]
    members = member_table(modules)
    return kinds.mask(
        (kinds == "") & np.isin(subset.labels, members["gene"][members["module"].isin(marked)]), FEW_CELLS
    )


def _with_switched(table: pd.DataFrame, switched: pd.DataFrame) -> pd.DataFrame:
    """Append the genes outside the fit, the most changed first."""
    added = switched.astype(dict.fromkeys(["label", "technical", "expression"], object)).rename(
        columns={"label": "gene"}
    )
    added = added.drop(columns="name").sort_values("expression_change", key=lambda change: -change.abs())
    counts = dict.fromkeys([name for name in table if name.startswith("n_")], 0)
    added = added.assign(**counts, total_delta=0.0, untestable="not fitted")
    return pd.concat([table, added]) if len(added) else table


def pair_padj(comparison: _store.StoredComparison) -> np.ndarray:
    """Return the adjusted p-value of every pair."""
    pairs = comparison.pairs
    return pairs["padj"] if "padj" in pairs else benjamini_hochberg(two_sided(pairs["z"]))


def _pair_table(comparison: _store.StoredComparison, fdr: float | None) -> pd.DataFrame:
    check_fdr(fdr)
    first, second, se, z = (
        comparison.pairs[name].astype(np.float64) for name in ("estimate_group", "estimate_reference", "se", "z")
    )
    padj = pair_padj(comparison)
    change = np.where(padj <= (fdr or DEFAULT_FDR), comparison.pairs["change"], -1)
    columns = {"estimate_group": first, "estimate_reference": second, "delta": first - second, "se": se, "z": z}
    tests = {"pval": two_sided(z), "padj": padj, "change": pd.Categorical.from_codes(change, CHANGES)}
    return all_pairs(comparison.testable, columns | tests)


def _pair_counts(comparison: _store.StoredComparison, present: np.ndarray, fdr: float) -> dict[str, np.ndarray]:
    tested = select_rows(_pair_table(comparison, fdr), present, None)
    changed = tested[tested["change"].notna()]
    summands = (
        {"n_changed": 1}
        | {f"n_{change.replace(' ', '_')}": changed["change"] == change for change in CHANGES}
        | {"total_delta": changed["delta"].abs()}
    )
    return {name: sum_by_gene(changed, values, len(present)) for name, values in summands.items()} | {
        "n_tested": sum_by_gene(tested, 1, len(present)),
        "untestable": comparison.genes["untestable"].to_numpy(object),
    }
