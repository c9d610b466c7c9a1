"""The product of two sparse tables of cells, where the result is small and dense."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._jit import kernel


def cross_products(first: sparse.csr_matrix, second: sparse.csr_matrix) -> NDArray[np.float64]:
    """Return ``first.T @ second``, several times as fast as by SciPy's sparse result."""
    products = np.zeros((first.shape[1], second.shape[1]))
    one, other = ((table.indptr, table.indices, table.data) for table in (first.tocsr(), second.tocsr()))
    _add_products(one, other, products)
    return products


@kernel
def _add_products(first: tuple, second: tuple, products: NDArray) -> None:
    (starts, rows, factors), (second_starts, all_columns, all_values) = first, second
    for cell in range(len(starts) - 1):
        entries = slice(second_starts[cell], second_starts[cell + 1])
        columns, values = all_columns[entries], all_values[entries]
        for entry in range(starts[cell], starts[cell + 1]):
            sums, factor = products[rows[entry]], np.float64(factors[entry])
            for k in range(len(columns)):
                sums[np.uint32(columns[k])] += factor * values[k]
