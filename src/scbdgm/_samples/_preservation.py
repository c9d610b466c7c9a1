"""Whether a module's genes go together in other cells, beside random genes of like expression."""

import numpy as np
from numpy.typing import NDArray

_DRAWS = 500
# A random gene stands in for a member if it is among so many that are nearest to it in expression.
_NEAREST = 20


def genes_to_compare(means: NDArray, members: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the ``members`` of all modules, and some genes that are next to them in expression."""
    order = np.argsort(means, kind="stable")
    order = order[means[order] > 0]
    places = np.flatnonzero(np.isin(order, members))
    return np.union1d(members, order[(places[:, None] + np.arange(-2, 3)).clip(0, len(order) - 1)])


def preservation(
    correlation: NDArray, means: NDArray, members: NDArray[np.int64], weights: NDArray, rng: np.random.Generator
) -> dict[str, float]:
    """Return a module's coherence, and how its genes' centrality follows their ``weights``, with a z of each."""
    others = np.setdiff1d(np.flatnonzero(means > 0), members)
    distances = np.abs(np.log(means[others]) - np.log(means[members, None]))
    alike = others[np.argsort(distances, axis=1, kind="stable")[:, :_NEAREST]]
    coherence, centrality = _statistics(correlation, members, weights)
    found = {"coherence": coherence, "centrality": centrality}
    if len(others) < len(members):
        return found
    draws = alike[np.arange(len(members)), rng.integers(alike.shape[1], size=(_DRAWS, len(members)))]
    random = np.array([_statistics(correlation, genes, weights) for genes in draws])
    mean, spread = random.mean(axis=0), random.std(axis=0).clip(1e-12)
    z_coherence, z_centrality = (np.array([coherence, centrality]) - mean) / spread
    return found | {
        "coherence_random": mean[0],
        "se": spread[0],
        "z_coherence": z_coherence,
        "z_centrality": z_centrality,
    }


def _statistics(correlation: NDArray, genes: NDArray[np.int64], weights: NDArray) -> tuple[float, float]:
    """Return the mean correlation of two genes, and the correlation of each gene's mean with its weight."""
    signs, is_pair = np.sign(weights), genes[:, None] != genes
    aligned = correlation[np.ix_(genes, genes)] * np.outer(signs, signs) * is_pair
    by_gene, sizes = aligned.sum(axis=1) / is_pair.sum(axis=1).clip(1), np.abs(weights)
    if np.ptp(sizes) == 0:  # as in a plain gene set
        return by_gene.mean(), np.nan
    return by_gene.mean(), np.corrcoef(by_gene, sizes)[0, 1] if np.ptp(by_gene) else 0.0
