"""Independent genes give no edges through the library size, whatever form the data have."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from toy import PANEL, pairs_of

import scbdgm as bd
from scbdgm.pp._depth_posterior import DepthPosterior

N_CELLS = 4000


def transcriptome(dominant_mean=300):
    """One noisy dominant gene, 20 abundant ones and 200 others, all independent given depth."""
    rng = np.random.default_rng(0)
    means = np.r_[dominant_mean, rng.uniform(10, 40, 20), rng.uniform(1, 3, 200)]
    shapes = np.r_[4, np.full(220, 12)]
    depth = rng.lognormal(0, 0.4, (N_CELLS, 1))
    counts = rng.poisson(depth * means * rng.gamma(shapes, 1 / shapes, (N_CELLS, 221)))
    return ad.AnnData(sparse.csr_matrix(counts), obs={"total": counts.sum(axis=1)})


def mean_z(adata, genes, **options):
    bd.tl.bridge(adata, genes, lam_factor=10, **options)
    return bd.get.pairs(adata)["z"].mean(), len(bd.get.pairs(adata, fdr=0.05))


@pytest.mark.parametrize("first", [0, 1], ids=["dominant gene fitted", "dominant gene not fitted"])
@pytest.mark.parametrize("form", ["whole", "subset with its total", "panel"])
def test_independent_genes_have_no_edges(form, first):
    adata = transcriptome()
    genes = adata.var_names[first:21]
    if form != "whole":
        adata = adata[:, genes].copy()
    adata.obs["total"] = np.ravel(adata.X.sum(axis=1)) if form == "panel" else adata.obs["total"]
    assert mean_z(adata, genes, library_size="total")[1] > 10
    if form == "subset with its total":
        adata.obs["nCount_RNA"] = adata.obs["total"]
    mean, n_significant = mean_z(adata, genes)
    assert abs(mean) < 0.4
    assert n_significant <= 1


@pytest.mark.parametrize("subset", [False, True])
def test_a_program_that_all_fitted_genes_share_is_not_taken_for_depth(subset):
    adata, rng = transcriptome(dominant_mean=1), np.random.default_rng(1)
    counts = adata.X.toarray()
    counts[:, 1:7] = rng.binomial(counts[:, 1:7], rng.beta(1, 1, (N_CELLS, 1)))
    adata = ad.AnnData(counts, obs={"total_counts": counts.sum(axis=1)})
    genes = adata.var_names[1:7]
    adata = adata[:, genes].copy() if subset else adata
    bd.tl.bridge(adata, genes)
    assert (bd.get.pairs(adata, fdr=0.05)["z"] > 0).sum() == 15


def test_cell_types_among_the_covariates_have_their_own_means():
    rng = np.random.default_rng(0)
    kind = rng.integers(2, size=N_CELLS)
    means = rng.lognormal(1.5, 1, (2, 20))[kind] * rng.lognormal(0, 0.4, (N_CELLS, 1))
    adata = ad.AnnData(rng.poisson(means), obs={"type": pd.Categorical(kind)})
    assert abs(mean_z(adata, None, covariates="type")[0]) < 0.4


def test_depth_follows_neither_the_order_nor_the_names_of_cells(cells):
    other = cells[::-1, ::-1].copy()
    other.obs_names = "other " + other.obs_names
    for adata in (cells, other):
        bd.tl.bridge(adata, PANEL)
    # Cells with the same counts can swap their draws.
    np.testing.assert_allclose(np.sort(cells.obs["bridge_depth"]), np.sort(other.obs["bridge_depth"]), rtol=0.02)
    assert np.mean(np.isclose(cells.obs["bridge_depth"], other.obs["bridge_depth"][::-1])) > 0.95
    assert pairs_of(bd.get.edges(cells, fdr=0.05)) == pairs_of(bd.get.edges(other, fdr=0.05))


@pytest.mark.parametrize("options", [{"library_size": "total"}, {"recipe": "paper", "lam": 0.1}])
def test_a_given_library_size_and_the_recipe_take_totals_as_they_are(cells, options):
    cells.obs["total"] = np.ravel(cells.X.sum(axis=1))
    bd.tl.bridge(cells, PANEL, **options)
    used = cells.obs[cells.obs["bridge_used"]]
    np.testing.assert_array_equal(used["bridge_depth"], used["total"])


@given(seed=st.integers(0, 1000), information=st.sampled_from([10, 100, 3000]))
def test_draws_stand_to_the_counts_as_true_depths_do(seed, information):
    rng = np.random.default_rng(seed)
    true = rng.lognormal(-0.125, 0.5, 4000)
    totals = rng.poisson(information * true).astype(float)
    drawn = DepthPosterior.learn(totals, information, 1.0).draw(totals, rng.random(4000))
    residuals = [(totals - information * depth) / np.sqrt(information * depth) for depth in (true, drawn)]
    assert stats.ks_2samp(*residuals).statistic < 0.06
