"""Whether what one cohort found holds in another."""

from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .._types import Verdict
from ..model.inference._donor_support import NAMED_PVAL
from ..model.inference._pairs import benjamini_hochberg
from ._power import detectable, thresholds


def judge(z: pd.Series, se: pd.Series, df: pd.Series, least_effect: pd.Series, fdr: float) -> dict[str, Any]:
    """Test one family in the discovery's direction, in which ``z`` is positive. NaN is no test.

    A discovery overstates its effects, so one counts as refuted only if its ``least_effect`` could have been seen.
    """
    z, se, df, least_effect = (column.to_numpy(np.float64) for column in (z, se, df, least_effect))
    pval = ndtr(-z)
    padj = benjamini_hochberg(pval)
    seen = detectable(se, np.where(np.isnan(z), np.nan, 2 * thresholds(padj, fdr)), df)
    is_refuted = (least_effect >= seen) & (pval > NAMED_PVAL)
    codes = np.select([padj <= fdr, benjamini_hochberg(ndtr(z)) <= fdr, is_refuted], [0, 2, 1], 3)
    verdict = pd.Categorical.from_codes(codes, get_args(Verdict))
    return {"pval": pval, "padj": padj, "detectable": seen, "verdict": verdict}
