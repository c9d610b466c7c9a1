"""Groups and covariates."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from toy import AS_THEY_ARE, PANEL, assert_same_edges, fitted_edges

import scbdgm as bd

ODD = np.arange(480) % 2


@pytest.mark.parametrize(
    ("values", "first", "second"),
    [
        (ODD * 8 + 2, 2, 10),
        (ODD == 1, False, True),
        (ODD + 1.0, 1, 2.0),
        (np.where(ODD, 0.3, 0.1).astype(np.float32), 0.1, 0.3),
        (pd.array(ODD, "Int64"), 0, "1"),
        (pd.Categorical(np.where(ODD, "a", "z"), ["unused", "z", "a"]), "z", "a"),
    ],
)
def test_any_type_of_label(cells, study, values, first, second):
    cells.obs["group"] = values
    bd.tl.bridge(cells, PANEL, groupby="group", sample_key="donor")
    assert len(cells.varp) == 2
    assert_same_edges(bd.get.edges(cells, first), bd.get.edges(study, "ctrl"))
    assert_same_edges(bd.get.edges(cells, second), bd.get.edges(study, "stim"))


@pytest.mark.parametrize(("labels", "gap"), [([0.0, 1.0], np.nan), (["0", "1"], None), (["0", "1"], " ")])
def test_missing_labels_are_left_out_and_counted(cells, labels, gap):
    cells.obs["group"] = [gap] * 30 + labels * 225
    expected = fitted_edges(cells[30:].copy(), groupby="group")
    with pytest.warns(UserWarning, match=r"30 of 480 cells: no value in obs\['group'\]"):
        assert_same_edges(fitted_edges(cells, groupby="group"), expected)
    summary = bd.get.summary(cells)
    assert summary["group"].tolist() == ["0", "1"]
    assert summary["n_cells_ungrouped"].tolist() == [30, 30]
    assert (summary["n_cells"] + summary["n_cells_left_out"]).tolist() == [225, 225]


def test_tiny_groups_get_one_warning_and_no_network(cells):
    cells.obs["group"] = ["few"] * 5 + ["one"] + ["many"] * 474
    with pytest.warns(UserWarning, match=r"6 of 480 cells: .* fewer than 20 cells \('few', 'one'\)") as seen:
        bd.tl.bridge(cells, PANEL, groupby="group")
    assert len(seen) == 1
    assert bd.get.summary(cells)[["group", "n_cells_ungrouped"]].to_numpy().tolist() == [["many", 6]]
    with pytest.raises(ValueError, match="no network for the group 'few'"):
        bd.get.edges(cells, "few")


def test_a_group_emptied_by_missing_values_is_named(cells):
    cells.obs["dose"] = np.where(ODD, np.arange(480), np.nan)
    with pytest.warns(UserWarning, match="no value|No cell is left in these groups of 'condition': ctrl") as seen:
        bd.tl.bridge(cells, PANEL, groupby="condition", covariates="dose")
    assert len(seen) == 2


@pytest.mark.parametrize("values", [np.linspace(0, 1, 480), np.maximum(np.arange(480), 60)])
def test_a_measurement_is_no_grouping(cells, values):
    cells.obs["age"] = values
    with pytest.raises(ValueError, match=r"different values.*pandas\.qcut"):
        bd.tl.bridge(cells, PANEL, groupby="age")


def test_groups_share_one_scale(cells):
    cells.X = cells.X.toarray() * (1 + 3 * ODD[:, None] * (np.arange(12) % 11 == 0))
    bd.tl.bridge(cells, PANEL, groupby="condition")
    scale = ["bin_width", "max_count", "dispersion"]
    pd.testing.assert_frame_equal(bd.get.genes(cells, "ctrl")[scale], bd.get.genes(cells, "stim")[scale])
    assert set(bd.get.summary(cells)["target_sum"]) == {cells.obs.query("bridge_used")["bridge_library_size"].median()}


def test_empty_cells(cells, plain_edges):
    empty = cells[:3].copy()
    empty.X.data[:] = 0
    with pytest.warns(UserWarning, match="3 of 483 cells: no counts"):
        assert_same_edges(fitted_edges(ad.concat([cells, empty], index_unique="-")), plain_edges)


@pytest.mark.parametrize("kind", ["category", "text", "boolean", "number"])
def test_a_covariate_explains_its_edges_away(kind):
    rng = np.random.default_rng(0)
    types = np.arange(1000) % 2
    adata = ad.AnnData(rng.poisson(np.where(types[:, None] == np.arange(6) % 2, 2.0, 0.5)))
    text = np.where(types, "T", "B")
    adata.obs["type"] = {"category": pd.Categorical(text), "text": text, "boolean": types == 1, "number": types}[kind]
    bd.tl.bridge(adata, family="poisson", **AS_THEY_ARE)
    assert len(bd.get.edges(adata, fdr=0.05)) >= 10
    bd.tl.bridge(adata, family="poisson", covariates="type", **AS_THEY_ARE)
    assert bd.get.pairs(adata, fdr=0.05).empty


def test_covariates_are_those_of_the_estimator(cells):
    cells.obs["age"] = np.random.default_rng(0).normal(50, 10, 480)
    table = pd.get_dummies(cells.obs[["age", "donor"]], drop_first=True)
    model = bd.BRIDGE(max_count=5, inference=True).fit(np.minimum(cells.to_df()[PANEL], 5), covariates=table)
    edges = fitted_edges(cells, covariates=["age", "donor"], max_count=5, **AS_THEY_ARE)
    assert_same_edges(edges, model.edges_, 1e-3)


def test_redundant_covariates_change_nothing(cells):
    age = np.random.default_rng(0).normal(50, 10, 480)
    cells.obs = cells.obs.assign(age=age, months=12 * age + 3, site=cells.obs["donor"] == "d0", one=1, same="x")
    expected = fitted_edges(cells, groupby="condition", covariates=["age", "donor"])
    names = ["age", "donor", "months", "site", "one", "same", "condition", "age"]
    for form in (list, set, iter, pd.Index):
        assert_same_edges(fitted_edges(cells, groupby="condition", covariates=form(names)), expected, 1e-3)


@pytest.mark.parametrize(
    "values",
    [
        [np.nan, np.inf, *range(478)],
        pd.array([None, None, *range(478)], "Int64"),
        pd.array([None, None, *[True, False] * 239], "boolean"),
        [None, "", *"ab" * 239],
    ],
)
def test_cells_without_a_covariate_are_left_out(cells, values):
    cells.obs["extra"] = values
    expected = fitted_edges(cells[2:].copy(), covariates="extra")
    with pytest.warns(UserWarning, match=r"2 of 480 cells: no value in obs\['extra'\]"):
        assert_same_edges(fitted_edges(cells, covariates="extra"), expected)


def test_a_gene_fixed_by_a_covariate(cells):
    cells.obs["copy"] = np.minimum(cells.to_df()["Gene04"], 5)
    with pytest.warns(UserWarning, match="Gene04: constant, or fixed by the covariates"):
        bd.tl.bridge(cells, PANEL, covariates="copy", max_count=5, **AS_THEY_ARE)
    assert bd.get.genes(cells)["left_out"][4] == "fixed by the covariates"
    pairs = bd.get.pairs(cells)
    assert len(pairs) == 45
    both = bd.get.edges(cells).merge(pairs, on=["gene_a", "gene_b"])
    assert len(both) > 0
    np.testing.assert_array_equal(both["z_x"], both["z_y"])


def test_covariates_given_as_values_are_refused(cells):
    with pytest.raises(TypeError, match="names of `obs` columns"):
        bd.tl.bridge(cells, covariates=cells.obs[["donor"]])
