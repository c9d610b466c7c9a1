"""Each correction of the values of dependence and of the test of genes, on the case that goes wrong without it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from scbdgm._parallel._runner import Runner
from scbdgm._samples._broad_factors import BroadFactors
from scbdgm._samples._dependence import Partners, measure_dependence
from scbdgm._samples._design import Design
from scbdgm._samples._pooling import Batches, Pool
from scbdgm._samples._regression import estimate_noise, regress
from scbdgm._samples._rewiring import GeneTies, _by_factors, find_rewiring
from scbdgm.model.inference._factors import find_factors

N_DONORS, N_CELLS = 16, 8000
GROUP = slice(N_CELLS // 2)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def log_rates(rng, sizes, loading=0.5):
    """Cells x genes, for independent modules of these sizes."""
    shared = rng.normal(size=(N_CELLS, len(sizes))).repeat(sizes, axis=1)
    return loading * shared + rng.normal(0, 0.3, shared.shape)


def compare(counts, sizes):
    """Test the first half of the donors against the second."""
    rows = np.split(np.arange(N_CELLS), N_DONORS)
    no_covariates = sparse.csr_matrix((N_CELLS, 0))
    batches = Batches(
        sparse.csr_matrix(counts), np.ones(N_CELLS), no_covariates, rows, np.arange(N_DONORS), np.zeros(N_DONORS, int)
    )
    modules = sparse.csc_matrix(np.eye(len(sizes)).repeat(sizes, axis=0))
    pool = Pool.of(batches, Runner())
    state = find_factors(pool.correlations + np.eye(sum(sizes)), N_CELLS).loadings
    partners = Partners.of(pool, state, modules, np.arange(len(sizes)))
    values = {name: one.values for name, one in measure_dependence(batches, partners, Runner()).items()}

    in_group = np.repeat([[1.0], [0.0]], N_DONORS // 2, axis=0)
    design = Design.build(pd.DataFrame({"donor": range(N_DONORS)}), "group", in_group, {})
    noise = {name: estimate_noise(own, design) for name, own in values.items()}
    genes = find_rewiring(values, noise, GeneTies.of(partners), design)
    return SimpleNamespace(
        partners=partners,
        means={name: own.readings[0].mean(axis=0) for name, own in values.items()},
        deltas={name: regress(own, design, noise[name]).delta for name, own in values.items()},
        genes=genes,
        rewired=set(np.flatnonzero(stats.false_discovery_control(np.nan_to_num(genes.pval, nan=1)) <= 0.05)),
    )


def test_attenuation_explains_the_weaker_correlations_of_fewer_counts(rng):
    rates = np.exp(log_rates(rng, [20, 20]))
    rates[GROUP, :10] /= 4
    found = compare(rng.poisson(rates), [20, 20])
    assert found.rewired == set()
    assert found.deltas["coherence"][0] == pytest.approx(0, abs=0.03)


def test_the_bias_from_a_genes_own_noise_is_not_read_as_a_closer_tie(rng):
    logs = log_rates(rng, [20, 20])
    logs[GROUP, :5] += rng.normal(-0.5, 1, (N_CELLS // 2, 5))
    found = compare(rng.poisson(20 * np.exp(logs)), [20, 20])
    ties = found.deltas["tie"].reshape(40, 2)
    assert ties[:5, 0].mean() == pytest.approx(0, abs=0.025)


def test_the_bias_from_noise_in_the_programs_is_taken_out_of_neighbours(rng):
    logs = log_rates(rng, [20, 20])
    logs[:, :4] += rng.normal(0, 0.5, (N_CELLS, 2)).repeat(2, axis=1)
    found = compare(rng.poisson(3 * np.exp(logs)), [20, 20])
    assert found.means["neighbours"].mean() == pytest.approx(found.partners.pair_ties.mean(), abs=0.01)


def test_membership_of_a_small_module_is_the_correlation_with_its_other_genes(rng):
    counts = rng.poisson(np.exp(log_rates(rng, [30, 6])))
    module = stats.zscore(np.log1p(counts[:, 30:]))
    expected = np.corrcoef(module[:, 0], module[:, 1:].sum(axis=1))[0, 1]
    ties = compare(counts, [30, 6]).means["tie"].reshape(36, 2)
    assert ties[30, 1] == pytest.approx(expected, abs=0.015)


def test_a_link_is_a_correlation_and_stays_when_both_modules_vary_less(rng):
    factors = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], N_CELLS)
    factors[GROUP] *= 0.7
    logs = 0.5 * factors.repeat(30, axis=1) + rng.normal(0, 0.3, (N_CELLS, 60))
    found = compare(rng.poisson(3 * np.exp(logs)), [30, 30])
    assert found.deltas["link"][0] == pytest.approx(0, abs=0.06)


def test_lack_of_fit_keeps_many_cells_from_finding_a_change_of_expression(rng):
    means = np.tile(np.geomspace(0.1, 10, 20), 2)
    logs = log_rates(rng, [20, 20], loading=0.8)
    logs[GROUP, :20] += 2
    assert compare(rng.poisson(means * np.exp(logs)), [20, 20]).rewired == set()


def test_a_gene_that_joins_a_second_program_is_found_by_its_direction(rng):
    logs = log_rates(rng, [30, 30])
    logs[GROUP, :4] += 0.5 * logs[GROUP, 30:].mean(axis=1, keepdims=True)
    assert compare(rng.poisson(3 * np.exp(logs)), [30, 30]).rewired == {0, 1, 2, 3}


def test_strength_and_direction_join_in_a_uniform_p_value(rng):
    ties, mix = rng.normal(size=(2, 20_000, 3))
    mix /= np.linalg.norm(mix, axis=1, keepdims=True)
    along = np.sum(ties * mix, axis=1)
    across = (ties - along[:, None] * mix) / np.sqrt(1 - mix**2)
    strength = SimpleNamespace(pval=2 * stats.norm.sf(np.abs(along)))
    direction = SimpleNamespace(scores=np.tile(across.reshape(-1, 1), (2, 1, 1)))
    pval = _by_factors(strength, direction, BroadFactors(None, None, None, mix))
    assert stats.kstest(pval, "uniform").statistic < 0.015


def test_a_gene_that_leaves_its_neighbours_is_blamed_alone(rng):
    logs = log_rates(rng, [5], loading=0.8)
    logs[GROUP, 0] = rng.permutation(logs[GROUP, 0])
    assert compare(rng.poisson(3 * np.exp(logs)), [5]).rewired == {0}


def test_a_second_pass_keeps_rewired_genes_from_biasing_the_rest_of_their_program(rng):
    logs = log_rates(rng, [24, 24])
    logs[GROUP, :9] = rng.permuted(logs[GROUP, :9], axis=0)
    found = compare(rng.poisson(3 * np.exp(logs)), [24, 24])
    assert found.rewired == set(range(9))
    assert found.genes.strength.delta[9:24].mean() == pytest.approx(0, abs=0.02)


def test_there_is_no_second_pass_if_most_genes_are_rewired(rng):
    logs = log_rates(rng, [20, 20])
    logs[GROUP, :28] *= np.tile([1.5, 0.5], 14)
    rewired = compare(rng.poisson(3 * np.exp(logs)), [20, 20]).rewired
    assert rewired <= set(range(28))
    assert len(rewired) >= 25
