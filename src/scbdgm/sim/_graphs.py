"""The models of the paper's simulations."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ._bdgm import BDGM
from ._common import Seed, check_integer, check_number, random_pairs, symmetric_matrix


def scenario_a(
    n_genes: int,
    *,
    family: str = "nb",
    dispersion: ArrayLike = 1.0,
    max_count: ArrayLike = 5,
    weight: float | None = None,
) -> BDGM:
    """Build the paper's Scenario A: a circle on which each gene is tied to two genes on either side.

    The intercepts are 0.1 for the Poisson family and -1 for the negative binomial.

    Parameters
    ----------
    n_genes
        Number of genes, at least 5.
    family, dispersion, max_count
        See :class:`BDGM`. The defaults are the paper's BNB1; `dispersion=2` is BNB2.
    weight
        Weight of every edge. `None` is the paper's choice: 0.05 for BNB2, and 0.1 for BNB1 and
        Poisson. Other dispersions, which the paper does not cover, also get 0.1.

    Examples
    --------
    The paper's unbounded Poisson model with negative edges. No conditional mean exceeds
    `exp(0.1)`, so a bound of 20 cuts off less than 1e-19 of any conditional distribution.

    >>> bd.sim.scenario_a(50, family="poisson", weight=-0.3, max_count=20)
    <BDGM, family 'poisson': 50 genes, 100 edges>
    """
    check_integer("n_genes", n_genes, minimum=5)
    if weight is None:
        weight = 0.05 if family == "nb" and np.all(np.asarray(dispersion) == 2) else 0.1
    check_number("weight", weight)
    genes = np.arange(n_genes)
    theta = symmetric_matrix(n_genes, genes, [(genes + 1) % n_genes, (genes + 2) % n_genes], weight)
    return BDGM(theta, _intercept(family), family, dispersion, max_count)


def scenario_b(n_genes: int, *, family: str = "nb", dispersion: ArrayLike = 1.0, max_count: ArrayLike = 5) -> BDGM:
    """Build the paper's Scenario B: three edges of mixed sign, and all other genes independent.

    Gene 0 is tied to genes 1, 2 and 3 with weights -0.4, 0.3 and -0.4. The intercepts are those of
    :func:`scenario_a`.

    Parameters
    ----------
    n_genes
        Number of genes, at least 4.
    family, dispersion, max_count
        See :class:`BDGM`.

    Examples
    --------
    >>> bd.sim.scenario_b(20).sample(100).shape
    (100, 20)
    """
    check_integer("n_genes", n_genes, minimum=4)
    theta = symmetric_matrix(n_genes, 0, [1, 2, 3], [-0.4, 0.3, -0.4])
    return BDGM(theta, _intercept(family), family, dispersion, max_count)


def erdos_renyi(
    n_genes: int,
    *,
    family: str = "nb",
    dispersion: ArrayLike = 1.0,
    max_count: ArrayLike = 5,
    density: float = 0.01,
    rng: Seed = 0,
) -> BDGM:
    """Build the random graph of the paper's appendix A.2.

    Weights are uniform on (0.05, 0.1). Intercepts are uniform on (0, 0.1) for the Poisson family and
    on (-0.8, -0.3) for the negative binomial.

    Parameters
    ----------
    n_genes
        Number of genes, at least 2.
    family, dispersion, max_count
        See :class:`BDGM`.
    density
        Share of gene pairs that are edges. The number of edges is fixed at this share, rounded up.
    rng
        Seed or random generator.

    Examples
    --------
    >>> bd.sim.erdos_renyi(20).sample(100).shape
    (100, 20)
    """
    check_integer("n_genes", n_genes, minimum=2)
    check_number("density", density, low=0, high=1)
    rng = np.random.default_rng(rng)
    # Rounding first keeps 0.07 * 300 = 21.000000000000004 from becoming 22 edges.
    n_edges = int(np.ceil(round(density * n_genes * (n_genes - 1) / 2, 6)))
    theta = symmetric_matrix(n_genes, *random_pairs(n_genes, n_edges, rng), rng.uniform(0.05, 0.1, n_edges))
    low, high = (0.0, 0.1) if family == "poisson" else (-0.8, -0.3)
    return BDGM(theta, rng.uniform(low, high, n_genes), family, dispersion, max_count)


def all_negative(
    n_genes: int,
    *,
    family: str = "nb",
    dispersion: ArrayLike = 1.0,
    max_count: ArrayLike = 5,
    n_edges: int | None = None,
    rng: Seed = 0,
) -> BDGM:
    """Build a sparse random graph with only negative edges, after Case 1 of the paper's appendix A.4.

    The paper gives neither the density nor the parameters, so these are our choice: weights uniform
    on (-0.4, -0.2), and the intercepts of :func:`scenario_a`.

    Parameters
    ----------
    n_genes
        Number of genes, at least 2.
    family, dispersion, max_count
        See :class:`BDGM`.
    n_edges
        Number of edges. `None`: half the number of genes, so one neighbour per gene on average.
    rng
        Seed or random generator.

    Examples
    --------
    >>> bd.sim.all_negative(20, n_edges=10).sample(100).shape
    (100, 20)
    """
    check_integer("n_genes", n_genes, minimum=2)
    n_edges = n_genes // 2 if n_edges is None else n_edges
    check_integer("n_edges", n_edges, minimum=0)
    rng = np.random.default_rng(rng)
    theta = symmetric_matrix(n_genes, *random_pairs(n_genes, n_edges, rng), rng.uniform(-0.4, -0.2, n_edges))
    return BDGM(theta, _intercept(family), family, dispersion, max_count)


def hub(n_genes: int, *, family: str = "nb", dispersion: ArrayLike = 1.0, max_count: ArrayLike = 5) -> BDGM:
    """Build a hub and a few cross edges, after Case 2 of the paper's appendix A.4.

    The paper gives neither the edges nor the parameters, so these are our choice. Gene 0 is tied to
    genes 1 to 6, with weight -0.3 to the odd ones and 0.2 to the even ones. The cross edges are
    1 -- 2 (-0.3), 3 -- 7 (0.2) and 8 -- 9 (-0.3). The intercepts are those of :func:`scenario_a`.

    Parameters
    ----------
    n_genes
        Number of genes, at least 10.
    family, dispersion, max_count
        See :class:`BDGM`.

    Examples
    --------
    >>> bd.sim.hub(20).sample(100).shape
    (100, 20)
    """
    check_integer("n_genes", n_genes, minimum=10)
    spokes = symmetric_matrix(n_genes, 0, np.arange(1, 7), [-0.3, 0.2] * 3)
    cross_edges = symmetric_matrix(n_genes, [1, 3, 8], [2, 7, 9], [-0.3, 0.2, -0.3])
    return BDGM(spokes + cross_edges, _intercept(family), family, dispersion, max_count)


def _intercept(family: str) -> float:
    return 0.1 if family == "poisson" else -1.0
