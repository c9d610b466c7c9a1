"""Preprocessing on its own, for a look before fitting. Nothing here changes the AnnData."""

from ._bin_counts import bin_counts
from ._cells import qc_cells
from ._select_genes import select_genes

__all__ = ["bin_counts", "qc_cells", "select_genes"]
