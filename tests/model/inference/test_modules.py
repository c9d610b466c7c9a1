import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scbdgm.model.inference import _modules
from scbdgm.model.inference._correlation import Correlations
from scbdgm.model.inference._modules import name_modules


def find_modules(matrix, n_cells, detected=1.0, inflation=1.0, **options):
    matrix = np.where(np.eye(len(matrix)), 1, matrix)
    by_gene, by_pair = np.full(len(matrix), detected).clip(1 / n_cells), np.full(matrix.shape, inflation)
    return _modules.find_modules(Correlations(matrix, n_cells, by_gene, by_pair), **options)


def planted(sizes, n_noise, n_cells=1000, seed=0):
    rng = np.random.default_rng(seed)
    truth = np.repeat([*range(len(sizes)), -1], [*sizes, n_noise])
    loadings = rng.uniform(0.3, 0.8, len(truth)) * (truth >= 0)
    return rng.normal(size=(n_cells, len(truth))) + rng.normal(size=(n_cells, len(sizes)))[:, truth] * loadings, truth


@pytest.mark.parametrize("seed", [0, 1])
def test_planted_modules_are_found_whole_and_noise_stays_out(seed):
    values, truth = planted([120, 20, 5], 200)
    members = find_modules(np.corrcoef(values.T), len(values), seed=seed)
    is_noise = truth[members["gene"]] < 0
    assert is_noise.mean() <= 0.06
    assert (members["source"] == truth[members["gene"]])[~is_noise].all()
    assert np.sum(~is_noise) == 145


def test_a_weight_is_the_correlation_with_the_rest_of_the_module():
    values, _ = planted([6], 0)
    members = find_modules(np.corrcoef(values.T), len(values))
    weighted = (values / values.std(axis=0))[:, members["gene"]] * members["weight"].to_numpy()
    expected = [np.corrcoef(gene, weighted.sum(axis=1) - gene)[0, 1] for gene in weighted.T]
    np.testing.assert_allclose(members["weight"], expected, atol=2e-3)
    assert members["weight"].is_monotonic_decreasing


def test_a_gene_between_two_modules_joins_neither():
    correlation = np.full((11, 11), 0.3)
    correlation[:10, :10] = np.kron(np.eye(2), np.full((5, 5), 0.5))
    assert set(find_modules(correlation, 1000)["gene"]) == set(range(10))


def test_resolution_decides_whether_related_modules_are_one():
    correlation = 0.2 + np.kron(np.eye(2), np.full((8, 8), 0.15))
    assert [find_modules(correlation, 1000, resolution=value)["source"].nunique() for value in (1, 1.5, 3)] == [1, 2, 2]


def test_rare_independent_genes_make_no_module():
    seen = np.random.default_rng(0).random((1000, 400)) < 0.01
    correlation = np.corrcoef(seen.T)
    assert len(find_modules(correlation, 1000, detected=seen.mean(axis=0))) == 0
    # Taken for common genes, their chance meetings would.
    assert len(find_modules(correlation, 1000)) > 0


@given(st.integers(1, 25), st.integers(3, 60), st.integers(1, 5), st.integers(0, 100))
def test_any_correlations_give_disjoint_modules_in_order(n_genes, n_cells, min_size, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_cells, 3)) @ rng.normal(size=(3, n_genes))
    members = find_modules(np.atleast_2d(np.corrcoef(values.T)), n_cells, min_size=min_size)
    sizes = np.bincount(members["source"])
    assert members["gene"].is_unique
    assert np.all(sizes >= min_size)
    assert np.all(np.diff(sizes) <= 0)
    assert members["weight"].between(0, 1 + 1e-6).all()


def test_names_are_safe_and_distinct():
    members = pd.DataFrame({"source": [0, 0, 0, 0, 1, 1, 1], "gene": range(7)})
    names = name_modules(members, ["a/1", "b", "c", "d", "A 1", "B", "C"])["source"]
    assert list(names.unique()) == ["a-1_b_c", "A-1_B_C+"]


def test_a_correlation_counts_for_less_where_noise_inflates_it():
    correlation = np.full((6, 6), 0.15)
    assert [len(find_modules(correlation, 1000, inflation=factor)) for factor in (1, 4)] == [6, 0]


def test_one_chance_link_gathers_no_module_from_a_faint_common_factor():
    correlation = np.full((100, 100), 0.04)
    correlation[0, 1] = correlation[1, 0] = 0.15
    assert find_modules(correlation, 3000).empty
    correlation[:3, :3] = 0.15
    assert {0, 1, 2} <= set(find_modules(correlation, 3000)["gene"])
