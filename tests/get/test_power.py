"""What could have been found, and what a larger study would find."""

import numpy as np
import pytest
from scipy import stats

import scbdgm as bd
from scbdgm._samples._power import detectable, thresholds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def compared(n_cells=60, n_donors=5, **options):
    adata = bd.sim.changed_programs(60, n_cells, n_donors=n_donors)
    bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    bd.tl.compare(adata, "disease", "control", **options)
    return adata


@pytest.fixture(scope="module")
def pilot():
    return compared()


@pytest.fixture(scope="module")
def null():
    adata = bd.sim.changed_programs(60, 40, n_donors=8)
    adata = adata[adata.obs["condition"] == "control"].copy()
    adata.obs["condition"] = np.where(adata.obs["donor"].cat.codes % 2, "a", "b")
    bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    bd.tl.compare(adata, "a", "b")
    assert bd.get.findings(adata).empty
    return adata


@pytest.mark.parametrize(("threshold", "df"), [(0.05, 10), (1e-3, 30), (1e-5, 100)])
def test_a_t_test_finds_the_detectable_effect_four_times_in_five(threshold, df):
    [effect] = detectable(np.array([2.0]), np.array([threshold]), np.array([df]))
    assert stats.nct.sf(stats.t.isf(threshold / 2, df), df, effect / 2) == pytest.approx(0.8, abs=0.025)


def test_a_test_at_its_threshold_would_just_be_found():
    pval = np.array([1e-9, 1e-8, 0.6, 0.7, 0.9])
    threshold = thresholds(stats.false_discovery_control(pval), 0.05)
    for feature in range(5):
        changed = np.where(np.arange(5) == feature, threshold, pval)
        assert stats.false_discovery_control(changed)[feature] == pytest.approx(0.05)


def test_every_table_of_tests_has_it_and_power_starts_from_it(pilot):
    for getter in (bd.get.findings, bd.get.module_differences, bd.get.module_links, bd.get.ties, bd.get.differences):
        table = getter(pilot).dropna(subset="z")
        assert (table["detectable"] > 2 * table["se"]).all()
    tests = bd.get.findings(pilot, fdr=None).merge(bd.get.power(pilot), on=["test", "feature"])
    np.testing.assert_allclose(tests["detectable_x"], tests["detectable_y"], rtol=1e-5)
    genes = bd.get.rewiring(pilot).set_index("gene")["detectable"].dropna()
    np.testing.assert_allclose(tests.query("test == 'gene'").set_index("feature")["detectable_y"][genes.index], genes)


@pytest.mark.parametrize("size", [{"n_donors": 15}, {"n_cells": 240}])
def test_it_predicts_the_errors_of_a_larger_study(pilot, size):
    predicted = bd.get.power(pilot, **size).groupby("test")["se"].median()
    real = bd.get.power(compared(**size)).groupby("test")["se"].median()
    assert (predicted / real)[["gene", "coherence", "pair"]].between(0.7, 1.4).all()
    assert (predicted < bd.get.power(pilot).groupby("test")["se"].median()).all()


def test_more_cells_do_not_help_where_donors_differ(pilot):
    now, more_cells, more_donors = (
        bd.get.power(pilot, **size).query("test == 'activity'")["se"].median()
        for size in ({}, {"n_cells": 60_000}, {"n_donors": 500})
    )
    assert more_donors == pytest.approx(now / 10, rel=0.01)
    assert more_cells > 0.3 * now


def test_bad_sizes_are_refused(pilot):
    with pytest.raises(ValueError, match="needs 3 in each group"):
        bd.get.power(pilot, n_donors=2)
    with pytest.raises(ValueError, match="cannot tell how donors vary"):
        bd.get.power(compared(unit="cell"), n_donors=10)


def test_the_plot_draws_the_tables_medians(pilot):
    more_donors, more_cells = bd.pl.power(pilot, show=False).axes[0].lines
    for line, size in ((more_donors, {"n_donors": 10}), (more_cells, {"n_cells": 120})):
        expected = bd.get.power(pilot, **size).query("test == 'activity'")["detectable"].median()
        assert dict(line.get_xydata())[2] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("draw", [bd.pl.overview, bd.pl.rewiring, bd.pl.volcano, bd.pl.differences, bd.pl.compare])
def test_where_nothing_is_found_a_plot_says_what_would_have_been(null, draw):
    [caption] = draw(null, show=False).figure.findobj(lambda artist: artist.get_gid() == "caption")
    assert "would typically have been found four times in five" in caption.get_text().replace("\n", " ")


def test_an_overview_without_a_finding_shows_its_effects(null):
    dots = bd.pl.overview(null, show=False).findobj(lambda artist: artist.get_gid() == "effects")
    assert sum(len(one.get_offsets()) for one in dots) == bd.get.module_differences(null)["z"].count()
