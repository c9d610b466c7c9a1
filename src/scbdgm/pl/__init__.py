"""Plots. Each returns its axes or, if it has several panels, its figure."""

from ._compare import compare, differences
from ._donors import donors
from ._gene import gene
from ._heatmap import heatmap
from ._hubs import hubs
from ._joint_levels import pair
from ._module_map import modules
from ._network import neighborhood, network
from ._overview import overview
from ._power import power
from ._replication import replication
from ._rewiring import rewiring
from ._tuning import cv, library_size
from ._volcano import agreement, volcano, weights

__all__ = [
    "agreement",
    "compare",
    "cv",
    "differences",
    "donors",
    "gene",
    "heatmap",
    "hubs",
    "library_size",
    "modules",
    "neighborhood",
    "network",
    "overview",
    "pair",
    "power",
    "replication",
    "rewiring",
    "volcano",
    "weights",
]
