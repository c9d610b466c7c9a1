"""The least effect that a test would have found, in this study or in a larger one."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

POWER, POWER_FDR = 0.8, 0.05
# The columns of a table of tests that say what its standard error is made of.
VARIANCES = ["cell_variance", "donor_variance", "misfit_variance"]


def thresholds(padj: NDArray, fdr: float) -> NDArray[np.float64]:
    """Return the p-value below which each test of a family would pass Benjamini-Hochberg, the others as they are."""
    is_found = padj <= fdr
    return fdr * (1 + is_found.sum() - is_found) / max(np.count_nonzero(~np.isnan(padj)), 1)


def projected_se(tests: pd.DataFrame, times_donors: float = 1, times_cells: float = 1) -> NDArray[np.float64]:
    """Return the standard errors with so many times the donors, and the cells of each."""
    cells, donors, misfit = tests.reindex(columns=VARIANCES).to_numpy(np.float64).T
    return np.sqrt((cells / times_cells + donors) / times_donors + misfit)


def detectable(se: NDArray, threshold: NDArray, df: NDArray) -> NDArray[np.float64]:
    """Return the effect at which a t test gets below a two-sided ``threshold`` four times in five."""
    # The scores of a few dozen distinct tests serve thousands.
    tests, which = np.unique(np.nan_to_num([threshold, df], nan=1).astype(np.float64), axis=1, return_inverse=True)
    scores = special.stdtrit(tests[1], 1 - tests[0].clip(max=1) / 2) + special.stdtrit(tests[1], POWER)
    return np.where(np.isnan(threshold), np.nan, se * scores[np.ravel(which)])
