import anndata as ad
import numpy as np
import pytest
from scipy import sparse

from scbdgm import sim
from scbdgm.sim import _out_of_model


def per_depth(adata):
    return adata.X.toarray() / adata.obs["library_size"].to_numpy()[:, None]


def largest_correlation(values):
    return np.abs(np.triu(np.corrcoef(values.T), 1)).max()


def test_null_keeps_expression_and_depth_but_no_dependence():
    source = sim.poisson_lognormal(6, 20_000, mean_count=3)
    source.var_names = list("abcdef")
    before = source.X.toarray()
    null = sim.independent_genes(source, "library_size")
    assert largest_correlation(per_depth(source)) > 0.2
    assert largest_correlation(per_depth(null)) < 0.03
    np.testing.assert_allclose(per_depth(null).mean(axis=0), per_depth(source).mean(axis=0), rtol=0.03)
    deep = (null.obs["library_size"] > 5000).to_numpy()
    assert per_depth(null)[deep].mean() == pytest.approx(per_depth(null)[~deep].mean(), rel=0.03)
    assert null.var_names.tolist() == list("abcdef")
    np.testing.assert_array_equal(source.X.toarray(), before)


def test_null_is_the_same_for_every_container(tmp_path):
    counts = np.random.default_rng(0).poisson([0, 0.5, 20], (50, 3))
    expected = sim.independent_genes(counts, counts.sum(axis=1)).X.toarray()
    forms = [counts.tolist(), sparse.csr_matrix(counts), sparse.csc_array(counts), ad.AnnData(counts)]
    for name, matrix in [("dense", counts), ("sparse", sparse.csr_matrix(counts))]:
        ad.AnnData(matrix).write_h5ad(tmp_path / f"{name}.h5ad")
        forms.append(ad.read_h5ad(tmp_path / f"{name}.h5ad", backed="r"))
    for data in forms:
        np.testing.assert_array_equal(sim.independent_genes(data).X.toarray(), expected)


@pytest.mark.parametrize(
    ("data", "library_size", "message"),
    [
        ([[1, -1]], None, "raw counts"),
        ([[1, np.nan]], None, "raw counts"),
        ([1, 2], None, "cells x genes"),
        ([[1, 1], [0, 0]], None, "1 cells have no positive"),
        ([[1, 1]], [1, 2], "one number per cell"),
        ([[1, 1]], "depth", "no `obs` column"),
    ],
)
def test_null_refuses(data, library_size, message):
    with pytest.raises(ValueError, match=message):
        sim.independent_genes(data, library_size)


def test_deep_lognormal_counts_reveal_the_true_partial_correlations():
    adata = sim.poisson_lognormal(8, 20_000, mean_count=1e5)
    precision = np.linalg.inv(np.cov(np.log(per_depth(adata)).T))
    scale = np.sqrt(precision.diagonal())
    truth = adata.varp["true_partial_correlation"]
    assert truth.nnz == 16
    np.testing.assert_allclose(np.eye(8) - precision / np.outer(scale, scale), truth.toarray(), atol=0.03)


@pytest.mark.parametrize("density", [0.02, 0.1, 0.7])
def test_gamma_poisson_density_over_several_chunks(density, monkeypatch):
    monkeypatch.setattr(_out_of_model, "_ENTRIES_PER_CHUNK", 70_000)
    adata = sim.gamma_poisson(100, 3000, density=density)
    assert (adata.shape, adata.X.format, adata.X.dtype) == ((3000, 100), "csr", np.int32)
    assert adata.X.nnz / 300_000 == pytest.approx(density, rel=0.06)
    assert np.corrcoef(np.ravel(adata.X.sum(axis=1)), adata.obs["library_size"])[0, 1] > 0.3


def test_gamma_poisson_has_the_requested_factors():
    values = per_depth(sim.gamma_poisson(40, 3000, density=0.99, n_factors=3))
    spectrum = np.linalg.svd(values, compute_uv=False)
    assert spectrum[2] > 3 * spectrum[3]


@pytest.mark.parametrize("simulate", [sim.gamma_poisson, sim.poisson_lognormal])
def test_seeds_and_sizes(simulate):
    assert (simulate(5, 50, rng=1).X != simulate(5, 50, rng=1).X).nnz == 0
    assert (simulate(5, 50, rng=1).X != simulate(5, 50, rng=2).X).nnz > 0
    with pytest.raises(ValueError, match="n_cells"):
        simulate(5, 0)
