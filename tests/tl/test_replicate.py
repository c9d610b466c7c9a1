"""A discovery in a second cohort, as that cohort comes."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toy import assert_same, snapshot

import scbdgm as bd
from scbdgm._samples._verdicts import judge
from scbdgm.cli import main
from scbdgm.tl._replicate_networks import _is_safely_found, agreement_of_cohorts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLES = ("findings", "edges", "modules", "networks")


def cohort(seed, n_donors=6):
    adata = bd.sim.changed_programs(60, 60, n_donors=n_donors, rng=seed)
    adata.obs["type"] = "T"
    adata.obs["age"] = np.where(adata.obs["condition"] == "disease", 60.5, 30.5) + adata.obs["donor"].cat.codes % 3
    return adata


@pytest.fixture(scope="module")
def discovery():
    adata = cohort(0)
    bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="type")
    bd.tl.compare(adata, "disease", "control")
    return adata


@pytest.fixture(scope="module")
def second(discovery):
    return bd.tl.replicate(cohort(1), discovery, copy=True)


def assert_same_tables(one, other):
    for of in TABLES:
        tables = [bd.get.replication(adata, of).drop(columns="matched", errors="ignore") for adata in (one, other)]
        pd.testing.assert_frame_equal(*tables, atol=0.05, rtol=0.2)


def test_what_is_true_replicates(discovery, second):
    findings = bd.get.replication(second)
    assert findings["feature"].tolist() == bd.get.findings(discovery)["feature"].tolist()
    assert (findings["verdict"] == "replicated").mean() > 0.7
    assert findings.eval("ci_low < delta < ci_high").all()
    np.testing.assert_allclose(findings["padj"], stats.false_discovery_control(findings["pval"]))
    edges = bd.get.replication(second, "edges")
    assert len(edges) == len(bd.get.edges(discovery, pooled=True, fdr=0.05))
    assert (edges["estimate"] * edges["estimate_discovery"] > 0).mean() > 0.8
    assert edges["verdict"].value_counts()["replicated"] >= 10
    assert set(bd.get.replication(second, "modules")["verdict"]) == {"replicated"}
    assert bd.get.replication(second, "networks")["agreement_high"].item() > 0.85


def test_its_tests_are_those_of_a_comparison(discovery, second):
    own = cohort(1)
    bd.tl.bridge(own, groupby="condition", sample_key="donor", within="type")
    bd.tl.compare(own, "disease", "control", gene_sets=bd.get.membership(discovery))
    both = bd.get.replication(second).merge(bd.get.findings(own, fdr=None), on=["test", "feature"])
    both = both.query("test != 'gene'")
    assert len(both) > 1
    np.testing.assert_allclose(both["delta_x"], both["delta_y"], atol=1e-3)
    np.testing.assert_allclose(both["pval_x"], both["pval_y"] / 2, rtol=0.05)


def test_swapped_groups_are_opposite_and_shuffled_genes_replicate_nothing(discovery):
    adata = cohort(1)
    bd.tl.replicate(adata, discovery, labels={"disease": "control", "control": "disease"})
    assert bd.get.replication(adata).query("test == 'activity'")["verdict"][0] == "opposite"
    adata = cohort(1)
    adata.X = np.random.default_rng(0).permuted(adata.X.toarray(), axis=0)
    adata.obs["total_counts"] = 5000 + adata.X.sum(axis=1)
    bd.tl.replicate(adata, discovery)
    assert set(bd.get.replication(adata, "modules")["verdict"]) == {"not replicated"}
    for of in ("findings", "edges"):
        assert "replicated" not in set(bd.get.replication(adata, of)["verdict"])


def test_not_replicated_needs_the_power_to_have_seen_it():
    columns = [5, -5, 0, 0, np.nan], [1] * 5, [30] * 5, [1, 1, 10, 1, 10]
    verdicts = judge(*map(pd.Series, columns), 0.05)["verdict"]
    assert list(verdicts) == ["replicated", "opposite", "not replicated", "undecided", "undecided"]


@pytest.mark.parametrize(("noise_of_wiring", "tolerance"), [(0, 0.01), (2, 0.03)])
def test_the_luck_of_a_discovery_does_not_pass_for_disagreement(noise_of_wiring, tolerance):
    rng = np.random.default_rng(0)
    true = rng.normal(0, 2, 20_000) + noise_of_wiring * rng.normal(size=(2, 20_000))
    first, later = true + rng.normal(size=true.shape)
    edges = pd.DataFrame({"estimate_discovery": first, "estimate": later, "se_discovery": 1.0, "se": 1.0})
    edges = edges[first > 2.5]
    one, other = true[:, edges.index[_is_safely_found(edges)]]
    expected = one @ other / np.sqrt((one @ one) * (other @ other))
    assert agreement_of_cohorts(edges)["agreement"] == pytest.approx(expected, abs=tolerance)


def test_other_names_and_a_discovery_without_counts_change_nothing(discovery, second, tmp_path):
    ad.AnnData(obs=discovery.obs, var=discovery.var, uns=discovery.uns).write_h5ad(tmp_path / "discovery.h5ad")
    adata = cohort(1)
    adata.var = pd.DataFrame({"symbol": adata.var_names}, [f"ENSG{number:05}" for number in range(adata.n_vars)])
    obs = {"status": adata.obs["condition"].map({"disease": "ill", "control": "well"}), "patient": adata.obs["donor"]}
    adata.obs = adata.obs[["total_counts"]].assign(**obs, kind="T cell")
    adata.write_h5ad(tmp_path / "second.h5ad")
    adata = ad.read_h5ad(tmp_path / "second.h5ad", backed="r")
    labels = {"disease": "ill", "control": "well", "T": "T cell"}
    columns = {"groupby": "status", "sample_key": "patient", "within": "kind"}
    bd.tl.replicate(adata, ad.read_h5ad(tmp_path / "discovery.h5ad"), labels=labels, **columns)
    assert_same_tables(adata, second)


def test_it_survives_a_save_and_a_cluster(discovery, second, tmp_path):
    second.write_h5ad(tmp_path / "second.h5ad")
    assert_same_tables(ad.read_h5ad(tmp_path / "second.h5ad"), second)
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert_same_tables(bd.tl.replicate(cohort(1), discovery, client=client, copy=True), second)


def test_two_controls_give_effects_but_no_verdict_and_missing_genes_are_named(discovery):
    adata = cohort(1)
    adata = adata[adata.obs["donor"].cat.codes >= 4, 1:].copy()
    with pytest.warns(UserWarning, match="4 of 4 findings have no test"):
        bd.tl.replicate(adata, discovery)
    findings = bd.get.replication(adata)
    assert set(findings["verdict"]) == {"undecided"}
    assert findings["same_direction"].mean() > 0.8
    assert findings["note"][0].startswith("Too few donors")
    assert "this cohort has 59; it lacks gene0" in findings.attrs["notes"][0]


def test_edges_and_modules_need_no_groups_or_donors(discovery):
    adata = cohort(1)
    adata.obs = adata.obs[["total_counts"]]
    with pytest.warns(UserWarning, match="no column 'condition'"):
        bd.tl.replicate(adata, discovery)
    assert bd.get.replication(adata)["delta"].isna().all()
    assert set(bd.get.replication(adata, "modules")["verdict"]) == {"replicated"}
    assert bd.get.replication(adata, "networks")["unit"].item() == "cell"


def test_a_trend_is_given_over_the_discoverys_range():
    first, adata = cohort(0), cohort(1)
    bd.tl.bridge(first, sample_key="donor")
    first.obs["sex"] = np.where(first.obs["donor"].cat.codes % 2, "F", "M")
    bd.tl.associate(first, "age", design="~ age + sex")
    adata.obs["age"] = adata.obs["age"].mask(adata.obs["age"] > 50, adata.obs["age"] + 30)
    bd.tl.replicate(adata, first)
    finding = bd.get.replication(adata).query("test == 'activity'").iloc[0]
    assert finding["verdict"] == "replicated"
    assert finding["delta"] == pytest.approx(finding["delta_discovery"] / 2, rel=0.3)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda adata: setattr(adata, "var_names", "x" + adata.var_names), {}, "none of the discovery's genes"),
        (lambda adata: setattr(adata, "obs", adata.obs.assign(type="B")), {}, "Map them with `labels`"),
        (lambda adata: None, {"labels": {"ill": "disease"}}, "it has no ill"),
        (lambda adata: None, {"groupby": "nope"}, "nope"),
    ],
)
def test_what_cannot_be_matched_is_refused(discovery, change, options, message):
    adata = cohort(1)
    change(adata)
    before = snapshot(adata)
    with pytest.raises(ValueError, match=message):
        bd.tl.replicate(adata, discovery, **options)
    assert_same(snapshot(adata), before)


def test_the_plot_has_each_measured_value(second):
    figure = bd.pl.replication(second, show=False)
    for panel, (of, column) in zip(
        figure.axes, {"findings": "delta", "edges": "estimate", "modules": "coherence"}.items(), strict=True
    ):
        [points] = panel.findobj(lambda artist: artist.get_gid() == "values")
        expected = bd.get.replication(second, of)[[f"{column}_discovery", column]].dropna()
        assert sorted(points.get_offsets().tolist()) == sorted(expected.to_numpy().tolist())


def test_the_command_writes_the_tables_and_the_report(discovery, second, tmp_path, capsys):
    discovery.write_h5ad(tmp_path / "result.h5ad")
    adata = cohort(1)
    adata.obs["type"] = "T cell"
    adata.write_h5ad(tmp_path / "second.h5ad")
    words = ["replicate", tmp_path / "second.h5ad", "--discovery", tmp_path / "result.h5ad", "-o", tmp_path / "out"]
    assert main([*map(str, words), "--map", "T=T cell"]) == 0
    assert "The wiring agrees at" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "out" / "replication_findings.csv")
    assert written["verdict"].tolist() == bd.get.replication(second)["verdict"].tolist()
    assert (tmp_path / "out" / "replication.png").exists()
    assert written["feature"][0] in (tmp_path / "out" / "report.html").read_text().split('id="replication"')[1]
    assert main([*map(str, words), "--n-genes", "5"]) == 2


def test_another_studys_modules_are_scored_without_a_fit(discovery):
    adata, members = cohort(1), bd.get.membership(discovery)
    bd.tl.score_modules(adata, modules=members)
    totals = adata.obs["total_counts"]
    logged = np.log1p(adata.to_df().mul(totals.median() / totals, axis=0))
    for module, own in members.groupby("source", observed=True):
        expected = np.average(logged[own["target"]], axis=1, weights=own["weight"])
        np.testing.assert_allclose(adata.obs[module], expected, atol=1e-5)
    bd.tl.bridge(adata, n_genes=10)
    assert "bridge_modules" in adata.obsm
