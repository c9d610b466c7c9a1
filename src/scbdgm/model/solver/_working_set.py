"""Working sets around the Newton iterations, for a block of nodes that share their KKT checks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._jit import kernel
from .._losses import build_response, evaluate
from ..kernels._design import Design
from ..kernels._products import combine_columns, gene_means
from ._newton import Cells, Control, allowed_violation, minimise, noise_levels, violation

# A gene this close to entering joins the working set, which usually saves a round.
_NEARLY_ACTIVE = 0.92
_MIN_GROWTH = 20
_MAX_ROUNDS = 60
_NOISE_MARGIN = 1.05


class Block(NamedTuple):
    """Up to ``WIDTH`` nodes and the state of their fits, one row each."""

    genes: NDArray[np.int64]
    log_ratios: NDArray[np.float64]
    bounds: NDArray[np.int64]
    likelihood: bool
    coef: NDArray[np.float64]  # by design column, for uncentred genes
    gradient: NDArray[np.float64]  # by gene, centred
    slopes: NDArray[np.float32]  # by cell
    noise: NDArray[np.float64]  # the two `noise_levels`; negative before the first fit


@kernel
def _choose_columns(n_columns: int, coef: NDArray, gradient: NDArray, penalty: NDArray) -> NDArray:
    """Return the free columns, the active genes, and the inactive genes nearest to entering."""
    n_genes = len(gradient)
    n_active = 0
    for gene in range(n_genes):
        n_active += coef[gene] != 0
    columns = np.empty(n_columns, np.int64)
    threshold = _NEARLY_ACTIVE
    while True:
        size = 0
        for column in range(n_genes, n_columns):
            columns[size] = column
            size += 1
        highest = 0.0
        for gene in range(n_genes):
            pull = 0.0 if coef[gene] != 0 else abs(gradient[gene]) / (penalty[gene] + 1e-30)
            highest = max(highest, pull)
            if coef[gene] != 0 or pull > threshold:
                columns[size] = gene
                size += 1
        # Most of a crowd of correlated candidates drops out once the strongest are fitted.
        n_new = size - (n_columns - n_genes) - n_active
        if n_new <= max(_MIN_GROWTH, n_active) or highest < 1.2 * threshold:
            return columns[:size]
        threshold *= 1.15


@kernel
def _is_optimal(design: Design, block: Block, node: int, penalty: NDArray, tol: float) -> bool:
    noise = block.noise[node, 0], block.noise[node, 1]
    for gene in range(design.n_genes):
        # Twice the inner tolerance: the two gradients are rounded differently.
        allowed = 2 * allowed_violation(penalty[gene], design.scales[gene], noise, tol)
        if violation(block.gradient[node, gene], block.coef[node, gene], penalty[gene]) > allowed:
            return False
    return noise[0] >= 0


@kernel
def solve_block(
    design: Design, block: Block, weights: NDArray, penalties: NDArray, follow_noise: bool, control: Control
) -> NDArray:
    """Solve each node from its present state for nodes x genes ``penalties``; return which converged.

    Score matching gives a cell more weight the higher its fitted rate, so the score of a rare gene gets
    noisier with every edge, which admits more edges. With ``follow_noise`` a node's penalties are raised,
    in place, by as much as its noise has grown.
    """
    n_nodes, n_columns = block.coef.shape
    eta, curvature = np.empty(design.n_cells, np.float32), np.empty(design.n_cells, np.float32)
    failed, pending = np.zeros(n_nodes, np.bool_), np.zeros(n_nodes, np.bool_)
    mean_slope, tolerated_noise = np.zeros(n_nodes), block.noise[:, 0] * _NOISE_MARGIN
    for _ in range(_MAX_ROUNDS):
        n_pending = 0
        for node in range(n_nodes):
            pending[node] = not failed[node] and not _is_optimal(design, block, node, penalties[node], control.tol)
            n_pending += pending[node]
        if n_pending == 0 or control.cancelled[0]:
            break
        for node in range(n_nodes):
            if not pending[node]:
                continue
            columns = _choose_columns(n_columns, block.coef[node], block.gradient[node], penalties[node])
            coef, l1, l2 = np.zeros(len(columns)), np.zeros(len(columns)), np.zeros(len(columns))
            for position, column in enumerate(columns):
                coef[position] = block.coef[node, column]
                l1[position] = penalties[node, column] if column < design.n_genes else 0.0
            log_ratio = block.log_ratios[node][: block.bounds[node]]
            response = build_response(design, block.genes[node], log_ratio, block.likelihood)
            cells = Cells(eta, block.slopes[node], curvature)
            combine_columns(design, columns, coef, eta)
            failed[node] = not minimise(design, response, weights, columns, coef, l1, l2, cells, control)
            for position, column in enumerate(columns):
                block.coef[node, column] = coef[position]
            block.noise[node, 0], block.noise[node, 1] = noise_levels(cells)
            if follow_noise and block.noise[node, 0] > tolerated_noise[node]:
                for gene in range(design.n_genes):
                    penalties[node, gene] *= block.noise[node, 0] / tolerated_noise[node]
                tolerated_noise[node] = block.noise[node, 0]
            total = 0.0
            for cell in range(design.n_cells):
                total += cells.slope[cell]
            mean_slope[node] = total / design.n_cells
        means = gene_means(design, block.slopes)
        for node in range(n_nodes):
            if pending[node]:
                for gene in range(design.n_genes):
                    block.gradient[node, gene] = means[gene, node] - design.centres[gene] * mean_slope[node]
    for node in range(n_nodes):
        pending[node] = not (pending[node] or failed[node])
    return pending


@kernel
def block_losses(design: Design, block: Block, weights: NDArray) -> NDArray:
    """Return each node's weighted mean loss at its present coefficients."""
    n_nodes, n_columns = block.coef.shape
    scratch = np.empty((3, design.n_cells), np.float32)
    losses = np.empty(n_nodes)
    for node in range(n_nodes):
        log_ratio = block.log_ratios[node][: block.bounds[node]]
        response = build_response(design, block.genes[node], log_ratio, block.likelihood)
        combine_columns(design, np.arange(n_columns), block.coef[node], scratch[0])
        losses[node] = evaluate(response, scratch[0], weights, scratch[1], scratch[2])
    return losses
