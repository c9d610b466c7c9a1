"""Tables, matrices and graphs from a stored result."""

from ._comparison import differences, rewiring
from ._edges import adjacency, edges, graph, hubs, pairs
from ._fit import cv, genes, summary
from ._joint import joint_levels
from ._modules import modules

__all__ = [
    "adjacency",
    "cv",
    "differences",
    "edges",
    "genes",
    "graph",
    "hubs",
    "joint_levels",
    "modules",
    "pairs",
    "rewiring",
    "summary",
]
