"""Everything that the fits of all nodes share, and that a worker is sent once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._family import Model, log_ratios
from ..kernels._design import Design, build_design
from ..kernels._lanes import WIDTH
from ..kernels._products import column_means, combine_columns
from ._working_set import Block


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the model of one network."""

    design: Design
    log_ratios: NDArray[np.float64]
    bounds: NDArray[np.int64]

    @classmethod
    def build(cls, levels: sparse.csr_matrix, covariates: sparse.csr_matrix, model: Model) -> "Problem":
        """Lay out ``levels`` and prepared ``covariates`` for the solver."""
        return cls(
            design=build_design(levels, covariates),
            log_ratios=log_ratios(model.family, model.dispersion, model.max_count),
            bounds=model.max_count.astype(np.int64),
        )

    @property
    def free_columns(self) -> NDArray[np.int64]:
        """The design columns of the intercept and the covariates."""
        return np.arange(self.design.n_genes, len(self.design.scales))

    @cached_property
    def _loadings(self) -> NDArray[np.float64]:
        """Each gene's coordinates in an orthonormal basis of the free columns, as basis x genes."""
        columns = np.arange(len(self.design.scales))
        moments = np.array([self._moments(column, columns) for column in self.free_columns])
        cross, gram = np.split(moments, [self.design.n_genes], axis=1)
        sizes, directions = np.linalg.eigh(gram)
        resolved = sizes > 1e-7 * sizes.max()
        return (directions[:, resolved] / np.sqrt(sizes[resolved])).T @ cross

    @cached_property
    def spreads(self) -> NDArray[np.float64]:
        """Each gene's standard deviation around the covariates; zero if they explain it whole."""
        squares = self.design.scales[: self.design.n_genes] ** 2
        variances = squares - (self._loadings**2).sum(axis=0)
        return np.sqrt(np.where(variances > 1e-5 * squares, variances, 0))

    def correlations(self, gene: int, others: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return a gene's correlations with others, given the covariates alone."""
        covariances = self._moments(gene, others) - self._loadings[:, gene] @ self._loadings[:, others]
        return np.clip(covariances / (self.spreads[gene] * self.spreads[others]), -1, 1)

    def _moments(self, column: int, others: NDArray[np.int64]) -> NDArray[np.float64]:
        values = np.empty(self.design.n_cells, np.float32)
        combine_columns(self.design, np.array([column], np.int64), np.ones(1), values)
        return column_means(self.design, others, values)

    def log_ratio(self, gene: int) -> NDArray[np.float64]:
        """Return a gene's ``psi(x) - psi(x + 1)`` for the levels below its bound."""
        return self.log_ratios[gene, : self.bounds[gene]]

    def rough_intercepts(self, genes: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return intercepts that put each gene's mode near its mean."""
        means = self.design.centres[genes]
        typical = np.minimum(means.astype(np.int64), self.bounds[genes] - 1)
        return np.log(means / (1 + means)) * (typical == 0) - self.log_ratios[genes, typical]

    def node_blocks(self, only: NDArray[np.bool_] | bool = True) -> list[NDArray[np.int64]]:
        """Split the genes that vary, or ``only`` some of them, into the units of parallel work."""
        nodes = np.flatnonzero(self.spreads * only)
        return [nodes[first : first + WIDTH] for first in range(0, len(nodes), WIDTH)]

    def start_block(self, genes: NDArray[np.int64], likelihood: bool) -> Block:
        """Return a block of unfitted nodes."""
        design = self.design
        coef = np.zeros((len(genes), len(design.scales)))
        coef[:, design.n_genes] = self.rough_intercepts(genes)
        return Block(
            genes=genes,
            log_ratios=self.log_ratios[genes],
            bounds=self.bounds[genes],
            likelihood=likelihood,
            coef=coef,
            gradient=np.zeros((len(genes), design.n_genes)),
            slopes=np.zeros((len(genes), design.n_cells), np.float32),
            noise=np.full((len(genes), 2), -1.0),
        )
