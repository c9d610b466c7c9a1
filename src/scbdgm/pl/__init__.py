"""Plots of a stored result. Each returns its axes or, if it has several panels, its figure."""

from ._networks import compare, neighborhood, network

__all__ = ["compare", "neighborhood", "network"]
