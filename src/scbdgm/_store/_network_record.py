"""What is stored of one group's network."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse


@dataclass(frozen=True)
class StoredNetwork:
    """One group's network. ``genes`` has a row for each gene of the result, and ``edges`` counts them."""

    group: str
    n_cells: int
    target_sum: float
    lam: float
    genes: pd.DataFrame
    edges: pd.DataFrame
    pair_estimate: NDArray[np.float32]  # over all pairs of this network's fitted genes
    pair_se: NDArray[np.float32]
    cv: pd.DataFrame | None = None
    varp_key: str = ""
    pair_ranking: dict[str, NDArray] | None = None  # the arrays of `EdgeTests.ranking`; format 1 has none
    membership: pd.DataFrame | None = None  # of `tl.modules`: `source`, `gene` as a row of `genes`, and `weight`

    @property
    def fitted(self) -> NDArray[np.bool_]:
        """Which of the result's genes are in this network."""
        return (self.genes["left_out"] == "").to_numpy()

    @property
    def mean_level(self) -> NDArray[np.float64]:
        """Each gene's mean level."""
        return self.genes["level_sum"].to_numpy() / self.n_cells

    def shares_scale_with(self, other: StoredNetwork) -> bool:
        """Tell whether a weight means the same in both networks."""
        by_gene = ["max_count", "bin_width", "dispersion"]
        same_target = np.isclose(self.target_sum, other.target_sum, equal_nan=True)
        return bool(same_target and self.genes[by_gene].equals(other.genes[by_gene]))


def edge_matrix(edges: pd.DataFrame, values: str, positions: NDArray, size: int) -> sparse.csr_matrix:
    """Return a column of ``edges`` as a symmetric matrix in which the result's genes stand at ``positions``."""
    ends = positions[edges["gene_a"]], positions[edges["gene_b"]]
    half = sparse.csr_matrix((edges[values].to_numpy(np.float64), ends), shape=(size, size))
    return sparse.csr_matrix(half + half.T)
