"""Writes the h5ad, tables, graphs and figures of a run."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import anndata as ad
import matplotlib.pyplot as plt
import pandas as pd

from .. import _store, get, io, pl
from .._messages import logger
from ..io._write_table import write_table
from ._h5ad import write_h5ad

_DOTS_PER_INCH = 150
_Figure = tuple[str, str, Callable[..., Any], dict[str, Any]]  # name, description, plot and its options


def write_results(adata: ad.AnnData, folder: Path, args: Namespace) -> dict[str, str]:
    """Fill the folder, and return what each file holds."""
    files: dict[str, str] = {}

    def new(name: str, about: str) -> Path:
        files[name] = about
        return folder / name

    result, compared = _store.read(adata, args.key), args.command == "compare"
    chosen: dict[str, Any] = {"fdr": args.fdr, "key": args.key}
    plt.switch_backend("agg")  # the environment may name one that needs a screen or a notebook
    for name, about, draw, options in _figures(result, args) if args.figures != "none" else []:
        try:
            figure = draw(adata, key=args.key, show=False, **options).figure
        except ValueError as error:  # such as too many genes to draw, which is no reason to lose the fit
            logger.warning("%s.%s is left out: %s", name, args.figures, error)
            continue
        try:
            figure.savefig(new(f"{name}.{args.figures}", about), dpi=_DOTS_PER_INCH)
        finally:
            plt.close(figure)

    if compared:
        write_table(_differences(adata, args), new("differences.csv", "the pairs that changed"))
        write_table(get.rewiring(adata, **chosen), new("rewiring.csv", "genes by their number of changes"))
    write_table(get.edges(adata, **chosen), new("edges.csv", "the significant edges, best first"))
    write_table(get.hubs(adata, **chosen), new("hubs.csv", "genes by their number of edges"))
    write_table(get.genes(adata, key=args.key), new("genes.csv", "each gene's fit, or why it was left out"))
    summary = get.summary(adata, key=args.key)
    summary["n_significant"] = [len(get.edges(adata, group, **chosen)) for group in summary["group"]]
    write_table(summary.assign(fdr=args.fdr), new("summary.csv", "numbers of cells, genes and edges"))

    taken: set[str] = set()
    for network in result.networks:
        # File systems limit names by bytes, and a letter takes up to four.
        stem = _store.free_name(f"network_{network.group[:50]}", taken) if result.grouped else "network"
        taken.add(stem)
        about = f"{network.group if result.grouped else 'the network'}, for Cytoscape or Gephi"
        io.write_graphml(adata, new(f"{stem}.graphml", about), network.group, **chosen)
    if compared:
        path = new("differences.graphml", "the changes, for Cytoscape or Gephi")
        io.write_graphml(adata, path, differences=True, **chosen)
    write_h5ad(adata, new("result.h5ad", "the data with the whole result, for Python"))
    return files


def _differences(adata: ad.AnnData, args: Namespace) -> pd.DataFrame:
    """Return the changed pairs with what was compared, which a CSV file has no other place for."""
    table = get.differences(adata, fdr=args.fdr, key=args.key)
    return table.assign(**{name: table.attrs[name] for name in ("group", "reference", "unit")})


def _figures(result: _store.Result, args: Namespace) -> list[_Figure]:
    fdr = {"fdr": args.fdr}
    edges = fdr | ({} if args.top is None else {"top": args.top})
    figures: list[_Figure] = []
    if args.command == "compare":
        figures += [
            ("compare", "both networks, with the changes marked", pl.compare, edges),
            ("differences", "the changed pairs as a network", pl.differences, edges),
            ("volcano", "each pair's change and its p-value", pl.volcano, fdr),
        ]
    else:
        figures += [("network", "the best supported edges, drawn", pl.network, edges)]
    figures.append(("hubs", "the best connected genes", pl.hubs, fdr))
    if result.networks[0].cv is not None:
        figures.append(("cv", "how the penalty was chosen", pl.cv, {}))
    return figures
