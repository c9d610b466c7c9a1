"""The next design on the same samples reads no cell again, and no value outlives what it came from."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scbdgm as bd
from scbdgm.tl import _kept_values, _subset_test

SETS = {"first": [f"gene{number}" for number in range(12)], "second": [f"gene{number}" for number in range(20, 30)]}


@pytest.fixture(scope="module")
def _compared():
    adata = bd.sim.changed_programs(60, 80, n_donors=5)
    donor = adata.obs["donor"].cat.codes.to_numpy()
    adata.obs["age"], adata.obs["type"] = 20.5 + 7 * donor % 31, np.resize(["a", "b"], adata.n_obs)
    adata.obs["score"] = np.random.default_rng(0).integers(3, size=adata.n_obs)
    genes = list(adata.var_names[:50])
    bd.tl.bridge(adata, genes, groupby="condition", sample_key="donor", within="type", covariates="score")
    bd.tl.compare(adata, "disease", "control")
    return adata


@pytest.fixture
def compared(_compared):
    return _compared.copy()


@pytest.fixture
def measured(monkeypatch):
    """Lists the subsets whose cells were read."""
    subsets, measure = [], _subset_test.SubsetTest._measure

    def noted(self, cells, subset, *others):
        subsets.append(subset.within)
        return measure(self, cells, subset, *others)

    monkeypatch.setattr(_subset_test.SubsetTest, "_measure", noted)
    return subsets


def assert_as_if_measured_anew(adata, test):
    fresh = adata.copy()
    del fresh.uns["bridge"]["kept_values"]
    test(fresh)
    for getter in (bd.get.module_differences, bd.get.rewiring, bd.get.ties, bd.get.donor_values, bd.get.overview):
        one, other = (
            getter(own).sort_values(list(getter(own).select_dtypes(exclude="number"))) for own in (adata, fresh)
        )
        pd.testing.assert_frame_equal(*(own.reset_index(drop=True) for own in (one, other)), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "test",
    [
        lambda adata: bd.tl.compare(adata, "control", "disease", covariates="age"),
        lambda adata: bd.tl.associate(adata, "age", design="~ age + condition"),
    ],
)
def test_another_design_takes_the_kept_values(compared, measured, test):
    test(compared)
    assert measured == []
    assert_as_if_measured_anew(compared, test)
    assert measured == ["a", "b"]


@pytest.mark.parametrize("backed", [None, "r"])
def test_they_survive_a_file(compared, measured, tmp_path, backed):
    compared.write_h5ad(tmp_path / "compared.h5ad")
    saved = ad.read_h5ad(tmp_path / "compared.h5ad", backed=backed)
    for adata in (compared, saved):
        bd.tl.associate(adata, "age")
    assert measured == []
    pd.testing.assert_frame_equal(bd.get.rewiring(saved), bd.get.rewiring(compared))


def test_the_order_of_cells_is_no_change(compared, measured):
    bd.tl.associate(compared[::-1].copy(), "age")
    assert measured == []


def with_a_count_moved(adata):
    """Neither a total nor a fitted gene changes."""
    counts = sparse.lil_matrix(adata.X)
    cell = np.flatnonzero(np.ravel(counts[:, 55].toarray() > 0) & adata.obs["bridge_used"])[0]
    counts[cell, 55] -= 1
    counts[cell, 56] += 1
    adata.X = counts.tocsr()


def with_two_cells_traded(adata):
    one, other = (np.flatnonzero(adata.obs["donor"] == donor)[0] for donor in adata.obs["donor"].unique()[:2])
    adata.obs.iloc[[one, other], adata.obs.columns.get_loc("donor")] = adata.obs["donor"].to_numpy()[[other, one]]


def with_another_covariate(adata):
    adata.obs["score"] = adata.obs["score"] ** 2


def with_numbers_as_labels(adata):
    adata.obs["score"] = adata.obs["score"].astype("category")


def with_a_part_lost(adata):
    for number in "01":
        del adata.uns["bridge"]["kept_values"][number]["float32"]


def with_genes_renamed(adata):
    adata.var_names = [*adata.var_names[:-2], *adata.var_names[:-3:-1]]


@pytest.mark.filterwarnings("ignore:.*changed since the fit")
@pytest.mark.parametrize(
    "change",
    [
        with_a_count_moved,
        with_two_cells_traded,
        with_another_covariate,
        with_numbers_as_labels,
        with_a_part_lost,
        with_genes_renamed,
    ],
)
def test_any_change_of_the_cells_voids_them(compared, measured, change):
    change(compared)
    bd.tl.compare(compared, "disease", "control")
    assert measured == ["a", "b"]


def test_other_gene_sets_or_weights_void_them(compared, measured):
    weighted = pd.DataFrame({"source": "first", "target": SETS["first"], "weight": np.arange(12) + 1.0})
    for n_measured, sets in [(2, SETS), (2, SETS), (4, weighted), (6, weighted.assign(weight=1.0)), (8, None)]:
        bd.tl.compare(compared, "disease", "control", gene_sets=sets)
        assert len(measured) == n_measured


@pytest.mark.filterwarnings("ignore:Left out")
def test_only_a_subset_with_other_samples_is_measured_again(compared, measured):
    compared.obs.loc[(compared.obs["type"] == "b") & (compared.obs["age"] > 45), "age"] = np.nan
    bd.tl.associate(compared, "age")
    assert measured == ["b"]


def test_a_new_fit_drops_them(compared):
    bd.tl.bridge(compared, groupby="condition", sample_key="donor")
    assert "kept_values" not in compared.uns["bridge"]


def test_a_warning_of_the_measuring_is_given_each_time(compared):
    fewer = compared[:, :-1].copy()
    for _ in range(2):
        with pytest.warns(UserWarning, match="told the cells' state"):
            bd.tl.compare(fewer, "disease", "control")


def test_too_many_are_not_kept(compared, measured, monkeypatch):
    monkeypatch.setattr(_kept_values, "MOST_BYTES", 1000)
    for _ in range(2):
        bd.tl.compare(compared, "disease", "control", gene_sets=SETS)
    assert measured == ["a", "b"] * 2
