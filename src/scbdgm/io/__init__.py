"""Read counts, gene lists and cell annotations from files, and write networks for other tools."""

from ._counts import read_counts
from ._export import write_csv, write_graphml
from ._gene_sets import read_gene_sets
from ._genes import read_genes
from ._obs import read_obs
from .report._write import write_report

__all__ = ["read_counts", "read_gene_sets", "read_genes", "read_obs", "write_csv", "write_graphml", "write_report"]
