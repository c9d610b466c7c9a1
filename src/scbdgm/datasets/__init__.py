"""Example data with raw counts, and a gene panel."""

from ._panels import leukemia_panel
from ._pbmc import kang2018, liu2021, pbmc3k, pbmc68k_reduced

__all__ = ["kang2018", "leukemia_panel", "liu2021", "pbmc3k", "pbmc68k_reduced"]
