"""Tables, matrices and graphs from a stored result."""

from ._donor_values import donor_values
from ._edges import adjacency, edges, graph, hubs, pairs
from ._findings import findings
from ._fit import cv, genes, summary
from ._gene_tests import rewiring, ties
from ._joint import joint_levels
from ._module_tests import module_differences, module_links
from ._modules import membership, modules
from ._overview import overview
from ._pair_tests import differences
from ._power import power
from ._replication import replication

__all__ = [
    "adjacency",
    "cv",
    "differences",
    "donor_values",
    "edges",
    "findings",
    "genes",
    "graph",
    "hubs",
    "joint_levels",
    "membership",
    "module_differences",
    "module_links",
    "modules",
    "overview",
    "pairs",
    "power",
    "replication",
    "rewiring",
    "summary",
    "ties",
]
