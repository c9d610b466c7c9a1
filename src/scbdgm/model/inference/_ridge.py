"""Partial correlations under a ridge penalty, by which pairs are ranked and modules are found."""

import numpy as np
from numpy.typing import NDArray

# In units of a gene's variance. It says that most of that variance is noise, which explains nothing away.
RIDGE = 2.0


def ridge_partial_correlation(correlation: NDArray) -> NDArray[np.float64]:
    """Return ``-P_jk / sqrt(P_jj P_kk)`` for ``P = (correlation + RIDGE I)^-1``, with a zero diagonal.

    A ridge shares weight among the genes of a family, where the lasso picks a few.
    """
    precision = np.linalg.inv(correlation + RIDGE * np.eye(len(correlation)))
    scales = np.sqrt(np.diag(precision))
    partial = -(precision + precision.T) / (2 * np.outer(scales, scales))
    np.fill_diagonal(partial, 0)
    return partial
