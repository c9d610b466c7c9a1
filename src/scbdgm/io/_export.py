"""Write networks for Cytoscape and Gephi."""

from __future__ import annotations

import os
import re
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store, get
from .._messages import some
from ._atomic import atomic_write
from ._write_table import write_table

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_graphml(
    adata: AnnData,
    path: str | PathLike[str],
    group: Any = None,
    *,
    fdr: float | None = 0.05,
    differences: bool = False,
    reference: Any = None,
    unit: Literal["cell", "donor"] | None = None,
    key: str = "bridge",
) -> Path:
    """Write a network as GraphML, atomically, for Cytoscape, Gephi, igraph or networkx.

    Layouts and community detection cannot take negative weights, so ``weight`` is the absolute value and
    ``signed_weight`` the real one. ``interaction`` is ``positive`` or ``negative``. Edges also have the other
    columns of :func:`scbdgm.get.edges`. Every fitted gene is a node, with the columns of :func:`scbdgm.get.hubs`,
    its ``var_name`` and, after :func:`scbdgm.tl.modules`, its ``module``.

    Parameters
    ----------
    adata
        With the result of :func:`scbdgm.tl.bridge`.
    path
        The file to write.
    group
        Needed if there are several.
    fdr
        Write the edges with ``padj`` at most this; None writes all selected ones.
    differences
        Write the pairs that differ in a comparison instead. ``weight`` is then ``|delta|`` and ``interaction``
        the class of change. The other columns are those of :func:`scbdgm.get.differences` and
        :func:`scbdgm.get.rewiring`.
    reference, unit
        With ``group``, which comparison; the latest that matches is taken.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    The path.
    """
    nodes, edges, about = _network_tables(adata, group, fdr, differences, reference, unit, key)
    if unfit := [repr(text) for text in (*nodes["id"], *nodes["var_name"], *about.values()) if _NOT_XML.search(text)]:
        raise ValueError(f"GraphML cannot hold the control characters in {some(unfit)}. Use `io.write_csv`.")
    graph = nx.Graph(**about)
    # Cytoscape shows `name`, and Gephi `label`.
    graph.add_nodes_from((row.pop("id"), row | {"name": row["label"]}) for row in _records(nodes))
    graph.add_edges_from((row.pop("source"), row.pop("target"), row) for row in _records(edges))
    with atomic_write(path) as temporary:
        nx.write_graphml(graph, temporary)
    return Path(path).expanduser()


def write_csv(
    adata: AnnData,
    folder_or_prefix: str | PathLike[str],
    group: Any = None,
    *,
    fdr: float | None = 0.05,
    differences: bool = False,
    reference: Any = None,
    unit: Literal["cell", "donor"] | None = None,
    key: str = "bridge",
) -> tuple[Path, Path]:
    """Write a network as an edge table and a node table, for Cytoscape, Gephi or a spreadsheet.

    Edges start with ``Source``, ``Target``, ``Type`` and ``Weight``, and nodes with ``Id`` and ``Label``. The other
    columns are those of :func:`write_graphml`. A name that a spreadsheet would turn into a formula, date or
    number, such as ``MARCH1``, gets a leading apostrophe in both tables. Neither file is replaced until both are
    complete.

    Parameters
    ----------
    adata, group, fdr, differences, reference, unit, key
        As in :func:`write_graphml`.
    folder_or_prefix
        An existing folder gets ``edges.csv`` and ``nodes.csv``. Anything else is a prefix: ``out/stim`` gives
        ``out/stim_edges.csv`` and ``out/stim_nodes.csv``.

    Returns
    -------
    The paths of the edge table and of the node table.
    """
    nodes, edges, _ = _network_tables(adata, group, fdr, differences, reference, unit, key)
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


def _network_tables(
    adata: AnnData, group: Any, fdr: float | None, differences: bool, reference: Any, unit: Any, key: str
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, str]]:
    """Return the nodes, the edges and what they describe."""
    result = _store.read(adata, key)
    modules = None
    if differences:
        if fdr is None:
            raise ValueError("A network of differences needs `fdr`, such as 0.05. `get.differences` has every pair.")
        edges = get.differences(adata, group, reference, fdr=fdr, unit=unit, key=key)
        nodes = get.rewiring(adata, group, reference, fdr=fdr, unit=unit, key=key)
        about = edges.attrs | {"name": f"{edges.attrs['group']} against {edges.attrs['reference']}"}
        size, kind = edges["delta"].abs(), edges["change"].astype(object)
        edges = edges.drop(columns="change").assign(unit=about["unit"])
    elif reference is not None or unit is not None:
        raise ValueError("`reference` and `unit` choose a comparison. Pass `differences=True` too, or leave them out.")
    else:
        network = result.network(group)
        edges = get.edges(adata, network.group, fdr=fdr, key=key).rename(columns={"weight": "signed_weight"})
        nodes = get.hubs(adata, network.group, fdr=fdr, key=key)
        about, modules = {"name": network.group}, _store.read_modules(adata, network)
        size, kind = edges["signed_weight"].abs(), np.where(edges["signed_weight"] > 0, "positive", "negative")
    edges = edges.rename(columns={"gene_a": "source", "gene_b": "target"})
    edges.insert(2, "weight", size)
    edges.insert(3, "interaction", kind)
    nodes = nodes.rename(columns={"gene": "id"})
    genes = pd.Index(result.labels).get_indexer(nodes["id"])
    nodes.insert(1, "label", nodes["id"])
    nodes.insert(2, "var_name", result.names[genes])
    if modules is not None:
        nodes["module"] = pd.array(pd.to_numeric(modules.to_numpy(object)[result.positions(adata)[genes]]), "Int64")
    return nodes, edges, about | {"fdr": str(fdr)}


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return rows of plain Python values; GraphML marks a missing one by leaving it out."""
    rows = table.to_dict("records")
    return [{name: value for name, value in row.items() if pd.notna(value) and value != ""} for row in rows]
