"""How well an estimated network matches the true one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import trapezoid

from ._common import Matrix


class Recovery(NamedTuple):
    """Selection and estimation errors; a list of these makes a :class:`pandas.DataFrame`."""

    tpr: float
    """Share of the true edges that are selected; NaN if there is no true edge."""
    fpr: float
    """Share of the pairs without a true edge that are selected; NaN if there is no such pair."""
    fdp: float
    """False discovery proportion: share of the selected edges that are false; 0 if none is selected."""
    l1: float
    """Sum of a gene's absolute weight errors, averaged over genes."""
    squared_l2: float
    """Sum of a gene's squared weight errors, averaged over genes."""


def recovery(estimate: Matrix, truth: Matrix) -> Recovery:
    """Score an estimated weight matrix as the paper does.

    Every non-zero entry off the diagonal is a selected edge, whatever its sign. Row j is taken as
    gene j's neighbourhood, so the nodewise fits (`coef_`) can be scored as well as their symmetric
    average (`theta_`).

    Parameters
    ----------
    estimate, truth
        Genes x genes matrices, dense or sparse, with the genes in the same order.

    Examples
    --------
    >>> model = bd.sim.scenario_a(20)
    >>> fit = bd.BRIDGE().fit(model.sample(2000))
    >>> bd.sim.recovery(fit.theta_, model.theta).tpr > 0.9
    True
    """
    estimate, truth = _off_diagonal("estimate", estimate), _off_diagonal("truth", truth)
    if estimate.shape != truth.shape:
        raise ValueError(
            f"`estimate` has {estimate.shape[0]} genes and `truth` {truth.shape[0]}; subset both to the same genes."
        )
    n_genes = truth.shape[0]
    n_absent = n_genes * (n_genes - 1) - truth.nnz
    n_found = estimate.astype(bool).multiply(truth.astype(bool)).nnz
    n_false = estimate.nnz - n_found
    errors = (estimate - truth).data
    return Recovery(
        tpr=n_found / truth.nnz if truth.nnz else np.nan,
        fpr=n_false / n_absent if n_absent else np.nan,
        fdp=n_false / max(estimate.nnz, 1),
        l1=float(np.abs(errors).sum() / n_genes),
        squared_l2=float(np.square(errors).sum() / n_genes),
    )


def path_auc(path: Iterable[Matrix], truth: Matrix) -> float:
    """Area under the ROC curve that a regularisation path traces.

    The points (FPR, TPR) of the estimates are joined by straight lines, from (0, 0) to (1, 1). A path
    that stops while true edges are still missing is thus completed as if by guessing.

    Parameters
    ----------
    path
        Estimated weight matrices, dense or sparse, in any order.
    truth
        The true weight matrix.

    Returns
    -------
    The area; NaN if no pair, or every pair, is a true edge.

    Examples
    --------
    >>> model = bd.sim.scenario_a(20)
    >>> path = bd.BRIDGE().path(model.sample(500))
    >>> bd.sim.path_auc([fit.theta_ for fit in path], model.theta) > 0.9
    True
    """
    truth = _off_diagonal("truth", truth)
    scores = [recovery(estimate, truth) for estimate in path]
    if not scores:
        raise ValueError("`path` is empty; pass one weight matrix per penalty.")
    fpr, tpr = np.transpose([(0, 0), *sorted((score.fpr, score.tpr) for score in scores), (1, 1)])
    return float(trapezoid(tpr, fpr))


def _off_diagonal(name: str, matrix: Any) -> sparse.csr_array:
    shape = np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"`{name}` must be a square genes x genes matrix, not of shape {shape}.")
    entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix), dtype=np.float64)
    keep = entries.row != entries.col
    weights = sparse.csr_array((entries.data[keep], (entries.row[keep], entries.col[keep])), shape=shape)
    if not np.isfinite(weights.data).all():
        raise ValueError(f"`{name}` must be finite; use 0 where there is no edge.")
    weights.eliminate_zeros()
    return weights
