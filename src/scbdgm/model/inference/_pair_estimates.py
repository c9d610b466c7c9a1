"""A bias-corrected estimate and a variance for every pair of genes.

A selected pair gets its two nodes' refitted weights, averaged. Any other pair gets one Newton step from
zero: the summed product of the two genes' residuals, over the summed product of their variances. For
all pairs at once those sums are matrix products, taken chunk by chunk of cells.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._parallel._runner import Runner
from ..solver._problem import Problem
from ._pairs import pair_index, upper
from ._refit import Refits, refit_nodes
from ._residual_products import FittedNodes, sum_products
from ._sample_estimates import LEAST_INFORMATION, SampleStream, SelectedPairs, as_estimates


@dataclass(frozen=True)
class PairEstimates:
    """Arrays over all pairs; the estimate is NaN where a gene does not vary."""

    n_cells: int
    estimate: NDArray[np.float64]
    information: NDArray[np.float64]  # the curvature of the log-likelihood in each weight
    sandwich: NDArray[np.float64]  # the estimate's variance as the residuals show it
    model_based: NDArray[np.float64]  # and as the model predicts it
    leverage: NDArray[np.float64]  # one over the effective number of cells behind a selected pair
    converged: NDArray[np.bool_]  # by gene
    by_sample: NDArray[np.float32] | SampleStream  # estimates and information, as 2 x samples x pairs
    third_moment: NDArray[np.float64] | None = None  # of the estimate, as the residuals show it; if asked for
    coef: sparse.csr_matrix | None = None  # of the refits, as genes x regressors
    problem: Problem | None = None  # if `by_sample` is a stream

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
    keep_samples: bool = False,
) -> PairEstimates:
    """Estimate all pairs, given the symmetric ``support``.

    ``samples`` numbers each cell's sample from 0; only to read `by_sample` must they ascend.
    With ``nodes``, in ascending order, only those genes are refitted, each on all its neighbours, and the arrays
    cover only their pairs.

    The refits begin at ``start``, which only saves time. With ``keep_samples``, ``by_sample`` is a table.
    """
    genes = np.arange(problem.regressors.n_genes)
    nodes = genes if nodes is None else nodes
    samples = np.zeros(problem.regressors.n_cells, np.int64) if samples is None else samples
    wanted = np.isin(genes, nodes)
    refits = refit_nodes(problem, support, samples, runner, start=start, nodes=wanted)
    places = np.where(wanted, np.cumsum(wanted) - 1, -1)  # of each gene among the nodes

    pearson, converged = np.full(len(nodes), np.nan), np.ones(len(nodes), bool)
    pearson[places[refits.genes]], converged[places[refits.genes]] = refits.pearson, refits.converged

    coef = sparse.identity(len(genes), format="csr")[:, refits.genes] @ refits.coef
    fitted = FittedNodes(nodes, coef, np.bincount(samples))
    totals, tables = sum_products(problem, fitted, runner, n_moments=2 if third_moment else 1, by_sample=keep_samples)
    information = totals[1] + LEAST_INFORMATION * len(fitted.sample_sizes)
    model_based = upper(np.outer(pearson, pearson)) / information
    by_pair = {
        "estimate": np.where(np.isnan(model_based), np.nan, totals[0] / information),
        "information": information,
        "sandwich": totals[2] / information**2,
        "model_based": model_based,
        "leverage": np.zeros_like(information),
    }
    third = totals[3] / (information**2 * information) if third_moment else None
    selected = _insert_selected(by_pair, refits, places, pearson)
    return PairEstimates(
        n_cells=len(samples),
        converged=converged,
        by_sample=SampleStream(fitted, selected) if tables is None else as_estimates(tables, selected),
        third_moment=third,
        coef=fitted.coef,
        problem=problem if tables is None else None,
        **by_pair,
    )


def _insert_selected(by_pair: dict[str, NDArray], refits: Refits, places: NDArray, pearson: NDArray) -> SelectedPairs:
    """Overwrite the selected pairs with the mean of their two directions, and return them by sample.

    Averaging the variances too treats the directions as perfectly correlated, which they nearly are.
    """
    node, neighbour = places[refits.node], places[refits.neighbour]
    directed = pair_index(node, neighbour, places.max() + 1)
    among_nodes = np.flatnonzero(neighbour >= 0)
    # Each pair occurs twice, so sorting puts its two directions side by side.
    one, other = among_nodes[np.argsort(directed[among_nodes], kind="stable")].reshape(-1, 2).T
    pairs = directed[one]

    def mean_of_directions(values: NDArray) -> NDArray[np.float64]:
        return (values[one] + values[other]) / 2

    estimates, information = mean_of_directions(refits.estimate), mean_of_directions(refits.information)
    by_pair["estimate"][pairs] = np.einsum("ps,ps->p", estimates, information) / information.sum(axis=1)
    by_pair["information"][pairs] = information.sum(axis=1)
    by_pair["sandwich"][pairs] = mean_of_directions(refits.sandwich)
    by_pair["model_based"][pairs] = mean_of_directions(pearson[node] / refits.information.sum(axis=1))
    by_pair["leverage"][pairs] = mean_of_directions(refits.leverage)
    return SelectedPairs(pairs, np.stack([estimates.T, information.T], dtype=np.float32))
