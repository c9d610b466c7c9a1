import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import scbdgm as bd
from scbdgm.model.inference._direct import correlation_of, direct_z, given_state, standardised
from scbdgm.model.inference._donor_support import donor_columns
from scbdgm.model.inference._factors import find_factors
from scbdgm.model.inference._nodewise import Neighbours, Nodewise
from scbdgm.model.inference._refit import RefittedPairs


def unit(table):
    return ((table - table.mean(axis=0)) / table.std(axis=0)).astype(np.float32)


def z_given_state(table):
    table = unit(table)
    correlation = correlation_of(table)
    factors = find_factors(correlation, len(table))
    return direct_z(table, correlation, factors, np.arange(table.shape[1])), factors


def programs(rng, sizes, n_cells=3000, loading=0.6, n_free=40):
    shared = loading * rng.normal(size=(n_cells, len(sizes))).repeat(sizes, axis=1)
    return np.hstack([shared, np.zeros((n_cells, n_free))]) + rng.normal(size=(n_cells, sum(sizes) + n_free))


@given(st.integers(0, 1000))
def test_each_gene_is_regressed_on_scores_of_the_other_genes_and_on_its_neighbours(seed):
    rng = np.random.default_rng(seed)
    table = unit(programs(rng, [4, 4], 200, n_free=2)).astype(float)
    weights, is_neighbour = rng.normal(size=(10, 2)), np.triu(rng.random((10, 10)) < 0.15, 1)
    is_neighbour |= is_neighbour.T
    residuals = Nodewise.fit(table.T @ table / 200, weights, Neighbours.of(is_neighbour)).residuals(table.T).T
    for gene in range(10):
        others = np.arange(10) != gene
        predictors = np.hstack([table[:, others] @ weights[others], table[:, is_neighbour[gene]]])
        expected = table[:, gene] - predictors @ np.linalg.lstsq(predictors, table[:, gene], rcond=None)[0]
        np.testing.assert_allclose(residuals[:, gene], expected, atol=1e-3)


def test_without_a_state_the_partial_correlations_are_those_of_the_inverse():
    precision = np.eye(12) - 0.3 * (np.eye(12, k=1) + np.eye(12, k=-1))
    covariance = np.linalg.inv(precision)
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    is_neighbour = (precision != 0) & ~np.eye(12, dtype=bool)
    partial = Nodewise.fit(correlation, np.zeros((12, 0)), Neighbours.of(is_neighbour)).partial(correlation)
    np.testing.assert_allclose(partial, np.eye(12) - precision, atol=1e-5)


def test_the_factors_are_the_programs_and_leave_standard_normal_pairs():
    z, factors = z_given_state(programs(np.random.default_rng(0), [40, 25, 15]))
    members = [set(np.flatnonzero(column > 0.3)) for column in factors.loadings.T]
    assert members == [set(range(40)), set(range(40, 65)), set(range(65, 80))]
    assert factors.loadings[:40, 0].mean() == pytest.approx(0.6 / np.sqrt(1.36), abs=0.02)
    assert 0.9 < z[np.triu_indices(len(z), 1)].std() < 1.05
    assert np.abs(z).max() < 4.5


def test_a_strong_pair_is_a_direct_edge_and_a_small_clique_a_state():
    rng = np.random.default_rng(0)
    table = programs(rng, [40, 2, 7], n_cells=6000, loading=1.5)
    z, _ = z_given_state(table)
    assert z[40, 41] > 20
    assert np.abs(z[42:49, 42:49]).max() < 4


def test_a_clique_alone_is_no_sparse_graph():
    z, factors = z_given_state(programs(np.random.default_rng(0), [7], n_cells=6000, loading=1.5))
    assert factors.loadings.shape[1] == 1
    assert np.abs(z).max() < 4.5


def test_the_ends_of_a_chain_are_not_tied():
    table = programs(np.random.default_rng(0), [40])
    table[:, 51] += 0.4 * table[:, 50]
    table[:, 52] += 0.4 * table[:, 51]
    z, _ = z_given_state(table)
    assert min(z[50, 51], z[51, 52]) > 10
    assert abs(z[50, 52]) < 3


def test_genes_that_are_noisy_in_the_same_cells_are_not_tied():
    rng = np.random.default_rng(0)
    table = programs(rng, [40], n_free=80)
    table[:150, 80:] *= 6
    z, _ = z_given_state(table)
    assert z[80:, 80:].std() < 1.1


def test_the_scale_of_the_state_is_its_formula():
    rng = np.random.default_rng(0)
    size, batch = rng.lognormal(0, 0.4, 300), rng.integers(2, size=(300, 1))
    counts = rng.poisson(size[:, None] * [0.2, 3, 40, 0])
    normalised, root = counts[:, :3] / size[:, None], np.sqrt(size / (1 + size))[:, None]
    logged, design = root * np.log1p(normalised / (1 + normalised.mean(axis=0))), root * np.c_[np.ones(300), batch]
    left = logged - design @ np.linalg.lstsq(design, logged, rcond=None)[0]
    table = standardised(sparse.csr_matrix(counts), size, sparse.csr_matrix(batch))
    np.testing.assert_allclose(table[:, :3], left / np.sqrt(np.mean(left**2, axis=0)), atol=1e-5)
    assert not table[:, 3].any()


def test_the_test_does_not_depend_on_how_the_cells_are_cut(monkeypatch):
    table = programs(np.random.default_rng(0), [20, 20]) * np.linspace(0.3, 3, 3000)[:, None]
    whole, _ = z_given_state(table)
    monkeypatch.setattr("scbdgm.model.inference._direct._ENTRIES_AT_ONCE", 1)
    np.testing.assert_allclose(z_given_state(table)[0], whole, atol=1e-4)


def test_a_tie_of_the_other_sign_does_not_make_an_edge_direct():
    edges = pd.DataFrame({"gene_a": [0, 0], "gene_b": [1, 2], "z": [6.0, -6.0], "evidence": "direct"})
    edges = edges.assign(pval=1e-9, padj=1e-8, padj_bh=1e-8)
    loadings = np.array([[0.5, 0.4], [0.6, 0.0], [0.1, 0.7]])
    told = given_state(edges, np.ones(3, bool), np.array([5.0, 5.0, 0.0]), loadings, ["A", "B", "C"])
    assert told[["evidence", "via"]].to_numpy().tolist() == [["direct", ""], ["state", "C, A, B"]]


@pytest.mark.parametrize("n_cells", [500, 1500])
def test_the_edges_of_the_papers_ring_are_direct(n_cells):
    model = bd.sim.scenario_a(60)
    edges = bd.BRIDGE(inference=True).fit(model.sample(n_cells, rng=3)).edges_.query("padj <= 0.05")
    assert len(edges) > 100
    assert set(edges["evidence"]) == {"direct"}


def test_donors_that_agree_oppose_or_alone_have_the_genes():
    estimates = np.array([[0.3, 0.3, 0.3, 0.3], [0.9, 0.2, -0.1, 0.2], [0.3, 0.3, 0.3, -5.0], [0.3] * 4]).T
    information = np.array([[500.0] * 4, [500.0] * 4, [500, 0.5, 0.5, 0.001], [500.0] * 4]).T
    edges = RefittedPairs(None, None, estimates, information, None, None, leverage=np.array([0.01, 0.01, 0.01, 0.2]))
    columns = donor_columns(edges, pval=np.zeros(4))
    assert columns["donors_agreeing"].tolist() == [1, 0.75, 1, 1]
    assert columns["carried_by"].tolist() == ["", "one donor", "one donor", "few cells"]
    assert columns["donor_share"][:2] == pytest.approx([0, 1 - 0.1 / 0.3], abs=0.01)
