"""What a finished run prints."""

import textwrap
from argparse import Namespace

import pandas as pd
from anndata import AnnData

from .. import get
from ..pl._style import at_fdr, counted
from ._folder import RECORD

_ROWS = 10
_DEMO_READING = """\
An edge joins two genes that go together (estimate above 0) or apart (below 0) even after
allowing for all other genes. It does not say that one regulates the other. More cells
give more edges."""
_DEMO_NEXT = "Next, on your own counts:  scbdgm fit my_cells.h5ad --out results"


def describe(adata: AnnData, files: dict[str, str], args: Namespace) -> str:
    """Return the size of each network, the best edges or changes, and the files."""
    summary = get.summary(adata, key=args.key)
    edges = get.edges(adata, fdr=args.fdr, key=args.key)
    blocks = []
    for network in summary.itertuples():
        own = edges[edges["group"] == network.group] if "group" in edges else edges
        blocks.append(
            (f"{network.group}: " if "group" in edges else "")
            + f"{counted(len(own), 'edge')} {at_fdr(args.fdr)} among {network.n_genes:,} genes, "
            + f"from {network.n_cells:,} cells."
        )
        if args.command == "demo":
            blocks[-1] += f"\n{network.n_cells_left_out} cells of unusual library size were left out. The top edges:"
        if args.command != "compare" and len(own):
            blocks.append(_table(own.head(max(3, _ROWS // len(summary))), ["estimate", "z", "padj"]))
    if args.command == "compare":
        changed = get.differences(adata, fdr=args.fdr, key=args.key)
        about = changed.attrs
        found = f"{about['group']} against {about['reference']}: {counted(len(changed), 'changed pair')}"
        blocks = ["\n".join(blocks), textwrap.fill(f"{found} {at_fdr(args.fdr)}. {about['scope']}", 100)]
        if len(changed):
            blocks.append(_table(changed.head(_ROWS), ["delta", "z", "padj", "change"]))
    if args.command == "demo":
        blocks.append(_DEMO_READING)
    files = files | {RECORD: "the command and its messages"}
    width = max(map(len, files))
    blocks.append("\n".join([f"Saved in {args.out}:", *(f"  {name:{width}}  {text}" for name, text in files.items())]))
    if args.command == "demo":
        blocks.append(_DEMO_NEXT)
    return "\n" + "\n\n".join(blocks) + "\n"


def _table(pairs: pd.DataFrame, columns: list[str]) -> str:
    formats = {"estimate": "{:+.3f}", "delta": "{:+.3f}", "z": "{:.1f}", "padj": "{:.1e}"}
    shown = pairs[["gene_a", "gene_b", *columns]]
    text = shown.to_string(index=False, formatters={name: style.format for name, style in formats.items()})
    return textwrap.indent(text, "  ")
