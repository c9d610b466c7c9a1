"""What a finished run prints."""

import textwrap
from argparse import Namespace
from typing import Any

import pandas as pd

from .. import get
from .._store import read_study
from ..pl._style import at_fdr, counted
from ._commands import Outcome
from ._folder import RECORD

_ROWS = 10
_FORMATS = {"estimate": "{:+.3f}", "delta": "{:+.3f}", "z": "{:.1f}", "padj": "{:.1e}"}
_FORMATS |= dict.fromkeys(["coupling_group", "coupling_reference"], "{:.2f}")
_DEMO_READING = """\
An edge joins two genes that go together (estimate above 0) or apart (below 0) even after
allowing for all other genes. It does not say that one regulates the other. More cells
give more edges."""
_DEMO_NEXT = "Next, on your own counts:  scbdgm fit my_cells.h5ad --out results"


def describe(outcome: Outcome, files: dict[str, str], args: Namespace) -> str:
    """Return the size of each network, the best edges or changes, and the files."""
    blocks = _networks(outcome, args)
    if args.command == "demo":
        blocks.append(_DEMO_READING)
    if outcome.comparison_key is not None:
        blocks += _comparison(outcome, outcome.comparison_key, args.fdr)
    files = files | {RECORD: "the command and its messages"}
    width = max(map(len, files))
    blocks.append("\n".join([f"Saved in {args.out}:", *(f"  {name:{width}}  {text}" for name, text in files.items())]))
    if args.command == "demo":
        blocks.append(_DEMO_NEXT)
    return "\n" + "\n\n".join(blocks) + "\n"


def _networks(outcome: Outcome, args: Namespace) -> list[str]:
    subsets = read_study(outcome.adata, outcome.fit_key).select()
    networks = [(subset, network) for subset in subsets for network in subset.read(get.summary).itertuples()]
    blocks = []
    for subset, network in networks:
        edges = subset.read(get.edges, network.group, fdr=args.fdr)
        name = ", ".join(filter(None, [subset.within, network.group if subset.grouped else None]))
        blocks.append(
            f"{name}{': ' * bool(name)}{counted(len(edges), 'edge')} {at_fdr(args.fdr)} among {network.n_genes:,} "
            f"genes, from {network.n_cells:,} cells."
        )
        if args.command == "demo":
            blocks[-1] += " The top edges:"
        if args.command != "compare" and len(edges):
            best = edges.head(max(3, _ROWS // len(networks)))
            blocks.append(_table(best, ["gene_a", "gene_b", "estimate", "z", "padj"]))
    return ["\n".join(blocks)] if args.command == "compare" else blocks


def _comparison(outcome: Outcome, key: str, fdr: float) -> list[str]:
    adata = outcome.adata
    modules, pairs = (getter(adata, fdr=fdr, key=key) for getter in (get.module_differences, get.differences))
    genes = get.rewiring(adata, fdr=fdr, key=key)
    lines = [_findings(row, fdr) for row in outcome.overview(fdr).to_dict("records")]
    blocks = ["\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in [*lines, pairs.attrs["scope"]])]
    shown = [
        (modules, ["module", "test", "delta", "z", "padj"]),
        (genes[genes["padj"] <= fdr], ["gene", "coupling_group", "coupling_reference", "z", "padj"]),
        (pairs, ["gene_a", "gene_b", "delta", "z", "padj", "change"]),
    ]
    for table, columns in shown:
        if len(table):
            blocks.append(_table(table.sort_values("z", key=abs, ascending=False).head(_ROWS // 2), columns))
    return blocks


def _findings(row: dict[str, Any], fdr: float) -> str:
    name = f"{row['group']} against {row['reference']}" + (f" within {row['within']}" if "within" in row else "")
    if row["skipped"]:
        return f"{name}: not compared. {row['skipped']}"
    found = {"changed module": row["n_modules"], "rewired gene": row["n_genes"], "changed pair": row["n_pairs"]}
    counts = ", ".join(counted(number, noun) for noun, number in found.items())
    return f"{name}: {counts} {at_fdr(fdr)}; adjusted p = {row['padj']:.2g} for the whole network."


def _table(table: pd.DataFrame, columns: list[str]) -> str:
    shown = table[[*table.columns.intersection(["within", "group"]), *columns]]
    text = shown.to_string(index=False, formatters={name: style.format for name, style in _FORMATS.items()})
    return textwrap.indent(text, "  ")
