"""What a finished run prints: its findings, on one screen."""

import textwrap
from argparse import Namespace
from collections.abc import Sequence

import pandas as pd

from .. import get
from .._messages import some
from .._results import (
    STATISTICS,
    StudyView,
    agreement_sentence,
    detectable_note,
    findings_of,
    has_groups,
    other_cells_note,
    question_of,
    scope_of,
)
from .._words import at_fdr, counted
from ..pl._evidence import NEGATIVE_NOTE
from ._commands import Outcome
from ._outputs import network_sizes

_WIDTH, _ROWS, _EXAMPLES = 120, 10, 4
_FORMATS = {"estimate": "{:+.3f}", "z": "{:.1f}", "padj": "{:.1e}", "network_padj": "{:.2g}"}
_SIZES = {"n_cells": "cells", "n_genes": "genes", "n_significant": "edges", "n_direct": "direct"}
_DEMO_ENDING = """\
A module is a set of genes that go together, and is named after three of them. A rewired gene changed its own ties.
An agreement of 1 means that the edges of two groups differ by chance alone.
Next, on your own counts:  scbdgm fit my_cells.h5ad --out results"""


def describe(outcome: Outcome, files: Sequence[str], args: Namespace) -> str:
    """Return the findings of a test, or else the networks, and where to read on."""
    if (replication := outcome.replication) is not None:
        lines = [textwrap.fill(sentence, _WIDTH) for sentence in [*replication.summary, replication.notes[0]]]
        blocks, start = ["\n".join(lines)], "replication_findings.csv"
    elif outcome.overview is None:
        blocks, start = _networks(outcome, args), "edges.csv"
    else:
        blocks, start = _findings(outcome, outcome.overview, args), "findings.csv"
    start = "report.html" if "report.html" in files else start
    blocks.append(f"Saved {len(files)} files. Start with {args.out / start}; result.h5ad has all, for Python.")
    if args.command == "demo":
        blocks.append(_DEMO_ENDING)
    return "\n" + "\n\n".join(blocks) + "\n"


def _networks(outcome: Outcome, args: Namespace) -> list[str]:
    sizes, edges = network_sizes(outcome.adata, args), get.edges(outcome.adata, fdr=args.fdr, key=args.key)
    found = f"{counted(len(edges), 'edge').capitalize()} {at_fdr(args.fdr)}"
    best = edges.sort_values("z", key=abs, ascending=False, kind="stable")
    columns = ["within", "group", "gene_a", "gene_b", "estimate", "z", "padj"]
    if "n_direct" in sizes:
        best = best.sort_values("evidence", key=lambda kind: kind != "direct", kind="stable")
        first = best.head(_ROWS).filter(["via", "carried_by"])
        columns += ["evidence", *first.columns[(first != "").any()]]
    tables = [_evidence(outcome, args), _table(best.filter(columns), "edges.csv")] if len(best) else []
    if len(sizes) == 1:
        return [f"{found} among {sizes['n_genes'].item():,} genes, from {sizes['n_cells'].item():,} cells.", *tables]
    sizes = sizes.filter([*edges.columns.intersection(["within", "group"]), *_SIZES]).rename(columns=_SIZES)
    return [f"{found} in {len(sizes)} networks.", *tables, _table(sizes, "summary.csv")]


def _evidence(outcome: Outcome, args: Namespace) -> str:
    """Say how many edges are direct, and which to doubt."""
    study = StudyView.open(outcome.adata, args.key)
    edges = study.read(get.edges, fdr=args.fdr)
    sentences = []
    if study.subsets[0].has_state_test:
        n_direct = (edges["evidence"] == "direct").sum()
        sentences.append(
            f"Direct: {n_direct:,} of {counted(len(edges), 'edge')}, which the cells' state does not explain. "
            "No edge shows regulation."
        )
    sentences += study.state_caveats()[:1]
    if "carried_by" in edges and (n_carried := (edges["carried_by"] == "one donor").sum()):
        sentences.append(f"One donor carries {counted(n_carried, 'edge')}.")
    if (edges["estimate"] < 0).any():
        sentences.append(NEGATIVE_NOTE)
    return textwrap.fill(" ".join(filter(None, sentences)), _WIDTH)


def _findings(outcome: Outcome, overview: pd.DataFrame, args: Namespace) -> list[str]:
    comparisons = StudyView.open(outcome.adata, args.key).comparisons(fdr=args.fdr)
    asked = dict.fromkeys(one.question for one in comparisons)
    questions = question_of(comparisons) if comparisons[0].term else some(asked, 3)
    findings, tested = findings_of(comparisons), overview[overview["skipped"] == ""]
    places = findings[["within", *["group"] * has_groups(overview.itertuples())]].dropna(axis="columns")
    findings["place"] = [", ".join(names) for names in places.to_numpy()]
    findings = findings[~findings["is_foreign"]]
    notes = [note(comparisons) for note in (detectable_note, agreement_sentence, other_cells_note)]
    is_dependence = findings["is_dependence"]
    return [
        textwrap.fill(f"{questions}, {at_fdr(args.fdr)}. {scope_of(comparisons)}", _WIDTH),
        _expression(findings[~is_dependence], len(comparisons)),
        _dependence(findings[is_dependence], tested["padj"].dropna() <= args.fdr),
        *filter(None, [textwrap.fill(" ".join(filter(None, notes)), _WIDTH)]),
        f"How many changed, by test:\n{_table(_counts(overview), 'overview.csv')}",
        _evidence(outcome, args),
    ]


def _expression(findings: pd.DataFrame, n_comparisons: int) -> str:
    where = _share(findings["comparison"].nunique(), n_comparisons)
    changed = counted(findings["feature"].nunique(), "module")
    return "\n".join([f"Expression: {changed} changed in activity{where}.", *_examples(findings)])


def _dependence(findings: pd.DataFrame, differs: pd.Series) -> str:
    verdict = f"differs{_share(differs.sum(), len(differs))}" if differs.any() else "shows no difference"
    verdict = verdict if len(differs) else "could not be tested"
    return "\n".join([f"Dependence: the network as a whole {verdict}.", *_examples(findings)])


def _share(n_found: int, n_all: int) -> str:
    return f", in {n_found} of {n_all} comparisons" if n_all > 1 and n_found else ""


def _examples(findings: pd.DataFrame) -> list[str]:
    """Give the first findings, each feature only where it changed most."""
    first = findings.drop_duplicates(["test", "feature"]).head(_EXAMPLES)
    return [f"  {row.place}{': ' * bool(row.place)}{row.sentence}" for row in first.itertuples()]


def _counts(overview: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each comparison, with its size and how much it found."""
    table = overview.filter(["within", *["group"] * has_groups(overview.itertuples())])
    for size in ("cells", "donors"):
        sides = overview.filter(like=f"n_{size}_").dropna(axis="columns", how="all")
        if len(sides.columns):
            table[size] = sides.astype("string").fillna("-").agg(" / ".join, axis="columns")
    names = {one.count_column: one.count_column.removeprefix("n_") for one in STATISTICS.values() if one.is_finding}
    names["n_genes"] = "rewired"
    counts = overview[list(names)].dropna(axis="columns", how="all").rename(columns=names)
    return table.join(counts.astype("string").fillna("-")).assign(network_padj=overview["padj"])


def _table(table: pd.DataFrame, file: str) -> str:
    formatters = {name: style.format for name, style in _FORMATS.items()}
    text = table.head(_ROWS).to_string(index=False, formatters=formatters, na_rep="not tested")
    more = f"\n{file} has {len(table) - _ROWS:,} more." if len(table) > _ROWS else ""
    return textwrap.indent(text + more, "  ")
