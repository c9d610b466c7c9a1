"""Tests of single pairs against zero, and the ranked table of selected edges."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import xlog1py

from ..._parallel._runner import Runner
from ..solver._problem import Problem
from ._correlation import Correlations, correlate_genes
from ._donor_support import donor_columns
from ._pair_estimates import PairEstimates, estimate_pairs, robust_variance
from ._pairs import benjamini_hochberg, pair_index, two_sided, upper, wald_columns
from ._ridge import RidgeNetwork, score_pairs, weigh_pairs

# `given_state` then tells the significant edges apart.
EVIDENCE_BEFORE_STATE = ("direct", "shared", "weak")
EVIDENCE_ERROR_RATE = 0.05
# Halves the chance of a lone false edge among independent genes, and costs next to nothing where edges are many.
_RANK_OFFSET = 0.5


@dataclass(frozen=True)
class EdgeTests:
    """``edges`` names genes by position; ``estimate``, ``se`` and ``correlation`` run over all pairs."""

    edges: pd.DataFrame
    estimate: NDArray[np.float32]
    se: NDArray[np.float32]
    correlation: NDArray[np.float32]
    noise: NDArray[np.float32]  # of `correlate_genes`
    converged: NDArray[np.bool_]


def assess_edges(
    problem: Problem,
    theta: sparse.csr_matrix,
    runner: Runner,
    start: sparse.csr_matrix | None = None,
    donors: NDArray | None = None,
) -> EdgeTests:
    """Test and score every pair, and tabulate those with a weight in ``theta``, best first.

    ``donors`` numbers each cell's donor, if the edges are to say how far the donors agree.
    """
    weights = sparse.triu(theta, k=1, format="csr").sorted_indices()
    first, second = weights.nonzero()
    selected = pair_index(first, second, theta.shape[0])

    pairs = estimate_pairs(problem, theta, runner, donors, start=start)
    (estimate, se), converged = _rounded_estimates(pairs, selected), pairs.converged
    pval = two_sided(estimate[selected] / se[selected])
    by_donor = {} if donors is None else donor_columns(pairs.selected, pval)
    del pairs  # frees its arrays over all pairs
    correlations, noise = correlate_genes(problem, runner)
    varies = problem.spreads > 0
    tested = upper(np.outer(varies, varies))
    # Genes that do not vary take no part, and their pairs get zeros.
    ranked = rank_pairs(correlations.among(varies), (estimate / se)[tested])
    ranking = {name: np.zeros(len(tested), values.dtype) for name, values in ranked.items()}
    for name, values in ranked.items():
        ranking[name][tested] = values

    columns = pair_columns(estimate, se, ranking, only=selected)
    edges = pd.DataFrame({"gene_a": first, "gene_b": second, "weight": weights.data} | columns | by_donor)
    return EdgeTests(by_score(edges).reset_index(drop=True), estimate, se, ranking["correlation"], noise, converged)


def pair_columns(
    estimate: NDArray, se: NDArray, ranking: Mapping[str, NDArray], only: NDArray | None = None
) -> dict[str, NDArray]:
    """Return the table's columns for all pairs, or ``only`` some, given their `rank_pairs`."""
    columns = wald_columns(estimate, se)
    # Genovese, Roeder and Wasserman (2006).
    padj = benjamini_hochberg(columns["pval"] / ranking["pval_weight"], rank_offset=_RANK_OFFSET, only=only)
    padj_bh = benjamini_hochberg(columns["pval"], only=only)
    if only is not None:
        columns, ranking = ({name: values[only] for name, values in table.items()} for table in (columns, ranking))
    # No weight makes a pair more significant than it would be if it were the only one tested.
    padj = np.clip(padj, columns["pval"], 1)
    evidence = np.select([padj <= EVIDENCE_ERROR_RATE, ranking["correlated"]], [0, 1], 2)
    return columns | {
        "padj": padj,
        "correlation": ranking["correlation"].astype(np.float64),
        "score": ranking["score"].astype(np.float64),
        "evidence": pd.Categorical.from_codes(evidence, EVIDENCE_BEFORE_STATE),
        "padj_bh": padj_bh,
    }


def by_score(table: pd.DataFrame) -> pd.DataFrame:
    """Sort pairs by decreasing score, and those without one by ``|z|``."""
    return table.iloc[np.lexsort((-table["z"].abs(), -table["score"]))]


def _rounded_estimates(pairs: PairEstimates, selected: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    estimate = pairs.estimate
    variance = deviance_variance(pairs)
    # A selected pair was chosen for being extreme, so it keeps the cautious variance. A weight fitted to a few cells
    # leaves them small residuals, and these are therefore taken at zero.
    at_zero = pairs.sandwich[selected] + estimate[selected] ** 2 * pairs.selected.leverage
    variance[selected] = robust_variance(at_zero, pairs.model_based[selected])
    # Rounded as they are stored, so that tables made from the stored arrays agree with the table of edges.
    return estimate.astype(np.float32), np.sqrt(variance + 1e-24).astype(np.float32)


def deviance_variance(pairs: PairEstimates) -> NDArray[np.float64]:
    """Return the variance with which ``estimate / se`` is the signed root of a Poisson deviance.

    For rare genes, a sum of products of residuals is in effect a count of the cells where both are seen. With
    ``k`` such cells where ``m`` are expected, the observed variance is ``k``, the null variance is ``m``, and the
    deviance ``2 (k log(k / m) - k + m)`` is far nearer to chi-squared than ``(k - m)^2`` over either. For common
    genes the two variances agree, and so does the result.
    """
    observed = pairs.sandwich + 1e-30
    # Take out of the observed variance only what the estimate's own excess put there: any more is a misfit.
    step = pairs.third_moment / observed
    null = np.maximum(observed - pairs.estimate * step, pairs.model_based) + 1e-30
    excess = observed / null - 1
    # The deviance is 0 / 0 where the two agree; there its series is used.
    near = np.abs(excess) < 1e-4
    deviance = np.where(near, 1, 2 * (xlog1py(1 + excess, excess) - excess))
    return null * np.where(near, 1 + excess / 3, excess**2 / deviance)


def rank_pairs(correlations: Correlations, z: NDArray) -> dict[str, NDArray]:
    """Return each pair's ``correlation``, ``score`` and ``pval_weight``, and whether it is clearly ``correlated``."""
    ridge = RidgeNetwork(correlations.matrix, correlations.detected)
    numbers = {
        "correlation": upper(correlations.matrix),
        "score": score_pairs(ridge.partial, z),
        "pval_weight": weigh_pairs(ridge.shared_neighbours(correlations.n_cells), z),
    }
    correlated = upper(correlations.clear_pairs(EVIDENCE_ERROR_RATE))
    return {name: values.astype(np.float32) for name, values in numbers.items()} | {"correlated": correlated}
