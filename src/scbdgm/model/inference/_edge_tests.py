"""Tests of single pairs against zero, and the ranked table of selected edges."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ..._parallel._runner import Runner
from ..solver._problem import Problem
from ._pair_estimates import estimate_pairs
from ._pairs import pair_index, wald_columns


@dataclass(frozen=True)
class EdgeTests:
    """``edges`` names genes by position; ``estimate`` and ``se`` run over all pairs."""

    edges: pd.DataFrame
    estimate: NDArray[np.float32]
    se: NDArray[np.float32]
    converged: NDArray[np.bool_]


def assess_edges(problem: Problem, theta: sparse.csr_matrix, runner: Runner) -> EdgeTests:
    """Test every pair, and tabulate those with a weight in ``theta``, best first."""
    pairs = estimate_pairs(problem, theta, runner)
    exact = pairs.estimate
    # Rounded as they are stored, so that tables made from the stored arrays agree with this one.
    se, estimate = np.sqrt(pairs.variance(exact) + 1e-24).astype(np.float32), exact.astype(np.float32)

    upper = sparse.triu(theta, k=1, format="csr")
    upper.sort_indices()
    first, second = upper.nonzero()
    selected = pair_index(first, second, theta.shape[0])
    rows = np.split(second.astype(np.int64), upper.indptr[1:-1])
    correlation = [problem.correlations(gene, others) for gene, others in enumerate(rows) if len(others)]
    edges = pd.DataFrame(
        {"gene_a": first, "gene_b": second, "weight": upper.data}
        | {name: values[selected] for name, values in wald_columns(estimate, se).items()}
        | {"correlation": np.concatenate([[], *correlation])}
    )
    edges["score"] = edges["z"].abs() * edges["correlation"] ** 2 * (edges["z"] * edges["correlation"] > 0)
    order = np.lexsort((-edges["z"].abs(), -edges["score"]))
    return EdgeTests(edges.iloc[order].reset_index(drop=True), estimate, se, pairs.converged)
