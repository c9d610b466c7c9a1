"""Working sets around the Newton iterations, for a block of nodes that share their KKT checks."""

import numpy as np
from numpy.typing import NDArray

from ..._jit import helper
from ..kernels._lanes import WIDTH
from ..kernels._products import gene_means, gene_moments
from ..kernels._regressors import Regressors
from ..kernels._tiles import Layout
from ._block import Block, node_at
from ._newton import Control, allowed_violation, minimise, violation
from ._objective import build_objective, put_coef, take_coef

# A gene this close to entering joins the working set, which usually saves a round.
_NEARLY_ACTIVE = 0.92
_MIN_GROWTH = 40
_MAX_ROUNDS = 60
# While genes wait to enter, another round must follow, and precision would be wasted.
_LOOSE_TOL = 0.1
NOISE_MARGIN = 1.05


@helper
def solve_block(
    regressors: Regressors, layout: Layout, block: Block, penalties: NDArray, follow_noise: bool, control: Control
) -> NDArray:
    """Solve each node from its present state for nodes x genes ``penalties``; return which converged.

    Score matching gives a cell more weight the higher its fitted rate, so the score of a rare gene gets
    noisier with every edge, which admits more edges. With ``follow_noise`` a node's penalties are raised,
    in place, by as much as its noise has grown.
    """
    n_nodes, is_first_fit = len(block.genes), block.noise[0, 0] < 0
    converged, pending, tolerated_noise = np.empty(n_nodes, np.bool_), np.empty(n_nodes, np.int64), np.empty(n_nodes)
    for row in range(n_nodes):
        converged[row], pending[row], tolerated_noise[row] = True, row, block.noise[row, 0] * NOISE_MARGIN
    slopes, mean_slopes = block.slopes, np.empty(WIDTH)
    room, loose = np.empty(0, np.uint8), max(_LOOSE_TOL / control.tol, 1.0)
    loosely = Control(loose * control.tol, loose * control.free_tol, control.max_iter, control.cancelled)

    for _ in range(_MAX_ROUNDS):
        pending = _still_pending(regressors, block, pending, converged, penalties, control)
        if len(pending) == 0 or control.cancelled[0]:
            break
        # One pass over all genes gives the gradients of `WIDTH` nodes.
        for first in range(0, len(pending), WIDTH):
            batch = pending[first : first + WIDTH]
            for lane, row in enumerate(batch):
                node = node_at(block, row)
                genes, is_complete = _working_set(block.coef[row], block.gradient[row], penalties[row])
                objective, room = build_objective(regressors, layout, node, genes, penalties[row], 0.0, room)
                coef = take_coef(objective.columns, objective.n_strata, block.coef[row])
                converged[row], point = minimise(objective, coef, control if is_complete else loosely)
                block.is_settled[row] = is_complete
                put_coef(objective.columns, objective.n_strata, coef, block.coef[row])

                block.noise[row, 0], block.noise[row, 1] = point.noise
                if follow_noise and point.noise[0] > tolerated_noise[row]:
                    for gene in range(regressors.n_genes):
                        penalties[row, gene] *= point.noise[0] / tolerated_noise[row]
                    tolerated_noise[row] = point.noise[0]
                mean_slopes[lane] = point.mean_slope
                for cell, place in enumerate(layout.places):
                    slopes[lane, cell] = objective.cells.slope[place]
            _update_gradients(regressors, block, batch, slopes[: len(batch)], mean_slopes, is_first_fit)
    for unfinished in pending:
        converged[unfinished] = False
    return converged


@helper
def _working_set(coef: NDArray, gradient: NDArray, penalty: NDArray) -> tuple[NDArray, bool]:
    """Return the active genes and the inactive ones nearest to entering, and whether no other gene would enter."""
    genes, threshold = np.empty(len(gradient), np.int64), _NEARLY_ACTIVE
    while True:
        n_active, size, highest = 0, 0, 0.0
        for gene in range(len(gradient)):
            is_active = coef[gene] != 0
            nearness = 0.0 if is_active else abs(gradient[gene]) / (penalty[gene] + 1e-30)  # a gene enters above 1
            highest = max(highest, nearness)
            if is_active or nearness > threshold:
                genes[size] = gene
                size += 1
                n_active += is_active
        # Most of a crowd of correlated candidates drops out once the strongest are fitted.
        most = max(_MIN_GROWTH, n_active) * (2 if highest < 1.2 * threshold else 1)
        if size - n_active <= most or highest < 1.001 * threshold:
            return genes[:size], threshold <= 1
        threshold = min(1.15 * threshold, (3 * threshold + highest) / 4)


@helper
def _still_pending(
    regressors: Regressors, block: Block, rows: NDArray, converged: NDArray, penalties: NDArray, control: Control
) -> NDArray:
    """Return the nodes that are neither optimal for all genes nor given up, overwriting ``rows``."""
    size = 0
    for row in rows:
        noise = block.noise[row, 0], block.noise[row, 1]
        is_optimal = bool(block.is_settled[row])
        for gene in range(regressors.n_genes):
            # Twice the inner tolerance: the two gradients are rounded differently.
            allowed = 2 * allowed_violation(penalties[row, gene], regressors.scales[gene], noise, control)
            if violation(block.gradient[row, gene], block.coef[row, gene], penalties[row, gene]) > allowed:
                is_optimal = False
                break
        if converged[row] and not is_optimal:
            rows[size] = row
            size += 1
    return rows[:size]


@helper
def _update_gradients(
    regressors: Regressors, block: Block, batch: NDArray, slopes: NDArray, mean_slopes: NDArray, is_first_fit: bool
) -> None:
    if is_first_fit:
        means, squares = gene_moments(regressors, slopes)
    else:
        means = squares = gene_means(regressors, slopes)
    for lane, row in enumerate(batch):
        for gene in range(regressors.n_genes):
            block.gradient[row, gene] = means[gene, lane] - regressors.centres[gene] * mean_slopes[lane]
            if is_first_fit:
                block.first_squares[row, gene] = squares[gene, lane]
