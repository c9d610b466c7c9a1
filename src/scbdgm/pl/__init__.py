"""Plots. Each returns its axes or, if it has several panels, its figure."""

from ._differences import differences, volcano, weights
from ._fit_plots import cv, library_size
from ._heatmap import heatmap
from ._hubs import hubs
from ._network_plots import compare, neighborhood, network
from ._pair import pair

__all__ = [
    "compare",
    "cv",
    "differences",
    "heatmap",
    "hubs",
    "library_size",
    "neighborhood",
    "network",
    "pair",
    "volcano",
    "weights",
]
