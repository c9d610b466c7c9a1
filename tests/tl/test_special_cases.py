"""The thresholds and special cases of the tests across samples, each on the case that goes wrong without it."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scbdgm as bd

pytestmark = pytest.mark.filterwarnings("ignore:Left out")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def cells_of(n_cells):
    """Donors with these numbers of cells, of whom the first half is sick."""
    donor = np.repeat(range(len(n_cells)), n_cells)
    obs = pd.DataFrame({"donor": donor, "sick": donor < len(n_cells) / 2, "depth": 5000})
    return obs.rename(index=str)


def programs(rng, n_cells, sizes):
    """Cells x genes: the factor that each gene follows."""
    return rng.normal(size=(n_cells, len(sizes))).repeat(sizes, axis=1)


def fit(counts, obs, genes=None, **options):
    adata = ad.AnnData(sparse.csr_matrix(counts), obs=obs)
    bd.tl.bridge(adata, genes, qc=False, library_size="depth", **{"groupby": "sick", "sample_key": "donor", **options})
    return adata


def compare(adata, **options):
    bd.tl.compare(adata, True, False, **options)
    return adata


def names(*bounds):
    return [str(gene) for gene in range(*bounds)]


def activity(adata):
    return bd.get.module_differences(adata).query("test == 'activity'").iloc[0]


def scope(adata):
    return bd.get.rewiring(adata).attrs["scope"]


class TestExpression:
    def test_small_samples_are_not_less_active(self, rng):
        obs = cells_of([12] * 10 + [120] * 10)
        counts = rng.negative_binomial(0.5, 0.1, (len(obs), 400))
        found = activity(compare(fit(counts, obs, names(10)), gene_sets={"all": names(400)}))
        assert found["delta"] == pytest.approx(0, abs=0.03)

    def test_a_covariate_of_cells_is_taken_out_of_the_effect_and_of_its_error(self, rng):
        obs = cells_of([100] * 8)
        obs["depth"] = 100_000  # so that the module takes no molecules from the genes that set the size factors
        obs["stress"] = rng.uniform(0, 2, len(obs)) + 0.4 * obs["sick"]
        counts = rng.poisson(1 + 4 * obs[["stress"]].to_numpy(), (len(obs), 20))
        plain, adjusted = (
            activity(compare(fit(counts, obs, covariates=covariates), unit="cell", gene_sets={"all": names(20)}))
            for covariates in (None, "stress")
        )
        assert plain["ci_low"] > 0
        assert adjusted["ci_low"] < 0 < adjusted["ci_high"]
        assert adjusted["se"] < plain["se"] / 2

    def test_among_thousands_of_rare_genes_none_is_switched_on_by_chance(self, rng):
        obs = cells_of([15] * 6)
        means = np.repeat([2, 0.03], [10, 3000])
        counts = rng.poisson(means, (len(obs), len(means)))
        genes = bd.get.rewiring(compare(fit(counts, obs, names(10)), gene_sets={"all": names(10)}))
        assert set(genes["expression"]) == {""}

    def test_a_gene_without_counts_in_one_group_has_the_fold_change_of_half_a_count(self, rng):
        obs = cells_of([50] * 6)
        counts = rng.poisson(2, (len(obs), 11))
        counts[~obs["sick"], 10] = 0
        genes = bd.get.rewiring(compare(fit(counts, obs, names(10)), gene_sets={"all": names(10)}))
        change = genes.set_index("gene")["expression_change"]["10"]
        assert change == pytest.approx(np.log2(counts[:, 10].sum() / 0.5), abs=0.01)

    def test_a_trend_that_is_fitted_below_zero_has_a_fold_change(self, rng):
        obs = cells_of([50] * 10)
        obs["age"] = 20.0 + 5 * obs["donor"]
        counts = rng.poisson(2, (len(obs), 10))
        counts[obs["age"] < 50, 0] = 0
        adata = fit(counts, obs, groupby=None)
        bd.tl.associate(adata, "age", gene_sets={"all": names(10)})
        assert 3 < bd.get.rewiring(adata).set_index("gene")["expression_change"]["0"] < 15

    def test_a_found_module_has_no_activity_where_few_of_its_genes_are_expressed(self, rng):
        obs = cells_of([200] * 6)
        obs["type"] = np.resize(["B", "T"], len(obs))
        factors = programs(rng, len(obs), [20, 8])
        counts = rng.poisson(2 * np.exp(0.7 * factors))
        counts[obs["type"] == "T", 4:20] = 0
        tests = bd.get.module_differences(compare(fit(counts, obs, within="type")), within="T")
        assert set(tests["gap"][tests["z"].isna()]) == {"only 4 of its 20 genes are detected here"}


class TestWhatIsSaidOfAFinding:
    def test_one_donor_carries_it_only_if_it_is_a_finding(self, rng):
        obs = cells_of([200] * 12)
        rates = np.full((len(obs), 30), 2.0)
        rates[obs["sick"], :10] *= 1.5
        rates[obs["donor"] == 0, :5] *= 3
        sets = {"uneven": names(5), "even": names(5, 10)}
        sets |= {f"flat {first}": names(first, first + 4) for first in range(10, 30, 4)}
        adata = compare(fit(rng.poisson(rates), obs), gene_sets=sets)
        tests = bd.get.module_differences(adata).query("test == 'activity'").set_index("module")
        assert tests["donor_share"].filter(like="flat").max() > 1 / 3
        assert tests["carried_by"][tests["carried_by"] != ""].to_dict() == {"uneven": "one donor"}

    def test_few_cells_carry_a_tie_that_they_alone_make(self, rng):
        obs = cells_of([100] * 8)
        counts = rng.poisson(np.exp(0.4 * programs(rng, len(obs), [6, 1])))
        counts[:400:50] = 60
        ties = bd.get.ties(compare(fit(counts, obs), unit="cell", gene_sets={"module": names(6)}))
        assert ties.set_index("gene")["carried_by"]["6"] == "few cells"

    def test_a_negative_tie_that_goes_is_no_gain(self, rng):
        obs = cells_of([200] * 8)
        factors = programs(rng, len(obs), [20, 20])
        factors[:, 0] = np.where(obs["sick"], rng.normal(size=len(obs)), -factors[:, 0])
        counts = rng.poisson(3 * np.exp(0.5 * factors))
        adata = compare(fit(counts, obs), gene_sets={"first": names(1, 20), "second": names(20, 40)})
        gene = bd.get.rewiring(adata).set_index("gene").loc["0"]
        assert gene["padj"] < 0.05
        assert gene["gained"] != "first"

    @pytest.mark.parametrize(
        "n_shuffled",
        [[400], [400, 400, 400, -400, -400], [400, 15, 15, 15, 15]],
        ids=["a lone module", "both ways", "all but one hardly"],
    )
    def test_ambient_rna_is_not_blamed_unless_many_modules_move_together(self, rng, recwarn, n_shuffled):
        """The groups are copies, but for a module's shuffled cells: of the sick or, if negative, of the others."""
        healthy = rng.poisson(3 * np.exp(0.5 * programs(rng, 600, [6] * len(n_shuffled))))
        sick, sets = healthy.copy(), {}
        for module, n_cells in enumerate(n_shuffled):
            first, last = 6 * module, 6 * module + 6
            part = (sick if n_cells > 0 else healthy)[: abs(n_cells), first:last]
            rng.permuted(part, axis=0, out=part)
            sets[f"module {module}"] = names(first, last)
        order = np.tile(rng.permutation(600), 2) + np.repeat([0, 600], 600)
        adata = compare(fit(np.vstack([sick, healthy])[order], cells_of([100] * 12)), gene_sets=sets)
        assert bd.get.overview(adata)["padj"].item() < 0.05
        assert not [warning for warning in recwarn if "Ambient" in str(warning.message)]

    def test_many_pairs_do_not_drown_a_coherence_in_the_test_of_the_network(self, rng):
        obs = cells_of([100] * 8)
        factors = programs(rng, len(obs), [20] + [1] * 20)
        factors[obs["sick"], :20] *= 0.65
        adata = compare(fit(rng.poisson(np.exp(0.5 * factors)), obs), gene_sets={"module": names(20)})
        coherence = bd.get.module_differences(adata).query("test == 'coherence'")["pval"].item()
        # Each of the four kinds of dependence has its share of the error rate.
        assert bd.get.overview(adata)["pval"].item() <= 4 * coherence < 0.05


class TestDesigns:
    def fit(self, rng, obs, **options):
        return fit(rng.poisson(2, (len(obs), 10)), obs, **options)

    def test_a_covariate_that_all_but_gives_the_groups_is_refused(self, rng):
        obs = cells_of([30] * 8)
        obs["dose"] = obs["sick"] + 0.01 * (obs["donor"] % 2)
        with pytest.raises(ValueError, match="confounded with dose"):
            compare(self.fit(rng, obs), covariates="dose")

    def test_one_degree_of_freedom_is_too_few(self, rng):
        obs = cells_of([30] * 3)
        obs["age"] = 20.5 + obs["donor"]
        with pytest.raises(ValueError, match="Too few donors to test"):
            bd.tl.associate(self.fit(rng, obs, groupby=None), "age")

    def test_a_donor_of_a_handful_of_cells_is_left_out(self, rng):
        with pytest.warns(UserWarning, match="Left out donors with fewer than 10 cells"):
            adata = compare(self.fit(rng, cells_of([5] + [30] * 7)))
        assert "3 against 4 donors" in scope(adata)

    def test_a_few_donors_in_both_groups_do_not_cost_all_the_others(self, rng):
        obs = cells_of([30] * 16)
        obs["donor"] = obs["donor"].replace({8: 0, 9: 1, 10: 2})
        assert "8 against 8 donors, unpaired" in scope(compare(self.fit(rng, obs)))

    @pytest.mark.parametrize("covariate", ["library", "phase"])
    def test_a_covariate_of_the_fit_that_is_no_batch_of_donors_stays_out_of_the_test(self, rng, recwarn, covariate):
        obs = cells_of([40] * 8)
        obs["library"] = "L" + obs["donor"].astype(str)
        obs["phase"] = rng.choice(["G1", "S"], len(obs))
        assert scope(compare(self.fit(rng, obs, covariates=covariate))).endswith("unpaired.")
        assert not [warning for warning in recwarn if "not adjusted" in str(warning.message)]

    def test_a_number_that_varies_in_few_donors_is_a_trait_of_all(self, rng):
        obs = cells_of([40] * 10)
        obs["dose"] = obs["donor"] + 10.0 * ((obs["donor"] < 2) & (np.arange(len(obs)) % 2 == 0))
        adata = self.fit(rng, obs, groupby=None)
        bd.tl.associate(adata, "dose", gene_sets={"all": names(10)})
        samples = bd.get.donor_values(adata).query("test == 'activity'")
        assert samples["n_cells"].tolist() == [40] * 10

    @pytest.mark.parametrize("n_cells", [240, 640])
    def test_bins_of_two_numbers_are_wide_enough_to_keep_most_cells(self, rng, n_cells):
        obs = cells_of([n_cells])
        obs["time"], obs["stress"] = rng.random((2, n_cells))
        adata = self.fit(rng, obs, groupby=None, sample_key=None)
        bd.tl.associate(adata, "time", design="~ time + stress", gene_sets={"all": names(10)})
        samples = bd.get.donor_values(adata).query("test == 'activity'")
        assert samples["n_cells"].sum() > 0.9 * n_cells
