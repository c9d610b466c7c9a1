import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scbdgm as bd

AS_THEY_ARE = {"qc": False, "normalize": False, "adjust_depth": False}


def fitted(adata, **options):
    bd.tl.bridge(adata, **{"groupby": "condition", "sample_key": "donor", **AS_THEY_ARE, **options})
    return adata


@pytest.fixture(scope="module")
def simulated():
    return bd.sim.two_conditions(12, 150, n_donors=4, n_changed=3)


@pytest.fixture
def adata(simulated):
    return simulated.copy()


@pytest.mark.parametrize("paired", [False, True])
def test_changed_edges_are_found_by_donor(paired):
    adata = fitted(bd.sim.two_conditions(paired=paired))
    bd.tl.compare(adata, "disease", "control")
    found = bd.get.differences(adata, fdr=0.05)
    ends = [adata.var_names.get_indexer(found[end]) for end in ("gene_a", "gene_b")]
    truth = adata.varp["true_delta"].toarray()[*ends]
    real = truth != 0
    assert real.sum() >= 8
    assert np.sum(~real) <= 1
    np.testing.assert_allclose(found["delta"][real], truth[real], atol=0.07)
    assert set(found["change"][truth > 0]) == {"stronger"}
    assert set(found["change"][truth < 0]) <= {"sign flipped", "lost"}
    assert found.attrs["scope"].endswith(", paired." if paired else ", unpaired.")
    assert bd.get.rewiring(adata)["n_changed"].sum() == 2 * len(found)


def test_spread_between_donors_fools_only_the_test_by_cell():
    adata = fitted(bd.sim.two_conditions(n_changed=0, donor_spread=0.05))
    bd.tl.compare(adata, "disease", "control", unit="cell")
    assert "says nothing of a population" in bd.get.differences(adata).attrs["scope"]
    bd.tl.compare(adata, "disease", "control")
    assert len(bd.get.differences(adata, fdr=0.05)) == 0
    assert len(bd.get.differences(adata, fdr=0.05, unit="cell")) > 3


def test_without_donors_the_scope_is_announced(adata, caplog):
    bd.tl.compare(fitted(adata, sample_key=None), "disease", "control")
    assert "says nothing of a population" in caplog.text


def test_expression_shift_is_the_larger_fold_change_of_the_two_genes(adata):
    bd.tl.compare(fitted(adata), "disease", "control")
    means = adata.to_df().groupby(adata.obs["condition"], observed=True).mean()
    folds = np.abs(np.log2(means.loc["disease"] / means.loc["control"]))
    table = bd.get.differences(adata)
    np.testing.assert_allclose(
        table["expression_shift"], np.maximum(*(folds[table[end]].to_numpy() for end in ("gene_a", "gene_b")))
    )


def test_swapping_the_groups_flips_the_sign_and_keeps_the_first_comparison(adata):
    bd.tl.compare(fitted(adata), "disease", "control")
    bd.tl.compare(adata, "control", "disease")
    forward, back = bd.get.differences(adata, "disease"), bd.get.differences(adata)
    np.testing.assert_allclose(forward["z"], -back["z"], atol=1e-6)
    np.testing.assert_allclose(forward["estimate_group"], back["estimate_reference"])


def test_two_of_three_groups_compare_after_saving_logging_and_shuffling(adata, tmp_path):
    adata.obs["condition"] = np.arange(adata.n_obs) % 3
    expected = bd.get.differences(bd.tl.compare(fitted(adata), 2, 0, copy=True))
    adata.layers["counts"], adata.X = adata.X, np.log1p(adata.X)
    adata[np.random.default_rng(0).permutation(adata.n_obs), ::-1].copy().write_h5ad(tmp_path / "fit.h5ad")
    loaded = ad.read_h5ad(tmp_path / "fit.h5ad")
    bd.tl.compare(loaded, "2", "0")
    by_pair = [
        table.set_index(["gene_a", "gene_b"])["z"].sort_index() for table in (bd.get.differences(loaded), expected)
    ]
    pd.testing.assert_series_equal(*by_pair, atol=0.01)


def test_a_gene_silent_in_one_group_is_untestable(adata):
    counts = sparse.csr_matrix(adata.X).toarray()
    counts[adata.obs["condition"] == "disease", 3] = 0
    adata.X = counts
    with pytest.warns(UserWarning, match="gene3"):
        fitted(adata)
    with pytest.warns(UserWarning, match="untestable, not rewired: gene3"):
        bd.tl.compare(adata, "disease", "control")
    row = bd.get.rewiring(adata).set_index("gene").loc["gene3"]
    assert (row["untestable"], row["n_tested"]) == ("never detected in disease", 0)
    assert len(bd.get.differences(adata)) == 11 * 10 / 2


def test_unequal_depth_is_not_rewiring():
    rng = np.random.default_rng(0)
    depth = rng.lognormal(0, 0.2, 12_000) * np.repeat([1, 1 / 5], 6000)
    programme = np.exp(rng.normal(0, 0.7, (12_000, 5))).repeat(2, axis=1)
    obs = {"side": np.repeat(["deep", "shallow"], 6000), "size": 3000 * depth}
    adata = ad.AnnData(rng.poisson(2 * depth[:, None] * programme), obs=obs)
    bd.tl.bridge(adata, groupby="side", library_size="size")
    bd.tl.compare(adata, "deep", "shallow")
    assert len(bd.get.differences(adata, fdr=0.05)) == 0


def test_pairing_follows_the_labels():
    adata = bd.sim.two_conditions(12, 100, n_donors=5, n_changed=3, paired=True)
    lone = adata.obs["donor"].iloc[0]
    adata = fitted(adata[(adata.obs["donor"] != lone) | (adata.obs["condition"] == "control")].copy())
    with pytest.warns(UserWarning, match=f"only one group: {lone}"):
        bd.tl.compare(adata, "disease", "control")
    assert "4 donors, paired" in bd.get.differences(adata).attrs["scope"]


def test_too_few_donors_are_explained():
    adata = fitted(bd.sim.two_conditions(12, 100, n_donors=2, n_changed=3))
    with pytest.raises(ValueError, match=r"Too few donors.*needs 3 in each.*unit='cell'"):
        bd.tl.compare(adata, "disease", "control")
    assert "comparisons" not in adata.uns["bridge"]


def test_groups_preprocessed_apart_are_explained(adata):
    adata.obs["size"] = np.where(adata.obs["condition"] == "disease", 2000, 1000)
    bd.tl.bridge(adata, groupby="condition", library_size="size", recipe="paper", lam=0.05)
    with pytest.raises(ValueError, match=r"cannot be compared.*scaled to 2,000 and 1,000"):
        bd.tl.compare(adata, "disease", "control")


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"groupby": None}, {}, "with `groupby`"),
        ({}, {"group": "sick"}, "no network for the group 'sick'"),
        ({}, {"group": "control"}, "two different groups"),
        ({"sample_key": None}, {"unit": "donor"}, "with `sample_key`"),
        ({}, {"key": "other"}, "Pass `key` as one of: bridge"),
    ],
)
def test_impossible_requests_are_explained(adata, options, arguments, message):
    with pytest.raises(ValueError, match=message):
        bd.tl.compare(fitted(adata, **options), **{"group": "disease", "reference": "control", **arguments})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda adata: adata[10:].copy(), "was fitted on 600 cells and now has 590"),
        (lambda adata: adata[:, 1:].copy(), "no longer in `var`: gene0"),
        (lambda adata: ad.AnnData(adata.X * 2, adata.obs, adata.var, adata.uns), "changed since the fit"),
        (lambda adata: ad.AnnData(adata.X, adata.obs.drop(columns="donor"), adata.var, adata.uns), "`obs`: donor"),
    ],
)
def test_data_changed_since_the_fit_is_noticed(adata, change, message):
    with pytest.raises(ValueError, match=message):
        bd.tl.compare(change(fitted(adata)), "disease", "control")


@pytest.mark.filterwarnings("ignore:Left out|.*untestable")
def test_real_cells_differ_by_stimulation_but_not_at_random(data_dir):
    adata = ad.read_h5ad(data_dir / "counts" / "kang2018_ifnb.h5ad")
    genes = adata.var_names[np.argsort(np.ravel(adata.X.sum(axis=0)))[-80:]]
    adata.obs["half"] = np.random.default_rng(0).integers(2, size=adata.n_obs)
    bd.tl.bridge(adata, genes, groupby="half", mask_obs=adata.obs["condition"] == "ctrl")
    bd.tl.compare(adata, 0, 1)
    assert len(bd.get.differences(adata, fdr=0.05)) == 0
    bd.tl.bridge(adata, genes, groupby="condition")
    bd.tl.compare(adata, "stim", "ctrl")
    assert len(bd.get.differences(adata, fdr=0.05)) > 0
