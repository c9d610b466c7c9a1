"""The order in which the solver takes the cells: every stratum's part of the preview, then the rest of each."""

import numpy as np
from numpy.typing import NDArray

from ..kernels._design import Design
from ..kernels._lanes import WIDTH
from ..kernels._products import combine_columns
from ..kernels._tiles import ROWS, TILE

_PREVIEW_SHARE = 0.2
# The Hessian of a single tile is so rough that it costs more steps than it saves.
_LEAST_TILES = 2


def place_cells(ranks: NDArray, strata: NDArray) -> tuple[NDArray[np.uint32], int]:
    """Return each cell's place, given its rank from `rank_cells`, and the number of tiles of the preview."""
    sizes = np.bincount(strata)
    n_tiles = int(_PREVIEW_SHARE * len(ranks) / TILE)
    n_tiles = n_tiles if n_tiles >= _LEAST_TILES else 0
    last_rows = np.rint(np.cumsum(sizes) / len(ranks) * n_tiles * ROWS).astype(np.int64)
    widths = np.diff(last_rows, prepend=0) * WIDTH  # of each stratum's part of the preview

    ranks_in_stratum = ranks - (np.cumsum(sizes) - sizes)[strata]
    in_preview = ranks_in_stratum * widths[strata] % sizes[strata] < widths[strata]  # evenly spaced
    parts = np.where(in_preview, strata, strata + len(sizes))
    n_previewed, n_others = np.bincount(parts, minlength=2 * len(sizes)).reshape(2, -1)
    padding = np.append(widths - n_previewed, -n_others % WIDTH)

    order = np.argsort(parts, kind="stable")
    places = np.empty(len(ranks), np.uint32)
    places[order] = np.arange(len(ranks)) + (np.cumsum(padding) - padding)[parts[order]]
    return places, n_tiles


def rank_cells(design: Design, by_covariates: NDArray, strata: NDArray) -> NDArray[np.int64]:
    """Rank cells by stratum and then by their values, so that the order of cells and of genes decides nothing.

    ``by_covariates`` is a number for each cell that breaks ties.
    """
    # Whole numbers, whose sums are exact in any order.
    _, gene_ranks = np.unique(design.centres[: design.n_genes], return_inverse=True)
    by_levels = np.empty(design.n_cells, np.float32)
    combine_columns(design, np.arange(design.n_genes), gene_ranks + 1.0, by_levels)
    ranks = np.empty(design.n_cells, np.int64)
    ranks[np.lexsort((by_covariates, by_levels, strata))] = np.arange(design.n_cells)
    return ranks
