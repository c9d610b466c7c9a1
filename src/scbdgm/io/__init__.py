"""Read counts, gene lists and cell annotations from files."""

from ._counts import read_counts
from ._genes import read_genes
from ._obs import read_obs

__all__ = ["read_counts", "read_genes", "read_obs"]
