"""A bias-corrected estimate and a variance for every pair of genes.

A selected pair gets its two nodes' refitted weights, averaged. Any other pair gets one Newton step from
zero: the summed product of the two genes' residuals, over the summed product of their variances. For
all pairs at once those sums are matrix products, taken chunk by chunk of cells.
"""

from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._parallel._runner import Runner
from .._losses import build_response, evaluate
from ..kernels._products import combine_columns
from ..solver._problem import Problem
from ._pairs import pair_index, upper
from ._refit import NodeRefit, refit_nodes

_MAX_TASKS = 64
_NEGLIGIBLE_RESIDUAL = 1e-6


@dataclass(frozen=True)
class PairEstimates:
    """Arrays over all pairs; the estimate is NaN where a gene does not vary."""

    n_cells: int
    sample_estimates: NDArray[np.float64]  # samples x pairs
    sample_information: NDArray[np.float64]
    sandwich: NDArray[np.float64]  # the estimate's variance as the residuals show it
    model_based: NDArray[np.float64]  # and as the model predicts it
    leverage: NDArray[np.float64]  # one over the effective number of cells behind a selected pair
    converged: NDArray[np.bool_]  # by gene
    third_moment: NDArray[np.float64] | None = None  # of the estimate, as the residuals show it; if asked for

    @property
    def information(self) -> NDArray[np.float64]:
        """The curvature of the log-likelihood in each weight, over all cells."""
        return self.sample_information.sum(axis=0)

    @property
    def estimate(self) -> NDArray[np.float64]:
        """The estimate from all cells."""
        return (self.sample_estimates * self.sample_information).sum(axis=0) / self.information

    def variance(self, distance_from_null: NDArray | float) -> NDArray[np.float64]:
        """Return the variance to test with.

        A weight fitted to a few cells leaves them small residuals and so looks precise; the residuals are
        therefore taken at the null value. The sandwich collapses where two rare genes never meet, so when
        it is below the model's variance, their quadratic mean is used.
        """
        sandwich = self.sandwich + distance_from_null**2 * self.leverage
        return np.maximum(sandwich, np.sqrt((sandwich**2 + self.model_based**2) / 2))


def estimate_pairs(
    problem: Problem,
    support: sparse.csr_matrix,
    runner: Runner,
    samples: NDArray | None = None,
    *,
    nodes: NDArray[np.int64] | None = None,
    start: sparse.csr_matrix | None = None,
    third_moment: bool = False,
) -> PairEstimates:
    """Estimate all pairs, given the symmetric ``support``.

    ``samples`` numbers each cell's sample from 0, in ascending order of cells. With ``nodes``, in ascending
    order, only those genes are refitted, each on all its neighbours, and the arrays cover only their pairs.
    The refits begin at ``start``, which only saves time.
    """
    genes = np.arange(problem.design.n_genes)
    nodes = genes if nodes is None else nodes
    samples = np.zeros(problem.design.n_cells, np.int64) if samples is None else samples
    wanted = np.isin(genes, nodes)
    refits = refit_nodes(problem, support, samples, runner, start=start, nodes=wanted)
    places = np.where(wanted, np.cumsum(wanted) - 1, -1)  # of each gene among the nodes

    pearson, converged = np.full(len(nodes), np.nan), np.ones(len(nodes), bool)
    for refit in refits:
        pearson[places[refit.gene]] = refit.pearson
        converged[places[refit.gene]] = refit.converged

    n_moments = 2 if third_moment else 1
    products, information, moments = _residual_products(problem, refits, places, samples, n_moments, runner)
    information += 1e-12
    total = information.sum(axis=0)
    model_based = upper(np.outer(pearson, pearson)) / total
    estimates = np.divide(products, information, out=products)
    estimates[:, np.isnan(model_based)] = np.nan
    result = PairEstimates(
        n_cells=len(samples),
        sample_estimates=estimates,
        sample_information=information,
        sandwich=moments[0] / total**2,
        model_based=model_based,
        leverage=np.zeros_like(total),
        converged=converged,
        third_moment=moments[1] / (total**2 * total) if third_moment else None,
    )
    if refits:
        _insert_selected(result, refits, places)
    return result


def chunk_tasks(problem: Problem) -> list[NDArray[np.int64]]:
    """Split the chunks of cells into units of parallel work, each of which returns arrays over all pairs."""
    n_chunks = ceil(problem.design.n_cells / problem.design.chunk_size)
    return np.array_split(np.arange(n_chunks), min(n_chunks, _MAX_TASKS))


def _insert_selected(result: PairEstimates, refits: list[NodeRefit], places: NDArray) -> None:
    """Overwrite the selected pairs with the mean of their two directions.

    Averaging the variances too treats the directions as perfectly correlated, which they nearly are.
    """
    node = np.concatenate([np.full(len(refit.neighbours), places[refit.gene]) for refit in refits])
    neighbour = places[np.concatenate([refit.neighbours for refit in refits])]
    pairs = pair_index(node, neighbour, len(result.converged))
    among_nodes = np.flatnonzero(neighbour >= 0)
    # Each pair occurs twice, so sorting puts its two directions side by side.
    one, other = among_nodes[np.argsort(pairs[among_nodes], kind="stable")].reshape(-1, 2).T
    for target, by_node in (
        (result.sample_estimates, [refit.estimate for refit in refits]),
        (result.sample_information, [refit.information for refit in refits]),
        (result.sandwich, [refit.sandwich for refit in refits]),
        (result.model_based, [refit.pearson / refit.information.sum(axis=0) for refit in refits]),
        (result.leverage, [refit.leverage for refit in refits]),
    ):
        values = np.concatenate(by_node, axis=-1)
        target[..., pairs[one]] = (values[..., one] + values[..., other]) / 2


def _residual_products(
    problem: Problem,
    refits: list[NodeRefit],
    places: NDArray,
    samples: NDArray,
    n_moments: int,
    runner: Runner,
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the sums of ``e_j e_k`` and of ``v_j v_k`` by sample, and over all cells of ``(e_j e_k)^2`` and ``^3``."""
    n_nodes = places.max() + 1
    n_pairs = n_nodes * (n_nodes - 1) // 2
    products, information = np.zeros((2, samples[-1] + 1, n_pairs))
    moments = np.zeros((n_moments, n_pairs))
    fits = [(refit.gene, np.concatenate([problem.free_columns, refit.neighbours]), refit.coef) for refit in refits]
    task = partial(_chunk_products, fits=fits, places=places, sample_sizes=np.bincount(samples), n_moments=n_moments)
    for by_sample in runner.map(task, problem, chunk_tasks(problem), "Testing pairs"):
        for sample, sums in by_sample.items():
            products[sample] += sums[0]
            information[sample] += sums[1]
            moments += sums[2:]
    return products, information, moments


def _chunk_products(
    problem: Problem,
    chunks: NDArray,
    cancelled: NDArray,
    *,
    fits: list[tuple[int, NDArray, NDArray]],
    places: NDArray,
    sample_sizes: NDArray,
    n_moments: int,
) -> dict[int, NDArray]:
    by_sample: dict[int, NDArray] = {}
    for chunk in chunks:
        design = problem.design.chunk(chunk)
        residuals, variances = np.zeros((2, places.max() + 1, design.n_cells), np.float32)
        eta, weights = np.ones((2, design.n_cells), np.float32)
        for gene, columns, coef in fits:
            if cancelled[0]:
                return by_sample
            combine_columns(design, columns, coef, eta)
            response = build_response(design, gene, problem.log_ratio(gene), True)
            evaluate(response, eta, weights, residuals[places[gene]], variances[places[gene]])
        bounds = np.clip(np.cumsum([0, *sample_sizes]) - chunk * problem.design.chunk_size, 0, design.n_cells)
        for sample in np.flatnonzero(np.diff(bounds)).tolist():
            cells = slice(bounds[sample], bounds[sample + 1])
            sums = _sum_products(residuals[:, cells], variances[:, cells], n_moments)
            by_sample[sample] = by_sample[sample] + sums if sample in by_sample else sums
    return by_sample


def _sum_products(residuals: NDArray, variances: NDArray, n_moments: int) -> NDArray:
    sums = [upper(residuals @ residuals.T), upper(variances @ variances.T)]
    # Powers of tiny residuals would be subnormal numbers, which processors multiply very slowly.
    residuals = residuals * (np.abs(residuals) > _NEGLIGIBLE_RESIDUAL)
    raised = residuals.copy()
    for _ in range(n_moments):
        raised *= residuals
        sums.append(upper(raised @ raised.T))
    return np.stack(sums)
