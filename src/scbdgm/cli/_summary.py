"""What a finished run prints: its findings, on one screen."""

import textwrap
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from .. import get
from .._messages import some
from .._store import latest_comparisons, read_study
from ..get._selection import shared_scope
from ..pl._findings import Findings
from ..pl._style import at_fdr, counted
from ._commands import Outcome
from ._outputs import network_sizes

_WIDTH, _ROWS, _EXAMPLES = 120, 10, 3
_FORMATS = {"estimate": "{:+.3f}", "z": "{:.1f}", "padj": "{:.1e}", "network_padj": "{:.2g}"}
_COUNTS = {
    "n_activity": "activity",
    "n_coherence": "coherence",
    "n_links": "links",
    "n_genes": "rewired",
    "n_pairs": "pairs",
}
_SIZES = {"n_cells": "cells", "n_genes": "genes", "n_significant": "edges"}
_DEMO_ENDING = """\
A module is a set of genes that go together, and is named after three of them. A rewired gene changed its own ties.
Next, on your own counts:  scbdgm fit my_cells.h5ad --out results"""


class _Change(NamedTuple):
    test: str
    name: str
    is_technical: bool
    z: float
    line: str


def describe(outcome: Outcome, files: Sequence[str], args: Namespace) -> str:
    """Return the findings of a test, or else the networks, and where to read on."""
    blocks = _networks(outcome, args) if outcome.overview is None else _findings(outcome, outcome.overview, args)
    start = "report.html" if "report.html" in files else "edges.csv" if outcome.overview is None else "overview.csv"
    blocks.append(f"Saved {len(files)} files. Start with {args.out / start}; result.h5ad has all, for Python.")
    if args.command == "demo":
        blocks.append(_DEMO_ENDING)
    return "\n" + "\n\n".join(blocks) + "\n"


def _networks(outcome: Outcome, args: Namespace) -> list[str]:
    sizes, edges = network_sizes(outcome.adata, args), get.edges(outcome.adata, fdr=args.fdr, key=args.key)
    found = f"{counted(len(edges), 'edge').capitalize()} {at_fdr(args.fdr)}"
    best = edges.sort_values("z", key=abs, ascending=False, kind="stable")
    best = best.filter(["within", "group", "gene_a", "gene_b", "estimate", "z", "padj"])
    tables = [_table(best, "edges.csv")] if len(best) else []
    if len(sizes) == 1:
        return [f"{found} among {sizes['n_genes'].item():,} genes, from {sizes['n_cells'].item():,} cells.", *tables]
    sizes = sizes.filter([*edges.columns.intersection(["within", "group"]), *_SIZES]).rename(columns=_SIZES)
    return [f"{found} in {len(sizes)} networks.", *tables, _table(sizes, "summary.csv")]


def _findings(outcome: Outcome, overview: pd.DataFrame, args: Namespace) -> list[str]:
    latest = latest_comparisons(read_study(outcome.adata, args.key).select())
    findings = [Findings(subset, one, args.fdr) for subset, one in latest]
    contrasts = some(dict.fromkeys(one.contrast for one in findings), _EXAMPLES)
    scope = shared_scope([one for _, one in latest])
    has_groups = overview["group"].nunique() > 1
    changes = pd.DataFrame(
        [change for one in findings for change in _changes(one, with_group=has_groups)], columns=_Change._fields
    ).sort_values(["is_technical", "z"], key=abs, ascending=[True, False])
    tested, is_activity = overview[overview["skipped"] == ""], changes["test"] == "activity"
    return [
        textwrap.fill(f"{contrasts}, {at_fdr(args.fdr)}. {scope}", _WIDTH),
        _expression(changes[is_activity], tested["n_activity"] > 0),
        _dependence(changes[~is_activity], tested["padj"].dropna() <= args.fdr),
        f"How many changed, by test:\n{_table(_counts(overview), 'overview.csv')}",
    ]


def _expression(changes: pd.DataFrame, differs: pd.Series) -> str:
    changed = counted(changes["name"].nunique(), "module")
    examples = changes.drop_duplicates("name")["line"].head(_EXAMPLES)
    return "\n".join([f"Expression: {changed} changed in activity{_share(differs)}.", *examples])


def _dependence(changes: pd.DataFrame, differs: pd.Series) -> str:
    verdict = f"differs{_share(differs)}" if differs.any() else "shows no difference"
    verdict = verdict if len(differs) else "could not be tested"
    examples = changes.drop_duplicates("test")["line"]
    return "\n".join([f"Dependence: the network as a whole {verdict}.", *examples])


def _share(differs: pd.Series) -> str:
    return f", in {differs.sum()} of {len(differs)} comparisons" if len(differs) > 1 and differs.any() else ""


def _changes(findings: Findings, *, with_group: bool) -> Iterator[_Change]:
    """Put each significant finding of one comparison into a line."""
    title = findings.module_title
    place = ", ".join(filter(None, [findings.subset.within, findings.comparison.group * with_group]))

    def change(test: str, name: str, row: dict[str, Any], text: str) -> _Change:
        carried = f", carried by {row['carried_by']}" if row.get("carried_by") else ""
        line = f"  {place}{': ' * bool(place)}{text}{carried}"
        return _Change(test, name, bool(row.get("technical")), row["z"], line)

    for row in findings.changed_modules.to_dict("records"):
        effect = f"{row['delta']:+.2f}{' (log2)' * (row['test'] == 'activity')}"
        yield change(row["test"], row["module"], row, f"{row['test']} of {title(row['module'])}, {effect}")
    for row in findings.changed_links.to_dict("records"):
        link = f"{title(row['module_a'])} with {title(row['module_b'])}"
        yield change("link", link, row, f"link of {link}, {row['delta']:+.2f}")
    for gene, row in findings.genes.loc[findings.rewired].to_dict("index").items():
        ties = "".join(f", {verb} {title(row[verb])}" for verb in ("gained", "lost") if row[verb])
        mark = f" ({row['technical']})" if row["technical"] else ""
        yield change("rewiring", gene, row, f"{gene}{mark} is rewired{ties}")
    for row in findings.changed_pairs.head(1).to_dict("records"):
        pair = f"{row['gene_a']} with {row['gene_b']}"
        yield change("pair", pair, row, f"pair of {pair}, {row['change']}")


def _counts(overview: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each comparison, with its size and how much it found."""
    table = overview.filter(["within", *["group"] * (overview["group"].nunique() > 1)])
    for size in ("cells", "donors"):
        sides = overview.filter(like=f"n_{size}_").dropna(axis="columns", how="all")
        if len(sides.columns):
            table[size] = sides.astype("string").fillna("-").agg(" / ".join, axis="columns")
    counts = overview[list(_COUNTS)].dropna(axis="columns", how="all").rename(columns=_COUNTS)
    return table.join(counts.astype("string").fillna("-")).assign(network_padj=overview["padj"])


def _table(table: pd.DataFrame, file: str) -> str:
    formatters = {name: style.format for name, style in _FORMATS.items()}
    text = table.head(_ROWS).to_string(index=False, formatters=formatters, na_rep="not tested")
    more = f"\n{file} has {len(table) - _ROWS:,} more." if len(table) > _ROWS else ""
    return textwrap.indent(text + more, "  ")
