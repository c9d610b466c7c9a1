"""What is stored of one comparison."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class StoredComparison:
    """One group against a reference. ``pairs`` has an array per column, over all pairs of the testable genes."""

    group: str
    reference: str
    unit: str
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
    def has_gene_tests(self) -> bool:
        """Whether genes and modules were tested too; format version 1 has only pairs."""
        return self.pval is not None

    @property
    def testable(self) -> NDArray[np.bool_]:
        """Which of the result's genes were compared."""
        return (self.genes["untestable"] == "").to_numpy()


@dataclass(frozen=True)
class Uncompared:
    """A comparison that was asked for and could not be made."""

    call: int
    group: str
    reference: str
    unit: str
    reason: str
    within: str | None = None
