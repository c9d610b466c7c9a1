"""Writes the tables, graphs, figures, report and h5ad of a run."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from .. import get, io, pl
from .._adata import free_name
from .._messages import logger
from .._store import read_study
from ..io._write_table import write_table
from ._commands import Outcome
from ._h5ad import write_h5ad

_DOTS_PER_INCH = 150
_COMPARISONS_TO_DRAW = 6


class _Files:
    """Names the files of a run, and remembers what each holds."""

    def __init__(self, outcome: Outcome, folder: Path, args: Namespace) -> None:
        self.adata, self.folder, self.args = outcome.adata, folder, args
        self.contents: dict[str, str] = {}

    def new(self, name: str, about: str, labels: Sequence[str | None] = ()) -> Path:
        """Return a free path. ``labels`` tell the files of several subsets or comparisons apart."""
        stem, suffix = name.rsplit(".", 1)
        given = [label for label in labels if label is not None]
        taken = {Path(other).stem for other in self.contents if other.endswith(suffix)}
        # File systems limit names by bytes, and a letter takes up to four.
        name = f"{free_name('__'.join([stem, *given])[:58], taken)}.{suffix}"
        self.contents[name] = f"{', '.join(given)}: {about}" if given else about
        return self.folder / name

    def table(self, name: str, about: str, table: pd.DataFrame) -> None:
        """Write a table as CSV."""
        write_table(table, self.new(f"{name}.csv", about))

    def graph(self, name: str, about: str, labels: Sequence[str | None], **options: Any) -> None:
        """Write GraphML, without the genes that have no edge."""
        path = self.new(f"{name}.graphml", f"{about}, for Cytoscape or Gephi", labels)
        io.write_graphml(self.adata, path, fdr=self.args.fdr, isolated=False, **options)

    def figure(self, draw: Callable[..., Any], about: str, labels: Sequence[str | None], **options: Any) -> None:
        """Save a plot under the name of its function."""
        name = f"{draw.__name__}.{self.args.figures}"
        if self.args.figures == "none":
            return
        try:
            figure = draw(self.adata, show=False, **options).figure
        except ValueError as error:  # such as too many genes to draw, which is no reason to lose the fit
            logger.warning("%s is left out: %s", name, error)
            return
        try:
            figure.savefig(self.new(name, about, labels), dpi=_DOTS_PER_INCH)
        finally:
            plt.close(figure)


def write_outputs(outcome: Outcome, folder: Path, args: Namespace, messages: Sequence[str]) -> dict[str, str]:
    """Fill the folder, and return what each file holds."""
    files, key = _Files(outcome, folder, args), outcome.comparison_key or outcome.fit_key
    plt.switch_backend("agg")  # the environment may name one that needs a screen or a notebook
    report = args.report and files.new("report.html", "the findings, figures and methods, for a browser")
    _write_networks(files, outcome.fit_key, are_compared=outcome.fit_key == outcome.comparison_key)
    if outcome.comparison_key is not None:
        _write_comparison(files, key, outcome.overview(args.fdr))
    _write_modules(files, key, are_compared=outcome.comparison_key is not None)
    if report:
        warnings = [line.removeprefix("warning: ") for line in messages if line.startswith("warning: ")]
        try:
            io.write_report(outcome.adata, report, fdr=args.fdr, messages=warnings, key=key)
        except ValueError as error:  # as for a figure
            logger.warning("%s is left out: %s", report.name, error)
            del files.contents[report.name]
    write_h5ad(outcome.adata, files.new("result.h5ad", "the data with the whole result, for Python"))
    return files.contents


def _write_networks(files: _Files, key: str, *, are_compared: bool) -> None:
    adata, fdr, subsets = files.adata, files.args.fdr, read_study(files.adata, key).select()
    for subset in subsets:
        chosen = {"within": subset.within, "key": key}
        if not are_compared:
            files.figure(pl.network, "the best supported edges, drawn", [subset.within], **chosen, **_edges(files.args))
        files.figure(pl.hubs, "the best connected genes", [subset.within], fdr=fdr, **chosen)
        if subset.networks[0].cv is not None:
            files.figure(pl.cv, "how the penalty was chosen", [subset.within], **chosen)
        for group in subset.groups:
            name, about = (f"network_{group}", group) if subset.grouped else ("network", "the network")
            files.graph(name, about, [subset.within], group=group, **chosen)
    files.table("edges", "the significant edges, best first", get.edges(adata, fdr=fdr, key=key))
    files.table("hubs", "genes by their number of edges", get.hubs(adata, fdr=fdr, key=key))
    files.table("genes", "each gene's fit, or why it was left out", get.genes(adata, key=key))
    significant = [len(subset.read(get.edges, group, fdr=fdr)) for subset in subsets for group in subset.groups]
    summary = get.summary(adata, key=key).assign(n_significant=significant, fdr=fdr)
    files.table("summary", "numbers of cells, genes and edges", summary)


def _write_comparison(files: _Files, key: str, overview: pd.DataFrame) -> None:
    adata, fdr = files.adata, files.args.fdr
    files.table("overview", "what was compared, and what was found", overview)
    files.table("module_differences", "each module's activity and coherence", get.module_differences(adata, key=key))
    files.table("rewiring", "genes by their change in coupling", get.rewiring(adata, fdr=fdr, key=key))
    pairs = get.differences(adata, fdr=fdr, key=key)
    # A CSV file has no other place for what was compared.
    about = {name: pairs.attrs[name] for name in ("group", "reference", "unit") if name not in pairs}
    files.table("differences", "the pairs that changed", pairs.assign(**about))
    files.table("donor_values", "each donor's value for every gene and module", get.donor_values(adata, key=key))
    files.figure(pl.overview, "the changes of all modules", [], fdr=fdr, key=key)

    tested = overview[overview["skipped"] == ""]
    has_several = tested["group"].nunique() > 1
    for rank, row in enumerate(tested.to_dict("records")):
        labels = [row.get("within"), row["group"] if has_several else None]
        chosen = {"group": row["group"], "reference": row["reference"], "within": row.get("within"), "key": key}
        files.graph("differences", "the changes", labels, differences=True, **chosen)
        if rank < _COMPARISONS_TO_DRAW:
            _draw_comparison(files, labels, chosen)
    if len(tested) > _COMPARISONS_TO_DRAW and files.args.figures != "none":
        logger.info("Figures show the %d clearest of the %d comparisons.", _COMPARISONS_TO_DRAW, len(tested))


def _draw_comparison(files: _Files, labels: Sequence[str | None], chosen: dict[str, Any]) -> None:
    fdr, edges = files.args.fdr, _edges(files.args)
    files.figure(pl.rewiring, "change in coupling against change in expression", labels, fdr=fdr, **chosen)
    files.figure(pl.compare, "both networks, with the changes marked", labels, **edges, **chosen)
    files.figure(pl.differences, "the changed pairs as a network", labels, **edges, **chosen)
    files.figure(pl.volcano, "each pair's change and its p-value", labels, fdr=fdr, **chosen)
    genes = get.rewiring(files.adata, fdr=fdr, **chosen)
    if genes.attrs["unit"] == "donor" and genes["padj"].iloc[0] <= fdr:
        files.figure(pl.donors, "the most rewired gene in each donor", labels, name=genes["gene"].iloc[0], **chosen)


def _write_modules(files: _Files, key: str, *, are_compared: bool) -> None:
    """Write the modules that the comparison tested, or else those of each network."""
    if are_compared and get.module_differences(files.adata, key=key).empty:
        members = pd.DataFrame(columns=["source", "target", "weight", "technical"])
    else:
        members = get.membership(files.adata, symbols=True, key=key)
    whose = "tested " * are_compared
    files.table("membership", f"a row per gene in a {whose}module, for decoupler", members)
    by_module = members.groupby(
        [name for name in ("within", "group", "source") if name in members], observed=True, sort=False
    )
    modules = by_module["target"].agg(n_genes="size", genes=" ".join)
    modules = modules.join(
        by_module[[name for name in ("label", "technical") if name in members]].first()
    ).reset_index()
    files.table("modules", f"each {whose}module's genes, strongest first", modules.rename(columns={"source": "module"}))
    for subset in [] if are_compared else read_study(files.adata, key).select():
        for group in subset.groups:
            labels = [subset.within, group if subset.grouped else None]
            if len(subset.read(get.membership, group)):
                files.figure(pl.modules, "a map of the modules", labels, group=group, within=subset.within, key=key)


def _edges(args: Namespace) -> dict[str, Any]:
    return {"fdr": args.fdr} | ({} if args.top is None else {"top": args.top})
