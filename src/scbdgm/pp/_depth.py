"""Each cell's sequencing depth, estimated so that adjusting for it makes no edges.

The model is ``count ~ negative binomial(depth * mean, overdispersion)``. docs/preprocessing.md explains the steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._input._counts import Counts
from .._input._rows import read_by_group, read_samples
from .._input._tables import as_float, column_sums, row_slices
from ._depth_posterior import DepthPosterior

# A gene that is not fitted gets a weight of its own if it alone moves the total of such genes by 1%, and adds a
# quarter to that total's Poisson variance.
_DOMINANT, _ABOVE_POISSON = 0.01**2, 0.25
# Genes whose noise cannot be seen are believed to move their total by 25% at most.
_HIDDEN_NOISE = 0.25**2
_GENES_FOR_NOISE = 60
_WEAK = 0.2  # a covariance, in standard errors
_N_ROUNDS = 10


@dataclass(frozen=True)
class _DepthModel:
    """A weighted total, ``counts @ weights + rest_weight * rest``, and what it says of a cell's depth."""

    weights: NDArray[np.float64]  # by gene of the AnnData; zero for genes that count towards the rest
    rest_weight: float
    posterior: DepthPosterior
    mean_library_size: float


def estimate_depths(
    counts: Counts,
    genes: NDArray[np.int64],
    counted: NDArray[np.bool_],
    library_size: NDArray,
    strata: Sequence[NDArray[np.int64]],
    names: pd.Index,
) -> NDArray[np.float64]:
    """Return the depth of each cell of the strata, and NaN for other cells.

    ``genes`` are the fitted positions of ``var``, and ``counted`` marks those that are part of a library size.
    A stratum lists its cells in ascending order, and they share the genes' means.
    """
    visible = np.flatnonzero(counted & (counts.columns >= 0))
    samples = read_samples(counts, strata, library_size, names)
    models = [_fit_model(rows, counts.columns[visible], sizes, np.isin(visible, genes)) for rows, sizes in samples]
    weighted = np.any([model.weights > 0 for model in models], axis=0)
    weights = [model.weights[weighted] for model in models]
    is_fitted = np.isin(visible[weighted], genes)

    totals, signature = np.zeros((len(library_size), 2)), np.zeros((len(library_size), 3))
    for number, cells, rows in read_by_group(counts, visible[weighted], strata, "Estimating depth"):
        totals[cells] = np.column_stack([rows @ (weights[number] > 0), rows @ weights[number]])
        signature[cells] = _power_sums(rows, is_fitted)

    depths = np.full(len(library_size), np.nan)
    for cells, model in zip(strata, models, strict=True):
        own_total, weighted_total = totals[cells].T
        total = weighted_total + model.rest_weight * np.maximum(library_size[cells] - own_total, 0)
        uniform = _uniform_by_content(np.column_stack([signature[cells], library_size[cells].round()]), names[cells])
        for part in row_slices(len(cells)):
            depths[cells[part]] = model.posterior.draw(total[part], uniform[part]) * model.mean_library_size
    return depths


def _power_sums(rows: sparse.csr_matrix, genes: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return each cell's sums, over the marked genes, of its rounded counts and of their squares and cubes."""
    whole = np.rint(rows.data)
    powers = whole, whole * whole, whole * whole * whole
    return np.column_stack([sparse.csr_matrix((one, rows.indices, rows.indptr), rows.shape) @ genes for one in powers])


def _uniform_by_content(signature: NDArray, names: pd.Index) -> NDArray[np.float64]:
    """Return a pseudo-random number for each cell that follows from its counts; names only tell twins apart."""
    table = pd.DataFrame(signature).iloc[np.argsort(names.to_numpy(str), kind="stable")]
    table = table.assign(twin=table.groupby(list(table.columns)).cumcount())
    hashes = pd.util.hash_pandas_object(table, index=False).sort_index().to_numpy()
    return ((pd.util.hash_array(hashes) >> np.uint64(12)) + 0.5) / 2**52


def _fit_model(sample: sparse.csr_matrix, columns: NDArray, library_size: NDArray, fitted: NDArray) -> _DepthModel:
    """Weight the fitted genes, any dominant gene and the total of the rest, each by its Poisson share of variance."""
    means, depth = _column_means(sample)[columns], np.maximum(library_size / library_size.mean(), 1e-12)
    squares = column_sums(sample, 1 / depth, power=2)[columns] / len(depth)
    excess = means**2 * _overdispersion(means, squares, leverage=0)
    unfitted_total = library_size.mean() - means[fitted].sum()
    dominant = ~fitted & (excess > max(_DOMINANT * unfitted_total**2, _ABOVE_POISSON * unfitted_total))
    own = (fitted | dominant) & (means > 0)
    genes = as_float(sample[:, columns[own]])
    rest = np.maximum(library_size - genes @ np.ones(genes.shape[1]), 0)
    rest[rest < 1e-4 * library_size] = 0  # rounding of fractional counts

    # Neither genes that the object lacks, nor one that is most of the library size, show their own noise.
    hidden = library_size.mean() - means.sum() + means[~own & (means > library_size.mean() / 2)].sum()
    plausible = 2 * excess[~own].sum() + _HIDDEN_NOISE * hidden**2
    table = sparse.hstack([genes, sparse.csr_matrix(rest[:, None])], format="csr")
    means = _column_means(table)
    squared = sparse.csr_matrix((table.data**2, table.indices, table.indptr), table.shape)
    overdispersion = np.zeros(len(means))
    overdispersion[-1] = _noise_of_rest(genes[:, fitted[own]], rest, plausible)
    weights = 1 / (1 + overdispersion * means)
    for _ in range(_N_ROUNDS):
        information = weights @ means
        depth = np.maximum(table @ weights / information, 1e-12)
        squares = (1 / depth) @ squared / len(depth)
        overdispersion[:-1] = _overdispersion(means, squares, leverage=weights * means / information)[:-1]
        weights = 1 / (1 + overdispersion * means)

    poisson_share = float(weights**2 @ means / (weights @ means))
    posterior = DepthPosterior.learn(table @ weights, float(weights @ means), poisson_share)
    by_gene = np.zeros(len(own))
    by_gene[own] = weights[:-1]
    return _DepthModel(by_gene, weights[-1], posterior, library_size.mean())


def _column_means(table: sparse.csr_matrix) -> NDArray[np.float64]:
    return column_sums(table) / table.shape[0]


def _overdispersion(means: NDArray, squares_per_depth: NDArray, leverage: NDArray | float) -> NDArray:
    """Solve ``mean((x - m s)^2 / s) = (1 - leverage) (m + overdispersion m^2)``, for depths ``s`` of mean 1."""
    means = np.maximum(means, 1e-12)
    pearson = squares_per_depth - means**2
    return np.maximum(pearson / np.maximum(1 - leverage, 1e-3) - means, 0) / means**2


def _noise_of_rest(genes: sparse.csr_matrix, rest: NDArray, plausible_variance: float) -> float:
    """Return the overdispersion of the unfitted genes' total.

    Noise in that total shows as one covariance between all fitted genes. Pairs with more are co-expressed, and a
    covariance too large to be such noise is a program of all of them. Both must stay.
    """
    if genes.shape[1] < 2 or not rest.any():
        return 0.0
    depth, means = rest / rest.mean(), _column_means(genes)
    steadiest = np.argsort(column_sums(genes, power=2) / means**2, kind="stable")[:_GENES_FOR_NOISE]
    deviations = genes[:, steadiest].toarray() / means[steadiest] - depth[:, None]
    pairs = np.triu_indices(len(steadiest), k=1)
    covariances = (deviations.T @ deviations)[pairs] / len(rest)
    errors = np.sqrt((deviations.T**2 @ deviations**2)[pairs]) / len(rest) + 1e-9

    shared = np.quantile(covariances, 0.25)
    for _ in range(_N_ROUNDS):
        weights = (covariances <= shared + 2 * errors) / errors**2
        shared = np.average(covariances, weights=weights)
    # Less what chance or weak co-expression could have made, and less the Poisson part.
    doubt = 2 / np.sqrt(weights.sum()) + _WEAK * np.quantile(errors, 0.1)
    noise = max(shared - doubt - 1 / rest.mean(), 0) / np.mean(depth**2)
    # It fades out beyond the plausible, because a sudden cut could treat two like groups differently.
    limit = plausible_variance / rest.mean() ** 2
    return float(np.clip(2 * limit - noise, 0, noise))
