"""What `tl.bridge` fits, and that nothing but the data decides it."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from toy import AS_THEY_ARE, PANEL, assert_same, assert_same_edges, fitted_edges, make_cells, pairs_of, snapshot

import scbdgm as bd


def test_finds_the_genes_that_share_a_factor(plain_edges):
    within = {frozenset((PANEL[a], PANEL[b])) for a, b in [(0, 1), (0, 2), (1, 2), (3, 4), (3, 5), (4, 5)]}
    significant = plain_edges[plain_edges["padj"] < 0.01]
    assert pairs_of(significant) == within
    assert (significant["weight"] > 0).all()


def test_pbmc3k_has_textbook_pairs(data_dir):
    adata = ad.read_h5ad(data_dir / "counts/pbmc3k.h5ad")
    bd.tl.bridge(adata)
    edges = bd.get.edges(adata, fdr=0.05)
    assert len(bd.get.genes(adata)) == 2000
    assert frozenset(("S100A8", "S100A9")) in pairs_of(edges[edges["weight"] > 0].head(100))


@pytest.mark.parametrize("layout", [np.array, np.asfortranarray, sparse.csc_matrix, sparse.csr_array, sparse.csc_array])
def test_any_layout(cells, plain_edges, layout):
    cells.X = layout(cells.X.toarray())
    before = snapshot(cells)
    assert_same_edges(fitted_edges(cells), plain_edges)
    assert_same(cells.X, before["X"])


@pytest.mark.parametrize("options", [{}, {"lam": "cv", "groupby": "condition", "sample_key": "donor"}])
def test_any_order_of_cells_and_genes(cells, options):
    rng = np.random.default_rng(0)
    shuffled = cells[rng.permutation(480), rng.permutation(12)].copy()
    assert_same_edges(fitted_edges(shuffled, PANEL[::-1], **options), fitted_edges(cells, **options), 1e-3)
    for name, matrix in cells.varp.items():
        np.testing.assert_allclose(shuffled[:, cells.var_names].varp[name].toarray(), matrix.toarray(), atol=1e-3)


def test_any_number_of_threads():
    adata = make_cells(200, 80)
    assert_same_edges(*(fitted_edges(adata, adata.var_names[:-1], n_jobs=n_jobs) for n_jobs in (1, 2)))


@pytest.mark.parametrize(
    "options",
    [{}, {"family": "poisson", "lam": 0.02}, {"dispersion": 2, "loss": "pseudolikelihood"}, {"lam": "cv"}],
)
def test_without_preprocessing_it_is_the_estimator(cells, options):
    counts = cells.X.toarray()[:, :11]
    counts[0] = 0
    adata = ad.AnnData(counts, cells.obs, cells.var.iloc[:11])
    model = bd.BRIDGE(max_count=4, inference=True, **options).fit(np.minimum(adata.to_df(), 4))
    assert_same_edges(fitted_edges(adata, max_count=4, **AS_THEY_ARE, **options), model.edges_)
    np.testing.assert_allclose(adata.varp["bridge"].toarray(), model.theta_.toarray())
    np.testing.assert_allclose(bd.get.genes(adata)[["alpha", "beta"]].T, [model.alpha_, model.beta_])
    assert adata.obs["bridge_used"].all()


def test_paper_recipe_is_section_6_for_each_group(cells):
    counts = cells.X.toarray().astype(float)
    counts[1::2] += make_cells(seed=1).X.toarray()[1::2]
    cells.X = counts
    bd.tl.bridge(cells, PANEL, groupby="condition", recipe="paper")
    for group in ("ctrl", "stim"):
        own = counts[cells.obs["condition"] == group]
        sizes = own.sum(axis=1)
        keep = (sizes <= 2 * np.median(sizes)) & (sizes >= np.median(sizes) / 20)
        levels = np.rint(own[keep, :11] * sizes[keep].max() / sizes[keep, None])
        model = bd.BRIDGE("nb", dispersion=1, max_count=int(levels.max()), lam="cv").fit(levels)
        assert model.theta_.nnz > 0
        np.testing.assert_allclose(bd.get.adjacency(cells, group).toarray()[:11, :11], model.theta_.toarray())
        pd.testing.assert_frame_equal(bd.get.cv(cells, group).drop(columns="chosen"), model.cv_results_)


def test_explicit_arguments_beat_the_recipe(cells):
    explicit = {"target_sum": "median", "max_count": "auto", "adjust_depth": True, "dispersion": "auto", "lam": "auto"}
    assert_same_edges(fitted_edges(cells, recipe="paper", qc=(1 / 20, np.inf), **explicit), fitted_edges(cells))
    bd.tl.bridge(cells, PANEL, recipe="paper", dispersion=2, lam=0.05)
    assert set(bd.get.genes(cells)["dispersion"]) == {2}
    assert bd.get.summary(cells)["lam"].item() == 0.05
    plain = {"family": "poisson", "lam": 0.05, **AS_THEY_ARE}
    assert_same_edges(fitted_edges(cells, recipe="paper", **plain), fitted_edges(cells, **plain))


def test_pile_up_is_reported(cells):
    with pytest.warns(UserWarning, match="pile up.*Gene00"):
        bd.tl.bridge(cells, PANEL, target_sum=2000, max_count=5)


def test_more_genes_than_cells():
    adata = make_cells(60, 120)
    adata.X = adata.X.toarray()
    adata.X[:, 1] = adata.X[:, 0] + (np.arange(60) % 5 == 0)
    edges = fitted_edges(adata, adata.var_names[:-1])
    assert pairs_of(edges.head(1)) == {frozenset(PANEL[:2])}
    assert bd.get.pairs(adata)["pval"].between(0, 1).sum() == 119 * 118 / 2


def test_copy_and_view_leave_the_parent_alone(cells, plain_edges):
    before = snapshot(cells)
    assert_same_edges(bd.get.edges(bd.tl.bridge(cells, PANEL, copy=True)), plain_edges)
    assert_same_edges(fitted_edges(cells[:, ::-1]), plain_edges)
    assert_same(snapshot(cells), before)


def test_duplicate_cell_names(cells):
    options = {"groupby": "condition", "sample_key": "donor"}
    expected = fitted_edges(cells.copy(), mask_obs=cells.obs["donor"] != "d0", **options)
    cells.obs_names = ["twin"] * 480
    assert_same_edges(fitted_edges(cells, mask_obs=cells.obs["donor"] != "d0", **options), expected)


def test_masks_equal_subsetting(cells):
    cells.obs["keep"] = mask = cells.obs["donor"] != "d1"
    expected = fitted_edges(cells[mask].copy())
    for form in ("keep", mask, mask[::-1], list(mask), mask.astype("boolean").where(mask)):
        assert_same_edges(fitted_edges(cells, mask_obs=form), expected)
        assert not cells.obs["bridge_used"][~mask].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask_obs": np.zeros(480, bool)}, "False for every cell"),
        ({"mask_obs": np.arange(480) < 5}, "Too few cells: 5 are left"),
        ({"mask_obs": np.arange(480) % 2}, "must be True or False"),
        ({"mask_obs": "donor"}, "must be True or False"),
        ({"groupby": "Condition"}, "The columns are: condition, donor"),
        ({"groupby": ["condition", "donor"]}, "must name a column"),
        ({"sample_key": "patient"}, "`sample_key` must name"),
        ({"covariates": ["batch"]}, "`covariates` must name"),
        ({"library_size": "donor"}, "column of total counts"),
        ({"normalize": False, "target_sum": "max"}, "no effect with `normalize=False`"),
        ({"normalize": "False"}, "must be True or False"),
        ({"target_sum": "mean"}, "'median', 'max'"),
        ({"qc": (2, 0.5)}, "two rising multiples"),
        ({"max_count": 2.5}, "positive integer"),
        ({"min_cells": 1000}, "Fewer than two genes can be fitted"),
        ({"recipe": "seurat"}, "`recipe` must be one of"),
        ({"key_added": "a/b"}, "without slashes"),
    ],
)
def test_bad_arguments_change_nothing(study, options, message):
    before = snapshot(study)
    with pytest.raises(ValueError, match=message):
        bd.tl.bridge(study, PANEL, **options)
    assert_same(snapshot(study), before)


def test_other_objects_are_refused(cells):
    with pytest.raises(TypeError, match=r"scbdgm\.BRIDGE"):
        bd.tl.bridge(cells.to_df())
    with pytest.raises(ValueError, match="empty: 0 cells"):
        bd.tl.bridge(cells[:0])


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("stage", ["second group", "writing"])
def test_an_interruption_keeps_the_earlier_result(study, monkeypatch, error, stage):
    calls, slot = [], vars(ad.AnnData)["var"]

    def fail_on(call):
        calls.append(1)
        if len(calls) == call:
            raise error

    if stage == "second group":
        monkeypatch.setattr("scbdgm.tl._fit_networks.warn_of_fit", lambda *args: fail_on(2))
    else:
        monkeypatch.setattr(ad.AnnData, "var", slot.setter(lambda adata, var: (slot.fset(adata, var), fail_on(1))))
    before = snapshot(study)
    with pytest.raises(error):
        bd.tl.bridge(study, PANEL[:5], groupby="donor")
    assert_same(snapshot(study), before)


class TestLimits:
    @pytest.fixture(autouse=True)
    def _forbid_reading(self, monkeypatch):
        monkeypatch.setattr("scbdgm._input._chunks._load", lambda block: pytest.fail("read the counts"))

    def test_genes(self):
        adata = ad.AnnData(sparse.csr_matrix((30, 20_001)))
        with pytest.raises(ValueError, match=r"20,001 genes.* GB; the limit is 20,000 genes\. Choose fewer"):
            bd.tl.bridge(adata, adata.var_names)

    def test_levels(self, cells):
        with pytest.raises(ValueError, match=r"5,000; the limit is 4,095.*lower `max_count`"):
            bd.tl.bridge(cells, PANEL, max_count=5000)

    def test_memory(self, monkeypatch):
        monkeypatch.setattr("scbdgm.model._limits.available_bytes", lambda: 10**9)
        adata = ad.AnnData(sparse.csr_matrix((30, 15_000)))
        with pytest.raises(MemoryError, match=r"15,000 genes need about .* GB.*1\.0 GB are available\. Use fewer"):
            bd.tl.bridge(adata, adata.var_names)

    @pytest.mark.parametrize("options", [{"groupby": "guide"}, {"within": "guide"}], ids=["groups", "subsets"])
    def test_stored_networks(self, monkeypatch, options):
        monkeypatch.setattr("scbdgm.model._limits.available_bytes", lambda: 5 * 10**8)
        guides = np.append(np.arange(6000) % 60, np.arange(60, 70)).astype(str)  # the last ten are too small to fit
        adata = ad.AnnData(sparse.csr_matrix((len(guides), 1200)), obs={"guide": guides})
        with pytest.raises(MemoryError, match=r"1,200 genes in 60 networks need about 1\.0 GB.*fewer genes or groups"):
            bd.tl.bridge(adata, adata.var_names, n_jobs=1, **options)


def test_too_many_observed_levels(cells):
    with pytest.raises(ValueError, match="the limit is 4,095"):
        bd.tl.bridge(cells, target_sum=1e6, max_count="max")


def test_a_dispersion_for_poisson_is_pointed_out(cells):
    with pytest.warns(UserWarning, match="no effect with `family='poisson'`"):
        bd.tl.bridge(cells, PANEL, family="poisson", dispersion=2)


@pytest.mark.parametrize("name", ["normalize", "qc", "min_cells", "loss", "family", "tol"])
def test_none_is_refused_where_it_is_no_default(cells, name):
    with pytest.raises(ValueError, match=f"`{name}` must be"):
        bd.tl.bridge(cells, **{name: None})
