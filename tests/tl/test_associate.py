"""Any design, and designs as users really have them."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import sparse
from toy import assert_same, snapshot

import scbdgm as bd

pytestmark = pytest.mark.filterwarnings("ignore:Left out")
SETS = {
    "ageing": list(map(str, range(6))),
    "responding": list(map(str, range(6, 12))),
    "maturing": list(map(str, range(12, 18))),
}


def cohort(n_donors=24, n_cells=120):
    """One program rises with age, one with treatment in women alone, and one along a pseudotime."""
    rng = np.random.default_rng(0)
    donor = np.repeat(np.arange(n_donors), n_cells)
    obs = pd.DataFrame(
        {"donor": [f"d{number}" for number in donor], "age": rng.uniform(20, 80, n_donors).round(1)[donor]}
    )
    obs["sex"], obs["site"] = np.where(donor % 2, "f", "m"), np.array(["A", "B", "C"])[donor % 3]
    obs["treated"], obs["pseudo time"] = np.arange(len(obs)) % 2 == 0, rng.random(len(obs))
    shifts = np.column_stack([obs["age"] / 60, obs["treated"] & (obs["sex"] == "f"), obs["pseudo time"]]).astype(float)
    logs = shifts + rng.normal(0, 0.5, shifts.shape) + rng.normal(0, 0.1, (n_donors, 3))[donor]
    obs["total_counts"] = rng.poisson(5000, len(obs))
    return ad.AnnData(sparse.csr_matrix(rng.poisson(np.exp(logs).repeat(6, axis=1))), obs=obs.rename(index=str))


@pytest.fixture(scope="module")
def _fitted():
    adata = cohort()
    bd.tl.bridge(adata, sample_key="donor")
    return adata


@pytest.fixture
def fitted(_fitted):
    return _fitted.copy()


def activity(adata, **chosen):
    return bd.get.module_differences(adata, **chosen).query("test == 'activity'").set_index("module")


@pytest.mark.parametrize(
    ("term", "design", "changed"),
    [
        ("age", "~ age + sex + site", {"ageing"}),
        ("age", "~ cr(age, df=3)", {"ageing"}),
        ("np.log(age)", None, {"ageing"}),
        ("treated:sex", None, {"responding"}),
        ("sex:treated", "~ treated * sex + age", {"responding"}),
        ("pseudo time", None, {"maturing"}),
        ("bs(`pseudo time`, df=4)", None, {"maturing"}),
        ("`pseudo time`:sex", None, set()),
        ("site", "~ site + age + sex", set()),
    ],
)
def test_each_term_finds_its_own_program(fitted, term, design, changed):
    bd.tl.associate(fitted, term, design=design, gene_sets=SETS)
    assert set(activity(fitted, fdr=0.01).index) == changed
    assert bd.get.overview(fitted)["n_genes"].item() == 0


def test_a_trait_is_a_regression_across_donors_between_its_two_ends(fitted):
    bd.tl.associate(fitted, "age", design="~ age + sex", gene_sets={"ageing": SETS["ageing"]})
    donors = bd.get.donor_values(fitted).query("test == 'activity'")
    donors = donors.join(fitted.obs.groupby("donor")["sex"].first(), on="donor")
    expected, [row] = smf.ols("value ~ trait + sex", donors).fit(), activity(fitted).to_dict("records")
    span = np.ptp(fitted.obs["age"])
    assert (len(donors), activity(fitted).attrs["group"]) == (24, f"age {fitted.obs['age'].max():g}")
    assert row["delta"] == pytest.approx(span * expected.params["trait"], rel=1e-3)
    assert span * expected.bse["trait"] * 0.99 < row["se"] < span * expected.get_robustcov_results("HC3").bse[2] * 1.2
    assert np.polyfit(donors["trait"], donors["fitted"], 1)[0] == pytest.approx(expected.params["trait"], rel=0.02)


def test_two_labels_give_what_compare_gives():
    adata = cohort()
    bd.tl.bridge(adata, groupby="treated", sample_key="donor")
    bd.tl.compare(adata, True, False)
    bd.tl.associate(adata, "treated")
    for getter, columns in ((bd.get.module_differences, ["module", "test"]), (bd.get.ties, ["gene", "module"])):
        one, other = (table.set_index(columns)["z"].sort_index() for table in (getter(adata, True), getter(adata)))
        pd.testing.assert_series_equal(one, other, atol=1e-3)
    assert bd.get.differences(adata).attrs["group"] == "True"


def test_terms_are_kept_apart_and_survive_a_file(fitted, tmp_path):
    for term, design in (("age", "~ cr(age, df=3)"), ("treated:sex", None), ("age", None)):
        bd.tl.associate(fitted, term, design=design, gene_sets=SETS)
    fitted.write_h5ad(tmp_path / "tested.h5ad")
    saved = ad.read_h5ad(tmp_path / "tested.h5ad")
    assert bd.get.overview(saved)["term"].tolist() == ["age", "treated:sex"]
    assert (activity(saved).index[0], activity(saved, term="treated : sex").index[0]) == ("ageing", "responding")
    for getter in (bd.get.rewiring, bd.get.ties, bd.get.module_links, bd.get.donor_values, bd.get.differences):
        pd.testing.assert_frame_equal(getter(saved), getter(fitted))


def test_without_donors_a_pseudotime_speaks_of_these_cells(caplog):
    adata = cohort()
    bd.tl.bridge(adata)
    bd.tl.associate(adata, "pseudo time", gene_sets=SETS)
    assert "these 2,880 cells, and says nothing of a population" in caplog.text
    assert activity(adata)["z"]["maturing"] > 10


def test_the_groups_of_a_fit_do_not_hide_a_trend():
    adata = cohort()
    adata.obs["cluster"] = adata.obs["pseudo time"] + np.random.default_rng(0).normal(0, 0.2, adata.n_obs) > 0.5
    bd.tl.bridge(adata, groupby="cluster", sample_key="donor")
    bd.tl.associate(adata, "pseudo time", gene_sets=SETS)
    assert activity(adata)["delta"]["maturing"] == pytest.approx(0.95, abs=0.15)


@pytest.mark.parametrize("share_with_two_visits", [0.3, 1])
def test_the_age_at_two_visits_is_a_trait_of_donors(fitted, share_with_two_visits):
    returns = fitted.obs["donor"].str[1:].astype(int) < 24 * share_with_two_visits
    fitted.obs["age"] += 0.5 * (fitted.obs["treated"] & returns)
    bd.tl.associate(fitted, "age", gene_sets=SETS)
    assert activity(fitted).attrs["scope"] == "Donors are the unit: 24 donors."
    assert list(activity(fitted, fdr=0.01).index) == ["ageing"]


def test_by_cell_a_covariate_is_adjusted_for(fitted):
    bd.tl.associate(fitted, "treated", design="~ treated + `pseudo time` + sex", unit="cell", gene_sets=SETS)
    assert list(activity(fitted, fdr=0.01).index) == ["responding"]


def test_donors_without_a_value_are_named_and_left_out(fitted):
    fitted.obs.loc[fitted.obs["donor"] == "d3", "age"] = np.nan
    with pytest.warns(UserWarning, match=r"120 cells of d3: no value in obs\['age'\]"):
        bd.tl.associate(fitted, "age", gene_sets=SETS)
    assert bd.get.overview(fitted)["n_donors_group"].item() == 23


@pytest.mark.parametrize(
    ("term", "design", "message"),
    [
        ("height", None, "'height' is none"),
        ("age + sex", None, "must be one term"),
        ("age", "~ sex", "one of the terms of `design`: sex"),
        ("age", "y ~ age", "nothing before the ~"),
        ("age", "~ age + (1 | donor)", "Donors need no term"),
        ("age", "~ age + donor", "confounded with donor"),
        ("sex", "~ sex + ward", "confounded with ward"),
        ("age", "~ age + I(age**2)", "Join them in one term"),
        ("constant", None, "nothing to test"),
        ("empty", None, "No fitted cell is left"),
        ("log(zero)", None, "not finite"),
        ("years", None, r"not numeric but 2\d categories, as '90\+' is no number"),
    ],
)
@pytest.mark.filterwarnings("ignore:divide by zero")
def test_a_bad_design_is_refused_with_its_cause(fitted, term, design, message):
    obs = fitted.obs
    obs["ward"], obs["constant"], obs["empty"] = obs["sex"] + obs["site"], 1.5, np.nan
    obs["zero"], obs["years"] = obs["age"] - obs["age"].min(), obs["age"].astype(str).mask(obs["donor"] == "d0", "90+")
    before = snapshot(fitted)
    with pytest.raises(ValueError, match=message):
        bd.tl.associate(fitted, term, design=design)
    assert_same(snapshot(fitted), before)


class TestDonorsAsUsersHaveThem:
    def compared(self, adata, fit=None, **options):
        bd.tl.bridge(adata, **{"groupby": "condition", "sample_key": "donor", **(fit or {})})
        bd.tl.compare(adata, "disease", "control", **options)
        return bd.get.rewiring(adata).attrs["scope"]

    @pytest.mark.parametrize("labels", [["rep1", "rep2", "rep3"], ["1", "2", "3"]])
    def test_replicate_numbers_are_no_pairs_unless_the_user_says_so(self, labels, caplog):
        adata = bd.sim.changed_programs(60, 40, n_donors=3)
        adata.obs["mouse"] = np.array(labels)[adata.obs["donor"].cat.codes % 3]
        assert "3 against 3 donors, unpaired" in self.compared(adata, {"sample_key": "mouse"})
        assert "`paired=True`" in caplog.text
        assert "3 donors, paired" in self.compared(adata, {"sample_key": "mouse"}, paired=True)

    def test_pairing_can_be_refused_but_not_invented(self):
        assert "unpaired" in self.compared(bd.sim.changed_programs(60, 40, n_donors=3, paired=True), paired=False)
        with pytest.raises(ValueError, match="0 have several samples"):
            self.compared(bd.sim.changed_programs(60, 40, n_donors=3), paired=True)

    def test_a_batch_of_the_fit_reaches_the_test_or_is_warned_of(self):
        adata = bd.sim.changed_programs(60, 30, n_donors=6)
        adata.obs["batch"], adata.obs["ward"] = (adata.obs["donor"].cat.codes % 2).astype(str), adata.obs["condition"]
        assert self.compared(adata, {"covariates": "batch"}).endswith("Adjusted for batch.")
        with pytest.warns(UserWarning, match="not adjusted for ward, as the fit is. The condition is confounded"):
            assert "Adjusted" not in self.compared(adata, {"covariates": "ward"})

    def test_doublets_are_no_donor(self):
        adata = bd.sim.changed_programs(60, 40, n_donors=3)
        adata.obs["donor"] = adata.obs["donor"].astype(str).mask(np.arange(adata.n_obs) % 8 == 0, "Doublet")
        with pytest.warns(UserWarning, match="30 cells whose label names no donor: Doublet"):
            assert "3 against 3" in self.compared(adata)

    def test_several_samples_of_a_donor_are_no_donors(self):
        adata = bd.sim.changed_programs(60, 40, n_donors=3)
        adata.obs["library"] = adata.obs["donor"].astype(str) + np.resize(["a", "b"], adata.n_obs)
        with pytest.warns(UserWarning, match=r"12 labels of obs\['library'\].*from 6 of obs\['donor'\]"):
            self.compared(adata, {"sample_key": "library"})


def test_a_screen_shares_its_noise_so_that_three_replicates_find_a_hit():
    adata = cohort(36, 60)
    number = adata.obs["donor"].str[1:].astype(int)
    adata.obs["knockout"], adata.obs["replicate"] = "k" + (number // 3).astype(str), number % 3
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(0, 0.1, (36, 1))[number] - 0.6 * (number // 3 == 1).to_numpy()[:, None])
    adata.X = rng.poisson(2 * rates * rng.gamma(3, 1 / 3, (adata.n_obs, 1)), adata.shape)
    bd.tl.bridge(adata, groupby="knockout", sample_key="replicate")
    bd.tl.compare(adata, "k1", "k0", gene_sets={"all": adata.var_names})
    alone = activity(adata)["pval"].item()
    bd.tl.compare(adata, [f"k{one}" for one in range(1, 12)], "k0", gene_sets={"all": adata.var_names})
    assert activity(adata, fdr=0.01)["group"].tolist() == ["k1"]
    assert activity(adata, group="k1")["pval"].item() < alone / 10


def test_a_formula_sees_the_callers_own_names(fitted):
    cut = 50
    bd.tl.associate(fitted, "I(age > cut)", gene_sets=SETS)
    older = bd.get.donor_values(fitted).query("group == 'True'")["donor"]
    assert set(older) == set(fitted.obs["donor"][fitted.obs["age"] > cut])


def test_a_date_is_a_number_of_days_to_the_fit_too():
    adata, weights = cohort(6), []
    days = np.arange(adata.n_obs) % 7
    for values in (days + 0.5, pd.Timestamp("2021-03-01") + pd.to_timedelta(days, "D")):
        adata.obs["run"] = values
        bd.tl.bridge(adata, covariates="run")
        weights.append(adata.varp["bridge"].toarray())
    np.testing.assert_allclose(*weights, atol=1e-5)


def test_the_names_of_a_factors_labels_change_no_p_value(fitted):
    pvals = []
    for names in ("ABC", "ZAM"):
        fitted.obs["ward"] = fitted.obs["site"].map(dict(zip("ABC", names, strict=True)))
        bd.tl.associate(fitted, "ward:age", gene_sets=SETS)
        tables = [bd.get.module_differences(fitted), bd.get.module_links(fitted), bd.get.ties(fitted)]
        pvals.append(np.concatenate([np.sort(table["pval"]) for table in tables]))
    np.testing.assert_allclose(*pvals, rtol=1e-3)


@pytest.fixture(scope="module")
def tested():
    adata = cohort(12, 240)
    adata.obs["lineage"] = np.where(adata.obs["pseudo time"] > 0.75, "late", "early")
    bd.tl.bridge(adata, sample_key="donor", within="lineage")
    bd.tl.associate(adata, "pseudo time", gene_sets=SETS)
    return adata


class TestEachSubsetsOwnRange:
    def test_an_effect_runs_between_the_ends_of_its_own_cells(self, tested):
        overview, by_lineage = bd.get.overview(tested).set_index("within"), tested.obs.groupby("lineage")["pseudo time"]
        for side, ends in (("group", by_lineage.max()), ("reference", by_lineage.min())):
            np.testing.assert_allclose(overview[side][ends.index].str.split().str[-1].astype(float), ends, rtol=1e-5)
        found = activity(tested).loc["maturing"].set_index("within")
        # Over all of the pseudotime it is 0.95.
        np.testing.assert_allclose(found["delta"][["early", "late"]], [0.7, 0.25], atol=0.2)
        assert found["group"].to_dict() == overview["group"].to_dict()
        assert len(activity(tested, group=overview["group"]["late"]).loc["maturing"]) == 2

    def test_plots_and_the_report_take_the_subsets_for_one_test(self, tested, tmp_path):
        ax = bd.pl.overview(tested, show=False)
        assert {label.get_text() for label in ax.get_xticklabels()} == {"early", "late"}
        bd.io.write_report(tested, tmp_path / "report.html")
        assert (tmp_path / "report.html").stat().st_size > 10_000
