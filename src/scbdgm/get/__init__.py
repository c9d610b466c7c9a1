"""Tables, matrices and graphs from a stored result."""

from ._comparison import differences, donor_values, module_differences, rewiring
from ._edges import adjacency, edges, graph, hubs, pairs
from ._fit import cv, genes, summary
from ._joint import joint_levels
from ._modules import membership, modules
from ._overview import overview

__all__ = [
    "adjacency",
    "cv",
    "differences",
    "donor_values",
    "edges",
    "genes",
    "graph",
    "hubs",
    "joint_levels",
    "membership",
    "module_differences",
    "modules",
    "overview",
    "pairs",
    "rewiring",
    "summary",
]
