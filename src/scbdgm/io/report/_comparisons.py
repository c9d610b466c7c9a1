"""The tables of each comparison, for the page."""

import numpy as np
import pandas as pd

from ... import get
from ..._results import ComparisonView, ModulesView, StudyView
from ._donors import donor_data, find_batches
from ._embed import Json, as_columns
from ._summary import by_call, name_call

# Of donors' values in a whole report. Beyond it, what did not change gets no dots.
MAX_VALUES = 500_000
_TEST = ["value_group", "value_reference", "delta", "ci_low", "ci_high", "padj", "donor_share", "carried_by"]
_MODULES = ["module", "test", "n_genes", "technical", "gap", *_TEST]
_GENES = ["gene", "gained", "lost", "expression_change", "expression", "technical", "untestable", *_TEST]
_LINKS = ["module_a", "module_b", *_TEST]
_PAIRS = ["gene_a", "gene_b", "estimate_group", "estimate_reference", "delta", "padj", "change"]


def call_data(
    study: StudyView, comparisons: list[ComparisonView], module_sets: list[ModulesView], fdr: float
) -> list[Json]:
    """Return each call with its comparisons, which refer to ``module_sets`` by position."""
    batches = find_batches(study) if comparisons else {}
    most_values = MAX_VALUES // max(len(comparisons), 1)

    def comparison_data(one: ComparisonView) -> Json:
        tables = _tables(one, fdr)
        return {
            **_description(one),
            **{name: as_columns(table) for name, table in tables.items()},
            **donor_data(one, tables, batches, most_values),
            "moduleSet": None if one.modules is None else module_sets.index(one.modules),
        }

    return [{"name": name_call(call), "comparisons": list(map(comparison_data, call))} for call in by_call(comparisons)]


def _description(one: ComparisonView) -> Json:
    return {
        "within": one.subset.within,
        **{name: getattr(one, name) for name in ("group", "reference", "unit", "term", "scope", "caution")},
        "paired": one.paired,
        "trait": one.trait,
        "testsGenes": one.has_test("gene"),
        "hasTies": one.has_test("tie"),
        "summary": {name: None if pd.isna(value) else np.asarray(value).item() for name, value in one.summary.items()},
    }


def _tables(one: ComparisonView, fdr: float) -> dict[str, pd.DataFrame]:
    """Return the tests, the clearest first. Whether each ``changed`` is settled here, before numbers are rounded."""
    tables = {
        "modules": one.module_tests.reindex(columns=_MODULES),
        "genes": _genes(one, fdr),
        "links": _changed_links(one, fdr),
        "pairs": _partners(one, fdr),
    }
    return {name: table.assign(changed=table["padj"] <= fdr) for name, table in tables.items()}


def _genes(one: ComparisonView, fdr: float) -> pd.DataFrame:
    table = one.read(get.rewiring, fdr=fdr)
    table = table.rename(columns=lambda name: name.replace("coupling_", "value_")).reindex(columns=_GENES)
    return table.assign(delta=table["value_group"] - table["value_reference"])


def _changed_links(one: ComparisonView, fdr: float) -> pd.DataFrame:
    return one.found("link").reindex(columns=_LINKS)


def _partners(one: ComparisonView, fdr: float) -> pd.DataFrame:
    """Return the test of each pair that differs, or is an edge in either group."""
    if not one.has_test("pair"):
        return pd.DataFrame(columns=_PAIRS)
    ends, pairs = ["gene_a", "gene_b"], one.read(get.differences)
    edges = pd.concat([one.subset.read(get.edges, group, fdr=fdr)[ends] for group in (one.group, one.reference)])
    is_edge = pd.MultiIndex.from_frame(pairs[ends]).isin(pd.MultiIndex.from_frame(edges))
    return pairs[is_edge | (pairs["padj"] <= fdr)][_PAIRS]
