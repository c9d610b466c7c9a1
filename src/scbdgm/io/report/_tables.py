"""The report's tables, as Bokeh's sortable ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from bokeh.embed import json_item
from bokeh.models import CDSView, ColumnDataSource, IndexFilter
from bokeh.models.widgets import tables as widgets

from ... import get
from ..._store import Study, Subset
from ...get._modules import compared_modules, own_modules
from ...pl._findings import Findings
from ...pl._style import at_fdr, counted

MAX_ROWS = 20_000
_ROW_HEIGHT, _ROWS_IN_VIEW = 26, 12
_COLUMNS = {
    "Comparisons": [
        *("group", "reference", "unit", "padj", "n_activity", "n_coherence", "n_genes", "n_pairs"),
        *("n_donors_group", "n_donors_reference", "n_cells_group", "n_cells_reference", "skipped"),
    ],
    "Modules": [
        *("module", "label", "test", "n_genes", "n_listed", "value_group", "value_reference", "z", "padj"),
        *("technical", "gap", "genes"),
    ],
    "Genes": [
        *("gene", "coupling_group", "coupling_reference", "z", "padj"),
        *("expression_change", "expression", "technical", "n_changed", "untestable"),
    ],
    "Pairs": ["gene_a", "gene_b", "change", "estimate_group", "estimate_reference", "z", "padj", "expression_shift"],
    "Edges": ["group", "gene_a", "gene_b", "weight", "estimate", "z", "padj", "correlation", "score"],
    "Hubs": ["group", "gene", "degree", "n_positive", "n_negative", "strength", "share_detected"],
    "Members": ["of", "module", "gene", "weight"],
    "Networks": ["group", "n_cells", "n_cells_left_out", "n_genes", "n_genes_left_out", "n_edges", "n_unconverged"],
}


def tables(study: Study, findings: list[Findings], fdr: float) -> list[dict[str, Any]]:
    """Return each table's ``title``, what it is ``about``, and its Bokeh ``item`` unless it is empty."""
    found = {}
    if findings:
        found["Comparisons"] = study.read(get.overview, fdr=fdr), f"The numbers of changes {at_fdr(fdr)}."
        if with_genes := [one for one in findings if one.tests_genes]:
            found["Modules"] = _stacked(with_genes, findings, _modules), "Both tests of every module."
        genes = _stacked(findings, findings, lambda one: one.genes.reset_index())
        found["Genes"] = genes, f"Every gene; the rewired ones have a padj of at most {fdr:g}."
        found["Pairs"] = (
            _stacked(findings, findings, lambda one: one.changed_pairs),
            f"Those that differ {at_fdr(fdr)}.",
        )
    found["Edges"] = _in_turn(study.read(get.edges, fdr=fdr)), f"Those {at_fdr(fdr)}, the best supported first."
    if not findings:
        found["Hubs"] = _in_turn(study.read(get.hubs, fdr=fdr)), "Genes by their number of edges."
    if members := [table for subset in study.select() for table in _members(subset) if len(table)]:
        found["Members"] = pd.concat(members), "The genes of each module; weight is how central a gene is to it."
    found["Networks"] = study.read(get.summary), "What was fitted; n_edges counts all selected edges."
    return [_described(title, *parts) for title, parts in found.items()]


def _stacked(
    chosen: list[Findings], everyone: list[Findings], tabulate: Callable[[Findings], pd.DataFrame]
) -> pd.DataFrame:
    """Join the comparisons' tables, with a column that tells them apart if more than the subset does."""
    several = len({(one.comparison.group, one.comparison.reference, one.comparison.unit) for one in everyone}) > 1
    parts = []
    for one in chosen:
        named = {} if one.subset.within is None else {"within": one.subset.within}
        name = f"{one.comparison.group} against {one.comparison.reference}, by {one.comparison.unit}"
        parts.append(tabulate(one).assign(**named, **({"comparison": name} if several else {})))
    table = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return table.sort_values("pval", kind="stable") if "pval" in table else table


def _modules(findings: Findings) -> pd.DataFrame:
    members = findings.membership.groupby("module")["gene"].agg(" ".join)
    return findings.modules.assign(genes=findings.modules["module"].map(members))


def _members(subset: Subset) -> list[pd.DataFrame]:
    """Return the modules that were tested last, and each group's own."""
    named = {} if subset.within is None else {"within": subset.within}
    found = [
        ("the comparison", compared_modules(subset)),
        *((group, own_modules(subset, group)) for group in subset.groups),
    ]
    return [table.assign(**named, of=owner) for owner, table in found if table is not None]


def _in_turn(table: pd.DataFrame) -> pd.DataFrame:
    """Let the networks take turns, so that cutting the table short keeps the first rows of each."""
    networks = [name for name in ("within", "group") if name in table]
    if not networks:
        return table
    return table.iloc[np.argsort(table.groupby(networks, observed=True).cumcount().to_numpy(), kind="stable")]


def _described(title: str, table: pd.DataFrame, about: str) -> dict[str, Any]:
    size = f"The first {MAX_ROWS:,} of {len(table):,} rows" if len(table) > MAX_ROWS else counted(len(table), "row")
    name = title.lower()
    columns = [column for column in ("within", "comparison", *_COLUMNS[title]) if column in table]
    item = json_item(_data_table(table[columns].head(MAX_ROWS), name)) if len(table) else None
    return {"title": title, "name": name, "about": f"{about} {size.capitalize()}.", "item": item}


def _data_table(table: pd.DataFrame, name: str) -> widgets.DataTable:
    data: dict[str, Any] = {}
    columns = []
    for column, values in table.items():
        if pd.api.types.is_numeric_dtype(values):
            is_whole = pd.api.types.is_integer_dtype(values)
            # Single precision would round the smallest p-values to zero.
            data[column] = values.to_numpy(np.float64 if column == "padj" else np.float32, na_value=np.nan)
            formatter, longest = _number_format(column, is_whole), 8
            if values.isna().all():
                continue
        else:
            data[column] = values.astype(object).fillna("").tolist()
            formatter, longest = widgets.StringFormatter(), min(max(map(len, data[column])), 60)
            if not longest:
                continue
        width = 24 + round(6.6 * max(longest, len(column)))
        columns.append(widgets.TableColumn(field=column, title=column, formatter=formatter, width=width))
    return widgets.DataTable(
        source=ColumnDataSource(data),
        view=CDSView(filter=IndexFilter(indices=None)),
        columns=columns,
        name=name,
        index_position=None,
        reorderable=False,
        autosize_mode="none",
        sizing_mode="stretch_width",
        row_height=_ROW_HEIGHT,
        height=_ROW_HEIGHT * (min(len(table), _ROWS_IN_VIEW) + 2),
    )


def _number_format(column: str, is_whole: bool) -> widgets.CellFormatter:
    style: dict[str, Any] = {"text_align": "right", "nan_format": ""}
    if column == "padj":
        return widgets.ScientificFormatter(precision=2, power_limit_low=-1, **style)
    return widgets.NumberFormatter(format="0,0" if is_whole else "0.0" if column == "z" else "0.000", **style)
