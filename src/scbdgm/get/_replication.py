"""What held in a second cohort."""

from typing import Literal, get_args

import pandas as pd
from anndata import AnnData

from .. import _store
from .._checks import as_label, check_choice
from .._docs import documented
from .._messages import func, some
from .._store import REPLICATION_KEY
from .._types import Label, Verdict
from ._tests import LINK_SIGN

Replicated = Literal["findings", "edges", "modules", "networks"]


@documented()
def replication(
    adata: AnnData, of: Replicated = "findings", *, within: Label | None = None, key: str = REPLICATION_KEY
) -> pd.DataFrame:
    """Return what a discovery found, beside what a second cohort shows.

    Parameters
    ----------
    adata
        The second cohort, with the result of :func:`scbdgm.tl.replicate`.
    of
        A row for each of the discovery's ``"findings"``, significant ``"edges"`` or ``"modules"``, or for each of
        its subsets' ``"networks"``.
    within
        One of the discovery's subsets. By default all of them.
    key
        The ``key_added`` of the replication.

    Returns
    -------
    Genes, groups and cell types have the discovery's names, and its values end in ``_discovery``. ``attrs["notes"]``
    says what was matched, and what was not.

    ``verdict``
        ``"replicated"`` or ``"opposite"`` if significant in that direction. ``"not replicated"`` if p > 0.05 although
        the near end of the discovery's interval, or half of a module's coherence, was ``detectable``. Else
        ``"undecided"``.
    ``pval``, ``padj``, ``detectable``
        The one-sided test in the discovery's direction, adjusted over this table, and the least effect that it would
        have found four times in five.
    ``delta``, ``ci_low``, ``ci_high``, ``same_direction``, ``note``
        Of findings: the effect with its 95% interval, whether it has the discovery's sign, and why it has no test.
    ``estimate``, ``se``, ``ci_low``, ``ci_high``, ``evidence``
        Of edges: the mean weight over donors, and the discovery's kind of edge.
    ``coherence``, ``coherence_random``, ``z_coherence``
        Of modules, for their verdict: the mean correlation of two genes, and that of random genes of like expression.
    ``centrality``, ``z_centrality``, ``padj_centrality``
        Of modules: whether the same genes are central, as the correlation with their weights in the discovery.
    ``matched``, ``unit``, ``n_cells``, ``n_genes``, ``n_edges``, ``agreement``, ``agreement_low``, ``agreement_high``
        Of networks: this cohort's label, whether its edges were tested by donor, what was measured, and how far the two
        cohorts' weights agree, as in :func:`overview`. Edges that the discovery found by chance lower that.

    Examples
    --------
    >>> discovery, second = (bd.sim.changed_programs(60, 60, rng=seed) for seed in (0, 1))
    >>> bd.tl.bridge(discovery, sample_key="donor")
    >>> bd.tl.modules(discovery)
    >>> bd.tl.replicate(second, discovery)
    >>> set(bd.get.replication(second, of="modules")["verdict"])
    {'replicated'}
    """
    check_choice("of", of, get_args(Replicated))
    if key not in _store.result_keys(adata) or not (study := _store.read_study(adata, key)).replication:
        raise ValueError(f"There is no replication in uns[{key!r}]. Run {func('tl.replicate')} on the second cohort.")
    stored = study.replication
    table = stored[of].astype(dict.fromkeys(stored[of].select_dtypes(exclude=["number", "bool"]), object))
    table = table[~_names_removed_gene(table, study)].reset_index(drop=True)
    if within is not None:
        if as_label(within) not in (known := set(stored["edges"]["within"]) | set(stored["networks"]["within"])):
            raise ValueError(
                f"The discovery has no subset {within!r}. It has: {some(sorted(filter(None, known)), 30)}."
            )
        table = table[table["within"] == as_label(within)].reset_index(drop=True)
    idle = [
        name for name in table.columns.intersection(["within", "matched", "term", "group"]) if not table[name].any()
    ]
    table = table.drop(columns=idle)
    if of == "findings":
        is_alike = (table["delta"] * table["delta_discovery"] > 0).astype("boolean")
        table.insert(table.columns.get_loc("pval"), "same_direction", is_alike.mask(table["delta"].isna()))
    if "verdict" in table:
        table["verdict"] = pd.Categorical(table["verdict"], get_args(Verdict))
    table.attrs |= {"notes": list(map(str, stored["notes"])), "fdr": float(stored["fdr"])}
    return table


def _names_removed_gene(table: pd.DataFrame, study: _store.Study) -> pd.Series:
    removed = {
        gene for one in study.select() for gene in one.genes[["name", "label"]][one.positions < 0].to_numpy().flat
    }
    rows = table.filter(["feature", "gene_a", "gene_b"]).to_numpy()
    return pd.Series([not removed.isdisjoint(LINK_SIGN.join(row).split(LINK_SIGN)) for row in rows], dtype=bool)
