"""The findings and tables of each test, for the page."""

import pandas as pd

from ... import get
from ..._results import (
    STATISTICS,
    Causes,
    ComparisonView,
    ModulesView,
    StudyView,
    agreement_sentence,
    by_first_finding,
    circularity_caution,
    detectable_note,
    other_cells_note,
)
from ._donors import Dots, find_batches
from ._embed import Json, as_columns
from ._methods import describe_design
from ._summary import name_call

# Of donors' values in a whole report. Beyond it, what did not change gets no dots.
MAX_VALUES = 500_000
_RESULT = ["delta", "ci_low", "ci_high", "padj", "donor_share", "carried_by", "detectable"]
_VALUES = ["value_group", "value_reference", *_RESULT]
_FINDINGS = ["test", "feature", *_VALUES, "technical", "sentence"]
_MODULES = ["module", "test", "n_genes", "technical", "gap", *_VALUES]
_LINKS = ["module_a", "module_b", *_VALUES]
_GENES = ["gene", "coupling_group", "coupling_reference", *_RESULT]
_GENES += ["gained", "lost", "expression_change", "expression", "technical", "untestable"]
_PAIRS = ["gene_a", "gene_b", "estimate_group", "estimate_reference", *_RESULT, "change"]
_NAMES = ["module", "module_a", "module_b", "gene", "gene_a", "gene_b"]


def call_data(study: StudyView, calls: list[list[ComparisonView]], module_sets: list[ModulesView]) -> list[Json]:
    """Return each call with its comparisons, which refer to ``module_sets`` by position."""
    batches = find_batches(study) if calls else {}
    most_values = MAX_VALUES // max(sum(map(len, calls)), 1)

    def comparison_data(one: ComparisonView, findings: pd.DataFrame) -> Json:
        tables = _tables(one, findings)
        dots = Dots.of(one, findings, tables, batches, most_values)
        return {
            **_description(one),
            **{name: as_columns(table) for name, table in tables.items()},
            **dots.as_json(),
            "findings": as_columns(findings[_FINDINGS]),
            "aboutFindings": _about_findings(one, findings, dots),
            "moduleSet": None if one.modules is None else module_sets.index(one.modules),
        }

    return [
        {
            "name": name_call(call),
            "design": describe_design(call),
            "agreement": agreement_sentence(call),
            "detectable": detectable_note(call),
            "otherCells": other_cells_note(call),
            "caution": circularity_caution(call[0]),
            "statistics": _statistics(call[0]),
            "comparisons": [comparison_data(one, own) for one, own in _findings_by_comparison(call)],
            "skipped": as_columns(study.skipped(call)),
        }
        for call in calls
    ]


def _findings_by_comparison(call: list[ComparisonView]) -> list[tuple[ComparisonView, pd.DataFrame]]:
    """Share out the call's findings, which keep their rank as their index. The first finding's comparison leads."""
    comparisons, findings = by_first_finding(call)
    return [(one, findings[findings["comparison"] == position]) for position, one in enumerate(comparisons)]


def _about_findings(one: ComparisonView, findings: pd.DataFrame, dots: Dots) -> list[Json]:
    """Return what the page knows of each finding beyond ``get.findings``."""
    rows = findings.to_dict("records")
    causes = Causes(one, rows)
    about = []
    for rank, row in zip(findings.index.tolist(), rows, strict=True):
        values = dots.values_of(row)
        about.append(
            {
                "rank": rank,
                **{name: row[name] for name in _NAMES if isinstance(row[name], str)},
                "isForeign": row["is_foreign"],
                "doubt": causes.technical_doubt(row),
                "causes": causes.of_feature(row),
                "checks": [] if values is None else causes.of_samples(row, values, dots.batches),
            }
        )
    return about


def _statistics(one: ComparisonView) -> list[Json]:
    return [
        {
            "name": name,
            "of": statistic.of,
            "isDependence": statistic.is_dependence,
            "axis": one.axis(name),
            "definition": one.definition(name),
            "countColumn": statistic.count_column,
        }
        for name, statistic in STATISTICS.items()
        if statistic.is_finding and one.has_test(name)
    ]


def _description(one: ComparisonView) -> Json:
    named = ["group", "reference", "unit", "paired", "term", "trait", "contrast", "question"]
    return {
        "within": one.subset.within,
        **{name: getattr(one, name) for name in [*named, "scope", "caution", "caveat"]},
        "agreement": agreement_sentence([one]),
        "ambient": one.ambient_text,
        "detectable": detectable_note([one]),
        "testsGenes": one.has_test("gene"),
        "differs": bool(one.summary["padj"] <= one.fdr),
        "summary": as_columns(one.summary.to_frame().T.infer_objects()),
    }


def _tables(one: ComparisonView, findings: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the getters' tables, with the columns that the page shows."""
    genes = one.read(get.rewiring, fdr=one.fdr).reindex(columns=_GENES)
    pairs = one.tests_of_edges() if one.has_test("pair") else pd.DataFrame()
    return {
        "modules": one.module_tests.reindex(columns=_MODULES),
        "genes": genes.assign(delta=genes["coupling_group"] - genes["coupling_reference"]),
        "links": findings[findings["test"] == "link"].reindex(columns=_LINKS),
        "pairs": pairs.assign(delta=pairs.get("delta_adjusted")).reindex(columns=_PAIRS),
    }
