"""Refits each node on its selected neighbours, which removes the penalty's shrinkage.

Whatever loss selected the neighbours, the refit maximises the conditional likelihood. That is convex,
and its residuals are observed minus expected levels, on which the tests of all other pairs are built.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._parallel._runner import Runner
from ..kernels._tiles import Runs
from ..solver._entry import fit_block
from ..solver._newton import Control
from ..solver._problem import Problem
from ..solver._refit_block import Estimates
from ._pairs import pair_index

_TOL, _MAX_ITER = 1e-2, 200
# A refit takes time as (neighbours + this)^2. Hubs are the largest genes, up to this share of all the work.
_WORK_WITHOUT_NEIGHBOURS, _HUBS_SHARE = 20, 0.35
_BLOCK_SIZE = 32


class RefittedPairs(NamedTuple):
    """The mean of each pair's two directions, in the order of all pairs. Tables are samples x pairs."""

    first: NDArray[np.int64]
    second: NDArray[np.int64]
    estimate: NDArray[np.float64]
    information: NDArray[np.float64]
    sandwich: NDArray[np.float64]  # each sample's part of the variance of `overall`, as the residuals show it
    model_based: NDArray[np.float64]  # by pair: that variance as the model predicts it
    leverage: NDArray[np.float64]  # by pair: one over the effective number of cells

    @property
    def overall(self) -> NDArray[np.float64]:
        """The estimate from all samples."""
        return np.average(self.estimate, axis=0, weights=self.information)

    @property
    def n_cells(self) -> NDArray[np.float64]:
        """On how many each pair rests, in effect."""
        return 1 / self.leverage.clip(1e-12)


@dataclass(frozen=True)
class Refits:
    """The refits of some genes, in no order, and their `Estimates` for each directed pair of node and neighbour."""

    genes: NDArray[np.int64]
    coef: sparse.csr_matrix  # by regressor
    converged: NDArray[np.bool_]
    pearson: NDArray[np.float64]
    node: NDArray[np.int64]  # by directed pair, like all that follow
    neighbour: NDArray[np.int64]
    estimate: NDArray[np.float64]
    information: NDArray[np.float64]
    sandwich: NDArray[np.float64]
    leverage: NDArray[np.float64]

    @classmethod
    def joined(cls, parts: list["Refits"]) -> "Refits":
        """Put the refits of several blocks together."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(sparse.vstack(one, "csr") if sparse.issparse(one[0]) else np.concatenate(one) for one in fields))

    def by_pair(self) -> RefittedPairs:
        """Average the directions. Averaging variances too takes them as perfectly correlated, which they nearly are."""
        n_genes = self.genes.max(initial=0) + 1
        # Each pair occurs twice, so sorting puts its two directions side by side.
        one, other = np.argsort(pair_index(self.node, self.neighbour, n_genes), kind="stable").reshape(-1, 2).T
        pearson = np.bincount(self.genes, self.pearson, n_genes)
        model_based = pearson[self.node] / self.information.sum(axis=1)
        directed = self.estimate, self.information, self.sandwich, model_based, self.leverage
        ends = np.sort([self.node[one], self.neighbour[one]], axis=0)
        return RefittedPairs(*ends, *((values[one] + values[other]).T / 2 for values in directed))


def refit_nodes(
    problem: Problem,
    support: sparse.csr_matrix,
    samples: NDArray,
    runner: Runner,
    *,
    start: sparse.csr_matrix | None = None,
    nodes: NDArray[np.bool_] | bool = True,
) -> Refits:
    """Refit every gene that varies, or those in the mask ``nodes``, on its row of ``support``.

    ``samples`` numbers each cell's sample. A ``start`` only saves time. It is genes x regressors, such as a
    penalised fit, and a row whose intercept is zero gives none.
    """
    genes = np.flatnonzero(problem.spreads * nodes)
    start = sparse.csr_matrix((support.shape[0], len(problem.regressors.scales))) if start is None else start
    blocks = _blocks_by_size(genes, np.diff(support.indptr)[genes], runner) or [genes]
    items = [(block, support[block], start[block]) for block in blocks]
    task = partial(_refit_in_turn, samples=problem.layout.runs_of(samples))
    return Refits.joined(list(runner.map(task, problem, items, "Refitting")))


def _blocks_by_size(genes: NDArray, n_neighbours: NDArray, runner: Runner) -> list[NDArray]:
    """Split genes into units of parallel work, the largest refits first.

    A refit holds a byte for each cell and neighbour. Only half of the threads get hubs, which bounds that memory.
    """
    order = np.argsort(-n_neighbours, kind="stable")
    work = np.cumsum((n_neighbours[order] + _WORK_WITHOUT_NEIGHBOURS) ** 2.0)
    n_hubs = 0 if runner.is_remote else np.count_nonzero(work < _HUBS_SHARE * work.max(initial=0))
    hubs, others = np.split(genes[order], [n_hubs])
    n_for_hubs = min(-(-runner.n_threads // 2), n_hubs)
    blocks = [hubs[first::n_for_hubs] for first in range(n_for_hubs)]
    return blocks + [others[first : first + _BLOCK_SIZE] for first in range(0, len(others), _BLOCK_SIZE)]


def _refit_in_turn(
    problem: Problem, item: tuple[NDArray, sparse.csr_matrix, sparse.csr_matrix], cancelled: NDArray, *, samples: Runs
) -> Refits:
    """Refit a few genes at a time, since their tables are dense."""
    genes, support, start = item
    parts = (slice(first, first + _BLOCK_SIZE) for first in range(0, max(len(genes), 1), _BLOCK_SIZE))
    return Refits.joined(
        [_refit_genes(problem, genes[part], support[part], start[part], samples, cancelled) for part in parts]
    )


def _refit_genes(
    problem: Problem,
    genes: NDArray,
    support: sparse.csr_matrix,
    start: sparse.csr_matrix,
    samples: Runs,
    cancelled: NDArray,
) -> Refits:
    is_neighbour = (support.toarray() != 0) & (problem.spreads > 0)
    rows, neighbours = is_neighbour.nonzero()
    block, out = problem.start_block(genes, likelihood=True), Estimates.zeros(samples, len(genes), len(rows))
    cold = block.coef.copy()
    _adopt_start(problem, start.toarray(), is_neighbour, block.coef)
    penalties, control = np.where(is_neighbour, 0, np.inf), Control(_TOL, _TOL, _MAX_ITER, cancelled)
    room = problem.layout.room(is_neighbour.sum(axis=1).max(initial=0))
    refit = partial(
        fit_block, problem.regressors, problem.layout, block, penalties, control, out, room, follow_noise=False
    )
    converged = refit()
    if not converged.all():  # the others are at their optimum, and stay there
        block.coef[~converged] = cold[~converged]
        converged = refit()
    by_gene = genes, sparse.csr_matrix(block.coef), converged, out.pearson
    return Refits(*by_gene, genes[rows], neighbours, out.estimate, out.information, out.sandwich, out.leverage)


def _adopt_start(problem: Problem, start: NDArray, is_neighbour: NDArray, coef: NDArray) -> None:
    """Overwrite the rows of ``coef`` that have a start."""
    n_genes, has_start = problem.regressors.n_genes, start[:, problem.regressors.n_genes] != 0
    # Keep the predictor at mean levels where it was, without the genes that are no neighbours now.
    start[:, n_genes] += (start[:, :n_genes] * ~is_neighbour) @ problem.regressors.centres[:n_genes]
    start[:, :n_genes] *= is_neighbour
    coef[has_start] = start[has_start]
