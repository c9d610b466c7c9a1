"""The mean level of each gene and module in each sample of two groups."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._parallel._runner import Runner
from ..model.kernels._products import cross_products
from ._cell_means import sample_indicators, sample_values, sum_terms
from ._regression import SampleValues


@dataclass(frozen=True, eq=False)
class _Adjusted:
    levels: sparse.csr_matrix
    covariates: sparse.csr_matrix
    slopes: NDArray[np.float64]  # covariates x genes
    at_mean_covariates: NDArray[np.float64]
    averaging: sparse.csr_matrix  # genes x modules


def expression_and_activity(
    levels: Sequence[sparse.csr_matrix],
    samples: Sequence[NDArray[np.int64]],
    covariates: sparse.csr_matrix,
    members: sparse.csr_matrix,
    runner: Runner,
) -> tuple[tuple[SampleValues, SampleValues], tuple[SampleValues, SampleValues]]:
    """Return two groups' mean levels by gene and by module, at the mean of the ``covariates``.

    ``covariates`` has the rows of the first group, then of the second. ``members`` is genes x modules.
    """
    by_group = covariates[: len(samples[0])], covariates[len(samples[0]) :]
    slopes = _slopes_within_samples(levels, samples, by_group)
    at_mean = np.ravel(covariates.mean(axis=0)) @ slopes
    averaging = sparse.csr_matrix(members @ sparse.diags(1 / np.maximum(np.ravel(members.sum(axis=0)), 1)))
    genes, modules = zip(
        *(
            sum_terms(
                _terms, _Adjusted(table, own, slopes, at_mean, averaging), numbers, [np.arange(len(numbers))], runner
            )
            for table, own, numbers in zip(levels, by_group, samples, strict=True)
        ),
        strict=True,
    )
    return sample_values(genes[0], genes[1], _mean), sample_values(modules[0], modules[1], _mean)


def _slopes_within_samples(
    levels: Sequence[sparse.csr_matrix], samples: Sequence[NDArray], covariates: Sequence[sparse.csr_matrix]
) -> NDArray[np.float64]:
    """Regress on the covariates' variation inside samples, which a difference between the groups cannot enter."""
    moments = np.zeros((covariates[0].shape[1],) * 2)
    cross = np.zeros((len(moments), levels[0].shape[1]))
    for table, numbers, own in zip(levels, samples, covariates, strict=True):
        in_sample = sample_indicators(numbers, numbers.max() + 1).T.tocsr()
        sums = cross_products(in_sample, own)
        means = sums / np.bincount(numbers)[:, None]
        moments += cross_products(own, own) - means.T @ sums
        cross += cross_products(own, table) - means.T @ cross_products(in_sample, table)
    sizes, directions = np.linalg.eigh(moments)
    varies = sizes > 1e-6 * sum(map(len, samples))
    return directions[:, varies] / sizes[varies] @ directions[:, varies].T @ cross


def _terms(data: _Adjusted, cells: NDArray[np.int64]) -> list[list[NDArray]]:
    adjusted = data.levels[cells].toarray() - data.covariates[cells] @ data.slopes + data.at_mean_covariates
    return [[adjusted], [adjusted @ data.averaging]]


def _mean(means: NDArray) -> tuple[NDArray, NDArray]:
    return means[0], np.ones_like(means)
