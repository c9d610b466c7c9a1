"""The Gibbs sampler and the checks that it mixes."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._jit import kernel
from .._messages import warn

_PILOT_SWEEPS = 2000
# The pilot measures the lag at which autocorrelation falls below a level that stands clear of its
# noise. Four such lags leave about 0.3**4, or 1%.
_MEASURABLE_CORRELATION = 0.3
_LAGS_PER_CELL = 4
_MAX_LAG = 200
# Together these keep the unnormalised probabilities finite.
_MAX_FIELD = 300.0
_MAX_WEIGHT = 1e100


@kernel
def _run_chain(
    state: np.ndarray,
    indptr: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    alpha: np.ndarray,
    ratios: np.ndarray,
    max_count: np.ndarray,
    n_draws: int,
    thin: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Advance `state` in place, and record it every `thin` sweeps."""
    draws = np.empty((n_draws, state.size), dtype=np.int32)
    cumulative = np.empty(ratios.shape[1] + 1)
    for draw in range(n_draws):
        for _ in range(thin):
            for gene in range(state.size):
                field = alpha[gene]
                for k in range(indptr[gene], indptr[gene + 1]):
                    field += weights[k] * state[neighbours[k]]
                odds = np.exp(min(field, _MAX_FIELD))

                # P(x + 1) = P(x) * exp(field) * t(x), so one exp serves all levels.
                top = max_count[gene]
                weight = total = cumulative[0] = 1.0
                for x in range(top):
                    weight *= odds * ratios[gene, x]
                    total += weight
                    cumulative[x + 1] = total
                    if total > _MAX_WEIGHT:
                        for lower in range(x + 2):
                            cumulative[lower] /= total
                        weight /= total
                        total = 1.0

                # Counting, unlike searching, has no branch to mispredict.
                target = rng.random() * total
                level = 0
                for x in range(top):
                    level += cumulative[x] <= target
                state[gene] = level
        for gene in range(state.size):
            draws[draw, gene] = state[gene]
    return draws


def gibbs_sample(
    theta: np.ndarray,
    alpha: np.ndarray,
    ratios: np.ndarray,
    max_count: np.ndarray,
    *,
    n_cells: int,
    burn_in: int,
    thin: int | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw cells from one chain; `ratios[j, x]` is `exp(psi_j(x) - psi_j(x + 1))`."""
    graph = sparse.csr_matrix(theta)
    model = (graph.indptr.astype(np.uint64), graph.indices.astype(np.uint64), graph.data)

    def run(state: np.ndarray, n_draws: int, sweeps: int, rng: np.random.Generator) -> np.ndarray:
        return _run_chain(state, *model, alpha, ratios, max_count, n_draws, int(sweeps), rng)

    # Fed the same random numbers, chains from opposite corners merge once the start is forgotten.
    state, from_top = np.zeros_like(max_count), max_count.copy()
    shared_seed = rng.integers(2**63)
    for start in (state, from_top):
        run(start, 1, burn_in, np.random.default_rng(shared_seed))
    if not np.array_equal(state, from_top):
        warn(
            f"After {burn_in} sweeps the Gibbs chain still depends on its start, so the cells may cover "
            "only one mode of the model. Weaken the edges, lower `max_count`, or raise `burn_in` and `thin`."
        )

    if thin is None:
        lag = _decorrelation_lag(run(state, _PILOT_SWEEPS, 1, rng))
        thin = _LAGS_PER_CELL * lag
        if lag == _MAX_LAG:
            warn(
                f"The Gibbs chain mixes slowly: cells {thin} sweeps apart may still be correlated. "
                "Weaken the edges, or set a larger `thin`."
            )
    return run(state, int(n_cells), thin, rng)


def _decorrelation_lag(trace: np.ndarray) -> int:
    """First lag at which every gene's autocorrelation is low, at most `_MAX_LAG`."""
    # Positive edges make genes drift together, and their total then moves more slowly than any of them.
    trace = np.column_stack([trace, trace.sum(axis=1)])
    centred = trace - trace.mean(axis=0)
    squares = np.einsum("ij,ij->j", centred, centred)
    # A gene that hardly ever moves has an autocorrelation made of one or two chance events.
    allowed = _MEASURABLE_CORRELATION * squares + 2.0
    for lag in range(1, _MAX_LAG):
        if np.all(np.einsum("ij,ij->j", centred[lag:], centred[:-lag]) <= allowed):
            return lag
    return _MAX_LAG
