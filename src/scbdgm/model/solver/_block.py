"""Nodes that are fitted together."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper
from .._losses import Vectors
from ._objective import Node


class Block(NamedTuple):
    """Some nodes and the state of their fits, one row each."""

    genes: NDArray[np.int64]
    log_ratios: NDArray[np.float64]
    bounds: NDArray[np.int64]
    likelihood: bool
    vectors: Vectors
    slopes: NDArray[np.float32]  # room for `WIDTH` nodes x cells
    coef: NDArray[np.float64]  # by regressor, for uncentred genes
    gradient: NDArray[np.float64]  # by gene: mean(slope * (x_k - mean(x_k)))
    first_squares: NDArray[np.float64]  # the mean of the squares of those products, in the first fit
    noise: NDArray[np.float64]  # the two values of `Point.noise`; negative before the first fit
    is_settled: NDArray[np.bool_]  # `coef` is the precise fit to a working set, and `gradient` is that at `coef`


@helper
def node_at(block: Block, row: int) -> Node:
    """Return one of the block's nodes."""
    return Node(block.genes[row], block.log_ratios[row][: block.bounds[row]], block.likelihood, block.vectors)
