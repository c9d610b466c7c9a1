"""A bias-corrected estimate and a variance for every pair of genes.

A selected pair gets its two nodes' refitted weights, averaged. Any other pair gets one Newton step from
zero: the summed product of the two genes' residuals, over the summed product of their variances. For
all pairs at once those sums are matrix products, taken chunk by chunk of cells.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import squareform

from ..._parallel._runner import Runner
from .._losses import build_response, evaluate
from ..kernels._products import combine_columns
from ..solver._problem import Problem
from ._pairs import pair_index
from ._refit import NodeRefit, refit_nodes

_MAX_TASKS = 64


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
    problem: Problem, support: sparse.csr_matrix, runner: Runner, samples: NDArray | None = None
) -> PairEstimates:
    """Estimate all pairs, given the symmetric ``support``.

    ``samples`` numbers each cell's sample from 0, in ascending order of cells.
    """
    n_genes = problem.design.n_genes
    samples = np.zeros(problem.design.n_cells, np.int64) if samples is None else samples
    refits = refit_nodes(problem, support, samples, runner)
    estimates, information, sandwich = _residual_products(problem, refits, samples, runner)

    pearson, converged = np.full(n_genes, np.nan), np.ones(n_genes, bool)
    for refit in refits:
        pearson[refit.gene], converged[refit.gene] = refit.pearson, refit.converged
    information += 1e-12
    total = information.sum(axis=0)
    model_based = _upper(np.outer(pearson, pearson)) / total
    estimates /= information
    estimates[:, np.isnan(model_based)] = np.nan
    result = PairEstimates(
        len(samples), estimates, information, sandwich / total**2, model_based, np.zeros_like(total), converged
    )
    _insert_selected(result, refits, n_genes)
    return result


def _insert_selected(result: PairEstimates, refits: list[NodeRefit], n_genes: int) -> None:
    """Overwrite the selected pairs with the mean of their two directions.

    Averaging the variances too treats the directions as perfectly correlated, which they nearly are.
    """
    pairs = np.concatenate([pair_index(np.array(refit.gene), refit.neighbours, n_genes) for refit in refits])
    one, other = np.argsort(pairs, kind="stable").reshape(-1, 2).T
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
    problem: Problem, refits: list[NodeRefit], samples: NDArray, runner: Runner
) -> tuple[NDArray, NDArray, NDArray]:
    """Sum the products of residuals and of variances by sample, and the squared products over all cells."""
    design = problem.design
    n_pairs, n_chunks = design.n_genes * (design.n_genes - 1) // 2, len(design.starts)
    products, information = np.zeros((2, samples[-1] + 1, n_pairs))
    squares = np.zeros(n_pairs)
    nodes = [(refit.gene, np.concatenate([problem.free_columns, refit.neighbours]), refit.coef) for refit in refits]
    task = partial(_chunk_products, nodes=nodes, sample_sizes=np.bincount(samples))
    items = np.array_split(np.arange(n_chunks), min(n_chunks, _MAX_TASKS))
    for by_sample in runner.map(task, problem, items, "Testing pairs"):
        for sample, sums in by_sample.items():
            products[sample] += sums[0]
            information[sample] += sums[1]
            squares += sums[2]
    return products, information, squares


def _chunk_products(
    problem: Problem,
    chunks: NDArray,
    cancelled: NDArray,
    *,
    nodes: list[tuple[int, NDArray, NDArray]],
    sample_sizes: NDArray,
) -> dict[int, NDArray]:
    by_sample: dict[int, NDArray] = {}
    for chunk in chunks:
        design = problem.design.chunk(chunk)
        residuals, variances = np.zeros((2, design.n_genes, design.n_cells), np.float32)
        eta, weights = np.ones((2, design.n_cells), np.float32)
        for gene, columns, coef in nodes:
            if cancelled[0]:
                return by_sample
            combine_columns(design, columns, coef, eta)
            response = build_response(design, gene, problem.log_ratio(gene), True)
            evaluate(response, eta, weights, residuals[gene], variances[gene])
        edges = np.clip(np.cumsum([0, *sample_sizes]) - chunk * problem.design.chunk_size, 0, design.n_cells)
        for sample in np.flatnonzero(np.diff(edges)).tolist():
            cells = slice(edges[sample], edges[sample + 1])
            tables = residuals[:, cells], variances[:, cells], residuals[:, cells] ** 2
            sums = np.stack([_upper(table @ table.T) for table in tables])
            by_sample[sample] = by_sample[sample] + sums if sample in by_sample else sums
    return by_sample


def _upper(matrix: NDArray) -> NDArray:
    return squareform(matrix, force="tovector", checks=False)
