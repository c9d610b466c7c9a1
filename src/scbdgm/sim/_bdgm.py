"""A bounded discrete graphical model with known parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model._family import log_ratios
from ._common import Matrix, Seed, check_integer, to_dense
from ._gibbs import gibbs_sample


@dataclass(frozen=True, eq=False, init=False, repr=False)
class BDGM:
    r"""A bounded discrete graphical model to draw counts from.

    The probability of the counts :math:`x`, each from 0 to its bound, is proportional to

    .. math:: \exp\Big(\sum_j \alpha_j x_j + \sum_{j<k} \theta_{jk} x_j x_k - \sum_j \psi_j(x_j)\Big),

    where :math:`\psi(x) = \log x!` for the Poisson family and
    :math:`\psi(x) = \log x! + \log\Gamma(r) - \log\Gamma(x + r)` for the negative binomial.

    The parameters are kept as read-only arrays, one value per gene. Use
    :func:`dataclasses.replace` to get a variant of a model.

    Parameters
    ----------
    theta
        Edge weights, dense or sparse: genes x genes, symmetric, with a zero diagonal.
    alpha
        Intercepts (not centred): one number, or one per gene.
    family
        `"poisson"` or `"nb"`.
    dispersion
        The negative binomial's r: one number, or one per gene. The Poisson family ignores it.
    max_count
        The bound R: one integer, or one per gene.

    Examples
    --------
    >>> model = bd.sim.BDGM([[0, 0.2], [0.2, 0]], alpha=-1.0)
    >>> model.sample(100).shape
    (100, 2)
    """

    theta: np.ndarray
    alpha: np.ndarray
    family: str
    dispersion: np.ndarray
    max_count: np.ndarray

    def __init__(
        self,
        theta: Matrix,
        alpha: ArrayLike,
        family: str = "nb",
        dispersion: ArrayLike = 1.0,
        max_count: ArrayLike = 5,
    ) -> None:
        if family not in ("poisson", "nb"):
            raise ValueError(f"`family` must be 'poisson' or 'nb', not {family!r}.")
        theta = _edge_weights(theta)
        alpha = _per_gene("alpha", alpha, len(theta))
        dispersion = _per_gene("dispersion", dispersion, len(theta))
        max_count = _per_gene("max_count", max_count, len(theta))
        if np.any(dispersion <= 0):
            raise ValueError("`dispersion` must be positive.")
        if np.any((max_count < 1) | (max_count != np.rint(max_count))):
            raise ValueError("`max_count` must be a whole number of at least 1.")

        object.__setattr__(self, "family", family)
        arrays = {"theta": theta, "alpha": alpha, "dispersion": dispersion}
        for name, values in {**arrays, "max_count": max_count.astype(np.int64)}.items():
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    def __repr__(self) -> str:
        n_edges = np.count_nonzero(self.theta) // 2
        return f"<BDGM, family {self.family!r}: {self.n_genes} genes, {n_edges} edges>"

    @property
    def n_genes(self) -> int:
        """Number of genes."""
        return len(self.theta)

    def sample(self, n_cells: int, *, burn_in: int = 1000, thin: int | None = None, rng: Seed = 0) -> np.ndarray:
        """Draw cells by Gibbs sampling.

        Parameters
        ----------
        n_cells
            Number of cells.
        burn_in
            Sweeps over all genes to discard at the start.
        thin
            Sweeps between two cells. `None` measures in a pilot run how fast the genes and their
            total forget their past, and aims at a correlation of about 1% between successive cells.
        rng
            Seed or random generator.

        Returns
        -------
        Integer array, cells x genes.

        Warns
        -----
        UserWarning
            If chains started at zero and at the bound have not met by the end of the burn-in, or the
            pilot run mixes too slowly. Both are signs of a model with separate modes.

        Examples
        --------
        >>> bd.sim.scenario_a(20).sample(100, rng=1).shape
        (100, 20)
        """
        check_integer("n_cells", n_cells, minimum=1)
        check_integer("burn_in", burn_in, minimum=1)
        if thin is not None:
            check_integer("thin", thin, minimum=1)
        ratios = np.exp(log_ratios(self.family, self.dispersion, self.max_count))
        return gibbs_sample(
            self.theta,
            self.alpha,
            ratios,
            self.max_count,
            n_cells=n_cells,
            burn_in=burn_in,
            thin=thin,
            rng=np.random.default_rng(rng),
        )


def _edge_weights(matrix: Any) -> np.ndarray:
    theta = to_dense(matrix)
    if theta.ndim != 2 or theta.shape[0] != theta.shape[1] or theta.size == 0:
        raise ValueError(f"`theta` must be a square genes x genes matrix, not of shape {theta.shape}.")
    if not np.isfinite(theta).all():
        raise ValueError("`theta` must be finite; use 0 where there is no edge.")
    if not np.allclose(theta, theta.T, rtol=1e-9, atol=1e-12):
        raise ValueError("`theta` must be symmetric; pass `(theta + theta.T) / 2`.")
    if theta.diagonal().any():
        raise ValueError("`theta` must have a zero diagonal; a gene's own level is set by `alpha`.")
    return (theta + theta.T) / 2


def _per_gene(name: str, value: ArrayLike, n_genes: int) -> np.ndarray:
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"`{name}` must hold finite numbers, not {value!r}.")
    if values.shape not in ((), (n_genes,)):
        raise ValueError(f"`{name}` must be one number or one per gene ({n_genes}), not {values.shape}.")
    return np.full(n_genes, values, dtype=np.float64)
