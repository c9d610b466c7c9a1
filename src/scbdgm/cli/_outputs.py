"""Writes the tables, graphs, figures, report and h5ad of a run."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from anndata import AnnData

from .. import get, io, pl
from .._adata import free_name
from .._messages import logger
from .._results import FOREIGN, StudyView, has_groups
from ..io._atomic import NO_ROOM
from ..io._write_table import write_table
from ._commands import Outcome
from ._h5ad import write_h5ad

_DOTS_PER_INCH = 150
_COMPARISONS_TO_DRAW = 6


class _Files:
    """Names the files of a run."""

    def __init__(self, outcome: Outcome, folder: Path, args: Namespace) -> None:
        self.adata, self.folder, self.args = outcome.adata, folder, args
        self.names: list[str] = []

    def new(self, name: str, labels: Sequence[str | None] = ()) -> Path:
        """Return a free path. ``labels`` tell the files of several subsets or comparisons apart."""
        stem, suffix = name.rsplit(".", 1)
        given = [label for label in labels if label is not None]
        taken = {Path(other).stem for other in self.names if other.endswith(suffix)}
        # File systems limit names by bytes, and a letter takes up to four.
        self.names.append(f"{free_name('__'.join([stem, *given])[:58], taken)}.{suffix}")
        return self.folder / self.names[-1]

    def read(self, getter: Callable[..., pd.DataFrame], **options: Any) -> pd.DataFrame:
        """Call a function of ``get`` on the run's result."""
        return getter(self.adata, key=self.args.key, **options)

    def table(self, name: str, table: pd.DataFrame) -> None:
        """Write a table as CSV."""
        write_table(table, self.new(f"{name}.csv"))

    def graph(self, name: str, labels: Sequence[str | None], **options: Any) -> None:
        """Write GraphML, without the genes that have no edge."""
        path = self.new(f"{name}.graphml", labels)
        io.write_graphml(self.adata, path, fdr=self.args.fdr, isolated=False, key=self.args.key, **options)

    def figure(self, draw: Callable[..., Any], labels: Sequence[str | None], **options: Any) -> None:
        """Save a plot under the name of its function."""
        name = f"{draw.__name__}.{self.args.figures}"
        if self.args.figures == "none":
            return
        try:
            figure = draw(self.adata, show=False, key=self.args.key, **options).figure
        except Exception as error:  # such as too many genes to draw, which is no reason to lose the fit
            logger.warning("%s is left out: %s", name, error)
            return
        picture = BytesIO()  # on a full disk, Matplotlib's writer of PDF fails with an error that hides the cause
        try:
            figure.savefig(picture, format=self.args.figures, dpi=_DOTS_PER_INCH)
        finally:
            plt.close(figure)
        self.new(name, labels).write_bytes(picture.getvalue())


def write_outputs(outcome: Outcome, folder: Path, args: Namespace, warnings: Sequence[str]) -> list[str]:
    """Fill the folder, and return the names of its files."""
    files, is_tested = _Files(outcome, folder, args), outcome.overview is not None
    plt.switch_backend("agg")  # the environment may name one that needs a screen or a notebook
    # Only `compare` draws the networks side by side instead.
    _write_networks(files, draw=args.command != "compare" or not is_tested)
    if outcome.overview is not None:
        _write_tests(files, outcome.overview)
    if outcome.replication is None:
        _write_modules(files, are_tested=is_tested)
    else:
        for name, table in outcome.replication.tables.items():
            files.table(f"replication_{name}", table)
        files.figure(pl.replication, [])
    if args.report:
        try:
            io.write_report(outcome.adata, files.new("report.html"), fdr=args.fdr, messages=warnings, key=args.key)
        except Exception as error:  # as for a figure
            if isinstance(error, OSError) and error.errno in NO_ROOM:
                raise
            logger.warning("%s is left out: %s", files.names.pop(), error)
    write_h5ad(outcome.adata, files.new("result.h5ad"))
    return files.names


def _write_networks(files: _Files, *, draw: bool) -> None:
    fdr, evidence = files.args.fdr, files.args.evidence
    subsets = StudyView.open(files.adata, files.args.key).subsets
    for subset in subsets:
        labels, within = [subset.within], subset.within
        if draw:
            files.figure(pl.network, labels, within=within, evidence=evidence, **_edges(files.args))
        files.figure(pl.hubs, labels, within=within, fdr=fdr, evidence=evidence)
        if subset.settings.lam == "cv":
            files.figure(pl.cv, labels, within=within)
        for group in subset.groups:
            name = f"network_{group}" if subset.grouped else "network"
            files.graph(name, labels, group=group, within=within, evidence=evidence)
    if files.args.command == "demo":  # it has always had one file of this name to open
        files.graph("network", [], group=subsets[0].groups[0], within=subsets[0].within)
    files.table("edges", files.read(get.edges, fdr=fdr))
    if all(subset.has_pooled_network for subset in subsets) and any(len(subset.groups) > 1 for subset in subsets):
        files.table("pooled_edges", files.read(get.edges, pooled=True, fdr=fdr))
    files.table("hubs", files.read(get.hubs, fdr=fdr))
    files.table("genes", files.read(get.genes))
    files.table("summary", network_sizes(files.adata, files.args))


def network_sizes(adata: AnnData, args: Namespace) -> pd.DataFrame:
    """Return ``get.summary`` with the number of significant edges and, if the fit can tell, of direct ones."""
    subsets = StudyView.open(adata, args.key).subsets
    networks = [subset.read(get.edges, group, fdr=args.fdr) for subset in subsets for group in subset.groups]
    sizes = get.summary(adata, key=args.key).assign(n_significant=list(map(len, networks)), fdr=args.fdr)
    if not subsets[0].has_state_test:
        return sizes
    return sizes.assign(n_direct=[(edges["evidence"] == "direct").sum() for edges in networks])


def _write_tests(files: _Files, overview: pd.DataFrame) -> None:
    fdr, term = files.args.fdr, overview["term"].iloc[0] if "term" in overview else None
    files.table("findings", files.read(get.findings, fdr=fdr))
    files.table("overview", overview)
    for getter in (get.module_differences, get.module_links, get.ties, get.donor_values):
        files.table(getter.__name__, files.read(getter))
    files.table("rewiring", files.read(get.rewiring, fdr=fdr))
    pairs = files.read(get.differences, fdr=fdr, term=term)
    # A CSV file has no other place for what was compared.
    about = {name: pairs.attrs[name] for name in ("group", "reference", "unit") if name not in pairs}
    files.table("differences", pairs.assign(**about))
    files.figure(pl.overview, [], fdr=fdr)
    files.figure(pl.power, [])

    tested = overview[overview["skipped"] == ""]
    has_several = has_groups(tested.itertuples())
    for rank, row in enumerate(tested.to_dict("records")):
        labels = [row.get("within"), row["group"] if has_several else None]
        chosen = {"group": row["group"], "reference": row["reference"], "within": row.get("within")}
        files.graph("differences", labels, differences=True, **chosen)
        if rank < _COMPARISONS_TO_DRAW:
            _draw_test(files, labels, chosen, row)
    if len(tested) > _COMPARISONS_TO_DRAW and files.args.figures != "none":
        logger.info("Figures show the %d clearest of the %d comparisons.", _COMPARISONS_TO_DRAW, len(tested))


def _draw_test(files: _Files, labels: Sequence[str | None], chosen: dict[str, Any], summary: dict[str, Any]) -> None:
    fdr, edges = files.args.fdr, _edges(files.args)
    files.figure(pl.rewiring, labels, fdr=fdr, **chosen)
    if "term" not in summary:
        files.figure(pl.compare, labels, evidence=files.args.evidence, **edges, **chosen)
    if pd.notna(summary["agreement"]):
        files.figure(pl.agreement, labels, fdr=fdr, **chosen)
    files.figure(pl.differences, labels, **edges, **chosen)
    files.figure(pl.volcano, labels, fdr=fdr, **chosen)
    found = files.read(get.findings, fdr=fdr, **chosen)
    found = found[~found["technical"].isin(FOREIGN)]
    if len(found) and found.attrs["unit"] == "donor":
        files.figure(pl.donors, labels, name=found["feature"].iloc[0], **chosen)


def _write_modules(files: _Files, *, are_tested: bool) -> None:
    """Write the modules that were tested, or else those of each network."""
    subsets = StudyView.open(files.adata, files.args.key).subsets
    if are_tested:
        has_modules = not files.read(get.module_differences).empty
    else:
        has_modules = any(subset.own_modules(group) for subset in subsets for group in subset.groups)
    members = pd.DataFrame(columns=["source", "target", "weight", "technical"])
    if has_modules:
        members = files.read(get.membership, symbols=True)
    files.table("membership", members)
    by_module = members.groupby(
        [name for name in ("within", "group", "source") if name in members], observed=True, sort=False
    )
    modules = by_module["target"].agg(n_genes="size", genes=" ".join)
    modules = modules.join(
        by_module[[name for name in ("label", "technical") if name in members]].first()
    ).reset_index()
    files.table("modules", modules.rename(columns={"source": "module"}))
    for subset in subsets if has_modules and not are_tested else []:
        for group in subset.groups:
            labels = [subset.within, group if subset.grouped else None]
            if len(subset.read(get.membership, group)):
                files.figure(pl.modules, labels, group=group, within=subset.within, evidence=files.args.evidence)


def _edges(args: Namespace) -> dict[str, Any]:
    return {"fdr": args.fdr} | ({} if args.top is None else {"top": args.top})
