"""The tests of genes: rewiring, and ties to modules."""

import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import check_fdr
from .._docs import documented
from .._samples._statistics import STATISTICS
from .._types import Label, Unit
from ._pair_tests import pair_counts
from ._selection import COMPARED, by_comparison, choose_comparisons, strongest_first, warn_of_caveat
from ._tests import DEFAULT_FDR, RESULTS, long_table

_FINDING = [
    "z",
    "pval",
    "padj",
    "gained",
    "lost",
    "coupling_group",
    "coupling_reference",
    "ci_low",
    "ci_high",
    "donor_share",
    "carried_by",
    "detectable",
]
_OLDER_FINDING = ["coupling_group", "coupling_reference", "z", "pval", "padj"]


@documented(COMPARED)
def rewiring(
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
    """Return every gene, most rewired first. The rewired ones have ``padj <= 0.05``.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    fdr
        The rate at which a gene's modules are named and its pairs are counted as changed. It removes no row.
    {unit}
    {term}
    {within}
    {key}

    Returns
    -------
    A row per gene. Few genes change their own ties, so most comparisons have few rewired genes, or none.

    ``gene``, ``z``, ``pval``, ``padj``
        The test that the gene's own ties changed, beyond what its expression and whole programs did. It is adjusted
        over all genes, groups and subsets of the call. ``z`` has the sign of the change in coupling.
    ``gained``, ``lost``
        For a rewired gene, the module that it most clearly follows more, and the one that it follows less.
        :func:`ties` has the detail. A term without a direction, such as a spline, names none.
    ``coupling_group``, ``coupling_reference``
        How closely it follows its usual partners, as a correlation at equal expression. Where its tie to one
        neighbour or module shows its change more clearly, that tie.
    ``ci_low``, ``ci_high``, ``donor_share``, ``carried_by``
        A 95% interval of the difference; the most of it that goes with any one donor; and whether ``"one donor"``
        makes a third of it, or it rests on ``"few cells"``.
    ``expression_change``, ``expression``
        The log2 fold change of its normalised counts, and whether it is simply ``"switched on"`` or
        ``"switched off"``. Such a gene has no ties to compare, and is listed last if it was not fitted.
    ``detectable``
        The least change in the strength of its ties that would have been found four times in five, at an FDR of 5%.
    ``technical``
        Its kind, such as ``"mitochondrial"``, or ``"few cells"`` if a few cells carry its module.
    ``n_changed``, ``n_gained``, ``n_lost``, ``n_sign_flipped``, ``n_stronger``, ``n_weaker``, ``total_delta``
        Its pairs that differ one by one, and their summed ``|delta_adjusted|``.
    ``n_tested``, ``untestable``
        Its tested pairs, and the reason if it has no test.

    A comparison that an earlier release stored has the columns and the test that it had then.

    Examples
    --------
    >>> adata = bd.sim.changed_programs(60, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> rewired = bd.get.rewiring(adata).query("padj <= 0.05")
    """
    check_fdr(fdr)
    chosen = choose_comparisons(adata, key, within, group, reference, unit, term)
    warn_of_caveat(chosen[0][1])
    return by_comparison(chosen, lambda subset, comparison: gene_table(subset, comparison, fdr))


@documented(COMPARED)
def ties(
    adata: AnnData,
    group: Label | None = None,
    reference: Label | None = None,
    *,
    fdr: float | None = None,
    unit: Unit | None = None,
    term: str | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> pd.DataFrame:
    """Return each gene's tie to each module, by decreasing ``|z|``.

    Parameters
    ----------
    {adata}
    {group}
    {reference}
    {fdr}
    {unit}
    {term}
    {within}
    {key}

    Returns
    -------
    A row per tested gene and module that has three fitted genes. Of many gene sets, the 50 with most are taken.

    ``gene``, ``module``, ``value_group``, ``value_reference``, ``delta``, ``se``
        The gene's correlation with the module's other genes, at equal expression and beyond what whole programs
        did, and its difference.
    ``z``, ``pval``, ``padj``
        The test, adjusted over all ties, groups and subsets of the call.
    ``ci_low``, ``ci_high``, ``donor_share``, ``carried_by``
        A 95% interval of the difference; the most of it that goes with any one donor; and whether ``"one donor"``
        makes a third of it, or it rests on ``"few cells"``.
    ``detectable``
        The least difference that would have been found four times in five, at a false discovery rate of 5%.

    Examples
    --------
    >>> adata = bd.sim.changed_programs(60, 100)
    >>> bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(adata, "disease", "control")
    >>> changed = bd.get.ties(adata, fdr=0.05)
    """

    def tabulate(subset: _store.Subset, comparison: _store.StoredComparison) -> pd.DataFrame:
        comparison.require("tie")
        return strongest_first(long_table(subset, comparison, [STATISTICS["tie"]]).filter(["gene", "module", *RESULTS]))

    return by_comparison(choose_comparisons(adata, key, within, group, reference, unit, term), tabulate, fdr)


def gene_table(subset: _store.Subset, comparison: _store.StoredComparison, fdr: float) -> pd.DataFrame:
    """Return all rows of :func:`rewiring` for one comparison."""
    counts = pair_counts(subset, comparison, fdr) if "pair" in comparison.tests else {}
    genes = comparison.genes.assign(gene=subset.labels, **counts)[subset.present_genes()]
    genes = genes.astype(dict.fromkeys(genes.select_dtypes("category"), object))
    if counts:
        genes = genes.sort_values(["n_changed", "total_delta", "n_tested"], ascending=False)
    pairs = [*counts, "untestable"]
    if "gene" not in comparison.tests:
        return genes[["gene", *pairs]]
    tests = long_table(subset, comparison, [STATISTICS["gene"]]).drop(columns="gene")
    genes = strongest_first(genes.join(tests.rename(columns=lambda name: name.replace("value_", "coupling_"))))
    if "gained" not in genes:
        return genes[["gene", *pairs, *_OLDER_FINDING, "expression_change", "expression"]]
    genes.loc[genes["padj"] > fdr, ["gained", "lost"]] = ""
    is_alone = genes["z"].isna() & (genes["untestable"] == "") & (genes["expression"] == "")
    genes["untestable"] = genes["untestable"].mask(is_alone, "no ties in any group")
    table = genes.filter(["gene", *_FINDING, "expression_change", "expression", "technical", *pairs])
    return table if comparison.switched is None else _with_switched(table, comparison.switched)


def _with_switched(table: pd.DataFrame, switched: pd.DataFrame) -> pd.DataFrame:
    """Append the genes outside the fit, the most changed first."""
    added = switched.astype(dict.fromkeys(["label", "technical", "expression"], object)).rename(
        columns={"label": "gene"}
    )
    added = added.drop(columns="name").sort_values("expression_change", key=lambda change: -change.abs())
    counts = dict.fromkeys([name for name in table if name.startswith("n_")], 0)
    added = added.assign(**counts, total_delta=0.0, untestable="not fitted", gained="", lost="", carried_by="")
    return pd.concat([table, added]) if len(added) else table
