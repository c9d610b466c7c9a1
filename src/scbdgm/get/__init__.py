"""Tables, matrices and graphs from a stored result."""

from ._comparison import differences, rewiring
from ._diagnostics import cv, genes, summary
from ._network import adjacency, edges, graph, hubs, modules, pairs

__all__ = [
    "adjacency",
    "cv",
    "differences",
    "edges",
    "genes",
    "graph",
    "hubs",
    "modules",
    "pairs",
    "rewiring",
    "summary",
]
