"""The default genes, where the user has marked none as highly variable."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import logger
from ._chunks import read_tiles
from ._counts import Counts, is_gene

MAX_DEFAULT_GENES = 2000


def most_variable(var: pd.DataFrame, counts: Counts, factors: NDArray, min_cells: int) -> NDArray[np.int64]:
    """Rank the detected genes by variance over mean, which Poisson noise alone makes equal for all.

    ``factors`` normalises each cell, and is zero for the cells that are not used.
    """
    candidates = np.flatnonzero(is_gene(var) & (counts.columns >= 0))
    if len(candidates) <= MAX_DEFAULT_GENES:
        return candidates
    moments = np.zeros((3, counts.matrix.shape[1]))
    for cells, features, tile in read_tiles(counts.matrix, "Choosing genes"):
        values = tile.data * np.repeat(factors[cells], np.diff(tile.indptr))
        for total, weights in zip(moments, (values > 0.5, values, values**2), strict=True):
            total[features] += np.bincount(tile.indices, weights, tile.shape[1])
    detected, sums, squares = moments[:, counts.columns[candidates]]
    n_cells = np.count_nonzero(factors)
    # One extreme cell makes a gene look variable, so prefer genes seen in 1% of cells.
    common = detected >= n_cells / 100
    fano = np.round(squares / np.maximum(sums, 1e-12) - sums / n_cells, 9)
    order = np.lexsort((var.index[candidates].to_numpy(str), -fano, ~common))
    chosen = order[detected[order] >= min_cells][:MAX_DEFAULT_GENES]
    logger.info("Using the %d most variable genes.", len(chosen))
    return candidates[np.sort(chosen)]
