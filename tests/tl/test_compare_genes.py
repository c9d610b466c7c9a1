"""The tests of the whole network, of modules and of genes."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from toy import assert_same, snapshot

import scbdgm as bd

pytestmark = pytest.mark.filterwarnings("ignore:Left out")


def fitted(adata, **options):
    bd.tl.bridge(adata, **{"groupby": "condition", "sample_key": "donor", **options})
    return adata


def programs(adata):
    return {name: list(genes.index) for name, genes in adata.var.groupby("program", observed=True)}


@pytest.fixture(scope="module")
def _compared():
    adata = fitted(bd.sim.changed_programs(70, 200))
    bd.tl.compare(adata, "disease", "control")
    return adata


@pytest.fixture
def compared(_compared):
    return _compared.copy()


def test_each_planted_change_is_found_by_its_own_test(compared):
    genes = bd.get.rewiring(compared).dropna(subset="z")
    rewired = compared.var["rewired"][genes["gene"][genes["padj"] <= 0.05]]
    assert rewired.sum() >= 15
    assert np.sum(~rewired) <= 3
    assert genes["z"].abs().dropna().is_monotonic_decreasing

    changed = bd.get.module_differences(compared, fdr=0.01)
    changed["program"] = compared.var["program"][changed["module"].str.split("_").str[0]].to_numpy()
    signs = changed.set_index(["program", "test"])["delta"].map(np.sign).to_dict()
    assert signs.pop(("loses genes", "coherence"), -1) == -1
    assert signs == {("less coherent", "coherence"): -1, ("more active", "activity"): 1}

    [row] = bd.get.overview(compared).to_dict("records")
    assert row["pval"] == row["padj"] < 1e-6
    assert (row["n_donors_group"], row["n_cells_reference"], row["n_genes"]) == (8, 1600, len(rewired))
    np.testing.assert_allclose(genes["padj"], stats.false_discovery_control(genes["pval"]))


def test_donors_values_are_those_that_were_tested(compared):
    values = bd.get.donor_values(compared)
    assert values.groupby("test")["donor"].nunique().to_dict() == dict.fromkeys(
        ["activity", "coherence", "coupling", "expression", "link", "lost", "pair"], 16
    )
    means = values.query("test == 'coupling'").pivot_table("value", "name", "group")
    genes = bd.get.rewiring(compared).set_index("gene").dropna(subset="z")
    # The test weights donors by their information, which is about equal here.
    np.testing.assert_allclose(means["disease"][genes.index], genes["coupling_group"], atol=0.02)
    sizes = compared.obs["total_counts"] / compared.obs["total_counts"].median()
    totals, depths = (table.groupby(compared.obs["donor"], observed=True).sum() for table in (compared.to_df(), sizes))
    levels = np.log2(1 + totals.div(depths, axis=0))
    expression = values.query("test == 'expression'").pivot_table("value", "donor", "name")
    np.testing.assert_allclose(expression.loc[levels.index, levels.columns], levels, atol=0.03)


@pytest.mark.parametrize("as_table", [False, True])
def test_gene_sets_replace_the_modules(compared, as_table):
    sets = programs(compared) | {"CD4/CD8": ["gene60", "gene61", "gene62", "absent"], "tiny": ["gene0", "absent"]}
    table = pd.DataFrame([(name, gene) for name, genes in sets.items() for gene in genes], columns=["source", "target"])
    with pytest.warns(UserWarning, match="Left out 1 gene set .*: tiny"):
        bd.tl.compare(compared, "disease", "control", gene_sets=table if as_table else sets)
    tests = bd.get.module_differences(compared).set_index(["module", "test"])
    assert tests["n_genes"]["CD4/CD8"].tolist() == [3, 3]
    assert set(tests.index[tests["padj"] < 0.01]) == {
        ("less coherent", "coherence"),
        ("loses genes", "coherence"),
        ("more active", "activity"),
    }


@pytest.mark.parametrize("unit", ["cell", "donor"])
def test_a_change_in_expression_alone_is_no_rewiring(unit):
    adata, rng = bd.sim.changed_programs(60, 500, n_donors=4), np.random.default_rng(0)
    adata = adata[adata.obs["condition"] == "control"].copy()
    lower = rng.random(adata.n_obs) < 0.5
    adata.obs["condition"] = np.where(lower, "lower", "same")
    shares = np.where(np.arange(60) < 20, 0.2, 1) * np.where(np.arange(60) == 59, 0.02, 1)
    adata.X = sparse.csr_matrix(rng.binomial(adata.X.toarray(), np.where(lower[:, None], shares, 1)))
    bd.tl.compare(fitted(adata), "lower", "same", unit=unit)
    [row] = bd.get.overview(adata).to_dict("records")
    assert (row["n_coherence"], row["n_genes"], row["n_pairs"]) == (0, 0, 0)
    assert row["n_activity"] >= 1
    genes = bd.get.rewiring(adata).set_index("gene")
    assert genes["expression"][genes["expression"] != ""].to_dict() == {"gene59": "switched off"}
    assert np.isnan(genes["z"]["gene59"])
    assert genes["expression_change"]["gene3"] == pytest.approx(np.log2(0.2), abs=0.3)


@pytest.mark.parametrize("unit", ["cell", "donor"])
def test_at_unequal_depth_swapping_flips_signs_and_order_does_not_matter(unit):
    adata, rng = bd.sim.changed_programs(60, 40, n_donors=4), np.random.default_rng(0)
    shares = np.where(adata.obs["condition"] == "disease", 0.5, 1)
    adata.X = rng.binomial(adata.X.toarray(), shares[:, None])
    adata.obs["total_counts"] = np.rint(adata.obs["total_counts"] * shares)
    fitted(adata)

    def all_z(data, *groups):
        bd.tl.compare(data, *groups, unit=unit)
        tables = bd.get.differences(data), bd.get.rewiring(data), bd.get.module_differences(data)
        return np.concatenate([table.sort_values(list(table.columns[:2]))["z"] for table in tables])

    forward = all_z(adata, "disease", "control")
    np.testing.assert_allclose(all_z(adata, "control", "disease"), -forward, atol=2e-3)
    np.testing.assert_allclose(all_z(adata[rng.permutation(320)].copy(), "disease", "control"), forward, atol=2e-3)


def test_edges_that_only_the_deeper_group_has_are_found():
    rng, deep = np.random.default_rng(0), np.arange(3000) % 2 == 0
    factors = rng.normal(size=(3000, 15)).repeat(2, axis=1)
    strength = np.where(deep[:, None], np.linspace(0.3, 0.9, 15).repeat(2), 0)
    rates = np.exp(0.8 * (strength * factors + np.sqrt(1 - strength**2) * rng.normal(size=(3000, 30))))
    size = np.where(deep, 3, 1)
    adata = ad.AnnData(rng.poisson(size[:, None] * rates), obs={"deep": deep, "total": 5000 * size})
    bd.tl.bridge(adata, groupby="deep", library_size="total")
    bd.tl.compare(adata, True, False, unit="cell")
    found = bd.get.differences(adata, fdr=0.05)[["gene_a", "gene_b"]].astype(int) // 2
    assert np.sum(found["gene_a"] == found["gene_b"]) >= max(6, len(found) - 1)


class TestDonorCovariates:
    @pytest.fixture(scope="class")
    def _batched(self):
        """The simulated disease is a batch, which is more common among cases than among controls."""
        adata = bd.sim.changed_programs(60, 60, n_donors=12)
        number = adata.obs["donor"].cat.codes.to_numpy()
        adata.obs["batch"] = adata.obs["condition"]
        adata.obs["condition"] = np.where((number >= 12) ^ (number % 12 < 2), "case", "healthy")
        adata.obs["age"], adata.obs["ward"] = 30.5 + number * 7 % 24, adata.obs["condition"] + (number % 2).astype(str)
        return fitted(adata)

    @pytest.fixture
    def batched(self, _batched):
        return _batched.copy()

    def test_they_remove_what_they_explain(self, batched):
        bd.tl.compare(batched, "case", "healthy")
        assert bd.get.overview(batched)[["n_modules", "n_genes"]].to_numpy().sum() >= 2
        bd.tl.compare(batched, "case", "healthy", covariates=["batch", "age"])
        assert bd.get.overview(batched)[["n_modules", "n_genes"]].to_numpy().sum() == 0
        assert bd.get.rewiring(batched).attrs["scope"].endswith("Adjusted for batch, age.")

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"covariates": ["age", "ward"]}, "confounded with ward"),
            ({"covariates": "donor"}, "confounded with donor"),
            ({"covariates": "age", "unit": "cell"}, "need the test by donor"),
            ({"covariates": "height"}, "'height' is none"),
            ({"gene_sets": {"mouse": ["Isg15", "Mx1", "Oas1"]}}, "No gene set has 3"),
        ],
    )
    def test_refusals_change_nothing(self, batched, options, message):
        before = snapshot(batched)
        with pytest.raises(ValueError, match=message):
            bd.tl.compare(batched, "case", "healthy", **options)
        assert_same(snapshot(batched), before)

    def test_a_missing_value_names_its_donor(self, batched):
        batched.obs.loc[batched.obs["donor"] == "donor3", "age"] = np.nan
        with pytest.raises(ValueError, match="no value for cells of the donors donor3"):
            bd.tl.compare(batched, "case", "healthy", covariates="age")


def test_several_groups_share_their_modules_and_their_error_rate():
    adata = bd.sim.changed_programs(60, 120, n_donors=4)
    is_control = (adata.obs["condition"] == "control").to_numpy()
    adata.obs["condition"] = np.where(is_control, np.where(np.arange(960) % 2, "control", "sham"), "disease")
    adata.obs.loc[adata.obs_names[:25], "condition"] = "one donor"
    with pytest.warns(UserWarning, match="Not compared: 'one donor'"):
        bd.tl.compare(fitted(adata), ["disease", "sham", "one donor"], "control")
    overview = bd.get.overview(adata).set_index("group")
    assert overview["padj"]["disease"] < 0.01 < overview["padj"]["sham"]
    assert overview["skipped"]["one donor"].startswith("Too few donors")
    modules, genes = bd.get.module_differences(adata), bd.get.rewiring(adata).dropna(subset="z")
    assert modules.groupby("module")["group"].nunique().eq(2).all()
    np.testing.assert_allclose(genes["padj"], stats.false_discovery_control(genes["pval"]))
    assert bd.get.rewiring(adata, "sham")["padj"].dropna().tolist() == genes.query("group == 'sham'")["padj"].tolist()
    with pytest.raises(ValueError, match=r"'one donor' was not compared.*Too few donors"):
        bd.get.rewiring(adata, "one donor")
