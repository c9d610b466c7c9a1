"""Each edge's weight in each sample, from one fit of the bounded model to all samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._input._columns import as_labels
from .._messages import ConvergenceWarning, arg, some, warn
from .._parallel._runner import Runner
from .._store import Subset, edge_matrix
from ..model._family import Model
from ..model.inference._edge_tests import EVIDENCE_ERROR_RATE
from ..model.inference._pair_estimates import robust_variance
from ..model.inference._refit import RefittedPairs, refit_nodes
from ..model.solver._covariates import prepare_covariates
from ..model.solver._problem import Problem
from ..pp._adjustment import combined_codes, covariate_table, indicators
from ..pp._reload import ReloadedGroup, StackedGroups
from ._cells import SampledCells
from ._values import TINY, Measured, SampleValues

# In real cells, weights go with at most this power of depth. More would let a real change pass for an effect of depth.
_LARGEST_DEPTH_EXPONENT = 1 / 3


def measure_edges(
    subset: Subset,
    groups: Sequence[ReloadedGroup],
    stacked: StackedGroups,
    cells: SampledCells,
    obs: pd.DataFrame,
    covariates: Sequence[str],
    runner: Runner,
) -> Measured:
    """Measure the edges that the pooled cells or any of the groups selected, given some of the fit's ``covariates``.

    A feature ``is_pooled_edge`` if it is significant in the pooled cells, and so was chosen blind to the groups.
    """
    n_genes, pooled = len(subset.labels), subset.pooled_network
    networks = [*subset.networks, *filter(None, [pooled])]
    selected = pd.concat([network.edges[["gene_a", "gene_b", "weight"]] for network in networks])
    if not all(map(networks[0].shares_scale_with, networks)):
        warn(f"No edge is tested{subset.place}: with {arg('recipe', 'paper')}, each group has its own scale.")
        selected = selected[:0]
    support = edge_matrix(selected.assign(weight=1), "weight", np.arange(n_genes), n_genes)

    model = Model(subset.settings.family, networks[0].genes["dispersion"].to_numpy(), _bounds(groups))
    table = _covariates(subset, groups[0], stacked, cells, obs, covariates)
    problem = Problem.build(stacked.levels, prepare_covariates(table, len(cells.positions)).matrix, model)
    refits = refit_nodes(problem, support, cells.samples, runner, nodes=support.getnnz(axis=1) > 0)
    if len(failed := subset.labels[np.sort(refits.genes[~refits.converged])]):
        warn(f"The refit of {some(failed)} in all samples{subset.place} did not converge.", ConvergenceWarning)

    pairs = refits.by_pair()
    is_significant = np.zeros((n_genes, n_genes), bool)
    if pooled is not None:
        is_significant[pooled.edges["gene_a"], pooled.edges["gene_b"]] = pooled.edges["padj"] <= EVIDENCE_ERROR_RATE
    is_pooled_edge = is_significant[pairs.first, pairs.second]
    features = pd.DataFrame({"gene_a": pairs.first, "gene_b": pairs.second}, dtype=np.int32).assign(
        is_pooled_edge=is_pooled_edge
    )
    values = _sample_values(pairs, is_pooled_edge, cells, stacked.counts)
    return Measured(values, features, n_cells=pairs.n_cells)


def _bounds(groups: Sequence[ReloadedGroup]) -> NDArray[np.int64]:
    return np.max([group.scale.max_count for group in groups], axis=0)


def _covariates(
    subset: Subset,
    first: ReloadedGroup,
    stacked: StackedGroups,
    cells: SampledCells,
    obs: pd.DataFrame,
    names: Sequence[str],
) -> sparse.spmatrix:
    """Give each sample its own means, and each group and donor inside it."""
    own_means = combined_codes(cells.samples, stacked.groups)
    if (sample_key := subset.settings.sample_key) is not None:
        own_means = combined_codes(own_means, as_labels(obs[sample_key].iloc[cells.positions]).codes)
    settings = replace(subset.settings, covariates=names, sample_key=None)
    others = covariate_table(obs, cells.positions, stacked.depth, first.scale, settings, stacked.groups)
    return sparse.hstack([indicators(own_means), others])


def _sample_values(
    pairs: RefittedPairs, is_pooled_edge: NDArray[np.bool_], cells: SampledCells, counts: sparse.csr_matrix
) -> SampleValues:
    """Allow for depth and, in the second reading, for expression."""
    information, total, overall = pairs.information, pairs.information.sum(axis=0), pairs.overall
    sandwich = pairs.sandwich.sum(axis=0)
    shortfall = robust_variance(sandwich, pairs.model_based) - sandwich
    variance = (pairs.sandwich + shortfall * information / total) * (total / information) ** 2
    plain = SampleValues(np.array([pairs.estimate] * 2), variance, information)

    sizes = cells.total(cells.size)
    log_depth = _centred(np.log(sizes / cells.n_cells)[:, None], information)
    by_depth = (
        _depth_exponent(plain.take(is_pooled_edge), overall[is_pooled_edge], log_depth[:, is_pooled_edge]) * log_depth
    )
    # A weight is a covariance over both variances. Counts that rose by a factor leave it; those added dilute it.
    log_expression = np.log(cells.add_up(counts) + 1) - np.log(sizes)[:, None]
    by_amount = by_depth - log_expression[:, pairs.first] - log_expression[:, pairs.second]

    def less_the_change(log_factor: NDArray) -> NDArray[np.float64]:
        factor = np.exp(_centred(log_factor, information))
        expected = overall * factor / np.average(factor, axis=0, weights=information)
        return pairs.estimate - expected + overall

    readings = [less_the_change(by_depth), less_the_change(by_amount)]
    return SampleValues(*(np.asarray(table, np.float32) for table in (readings, variance, information)))


def _depth_exponent(values: SampleValues, overall: NDArray, log_depth: NDArray) -> float:
    """Return the power of a sample's depth with which all its weights go, by least squares."""
    slopes, precision = overall * log_depth, 1 / values.usual_variance()
    score = np.sum(slopes * precision * (values.readings[0] - overall))
    exponent = score / (np.sum(slopes**2 * precision) + TINY)
    return float(np.clip(exponent, -_LARGEST_DEPTH_EXPONENT, _LARGEST_DEPTH_EXPONENT))


def _centred(table: NDArray, information: NDArray) -> NDArray[np.float64]:
    return table - np.average(np.broadcast_to(table, information.shape), axis=0, weights=information)
