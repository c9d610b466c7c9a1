"""Write networks for Cytoscape and Gephi."""

import os
import re
from os import PathLike
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData

from .. import get
from .._docs import documented
from .._messages import arg, func, some
from .._results import DEFAULT_FDR, ComparisonView, ModulesView, SubsetView
from .._types import Evidence, Label, Unit
from ..pl._evidence import DIRECT_COLOR, FAINT, OTHER_COLOR, state_colors
from ..pl._gene_colors import module_by_gene
from ._atomic import atomic_write
from ._write_table import write_table

Tables = tuple[pd.DataFrame, pd.DataFrame, dict[str, str]]  # nodes, edges, and what they describe
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_EXPORTED = {
    "adata": "With the result of :func:`scbdgm.tl.bridge`.",
    "group": "One of the groups of ``groupby``; needed if there are several. With ``differences``, the compared one.",
    "fdr": "Write the edges with ``padj`` at most this; None writes all selected ones.",
    "evidence": 'Write only the edges with this ``evidence``, such as ``"direct"``, and count only those in degrees.',
    "differences": """
        Write the pairs that differ in a comparison or association instead. ``weight`` is then ``|delta_adjusted|``
        and ``interaction`` the class of change. The other columns are those of :func:`scbdgm.get.differences` and
        :func:`scbdgm.get.rewiring`.
    """,
    "isolated": "Whether to write the genes without an edge. With ``differences``, rewired genes are always written.",
    "reference": "With ``differences``, the group compared with. The latest comparison that matches is taken.",
    "unit": 'With ``differences``, take the test by ``"donor"`` or the one by ``"cell"``.',
    "within": "One subset of the fit's ``within``; needed if there are several.",
    "key": "The ``key_added`` of the fit.",
}
_OPAQUE = 255  # as Cytoscape counts
_GENE_TESTS = ["coupling_change", "z", "padj", "expression_change", "gained", "lost"]


@documented(_EXPORTED)
def write_graphml(
    adata: AnnData,
    path: str | PathLike[str],
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    evidence: Evidence | None = None,
    differences: bool = False,
    isolated: bool = True,
    reference: Label | None = None,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> Path:
    """Write a network as GraphML, atomically, for Cytoscape, Gephi, igraph or networkx.

    Layouts and community detection cannot take negative weights, so ``weight`` is the absolute value and
    ``signed_weight`` the real one. ``interaction`` is ``positive`` or ``negative``. Edges also have the other
    columns of :func:`scbdgm.get.edges`, and a ``color`` and an ``opacity`` up to 255 that draw direct edges strongly
    and the others faintly, by the state behind them.

    Genes have the columns of :func:`scbdgm.get.hubs`, their ``var_name`` and any
    ``module``, ``module_name``, ``module_label`` and ``module_technical``. After a comparison or an association they
    also have the test of their own ties (``coupling_z``, ``coupling_padj``), the modules that they ``gained`` and
    ``lost``, and the tests of their module.

    Parameters
    ----------
    {adata}
    path
        The file to write.
    {group}
    {fdr}
    {evidence}
    {differences}
    {isolated}
    {reference}
    {unit}
    {within}
    {key}

    Returns
    -------
    The path.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, bd.pp.select_genes(adata, 100))
    >>> bd.io.write_graphml(adata, "network.graphml", isolated=False).name
    'network.graphml'
    """
    subset = SubsetView.open(adata, key, within)
    nodes, edges, about = _tables(subset, group, fdr, evidence, differences, isolated, reference, unit)
    texts = [*about.values(), *nodes.select_dtypes(exclude="number").to_numpy().flat]
    if unfit := [repr(text) for text in dict.fromkeys(texts) if isinstance(text, str) and _NOT_XML.search(text)]:
        raise ValueError(f"GraphML cannot hold the control characters in {some(unfit)}. Use {func('io.write_csv')}.")
    graph = nx.Graph(**about)
    # Cytoscape shows `name`, and Gephi `label`.
    graph.add_nodes_from((row.pop("id"), row | {"name": row["label"]}) for row in _records(nodes))
    graph.add_edges_from((row.pop("source"), row.pop("target"), row) for row in _records(edges))
    with atomic_write(path) as temporary:
        _as_graphml(graph).write(temporary, encoding="utf-8", xml_declaration=True)
    return Path(path).expanduser()


@documented(_EXPORTED)
def write_csv(
    adata: AnnData,
    folder_or_prefix: str | PathLike[str],
    group: Label | None = None,
    *,
    fdr: float | None = 0.05,
    evidence: Evidence | None = None,
    differences: bool = False,
    isolated: bool = True,
    reference: Label | None = None,
    unit: Unit | None = None,
    within: Label | None = None,
    key: str = "bridge",
) -> tuple[Path, Path]:
    """Write a network as an edge table and a node table, for Cytoscape, Gephi or a spreadsheet.

    Edges start with ``Source``, ``Target``, ``Type`` and ``Weight``, and nodes with ``Id`` and ``Label``. The other
    columns are those of :func:`write_graphml`. A name that a spreadsheet would turn into a formula, date or
    number, such as ``MARCH1``, gets a leading apostrophe in both tables. Neither file is replaced until both are
    complete.

    Parameters
    ----------
    {adata}
    folder_or_prefix
        An existing folder gets ``edges.csv`` and ``nodes.csv``. Anything else is a prefix: ``out/stim`` gives
        ``out/stim_edges.csv`` and ``out/stim_nodes.csv``.
    {group}
    {fdr}
    {evidence}
    {differences}
    {isolated}
    {reference}
    {unit}
    {within}
    {key}

    Returns
    -------
    The paths of the edge table and of the node table.

    Examples
    --------
    >>> adata = bd.datasets.pbmc68k_reduced()
    >>> bd.tl.bridge(adata, bd.pp.select_genes(adata, 100))
    >>> [path.name for path in bd.io.write_csv(adata, "pbmc")]
    ['pbmc_edges.csv', 'pbmc_nodes.csv']
    """
    subset = SubsetView.open(adata, key, within)
    nodes, edges, _ = _tables(subset, group, fdr, evidence, differences, isolated, reference, unit)
    edges.insert(2, "type", "Undirected")
    base = Path(folder_or_prefix).expanduser()
    is_folder = base.is_dir() or os.fspath(folder_or_prefix).endswith(("/", os.sep))
    prefix = "" if is_folder else f"{base.name.removesuffix('.csv')}_"
    edge_path, node_path = ((base if is_folder else base.parent) / f"{prefix}{name}.csv" for name in ("edges", "nodes"))
    headers = {name: name.capitalize() for name in ("source", "target", "type", "weight", "id", "label")}
    with atomic_write(edge_path) as new_edges, atomic_write(node_path) as new_nodes:
        write_table(edges.rename(columns=headers), new_edges)
        write_table(nodes.rename(columns=headers), new_nodes)
    return edge_path, node_path


def _tables(
    subset: SubsetView,
    group: Label | None,
    fdr: float | None,
    evidence: Evidence | None,
    differences: bool,
    isolated: bool,
    reference: Label | None,
    unit: Unit | None,
) -> Tables:
    """Return the nodes, the edges and what they describe."""
    kept: list[str] = []
    if differences and evidence is not None:
        raise ValueError(
            f"{arg('evidence')} chooses among a network's edges, and a pair that differs need not be one. "
            f"Leave it out, or {arg('differences')}."
        )
    if differences:
        comparison = subset.comparison(group, reference, unit, fdr, kind="groups first")
        nodes, edges, about = _changes(comparison)
        kept = list(comparison.rewired)
    elif reference is not None or unit is not None:
        raise ValueError(
            f"{arg('reference')} and {arg('unit')} choose a comparison. Pass {arg('differences', True)} too, "
            "or leave them out."
        )
    else:
        nodes, edges, about = _network(subset, subset.find_group(group), fdr, evidence)
    if not isolated:
        nodes = nodes[nodes.index.isin([*edges["gene_a"], *edges["gene_b"], *kept])]
    names = {"id": nodes.index, "label": nodes.index, "var_name": subset.var_names[subset.find_genes(nodes.index)]}
    nodes = pd.DataFrame(names).join(nodes.reset_index(drop=True))
    named = {} if subset.within is None else {"name": f"{subset.within}: {about['name']}", "within": subset.within}
    return nodes, edges.rename(columns={"gene_a": "source", "gene_b": "target"}), about | named | {"fdr": str(fdr)}


def _network(subset: SubsetView, group: str, fdr: float | None, evidence: Evidence | None) -> Tables:
    edges = subset.read(get.edges, group, fdr=fdr, evidence=evidence).drop(columns="within", errors="ignore")
    edges = edges.rename(columns={"weight": "signed_weight"})
    edges.insert(2, "weight", edges["signed_weight"].abs())
    edges.insert(3, "interaction", np.where(edges["signed_weight"] > 0, "positive", "negative"))
    if subset.has_state_test:
        edges = _with_look(edges)
    nodes = subset.read(get.hubs, group, fdr=fdr, evidence=evidence)
    nodes = nodes.drop(columns="within", errors="ignore").set_index("gene")
    notes = {"kept": evidence, "caveat": subset.state_caveat}
    about = {"name": group} | {name: text for name, text in notes.items() if text}
    own = subset.own_modules(group)
    comparison = _test_of(subset, group, fdr or DEFAULT_FDR)
    if comparison is None or not comparison.has_test("gene"):
        return _with_modules(nodes, own or subset.tested_modules()), edges, about
    tests = comparison.genes.filter(_GENE_TESTS).rename(columns={"z": "coupling_z", "padj": "coupling_padj"})
    nodes = _with_tested_modules(nodes, comparison) if own is None else _with_modules(nodes, own)
    return nodes.join(tests), edges, about | {"comparison": f"{comparison.title}, by {comparison.unit}"}


def _with_look(edges: pd.DataFrame) -> pd.DataFrame:
    """Add what other programs can pass through to a line's style."""
    is_direct = edges["evidence"] == "direct"
    by_state = state_colors(edges)
    colors = [by_state.get(via, OTHER_COLOR) for via in edges["via"]]
    return edges.assign(
        color=np.where(is_direct, DIRECT_COLOR, colors),
        opacity=np.where(is_direct, _OPAQUE, round(FAINT * _OPAQUE)),
    )


def _test_of(subset: SubsetView, group: str, fdr: float) -> ComparisonView | None:
    """Return the latest test if it is of a term, and else the group's latest comparison, if it is a single one."""
    terms = [one for one in subset.comparisons(fdr=fdr) if one.term]
    found = terms or subset.comparisons(group, fdr=fdr) or subset.comparisons(reference=group, fdr=fdr)
    return found[0] if len(found) == 1 else None


def _changes(comparison: ComparisonView) -> Tables:
    pairs = comparison.read(get.differences, fdr=comparison.fdr)
    edges = pairs.drop(columns="change").assign(unit=comparison.unit)
    edges.insert(2, "weight", edges.get("delta_adjusted", edges["delta"]).abs())
    edges.insert(3, "interaction", pairs["change"].astype(object))
    nodes = _with_tested_modules(comparison.genes, comparison)
    about = {name: getattr(comparison, name) for name in ("group", "reference", "unit", "scope")}
    return nodes, edges, about | {"name": f"{comparison.group} against {comparison.reference}"}


def _with_modules(nodes: pd.DataFrame, modules: ModulesView | None) -> pd.DataFrame:
    """Give each gene its module's number, name, label and technical mark."""
    if modules is None:
        return nodes
    names = module_by_gene(modules.members).reindex(nodes.index)
    numbers = {name: number for number, name in enumerate(modules.about.index)}
    notes = modules.about.filter(["label", "technical"]).add_prefix("module_")
    return nodes.assign(module=names.map(numbers).astype("Int64"), module_name=names).join(notes, on="module_name")


def _with_tested_modules(nodes: pd.DataFrame, comparison: ComparisonView) -> pd.DataFrame:
    """Give each gene its module in a test, and what was found of that module."""
    if comparison.modules is None:
        return nodes
    nodes = _with_modules(nodes, comparison.modules)
    modules = nodes["module_name"]
    # Some marks hold in this subset alone.
    marks = comparison.module_tests.groupby("module")["technical"].first()
    tests = {
        f"module_{test}_{column}": modules.map(rows.set_index("module")[column]).astype(np.float64)
        for test, rows in comparison.module_tests.groupby("test")
        for column in ("z", "padj")
    }
    return nodes.assign(module_technical=modules.map(marks), **tests)


def _as_graphml(graph: nx.Graph) -> ElementTree.ElementTree:
    """Put the graph's own data first: Cytoscape gives a ``<data>`` to whichever node or edge it read last."""
    root = nx.GraphMLWriter(graph).xml
    for element in root.iter("graph"):
        element[:] = sorted(element, key=lambda child: child.tag != "data")
    ElementTree.indent(root)
    return ElementTree.ElementTree(root)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return rows of plain Python values; GraphML marks a missing one by leaving it out."""
    rows = table.to_dict("records")
    return [{name: value for name, value in row.items() if pd.notna(value) and value != ""} for row in rows]
