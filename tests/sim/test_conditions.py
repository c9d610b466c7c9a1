import anndata as ad
import numpy as np
import pandas as pd
import pytest

from scbdgm import sim


@pytest.fixture(scope="module")
def study():
    return sim.two_conditions()


def test_default_design_and_truth(study):
    assert study.shape == (6400, 40)
    assert study.obs.groupby(["condition", "donor"], observed=True).size().tolist() == [400] * 16
    assert study.obs["donor"].nunique() == 16
    control, disease, delta = (study.varp[f"true_{key}"].toarray() for key in ("control", "disease", "delta"))
    np.testing.assert_array_equal(control, sim.scenario_a(40).theta)
    np.testing.assert_allclose(disease - control, delta)
    assert sorted(delta[np.triu(delta) != 0]) == [-0.16] * 5 + [0.16] * 5


def test_donors_scatter_around_their_condition(study):
    table = study.uns["true_weights"]
    truth = {name: study.varp[f"true_{name}"].toarray() for name in ("control", "disease")}
    position = study.var_names.get_loc
    centre = [truth[row.condition][position(row.gene_a), position(row.gene_b)] for row in table.itertuples()]
    assert len(table) == 16 * 80
    assert (table["weight"] - centre).std() == pytest.approx(0.035, rel=0.1)


def test_rewiring_keeps_expression_away_from_the_bound(study):
    # Scenario A is symmetric about level 2.5.
    means = study.to_df().groupby(study.obs["condition"], observed=True).mean()
    np.testing.assert_allclose(means, 2.5, atol=0.25)


def test_each_sample_is_drawn_from_its_recorded_weight():
    base = sim.BDGM([[0, 0.5], [0.5, 0]], -0.25, max_count=1)
    adata = sim.two_conditions(n_cells=20_000, n_donors=2, n_changed=1, change=1, donor_spread=0.5, base=base)
    for row in adata.uns["true_weights"].itertuples():
        (n00, n01), (n10, n11) = pd.crosstab(*adata.X[adata.obs["donor"] == row.donor].T).to_numpy()
        # With two binary genes the weight is the log odds ratio.
        assert np.log(n00 * n11 / (n01 * n10)) == pytest.approx(row.weight, abs=0.1)


@pytest.mark.parametrize("spread", [0, 0.02])
def test_pairing_removes_donor_but_not_sample_variation(spread):
    adata = sim.two_conditions(20, 5, n_donors=4, paired=True, n_changed=0, sample_spread=spread)
    assert (pd.crosstab(adata.obs["condition"], adata.obs["donor"]) == 5).all(axis=None)
    control, disease = adata.uns["true_weights"]["weight"].to_numpy().reshape(2, -1)
    assert (disease - control).std() == pytest.approx(np.sqrt(2) * spread, rel=0.2)


def test_without_donors():
    adata = sim.two_conditions(6, 10, n_donors=None, n_changed=0)
    assert adata.obs.columns.tolist() == ["condition"]
    assert adata.n_obs == 20
    assert set(adata.uns["true_weights"]["weight"]) == {0.1}
    np.testing.assert_array_equal(adata.X, sim.two_conditions(6, 10, n_donors=None, n_changed=0).X)


def test_truth_survives_h5ad(study, tmp_path):
    study.write_h5ad(tmp_path / "study.h5ad")
    loaded = ad.read_h5ad(tmp_path / "study.h5ad")
    assert (loaded.varp["true_delta"] != study.varp["true_delta"]).nnz == 0
    assert loaded.uns["true_weights"].to_dict("list") == study.uns["true_weights"].to_dict("list")
    model = sim.BDGM(loaded.varp["true_control"], **loaded.uns["true_model"])
    np.testing.assert_array_equal(model.sample(5), sim.scenario_a(40).sample(5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_changed": 81}, "only 80 edges"),
        ({"paired": True, "n_donors": None}, "needs donors"),
        ({"n_donors": 0}, "n_donors"),
        ({"donor_spread": -1}, "donor_spread"),
        ({"change": np.nan}, "change"),
        ({"n_genes": 7, "base": sim.scenario_a(8)}, "has 8 genes"),
    ],
)
def test_invalid_options(options, message):
    with pytest.raises(ValueError, match=message):
        sim.two_conditions(**options)
