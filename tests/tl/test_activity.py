"""A change of activity is the cell type's own: not one of composition, of ambient RNA, or of a few cells."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scbdgm as bd
from scbdgm._results import StudyView, other_cells_note
from scbdgm._samples._size_factors import steady_weights

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N_GENES, N_CELLS = 200, 1200
GENES = np.array([f"g{number}" for number in range(N_GENES)])
# Twenty genes each. The other genes are alike in both types.
SETS = {name: list(GENES[20 * number :][:20]) for number, name in enumerate(["T", "M", "more in M", "own", "shared"])}


def of(name):
    return np.isin(GENES, SETS[name])


def rates_of_two_types():
    """Return cells x genes, in which each set is a program, and `obs`. Each donor has cells on both sides."""
    rng, cell = np.random.default_rng(0), np.arange(2 * N_CELLS)
    obs = pd.DataFrame(
        {
            "type": np.where(cell < N_CELLS, "T", "M"),
            "donor": (cell % 6).astype(str),
            "side": np.where(cell // 6 % 2, "a", "b"),
        },
        cell.astype(str),
    )
    rates = np.full((2 * N_CELLS, N_GENES), 2.0)
    for name in SETS:
        rates[:, of(name)] *= rng.gamma(8, 1 / 8, (2 * N_CELLS, 1))
    is_t = (obs["type"] == "T").to_numpy()[:, None]
    rates *= np.where(of("T"), np.where(is_t, 4, 0.1), 1) * np.where(of("M"), np.where(is_t, 0.1, 4), 1)
    rates *= np.where(of("more in M"), np.where(is_t, 0.5, 3), 1)
    return rates, obs


def altered(obs):
    return ((obs["side"] == "a") & (obs["type"] == "T")).to_numpy()


def compared(rates, obs, **fit):
    adata = ad.AnnData(np.random.default_rng(1).poisson(rates).astype(np.float32), obs, pd.DataFrame(index=GENES))
    bd.tl.bridge(adata, GENES[:100:4], groupby="side", sample_key="donor", **({"within": "type"} | fit))
    bd.tl.compare(adata, "a", "b", gene_sets=SETS)
    return adata


def results(adata, test="activity"):
    table = bd.get.module_differences(adata).query("test == @test")
    return (table.query("within == 'T'") if "within" in table else table).set_index("module")


def marks(adata, test="activity"):
    return results(adata, test).query("padj <= 0.05")["technical"].to_dict()


@pytest.fixture(scope="module")
def with_ambient():
    """In one side's T cells a tenth is ambient RNA, and a program of their own rises by half."""
    rates, obs = rates_of_two_types()
    rows, soup = altered(obs), rates.mean(axis=0) / rates.mean(axis=0).sum()
    rates[np.ix_(rows, of("own"))] *= 1.5
    rates[rows] = 0.9 * rates[rows] + 0.1 * rates[rows].sum(axis=1, keepdims=True) * soup
    with pytest.warns(UserWarning, match="share of ambient RNA or doublets differs within 'T'"):
        return compared(rates, obs)


def test_the_ambient_share_is_recovered_and_what_it_explains_is_marked(with_ambient):
    overview = bd.get.overview(with_ambient).set_index("within").eval("ambient_group - ambient_reference")
    assert overview.to_dict() == pytest.approx({"T": 0.1, "M": 0}, abs=0.012)
    assert marks(with_ambient) == {"own": "", "T": "ambient RNA", "more in M": "ambient RNA", "M": "other cells"}


def test_the_modules_of_other_cells_are_a_family_apart(with_ambient):
    table = bd.get.module_differences(with_ambient).query("test == 'activity'")
    is_apart = table["technical"] == "other cells"
    assert sorted(table[is_apart][["within", "module"]].to_numpy().tolist()) == [["M", "T"], ["T", "M"]]
    for family in (table[is_apart], table[~is_apart]):
        np.testing.assert_allclose(family["padj"], stats.false_discovery_control(family["pval"]))


def test_findings_of_other_cells_come_last_and_lead_nothing(with_ambient, tmp_path):
    findings = bd.get.findings(with_ambient)
    assert findings["technical"].isin(["other cells", "ambient RNA"]).is_monotonic_increasing
    cards = [
        text.get_text()
        for text in bd.pl.compare(with_ambient, within="T", show=False).findobj(lambda one: one.get_gid() == "module")
    ]
    assert set(cards) == {"own"}
    with_ambient.write_h5ad(tmp_path / "study.h5ad")
    saved = StudyView.open(ad.read_h5ad(tmp_path / "study.h5ad"), "bridge").comparisons()
    assert "1 finding in the modules of other cells, and 2 that ambient RNA explains" in other_cells_note(saved)


def test_coherence_that_rises_with_other_cells_molecules_is_marked_only_in_their_modules():
    rates, obs = rates_of_two_types()
    rows, rng = altered(obs), np.random.default_rng(2)
    rates[rows] = 0.97 * rates[rows] + 0.03 * rates.mean(axis=0)
    for name in ("more in M", "T"):
        rates[np.ix_(rows, of(name))] *= rng.gamma(3, 1 / 3, (rows.sum(), 1))
    found = results(compared(rates, obs), "coherence").loc[["more in M", "T"]]
    assert (found["value_group"] > found["value_reference"] + 0.1).all()
    assert found["technical"].tolist() == ["ambient RNA", ""]


def test_ambient_rna_that_dilutes_coherence_is_marked():
    rates, obs = rates_of_two_types()
    rows = altered(obs)
    rates[:, of("own")] *= np.random.default_rng(2).gamma(2, 1 / 2, (len(rates), 1))
    rates[rows] = 0.65 * rates[rows] + 0.35 * rates.mean(axis=0)
    assert marks(compared(rates, obs), "coherence")["own"] == "ambient RNA"


def test_a_type_that_switches_on_anothers_program_is_found_unmarked():
    rates, obs = rates_of_two_types()
    rates[np.ix_(altered(obs), of("M"))] *= 15
    assert marks(compared(rates, obs))["M"] == ""


def test_one_type_cannot_be_checked_and_one_program_lowers_no_other():
    rates, obs = rates_of_two_types()
    rates[np.ix_(altered(obs), of("own"))] *= 4
    adata = compared(rates[:N_CELLS], obs[:N_CELLS], within=None)
    assert marks(adata) == {"own": ""}
    changes = bd.get.rewiring(adata).set_index("gene")["expression_change"]
    assert changes[changes.index.isin(SETS["own"])].mean() == pytest.approx(2, abs=0.05)
    assert changes[~changes.index.isin(SETS["own"])].mean() == pytest.approx(0, abs=0.05)
    assert bd.get.overview(adata)["ambient_group"].isna().all()
    assert "could not be checked" in other_cells_note(StudyView.open(adata, "bridge").comparisons())


def test_types_that_are_alike_cannot_tell_ambient_rna():
    rates, obs = rates_of_two_types()
    adata = compared(np.vstack([rates[:N_CELLS]] * 2), obs)
    assert bd.get.overview(adata)["ambient_group"].isna().all()


def test_a_panel_that_all_changes_is_measured_against_the_other_molecules():
    rates, obs = rates_of_two_types()
    rates, obs = rates[:N_CELLS] * np.where(altered(obs)[:N_CELLS, None], 2, 1), obs[:N_CELLS]
    adata = compared(rates, obs.assign(total_counts=20_000 + rates.sum(axis=1).round()), within=None)
    assert bd.get.rewiring(adata)["expression_change"].mean() == pytest.approx(1, abs=0.05)


def test_the_users_own_size_factors_stay():
    rates, obs = rates_of_two_types()
    rates, obs = rates[:N_CELLS] * np.where(altered(obs)[:N_CELLS, None], 2, 1), obs[:N_CELLS]
    sizes = np.random.default_rng(0).uniform(0.99, 1.01, N_CELLS)
    adata = compared(rates, obs.assign(size_factor=sizes), within=None, library_size="size_factor")
    assert bd.get.rewiring(adata)["expression_change"].mean() == pytest.approx(1, abs=0.05)


def test_a_change_in_a_few_cells_is_told_from_one_in_all():
    rates, obs = rates_of_two_types()
    rows = altered(obs)
    rates[np.ix_(np.flatnonzero(rows)[::49], of("shared"))] *= 15
    rates[np.ix_(rows, of("own"))] *= 1.2
    carriers = results(compared(rates, obs))["carried_by"]
    assert (carriers["shared"], carriers["own"]) == ("few cells", "")


@pytest.mark.parametrize("molecules", [300, 30_000])
def test_size_factors_are_unbiased_in_small_samples_too(molecules):
    rng, is_treated = np.random.default_rng(0), np.arange(400) % 2 == 0
    rates = rng.lognormal(0, 1, 500) * np.where(is_treated[:, None] & (np.arange(500) < 50), 6, 1)
    sizes = np.where(np.arange(400) < 200, molecules, 30_000)
    counts = rng.poisson(rates / rates[1].sum() * sizes[:, None])
    totals = counts.sum(axis=1)
    shares = np.column_stack([counts, np.zeros(400)]) / totals[:, None]
    found = (shares @ steady_weights(shares, totals) * totals / sizes).reshape(2, 100, 2).mean(axis=1)
    assert np.ptp(found) < 0.04 * found.mean()
