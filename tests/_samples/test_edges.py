"""The test of edges and the agreement, on values of samples whose truth is known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from scbdgm._samples import _testing
from scbdgm._samples._agreement import find_agreement
from scbdgm._samples._cells import SampledCells
from scbdgm._samples._design import Design
from scbdgm._samples._edge_changes import _pval_weights, changed_edges, classify
from scbdgm._samples._edge_weights import _sample_values
from scbdgm._samples._regression import estimate_noise
from scbdgm._samples._shrinkage import moderate
from scbdgm._samples._values import Measured, SampleValues
from scbdgm._store import CHANGES
from scbdgm.model.inference._pairs import benjamini_hochberg, expected_discoveries, two_sided
from scbdgm.model.inference._refit import RefittedPairs


def design_of(n_first, n_second, *, by_donor=True):
    is_first = np.arange(n_first + n_second) < n_first
    samples = pd.DataFrame({"group": np.where(is_first, "a", "b"), "donor": np.arange(len(is_first)).astype(str)})
    design = Design.build(samples, "the condition", is_first[:, None] * 1.0, {}, by_donor=by_donor)
    design.record["contrast"] = "ends"
    return design, is_first[:, None]


def values_of(weights, variance):
    variance = np.broadcast_to(variance, weights.shape).astype(float)
    return SampleValues(np.array([weights, weights]), variance, 1 / variance)


def table_of(values, design, *, uses_depth=True):
    n_edges = values.variance.shape[1]
    features = pd.DataFrame({"gene_a": 0, "gene_b": 1 + np.arange(n_edges), "is_pooled_edge": True})
    found = SimpleNamespace(measured={"pair": Measured(values, features)})
    subset, noise = SimpleNamespace(settings=SimpleNamespace(uses_depth=uses_depth)), estimate_noise(values, design)
    tester = _testing.Tester(subset, None, found, {"pair": noise}, design, np.ones(n_edges + 1, bool))
    return changed_edges(tester)[0]


def refitted(weights, counts, sizes):
    """Return the values of samples of one cell each, for edges between gene 0 and the others."""
    n_samples, n_edges = weights.shape
    information, total = np.full(weights.shape, 1e4), np.full(n_edges, 1e4 * n_samples)
    pairs = RefittedPairs(
        np.zeros(n_edges, int), 1 + np.arange(n_edges), weights, information, information / total**2, 1 / total, 0
    )
    cells = SampledCells(None, np.arange(n_samples), np.arange(n_samples), sizes)
    return _sample_values(pairs, np.ones(n_edges, bool), cells, sparse.csr_matrix(counts))


def test_what_depth_does_to_all_weights_is_taken_out():
    sizes, weights = np.repeat([0.5, 1.5], 4), np.linspace(0.1, 0.4, 30)
    values = refitted(np.outer(sizes**-0.25, weights), np.outer(sizes, np.full(31, 1e5)), sizes)
    assert np.ptp(values.readings, axis=1).max() < 0.002


def test_a_large_change_does_not_pass_for_an_effect_of_depth():
    sizes = np.repeat([0.8, 1.2], 4)
    values = refitted(np.repeat([[0.0], [0.2]], 4, axis=0), np.outer(sizes, np.full(2, 1e5)), sizes)
    assert np.ptp(values.readings[0]) > 0.18


def test_added_counts_dilute_a_weight_in_the_first_reading_only():
    expression = np.repeat([1.0, 4.0], 4)
    values = refitted(0.2 / expression[:, None], 1e5 * np.column_stack([expression, np.ones(8)]), np.ones(8))
    assert np.ptp(values.readings, axis=1).ravel() == pytest.approx([0.15, 0], abs=1e-4)


def test_no_number_of_cells_makes_a_slight_change_of_a_strong_edge_a_finding():
    design, is_first = design_of(1, 1, by_donor=False)
    values = values_of(0.3 + is_first * [0.04, 0.2], 1e-8)
    assert list(table_of(values, design).sort_values("gene_b")["z"] > 2) == [False, True]
    assert table_of(values, design, uses_depth=False)["z"].min() > 2


def test_donors_that_agree_by_chance_are_no_more_certain_than_their_cells():
    design, is_first = design_of(5, 5)
    weights = np.random.default_rng(0).normal(0, 0.1, (10, 50)) + (is_first - 0.5)
    assert table_of(values_of(weights, 1.0), design)["se"].min() >= np.sqrt(2 / 5)


@pytest.mark.parametrize(("n_pooled", "n_others", "n_pairs"), [(10, 30, 1000), (0, 30, 1000), (3, 0, 3)])
def test_the_weights_of_all_pairs_spend_exactly_the_error_rate(n_pooled, n_others, n_pairs):
    is_pooled_edge = np.arange(n_pooled + n_others) < n_pooled
    shares = _pval_weights(is_pooled_edge, n_pairs) / len(is_pooled_edge)
    of_one_other = shares[~is_pooled_edge].max(initial=0)
    assert shares[is_pooled_edge].sum() + of_one_other * (n_pairs - n_pooled) == pytest.approx(1)


@pytest.mark.parametrize(
    ("first", "second", "change"),
    [(-5, 1, "gained"), (1, 5, "lost"), (4, -5, "sign flipped"), (-9, -4, "stronger"), (4, 9, "weaker")],
)
def test_classes(first, second, change):
    assert CHANGES[classify(np.array(first), np.array(second), 1, 1)] == change


@pytest.mark.parametrize("sizes", [(6, 6), (4, 30), (1, 1)])
@pytest.mark.parametrize("true_agreement", [1, 0.6, -0.5])
def test_the_agreement_is_corrected_for_noise_and_its_interval_covers(sizes, true_agreement):
    design, is_first = design_of(*sizes, by_donor=sizes != (1, 1))
    rng, found, noise = np.random.default_rng(0), [], 0.25 * min(sizes)
    for _ in range(20):
        one, other = rng.normal(size=(2, 200))
        other -= one * (one @ other) / (one @ one)
        one, other = (np.sqrt(200) * own / np.linalg.norm(own) for own in (one, other))
        weights = np.where(is_first, one, 2 * (true_agreement * one + np.sqrt(1 - true_agreement**2) * other))
        values = values_of(weights + rng.normal(0, np.sqrt(noise), weights.shape), noise)
        found.append(find_agreement(values, np.zeros(200), design))
    found = pd.DataFrame(found)
    assert found["agreement"].mean() == pytest.approx(true_agreement, abs=0.04)
    assert found.eval("agreement_low <= @true_agreement <= agreement_high").sum() >= 18
    assert (found["agreement_high"] - found["agreement_low"]).max() < 0.5


def test_the_interval_is_wide_if_one_donor_makes_the_disagreement():
    design, _ = design_of(4, 4)
    rng = np.random.default_rng(0)
    weights = 1 + rng.normal(0, 0.1, (8, 500))
    weights[:2] += rng.normal(0, 3, 500)
    found = find_agreement(values_of(weights, 0.01), np.zeros(500), design)
    assert found["agreement"] < 0.8
    assert found["agreement_high"] == 1


def test_a_group_that_shows_only_noise_has_no_agreement():
    design, is_first = design_of(1, 1, by_donor=False)
    assert find_agreement(values_of(is_first * np.full(20, 5.0), 1.0), np.zeros(20), design) == {}


def test_the_expected_discoveries_are_those_in_a_share_of_the_cells():
    rng = np.random.default_rng(0)
    parts = np.append(rng.uniform(1, 5, 400), np.zeros(20_000)) + rng.normal(size=(4, 20_400))
    in_quarters = [np.sum(benjamini_hochberg(two_sided(z)) <= 0.05) for z in parts]
    assert expected_discoveries(parts.sum(axis=0) / 2, 1 / 4, 0.05) == pytest.approx(np.mean(in_quarters), rel=0.1)


def test_shrinkage_recovers_a_known_prior():
    rng = np.random.default_rng(0)
    observed = 2 * 8 / rng.chisquare(8, 200_000) * rng.chisquare(6, 200_000) / 6
    shrunk, df = moderate(observed, 6)
    assert df == pytest.approx(14, abs=0.3)
    np.testing.assert_allclose(shrunk, (8 * 2 + 6 * observed) / 14, rtol=0.04)
