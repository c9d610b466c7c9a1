"""Everything that the fits of all nodes share, and that a worker is sent once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._parallel._resources import release_freed_memory
from .._family import Model, log_ratios
from .._losses import new_vectors
from ..kernels._lanes import WIDTH
from ..kernels._regressors import MAX_CHUNK, Regressors, build_regressors
from ..kernels._tiles import ROWS, TILE, Layout, build_layout, exceeds_byte
from ._block import Block
from ._spreads import find_spreads
from ._strata import find_indicators, find_strata

# A sample of about this many cells pays if it is every fifth cell, or fewer.
_SAMPLE_SIZE, _LEAST_STEP = 32_000, 5
_PREVIEW_SHARE, _MOST_TILES = 0.2, 64
# The Hessian of a single tile is so rough that it costs more steps than it saves.
_LEAST_TILES = 2


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the model of one network."""

    regressors: Regressors
    layout: Layout
    strata: NDArray[np.int64]  # by cell
    log_ratios: NDArray[np.float64]
    bounds: NDArray[np.int64]
    spreads: NDArray[np.float64]  # each gene's standard deviation around the covariates; zero if they explain it whole
    sample: "Problem | None"  # some of very many cells, for a `Pilot`

    @classmethod
    def build(cls, levels: sparse.csr_matrix, covariates: sparse.csr_matrix, model: Model) -> "Problem":
        """Lay out ``levels`` and prepared ``covariates`` for the solver."""
        indicators, strata = find_strata(covariates.tocsc())
        is_float = np.concatenate([exceeds_byte(model.max_count), ~find_indicators(covariates.tocsc())])
        by_covariates = abs(covariates) @ np.linspace(1, 2, covariates.shape[1])
        release_freed_memory(len(strata))
        regressors = build_regressors(levels, covariates)
        spreads = find_spreads(levels, covariates, indicators, regressors.scales)
        ranks = rank_cells(levels, regressors.centres[: regressors.n_genes], by_covariates, strata)
        places, n_preview_tiles = place_cells(ranks, strata)
        release_freed_memory(len(strata))
        return cls(
            regressors=regressors,
            layout=build_layout(regressors, places, n_preview_tiles, strata, regressors.n_genes + indicators, is_float),
            strata=strata,
            log_ratios=log_ratios(model.family, model.dispersion, model.max_count),
            bounds=model.max_count.astype(np.int64),
            spreads=spreads,
            sample=cls._sample(levels, covariates, model, ranks),
        )

    @classmethod
    def _sample(
        cls, levels: sparse.csr_matrix, covariates: sparse.csr_matrix, model: Model, ranks: NDArray
    ) -> "Problem | None":
        step = len(ranks) // _SAMPLE_SIZE
        if step < _LEAST_STEP:
            return None
        cells = np.flatnonzero(ranks % step == 0)
        has_all_categories = covariates[cells].getnnz(axis=0).all()
        return cls.build(levels[cells], covariates[cells], model) if has_all_categories else None

    def log_ratio(self, gene: int) -> NDArray[np.float64]:
        """Return a gene's ``psi(x) - psi(x + 1)`` for the levels below its bound."""
        return self.log_ratios[gene, : self.bounds[gene]]

    def rough_intercepts(self, genes: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return intercepts that put each gene's mode near its mean."""
        means = self.regressors.centres[genes]
        typical = np.minimum(means.astype(np.int64), self.bounds[genes] - 1)
        return np.log(means / (1 + means)) * (typical == 0) - self.log_ratios[genes, typical]

    def node_blocks(self, only: NDArray[np.bool_] | bool = True, size: int = WIDTH) -> list[NDArray[np.int64]]:
        """Split the genes that vary, or ``only`` some of them, into the units of parallel work."""
        nodes = np.flatnonzero(self.spreads * only)
        return [nodes[first : first + size] for first in range(0, len(nodes), size)]

    def start_block(self, genes: NDArray[np.int64], likelihood: bool, weights: NDArray | float = 1.0) -> Block:
        """Return a block of unfitted nodes; ``weights`` are those of the cells."""
        regressors = self.regressors
        coef = np.zeros((len(genes), len(regressors.scales)))
        coef[:, regressors.n_genes] = self.rough_intercepts(genes)
        return Block(
            genes=genes,
            log_ratios=self.log_ratios[genes],
            bounds=self.bounds[genes],
            likelihood=likelihood,
            vectors=new_vectors(self.layout.spread(weights)),
            slopes=np.empty((WIDTH, regressors.n_cells), np.float32),
            coef=coef,
            gradient=np.zeros((len(genes), regressors.n_genes)),
            first_squares=np.zeros((len(genes), regressors.n_genes)),
            noise=np.full((len(genes), 2), -1.0),
            is_settled=np.zeros(len(genes), bool),
        )


def place_cells(ranks: NDArray, strata: NDArray) -> tuple[NDArray[np.uint32], int]:
    """Return each cell's place, given its rank from `rank_cells`, and the number of tiles of the preview."""
    sizes = np.bincount(strata)
    n_tiles = min(int(_PREVIEW_SHARE * len(ranks) / TILE), _MOST_TILES)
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


def rank_cells(levels: sparse.csr_matrix, means: NDArray, by_covariates: NDArray, strata: NDArray) -> NDArray[np.int64]:
    """Rank cells by stratum and then by their values, so that the order of cells and of genes decides nothing.

    ``by_covariates`` is a number for each cell that breaks ties.
    """
    # Whole numbers, whose sums are exact in any order.
    gene_ranks, n_cells = np.unique(means, return_inverse=True)[1] + 1.0, len(strata)
    by_levels = np.concatenate(
        [levels[first : first + MAX_CHUNK] @ gene_ranks for first in range(0, n_cells, MAX_CHUNK)]
    )
    ranks = np.empty(n_cells, np.int64)
    ranks[np.lexsort((by_covariates, by_levels, strata))] = np.arange(n_cells)
    return ranks
