"""What is stored of one network and of one comparison."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._checks import check_fdr
from .._types import Unit


@dataclass(frozen=True)
class StoredComparison:
    """One group against a reference. ``pairs`` has an array per column, over all pairs of the testable genes."""

    group: str
    reference: str
    unit: Unit
    paired: bool
    scope: str
    samples: pd.DataFrame
    genes: pd.DataFrame
    pairs: dict[str, NDArray]
    call: int = 0  # comparisons of one call share this number, and their false discovery rate
    pval: float | None = None  # of the whole network
    padj: float | None = None
    modules: pd.DataFrame | None = None
    membership: pd.DataFrame | None = None  # `source`, `gene` as a row number of `genes`, and `weight`
    by_sample: dict[str, NDArray] = field(default_factory=dict)  # samples x genes, or samples x modules

    @property
    def has_gene_sets(self) -> bool:
        """Whether the modules were given. The weights of found ones are correlations."""
        return self.membership is not None and bool((self.membership["weight"] == 1).all())

    @property
    def testable(self) -> NDArray[np.bool_]:
        """Which of the subset's genes were compared."""
        return (self.genes["untestable"] == "").to_numpy()


@dataclass(frozen=True)
class Uncompared:
    """A comparison that was asked for and could not be made."""

    call: int
    group: str
    reference: str
    unit: Unit
    reason: str


@dataclass(frozen=True)
class StoredNetwork:
    """One group's network. ``genes`` has a row for each gene of the subset, and ``edges`` counts them."""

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
        """Which of the subset's genes are in this network."""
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
    """Return a column of ``edges`` as a symmetric matrix in which the subset's genes stand at ``positions``."""
    ends = positions[edges["gene_a"]], positions[edges["gene_b"]]
    half = sparse.csr_matrix((edges[values].to_numpy(np.float64), ends), shape=(size, size))
    return sparse.csr_matrix(half + half.T)


def select_rows(table: pd.DataFrame, present: NDArray, fdr: float | None) -> pd.DataFrame:
    """Keep the pairs of present genes that pass ``fdr``; genes are still rows of the subset's."""
    check_fdr(fdr)
    keep = present[table["gene_a"]] & present[table["gene_b"]]
    return table[keep if fdr is None else keep & (table["padj"] <= fdr)].reset_index(drop=True)
