import numpy as np

from scbdgm.pp._thinning import shares_for_equal_depth


def test_depths_are_matched_at_every_quantile():
    rng = np.random.default_rng(0)
    depths = [rng.lognormal(7, 0.2, 3000), rng.lognormal(7, 0.6, 2000)]
    one, other = (depth * share for depth, share in zip(depths, shares_for_equal_depth(depths), strict=True))
    np.testing.assert_allclose(*(np.quantile(depth, [0.1, 0.5, 0.9]) for depth in (one, other)), rtol=0.01)
