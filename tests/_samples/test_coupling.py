"""Couplings and coherences against their definitions, written out densely."""

import numpy as np
import pytest
from scipy import sparse

from scbdgm._parallel._runner import Runner
from scbdgm._samples._cell_means import Moments
from scbdgm._samples._coupling import CouplingInput, correlation, coupling_and_coherence, cronbach_alpha
from scbdgm._samples._regression import Design, compare_groups
from scbdgm._samples._residual_levels import ResidualLevels


def as_input(values, noise=None):
    samples = np.zeros(len(values), int)
    variances = None if noise is None else sparse.csr_matrix(np.full(values.shape, noise, np.float32))
    levels = ResidualLevels.fit(
        sparse.csr_matrix(values), variances, sparse.csr_matrix(samples[:, None] + 1.0), samples
    )
    return CouplingInput(levels, samples, np.arange(len(values)) % 5)


def test_values_equal_their_definitions():
    rng = np.random.default_rng(0)
    tables = [rng.poisson(rng.gamma(shape, 2 / shape, (500, 1)) * np.arange(1, 7)) for shape in (1, 5)]
    members = sparse.csr_matrix(np.arange(6)[:, None] < 4, dtype=float)
    coupling, coherence = coupling_and_coherence([as_input(table) for table in tables], members, Runner(1))

    centred, folds = np.vstack([table - table.mean(axis=0) for table in tables]), np.arange(1000) % 5
    standard, prediction = centred / centred.std(axis=0), np.empty(1000)
    for fold in range(5):
        train = centred[folds != fold] / np.sqrt(np.mean(centred[folds != fold] ** 2, axis=0))
        weights = np.linalg.solve(train[:, 1:].T @ train[:, 1:] + 2 * 800 * np.eye(5), train[:, 1:].T @ train[:, 0])
        prediction[folds == fold] = standard[folds == fold, 1:] @ weights
    for number, cells in enumerate((slice(500), slice(500, None))):
        assert coupling[number].values[0, 0] == pytest.approx(
            np.corrcoef(standard[cells, 0], prediction[cells])[0, 1], abs=1e-4
        )
        module = standard[cells, :4]
        assert coherence[number].values[0, 0] == pytest.approx(
            4 / 3 * (1 - module.var(0).sum() / module.sum(1).var()), abs=1e-4
        )


@pytest.mark.parametrize(
    ("statistic", "terms"),
    [
        (correlation, lambda x, y: [x * y, x * x, y * y]),
        (lambda means: cronbach_alpha(means, np.array([2])), lambda x, y: [x * x + y * y, (x + y) ** 2]),
    ],
)
def test_variance_equals_the_jackknifes(statistic, terms):
    x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    table = np.array(terms(x, x + noise))[:, :, None]
    moments = Moments(np.array([3000]), table.sum(axis=1, keepdims=True), np.einsum("tcf,ucf->tuf", table, table))
    without_each = statistic((table.sum(axis=1) - table[:, :, 0]) / 2999)[0]
    assert moments.linearise(statistic)[1] == pytest.approx(2999 * without_each.var(), rel=0.01)


@pytest.mark.parametrize("noise", [0, 0.9])
def test_unrelated_genes_give_standard_normal_z_however_unequal_the_thinning(noise):
    rng = np.random.default_rng(0)
    inputs = [as_input(rng.normal(size=(900, 600))), as_input(rng.normal(0, np.sqrt(1 - noise), (900, 600)), noise)]
    coupling, _ = coupling_and_coherence(inputs, sparse.csr_matrix((600, 0)), Runner(1))
    z = compare_groups(*coupling, Design(by_donor=False)).z
    assert abs(z.mean()) < 0.15
    assert 0.7 < z.std() < 1.08
