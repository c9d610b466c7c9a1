"""The short cuts for many cells, the preview and the pilot, must change no result."""

import numba
import numpy as np
import paper_formulas as paper
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import scbdgm as bd
from scbdgm._parallel._runner import Runner
from scbdgm.model._family import Model
from scbdgm.model._losses import new_vectors
from scbdgm.model.inference._refit import _blocks_by_size
from scbdgm.model.kernels._tiles import TILE
from scbdgm.model.solver import _descent, _paths, _problem
from scbdgm.model.solver._hessian import sum_hessian
from scbdgm.model.solver._objective import Node, assess, build_objective
from scbdgm.model.solver._problem import place_cells


def table(n_cells, n_genes=12, seed=0):
    """Return counts with a hidden factor and a gene that one donor hardly shows, and their covariates."""
    rng = np.random.default_rng(seed)
    donors, depth = rng.integers(5, size=n_cells), rng.normal(size=n_cells)
    log_rates = np.outer(rng.normal(size=n_cells), rng.uniform(0.2, 0.6, n_genes)) + 0.4 * depth[:, None] - 0.5
    log_rates[donors == 3, 0] -= 6
    return np.minimum(rng.poisson(np.exp(log_rates)), 5), np.column_stack([depth, np.eye(5)[donors, 1:]])


@given(seed=st.integers(0, 10_000), n_cells=st.sampled_from([40, 5119, 5120, 9000]), n_strata=st.integers(1, 400))
def test_each_cell_has_a_place_and_each_row_one_stratum(seed, n_cells, n_strata):
    rng = np.random.default_rng(seed)
    strata = np.unique(rng.zipf(1.3, n_cells) % n_strata, return_inverse=True)[1]
    ranks = np.lexsort((rng.random(n_cells), strata)).argsort()
    places, n_tiles = place_cells(ranks, strata)
    assert len(set(places)) == n_cells
    assert len(set(zip(places // 16, strata, strict=True))) == len(set(places // 16))
    previewed = np.bincount(strata, places < n_tiles * TILE)
    np.testing.assert_allclose(previewed, np.bincount(strata) * n_tiles * TILE / n_cells, atol=16)

    order = rng.permutation(n_cells)
    shuffled, _ = place_cells(ranks[order], strata[order])
    np.testing.assert_array_equal(shuffled < n_tiles * TILE, places[order] < n_tiles * TILE)


@numba.njit
def point_and_hessians(regressors, layout, node, genes, zeros, room, coef):
    objective, _ = build_objective(regressors, layout, node, genes, zeros, 0.0, room)
    point = assess(objective, coef)
    return point.gradient, sum_hessian(objective, True).within, sum_hessian(objective, False).within


def derivatives(counts, covariates, bounds, coef):
    """Return the gradient, and the rough and the exact Hessian within strata, of gene 1 on all later genes."""
    n_genes, free = counts.shape[1], sparse.csr_matrix(np.column_stack([np.ones(len(counts)), covariates]))
    problem = _problem.Problem.build(sparse.csr_matrix(counts), free, Model("nb", np.ones(n_genes), bounds))
    node, room = Node(1, problem.log_ratio(1), True, new_vectors(problem.layout.spread(1.0))), np.empty(0, np.uint8)
    genes = np.arange(2, n_genes)
    return point_and_hessians(problem.regressors, problem.layout, node, genes, np.zeros(n_genes), room, coef)


@given(
    seed=st.integers(0, 10_000),
    n_cells=st.sampled_from([70, 1025, 6000]),
    n_donors=st.sampled_from([1, 3, 30]),
    n_genes=st.integers(6, 13),
)
def test_gradient_and_hessian_equal_their_dense_forms(seed, n_cells, n_donors, n_genes):
    rng = np.random.default_rng(seed)
    counts, donors, depth = (
        rng.poisson(1, (n_cells, n_genes)).clip(max=5),
        np.arange(n_cells) % n_donors,
        rng.normal(size=n_cells),
    )
    counts[:, 2] = rng.integers(256, size=n_cells)  # the most that a byte holds
    counts[:, 3] = rng.integers(900, size=n_cells)  # and more
    counts[:, 4] = 255 * (np.arange(n_cells) == 7)  # one cell has all of the variance
    strata, predictors = np.eye(n_donors)[donors], np.column_stack([depth, counts[:, 2:]])
    table = np.hstack([strata, predictors])
    coef = rng.normal(0, 0.3, table.shape[1]) / np.abs(table).max(axis=0) * (rng.random(table.shape[1]) < 0.8)
    covariates = np.column_stack([strata[:, 1:], depth])
    gradient, _, hessian = derivatives(counts, covariates, counts.max(axis=0).clip(5), coef)

    mean, variance = paper.conditional_moments(table @ coef, 1, 5)
    np.testing.assert_allclose(
        gradient / table.max(axis=0), (mean - counts[:, 1]) @ table / n_cells / table.max(axis=0), atol=1e-5
    )
    centred = predictors - strata @ (strata.T * variance @ predictors / (variance @ strata)[:, None])
    expected = centred.T * variance @ centred / n_cells
    scales = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(hessian / scales, expected / scales, atol=1e-4)


def test_a_rough_hessian_has_the_exact_diagonal_and_nearly_the_correlations():
    _, rough, exact = derivatives(*table(20_000), np.full(12, 5), np.full(16, -0.1))
    np.testing.assert_allclose(np.diag(rough), np.diag(exact), rtol=1e-4)
    assert 1e-3 < np.abs((rough - exact) / np.sqrt(np.outer(np.diag(exact), np.diag(exact)))).max() < 0.1


@pytest.mark.parametrize("loss", ["score_matching", "pseudolikelihood"])
def test_the_optimum_is_reached_where_the_preview_misleads(loss):
    counts, covariates = table(6000)
    counts[:, 2] = counts[:, 1]
    counts[:4, 2] = 5 - counts[:4, 1]  # twins in all but four cells
    covariates = np.column_stack([covariates, np.arange(6000) % 1500 == 7])  # a category of four cells
    fit = bd.BRIDGE(dispersion=1, max_count=5, lam=0.002, loss=loss).fit(counts, covariates=covariates)
    assert fit.converged_.all()
    assert paper.kkt_violation(fit, counts, 1, covariates) < 0.01 * fit.lam_


def test_the_order_of_many_cells_changes_far_less_than_the_tolerance():
    counts, covariates = table(8000)
    cells = np.random.default_rng(1).permutation(8000)
    fit = bd.BRIDGE(tol=0.03).fit(counts, covariates=covariates)
    shuffled = bd.BRIDGE(tol=0.03).fit(counts[cells], covariates=covariates[cells])
    assert fit.coef_.nnz > 50
    np.testing.assert_allclose(shuffled.coef_.toarray(), fit.coef_.toarray(), atol=2e-6)


@pytest.mark.parametrize("rare_category", [False, True])
def test_a_pilot_changes_no_fit(monkeypatch, rare_category):
    counts, covariates = table(30_000, 40)
    counts[50:, -1] = 0  # too rare for the sample to show
    if rare_category:
        covariates = np.column_stack([covariates, np.arange(30_000) == 5])
    monkeypatch.setattr(_paths, "_ENOUGH_CELLS", 1000)
    alone = bd.BRIDGE().fit(counts, covariates=covariates)

    moves, move = [], _descent.Descent.move
    monkeypatch.setattr(_problem, "_SAMPLE_SIZE", 4000)
    monkeypatch.setattr(_descent.Descent, "move", lambda *given: moves.append(given[1]) or move(*given))
    guided = bd.BRIDGE().fit(counts, covariates=covariates)
    n_guided = sum(np.any(change[:, :40], axis=1).sum() for change in moves if np.ndim(change))
    assert n_guided == 0 if rare_category else n_guided > 20
    assert guided.converged_.all()
    np.testing.assert_allclose(guided.coef_.toarray(), alone.coef_.toarray(), atol=1e-3)
    # The first and the last gene have intercepts that rest on a few cells.
    np.testing.assert_allclose(guided.beta_[1:-1], alone.beta_[1:-1], atol=1e-3)


@given(n_neighbours=st.lists(st.integers(0, 400), max_size=80), n_threads=st.integers(1, 2))
def test_each_gene_is_refitted_once_and_two_hubs_never_at_once(n_neighbours, n_threads):
    sizes = np.array([*n_neighbours, 900, 901, *[300] * 100])
    blocks = _blocks_by_size(np.arange(len(sizes)), sizes, Runner(n_threads))
    assert sorted(np.concatenate(blocks)) == list(range(len(sizes)))
    assert sum(sizes[block].max() >= 900 for block in blocks) == 1
