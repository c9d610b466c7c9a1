import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import squareform
from sklearn.metrics import confusion_matrix, roc_auc_score

from scbdgm import sim


@given(seed=st.integers(0, 1000), form=st.sampled_from([np.array, sparse.csr_matrix, sparse.coo_array]))
def test_recovery_agrees_with_scikit_learn(seed, form):
    rng = np.random.default_rng(seed)
    estimate, truth = rng.normal(size=(2, 45)) * (rng.random((2, 45)) < 0.5)
    tn, fp, fn, tp = confusion_matrix(truth != 0, estimate != 0).ravel()
    error = squareform(estimate - truth)
    l1, l2 = (np.linalg.norm(error, order, axis=1) for order in (1, 2))
    scores = sim.recovery(form(squareform(estimate) + np.eye(10)), form(squareform(truth)))
    assert scores == pytest.approx((tp / (tp + fn), fp / (fp + tn), fp / (fp + tp), l1.mean(), (l2**2).mean()))


@given(seed=st.integers(0, 1000))
def test_auc_of_a_threshold_path_agrees_with_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    truth = rng.permutation(21) < 8
    score = rng.integers(1, 6, 21) + truth
    path = (squareform(score * (score > cut)) for cut in rng.permutation(6) + 1)
    assert sim.path_auc(path, squareform(truth)) == pytest.approx(roc_auc_score(truth, score))


def test_stored_zeros_are_not_edges_and_are_left_in_place():
    truth = sim.scenario_b(5).theta
    estimate = sparse.csr_matrix(truth)
    estimate.data[:] = 0
    assert sim.recovery(estimate, truth)[:3] == (0, 0, 0)
    assert estimate.nnz == 6


def test_undefined_rates_are_nan():
    empty, full = np.zeros((3, 3)), np.ones((3, 3))
    assert np.isnan(sim.recovery(full, empty).tpr)
    assert np.isnan(sim.recovery(empty, full).fpr)
    assert np.isnan(sim.path_auc([full], empty))


@pytest.mark.parametrize(
    ("estimate", "message"),
    [(np.ones((2, 2)), "same genes"), (np.ones(3), "square"), (np.full((3, 3), np.nan), "finite")],
)
def test_invalid_estimate(estimate, message):
    with pytest.raises(ValueError, match=message):
        sim.recovery(estimate, np.ones((3, 3)))


def test_empty_path():
    with pytest.raises(ValueError, match="empty"):
        sim.path_auc([], np.ones((3, 3)))
