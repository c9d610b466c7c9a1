import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from scbdgm.model.kernels import _products as products
from scbdgm.model.kernels._products import cross_products
from scbdgm.model.kernels._regressors import MAX_CHUNK, build_regressors


def from_python(helper):
    return numba.njit(lambda *arguments: helper(*arguments))


combine_columns, gene_means, gene_moments = map(
    from_python, (products.combine_columns, products.gene_means, products.gene_moments)
)


@given(
    n_cells=st.sampled_from([1, 7, 300, MAX_CHUNK, MAX_CHUNK + 1, 2 * MAX_CHUNK + 5]),
    n_genes=st.integers(1, 40),
    rate=st.sampled_from([0.02, 0.5, 20]),
    n_vectors=st.integers(1, 16),
)
def test_products_equal_their_dense_forms(n_cells, n_genes, rate, n_vectors):
    rng = np.random.default_rng(n_cells + n_genes)
    levels = rng.poisson(rate, (n_cells, n_genes))
    free = np.column_stack([np.ones(n_cells), rng.normal(size=n_cells)])
    regressors = build_regressors(sparse.csr_matrix(levels), sparse.csr_matrix(free))
    columns = rng.permutation(n_genes + 2)[: rng.integers(1, n_genes + 3)]
    chosen, coef = np.hstack([levels, free])[:, columns], rng.normal(size=len(columns))
    vectors = rng.random((n_vectors, n_cells), np.float32)

    def check(actual, expected):
        np.testing.assert_allclose(actual, expected, atol=1e-5 * (1 + rate) * (1 + np.abs(expected).max()))

    combined = np.empty(regressors.chunk_size, np.float32)
    combine_columns(regressors.chunk(0), columns, coef, combined)
    check(combined, (chosen @ coef)[: len(combined)])
    check(cross_products(sparse.csr_matrix(free), sparse.csr_matrix(levels)), free.T @ levels)
    check(gene_means(regressors, vectors)[:, :n_vectors], levels.T @ vectors.T / n_cells)
    squares = (levels - levels.mean(axis=0)) ** 2
    means, mean_squares = gene_moments(regressors, vectors)
    check(means[:, :n_vectors], levels.T @ vectors.T / n_cells)
    check(mean_squares[:, :n_vectors], squares.T @ vectors.T**2 / n_cells)
    table, gram = np.hstack([levels, free]), np.zeros((n_genes + 2, 3, 16))
    products.column_products(regressors, gram)
    check(np.tril(gram.reshape(n_genes + 2, -1)[:, : n_genes + 2]), np.tril(table.T @ table))
