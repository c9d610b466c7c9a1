"""Example data with raw counts, and gene sets."""

from ._panels import hallmark, leukemia_panel
from ._pbmc import kang2018, liu2021, pbmc3k, pbmc68k_reduced

__all__ = ["hallmark", "kang2018", "leukemia_panel", "liu2021", "pbmc3k", "pbmc68k_reduced"]
