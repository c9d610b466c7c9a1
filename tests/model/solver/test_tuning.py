import numpy as np
import paper_formulas as paper
import pytest

import scbdgm as bd


@pytest.fixture(scope="module")
def counts():
    return bd.sim.scenario_a(20).sample(500)


@pytest.mark.parametrize("loss", list(paper.LOSSES))
def test_curve_equals_refitting_each_fold_by_hand(counts, loss):
    folds, lams = np.arange(500) % 5, [0.2, 0.05, 0.02, 0.002]
    options = {"dispersion": 1, "max_count": 5, "loss": loss}
    by_fold = np.empty((5, 4))
    for fold in range(5):
        held_out = counts[folds == fold]
        for index, fit in enumerate(bd.BRIDGE(**options).path(counts[folds != fold], lams)):
            by_fold[fold, index] = paper.LOSSES[loss](fit.alpha_ + held_out @ fit.coef_.T, held_out, 1, 5).mean()
    by_fold += loss == "score_matching"
    fit = bd.BRIDGE(**options, lam="cv", cv=folds, cv_lams=lams).fit(counts)
    np.testing.assert_allclose(fit.cv_results_["loss"], by_fold.mean(axis=0), atol=5e-5)
    np.testing.assert_allclose(fit.cv_results_["se"], by_fold.std(axis=0, ddof=1) / np.sqrt(5), atol=5e-5)
    assert fit.lam_ == lams[by_fold.mean(axis=0).argmin()]
    assert (fit.coef_ != bd.BRIDGE(**options, lam=fit.lam_).fit(counts).coef_).nnz == 0


def test_one_standard_error_rule_takes_the_largest_penalty_within_it(counts):
    fit = bd.BRIDGE(lam="cv", cv_rule="1se").fit(counts)
    curve = fit.cv_results_
    best, chosen = curve["loss"].idxmin(), curve.index[curve["lam"] == fit.lam_][0]
    assert chosen < best
    assert curve["loss"][chosen] <= curve["loss"][best] + curve["se"][best] < curve["loss"][chosen - 1]


def test_folds_follow_the_seed(counts):
    first, again, other = (bd.BRIDGE(lam="cv", rng=seed).fit(counts).cv_results_ for seed in (0, 0, 1))
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(("lams", "end"), [([0.1, 0.08], "small"), ([0.002, 0.0001], "large")])
def test_a_minimum_at_the_end_of_the_grid_is_reported(counts, lams, end):
    with pytest.warns(UserWarning, match=f"lowest at the {end} end"):
        bd.BRIDGE(lam="cv", cv_lams=lams).fit(counts)


def test_the_automatic_grid_goes_on_while_the_loss_falls():
    curve = bd.BRIDGE(lam="cv").fit(bd.sim.scenario_a(7).sample(3000)).cv_results_
    assert len(curve) > 24
    assert curve["loss"].idxmin() < len(curve) - 1


@pytest.mark.parametrize("loss", list(paper.LOSSES))
def test_a_gene_constant_within_a_fold_does_no_harm(counts, loss):
    once = np.column_stack([counts, np.arange(500) == 7])
    plain = bd.BRIDGE(lam="cv", loss=loss).fit(counts)
    fit = bd.BRIDGE(lam="cv", loss=loss, cv_lams=plain.cv_results_["lam"]).fit(once)
    assert np.isfinite(fit.cv_results_.to_numpy()).all()
    assert fit.lam_ == plain.lam_


def test_cross_validation_recovers_scenario_a():
    model = bd.sim.scenario_a(150)
    fits = [bd.BRIDGE(dispersion=1, lam="cv").fit(model.sample(1000, rng=seed)) for seed in range(3)]
    found = [bd.sim.recovery(fit.theta_, model.theta) for fit in fits]
    assert np.mean([one.tpr for one in found]) >= 0.99
    assert np.mean([one.fpr for one in found]) < 0.10
    assert np.mean([one.l1 for one in found]) < 0.12
