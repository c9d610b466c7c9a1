"""The tables of each comparison, for the page."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._store import Modules, Study, has_ties, is_format_1
from ...get._gene_tests import gene_table
from ...get._module_tests import link_table, module_table
from ...get._pair_tests import pair_table
from ...get._selection import labelled
from ._donors import donor_data, find_batches
from ._embed import Json, as_columns
from ._summary import Compared, by_call, name_call

# Of donors' values in a whole report. Beyond it, what did not change gets no dots.
MAX_VALUES = 500_000
_TEST = ["value_group", "value_reference", "delta", "ci_low", "ci_high", "padj", "donor_share", "carried_by"]
_MODULES = ["module", "test", "n_genes", "technical", "gap", *_TEST]
_GENES = ["gene", "gained", "lost", "expression_change", "expression", "technical", "untestable", *_TEST]
_LINKS = ["module_a", "module_b", *_TEST]
_PAIRS = ["gene_a", "gene_b", "estimate_group", "estimate_reference", "delta", "padj", "change"]


def call_data(study: Study, comparisons: list[Compared], module_sets: list[Modules], fdr: float) -> list[Json]:
    """Return each call with its comparisons, which refer to ``module_sets`` by position."""
    batches = find_batches(study) if comparisons else {}
    most_values = MAX_VALUES // max(len(comparisons), 1)

    def comparison_data(one: Compared) -> Json:
        tables = _tables(one, fdr)
        return {
            **_description(one),
            **{name: as_columns(table) for name, table in tables.items()},
            **donor_data(one, tables, batches, most_values),
            "moduleSet": None if one.stored.modules is None else module_sets.index(one.stored.modules),
        }

    return [{"name": name_call(call), "comparisons": list(map(comparison_data, call))} for call in by_call(comparisons)]


def _description(one: Compared) -> Json:
    stored = one.stored
    return {
        "within": one.subset.within,
        **{name: getattr(stored, name) for name in ("group", "reference", "unit", "term", "scope", "caution")},
        "paired": bool(stored.paired),
        "trait": stored.trend.get("trait"),
        "testsGenes": not is_format_1(stored),
        "hasTies": has_ties(stored),
        "summary": {name: None if pd.isna(value) else np.asarray(value).item() for name, value in one.summary.items()},
    }


def _tables(one: Compared, fdr: float) -> dict[str, pd.DataFrame]:
    """Return the tests, the clearest first. Whether each ``changed`` is settled here, before numbers are rounded."""
    tables = {
        "modules": module_table(one.stored).reindex(columns=_MODULES),
        "genes": _genes(one, fdr),
        "links": _changed_links(one, fdr),
        "pairs": _partners(one, fdr),
    }
    return {name: table.assign(changed=table["padj"] <= fdr) for name, table in tables.items()}


def _genes(one: Compared, fdr: float) -> pd.DataFrame:
    # Counting each gene's pairs takes long, and the page does not show that.
    table = gene_table(one.subset, replace(one.stored, pairs={}), fdr)
    table = table.rename(columns=lambda name: name.replace("coupling_", "value_")).reindex(columns=_GENES)
    return table.assign(delta=table["value_group"] - table["value_reference"])


def _changed_links(one: Compared, fdr: float) -> pd.DataFrame:
    links = link_table(one.stored)
    return links[links["padj"] <= fdr].reindex(columns=_LINKS)


def _partners(one: Compared, fdr: float) -> pd.DataFrame:
    """Return the test of each pair that differs, or is an edge in either group."""
    subset, stored = one.subset, one.stored
    if not stored.pairs:
        return pd.DataFrame(columns=_PAIRS)
    is_edge = np.zeros((len(subset.labels),) * 2, bool)
    for network in subset.networks_of([stored.group, stored.reference]):
        edges = network.edges[network.edges["padj"] <= fdr]
        is_edge[edges["gene_a"], edges["gene_b"]] = is_edge[edges["gene_b"], edges["gene_a"]] = True
    pairs, present = pair_table(stored, fdr), subset.present_genes()
    first, second = pairs["gene_a"], pairs["gene_b"]
    is_wanted = is_edge[first, second] | (pairs["padj"] <= fdr)
    return labelled(pairs[is_wanted & present[first] & present[second]], subset)[_PAIRS]
