"""The pooled network, the test of edges under any design, and the agreement."""

from dataclasses import replace

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scbdgm as bd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AS_THEY_ARE = {"qc": False, "normalize": False, "adjust_depth": False}
ENDS = ["gene_a", "gene_b"]


def pairs_of(table):
    return set(map(frozenset, table[ENDS].to_numpy()))


def pairs_in(adata, matrix):
    return {frozenset(adata.var_names[[*pair]]) for pair in zip(*matrix.nonzero(), strict=True)}


def compared(adata, group="disease", reference="control", **options):
    bd.tl.bridge(adata, groupby="condition", sample_key="donor", **AS_THEY_ARE)
    bd.tl.compare(adata, group, reference, **options)
    return adata


@pytest.fixture(scope="module")
def study():
    """Three edges triple, and three flip from 0.1 to -0.1, so that the pooled cells lack them."""
    return compared(bd.sim.two_conditions(24, 300, n_donors=6, n_changed=6, change=0.2, rng=100))


def test_changed_edges_are_found_with_those_that_only_the_groups_have(study):
    found = bd.get.differences(study, fdr=0.05)
    assert len(found) <= 7  # the FDR allows one other
    found = found.nsmallest(6, "pval")
    assert pairs_of(found) == pairs_in(study, study.varp["true_delta"])
    assert found["change"].value_counts()[["sign flipped", "stronger"]].tolist() == [3, 3]
    assert not found.query("change == 'sign flipped'")["is_pooled_edge"].all()
    assert found.eval("ci_low < delta_adjusted < ci_high").all()
    assert found["delta_adjusted"].abs().mean() == pytest.approx(0.2, abs=0.03)


def test_every_pair_has_a_row_with_each_groups_one_estimate(study):
    table = bd.get.differences(study)
    assert len(table) == 24 * 23 // 2
    edges = pairs_of(bd.get.edges(study)) | pairs_of(bd.get.edges(study, pooled=True))
    assert pairs_of(table[table["tested"]]) == edges
    assert table.loc[~table["tested"], ["z", "padj", "delta_adjusted"]].isna().all(axis=None)
    for side, group in (("group", "disease"), ("reference", "control")):
        both = table.merge(bd.get.pairs(study, group), on=ENDS)
        np.testing.assert_array_equal(both[f"estimate_{side}"], both["estimate"])
    np.testing.assert_allclose(table["delta"], table["estimate_group"] - table["estimate_reference"])
    findings = bd.get.findings(study).query("test == 'pair'")
    assert sorted(findings["value_group"]) == sorted(table.query("padj <= 0.05")["estimate_group"])


def test_a_pair_that_a_group_chose_pays_for_all_pairs(study):
    table = bd.get.differences(study).query("tested")
    n_pooled = table["is_pooled_edge"].sum()
    prices = 2 * np.where(table["is_pooled_edge"], n_pooled, 24 * 23 // 2 - n_pooled)
    costs = (table["pval"] * prices).to_numpy()
    by_hand = [min(other / np.sum(costs <= other) for other in costs[costs >= cost]) for cost in costs]
    np.testing.assert_allclose(table["padj"], np.clip(by_hand, table["pval"], 1))


def test_the_agreement_covers_the_truth(study):
    edges = bd.get.edges(study, pooled=True, fdr=0.05)
    ends = tuple(study.var_names.get_indexer(edges[end]) for end in ENDS)
    one, other = (study.varp[name].toarray()[ends] for name in ("true_disease", "true_control"))
    [found] = bd.get.overview(study).itertuples()
    assert found.agreement_low < one @ other / np.sqrt(one @ one * (other @ other)) < found.agreement_high < 1


def test_donors_have_their_own_weights(study):
    values = bd.get.donor_values(study).query("test == 'pair'")
    truth = study.uns["true_weights"].astype(str)
    truth = pd.concat([truth.assign(name=truth[a] + " ~ " + truth[b]) for a, b in (ENDS, ENDS[::-1])])
    both = values.merge(truth, on=["donor", "name"])
    errors = (both["value"] - both["weight"].astype(float)) / both["se"]
    assert len(both) > 500
    assert errors.std() == pytest.approx(1, abs=0.15)


def test_names_seeds_and_the_direction_decide_nothing(study):
    renamed = ad.AnnData(study.X[::-1], study.obs[::-1].astype(str), study.var[[]])
    renamed.obs["condition"] = renamed.obs["condition"].map({"disease": "a", "control": "z"})
    renamed.obs["donor"] = renamed.obs["donor"].map(lambda name: f"p{(7 * int(name[5:])) % 12}")
    compared(renamed, "z", "a", rng=5, match_depth=False)
    one, other = (bd.get.differences(adata).set_index(ENDS).sort_index() for adata in (study, renamed))
    np.testing.assert_allclose(one["z"], -other["z"], atol=0.01)
    agreements = [bd.get.overview(adata).filter(like="agreement") for adata in (study, renamed)]
    np.testing.assert_allclose(*agreements, atol=1e-3)


def test_one_donor_makes_no_changed_edge():
    base = bd.sim.scenario_a(12)
    adata = bd.sim.two_conditions(None, 200, n_donors=5, n_changed=0, base=base)
    odd = bd.sim.two_conditions(None, 200, n_donors=5, n_changed=6, change=0.5, base=base)
    is_odd = (adata.obs["donor"] == "donor9").to_numpy()
    adata.X[is_odd] = odd.X[is_odd]
    assert bd.get.differences(compared(adata), fdr=0.05).empty
    bd.tl.compare(adata, "disease", "control", unit="cell")
    assert len(bd.get.differences(adata, fdr=0.05))


def test_an_edge_that_grows_with_a_trait_is_found():
    base, donors = bd.sim.scenario_a(12), []
    means = base.sample(5000).mean(axis=0)
    for age in range(12):
        shift = np.zeros((12, 12))
        shift[0, 6] = shift[6, 0] = 0.025 * age
        model = replace(base, theta=base.theta + shift, alpha=base.alpha - shift @ means)
        obs = pd.DataFrame({"donor": f"d{age}", "age": 20.5 + 5 * age}, [f"{age}_{cell}" for cell in range(250)])
        donors.append(ad.AnnData(model.sample(250, rng=age), obs))
    adata = ad.concat(donors)
    bd.tl.bridge(adata, sample_key="donor", **AS_THEY_ARE)
    bd.tl.associate(adata, "age")
    [found] = bd.get.differences(adata, fdr=0.05).itertuples()
    assert ({found.gene_a, found.gene_b}, found.change) == ({"0", "6"}, "gained")
    assert found.ci_low < 0.275 < found.ci_high
    assert len(bd.get.differences(adata)) == 66
    assert bd.get.overview(adata)["agreement"].isna().all()
    assert "Adjusted difference" in bd.pl.donors(adata, "6 ~ 0", show=False).get_title()
    assert "age" in bd.pl.volcano(adata, show=False).get_title()


def test_the_pooled_network_gives_each_group_its_own_means():
    rng, is_second = np.random.default_rng(0), np.arange(2000) >= 1000
    rates = np.where(is_second[:, None], 2.0, 0.5) * np.ones(10)
    rates[:, :2] *= rng.gamma(2, 0.5, (2000, 1))
    obs = pd.DataFrame({"condition": np.where(is_second, "b", "a")}, np.arange(2000).astype(str))
    adata = ad.AnnData(rng.poisson(rates), obs)
    bd.tl.bridge(adata, groupby="condition", **AS_THEY_ARE)
    pooled = bd.get.edges(adata, pooled=True, fdr=0.05)
    assert pairs_of(pooled) == {frozenset("01")}
    assert pooled["z"].item() > bd.get.edges(adata)["z"].max()
    assert list(pooled) == list(bd.get.edges(adata, "a"))


def test_one_network_is_its_own_pooled_one():
    adata = bd.sim.two_conditions(10, 200, n_donors=None)
    bd.tl.bridge(adata, **AS_THEY_ARE)
    pd.testing.assert_frame_equal(bd.get.edges(adata, pooled=True), bd.get.edges(adata))


def test_the_pooled_network_and_the_agreement_survive_a_save(study, tmp_path):
    study.write_h5ad(tmp_path / "study.h5ad")
    again = ad.read_h5ad(tmp_path / "study.h5ad")
    for table in (lambda one: bd.get.edges(one, pooled=True), bd.get.overview, bd.get.differences):
        pd.testing.assert_frame_equal(table(again), table(study))


def test_where_there_is_no_pooled_network_the_error_says_why(study):
    with pytest.raises(ValueError, match="network of all groups"):
        bd.get.edges(study, "control", pooled=True)
    adata = bd.sim.changed_programs(60, 30, n_donors=3)
    bd.tl.bridge(adata, adata.var_names[:12], groupby="condition", sample_key="donor", recipe="paper", lam=0.1)
    with pytest.raises(ValueError, match="binned on its own scale"):
        bd.pl.network(adata, pooled=True)
    bd.tl.associate(adata, "condition")
    assert not bd.get.differences(adata)["tested"].any()
