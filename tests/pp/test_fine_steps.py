"""Deep genes get finer levels, and no others do."""

import numpy as np
import pytest
from anndata import AnnData
from toy import pairs_of

import scbdgm as bd

DEEP = [str(gene) for gene in range(8)]


def metacells(mean=400):
    """200 rows. Of the 8 deep genes, 0 and 1 correlate, as do 2 and 3. Gene 8 is shallow."""
    rng = np.random.default_rng(0)
    biology = rng.normal(0, 0.05, (200, 60))
    biology[:, :4] += np.repeat(rng.normal(0, 0.1, (200, 2)), 2, axis=1)
    means = np.r_[np.full(8, mean), 1, np.full(51, mean)]
    return AnnData(rng.poisson(means * np.exp(biology + rng.normal(0, 0.3, (200, 1)))).astype(np.float32))


@pytest.mark.parametrize("mean", [250, 20_000])
def test_steady_genes_are_fitted_and_their_pairs_found(mean):
    adata = metacells(mean)
    bd.tl.bridge(adata, DEEP, n_jobs=1)
    assert adata.var["bridge_used"].sum() == 8
    assert pairs_of(bd.get.edges(adata, fdr=0.05)) == {frozenset("01"), frozenset("23")}


def test_fine_levels_follow_the_stored_scale():
    adata = metacells()
    binned = bd.pp.bin_counts(adata, [*DEEP, "8"])
    step, origin, top = (binned.var[name].to_numpy() for name in ("step", "origin", "max_count"))
    assert (step[:8] < 0.2).all()
    assert (step[8], origin[8]) == (1, 0)
    doublings = np.log2(1 + adata.X[:, :9] * binned.uns["target_sum"] / binned.obs[["depth"]].to_numpy())
    expected = np.clip(np.rint((doublings - origin) / step), 1, top)
    np.testing.assert_array_equal(binned.X[:, :8].toarray(), expected[:, :8])


def test_groups_share_a_scale_that_later_calls_find_again():
    adata = metacells()
    adata.obs["half"] = np.resize(["a", "b"], 200)
    adata.X[::2, 0] *= 3
    bd.tl.bridge(adata, DEEP, groupby="half", n_jobs=1)
    for half in "ab":
        assert frozenset("01") in pairs_of(bd.get.edges(adata, half, fdr=0.05))
        joint = bd.get.joint_levels(adata, "0", "1", half)
        assert joint["level_a"] @ joint["share"] == pytest.approx(bd.get.genes(adata, half)["mean_level"][0])
    assert bd.get.genes(adata).groupby("gene", observed=True)["step"].nunique().eq(1).all()


@pytest.mark.parametrize("options", [{"recipe": "paper", "lam": 1.0}, {"max_count": "max"}])
def test_linear_levels_stay_linear(options):
    adata = metacells(30)
    bd.tl.bridge(adata, DEEP[:3], n_jobs=1, **options)
    normalised = adata.X[:, :3] * bd.get.summary(adata)["target_sum"][0] / adata.obs[["bridge_depth"]].to_numpy()
    np.testing.assert_allclose(bd.get.genes(adata)["mean_level"], np.nanmean(np.rint(normalised), axis=0))


def test_the_most_abundant_genes_of_shallow_cells_keep_doublings():
    adata = bd.datasets.pbmc68k_reduced()
    abundant = adata.var_names[np.argsort(-np.ravel(adata.X.sum(axis=0)))[:30]]
    assert bd.pp.bin_counts(adata, abundant).var["step"].eq(1).all()
