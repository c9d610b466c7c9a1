import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from scbdgm.pp._levels import Scale
from scbdgm.pp._thinning import Thinning, expected_levels, shares_for_equal_depth


@given(seed=st.integers(0, 1000), log=st.booleans())
def test_expected_levels_equal_the_sum_over_all_thinnings(seed, log):
    rng = np.random.default_rng(seed)
    counts, depth = rng.poisson([0.5, 3, 40, 900], (6, 4)), rng.uniform(50, 200, 6)
    by_cell, by_gene = np.minimum(rng.uniform(0.2, 1.5, 6), 1), np.minimum(rng.uniform(0, 1.5, 4), 1)
    scale = Scale(100.0, np.ones(4), np.full(4, 9), log)
    means, variances = expected_levels(sparse.csr_matrix(counts), depth, scale, Thinning(by_cell, by_gene))

    kept = np.arange(counts.max() + 1)[:, None, None]
    chance = stats.binom.pmf(kept, counts, np.outer(by_cell, by_gene))
    normalised = kept * 100 / (depth * by_cell)[:, None]
    levels = np.minimum(np.maximum(np.rint(np.log2(1 + normalised)), 1), kept) if log else np.rint(normalised)
    levels = np.minimum(levels, 9)
    expected = (chance * levels).sum(axis=0)
    np.testing.assert_allclose(means.toarray(), expected, atol=1e-4)
    np.testing.assert_allclose(variances.toarray(), (chance * (levels - expected) ** 2).sum(axis=0), atol=1e-3)


def test_depths_are_matched_at_every_quantile():
    rng = np.random.default_rng(0)
    depths = [rng.lognormal(7, 0.2, 3000), rng.lognormal(7, 0.6, 2000)]
    one, other = (depth * share for depth, share in zip(depths, shares_for_equal_depth(depths), strict=True))
    np.testing.assert_allclose(*(np.quantile(depth, [0.1, 0.5, 0.9]) for depth in (one, other)), rtol=0.01)
