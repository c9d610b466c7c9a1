"""What can be refused of a test before there is a fit, from the annotations alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._columns import as_labels, column
from .._input._labels import interpreted, lacks_value
from .._samples._formula import check_runs_no_code
from .._samples._linear_model import model_of_groups, model_of_term
from .._samples._planner import Planner


def check_is_plain(term: str, design: str | None) -> None:
    """Refuse formulas that would run more than columns and the stated transforms."""
    check_runs_no_code(term, "term")
    check_runs_no_code(design or "1", "design")


@dataclass(frozen=True)
class FutureFit:
    """The cells that a fit will take, but for those that their counts will rule out."""

    obs: pd.DataFrame
    used: NDArray[np.bool_]
    within: str | None
    covariates: Sequence[str]

    @classmethod
    def of(
        cls, obs: pd.DataFrame, mask: NDArray[np.bool_], covariates: Sequence[str], **groupings: str | None
    ) -> FutureFit:
        """Take the arguments of ``tl.bridge``; ``groupings`` are ``groupby``, ``sample_key`` and ``within``."""
        named = [*groupings.items(), *(("covariates", name) for name in covariates)]
        names = [column(obs, name, argument).name for argument, name in named if name is not None]
        obs = interpreted(obs, groupings.values(), covariates)
        used = np.all([mask, *(~lacks_value(obs[name]) for name in names)], axis=0)
        return cls(obs, used, groupings["within"], covariates)

    def check_groups(
        self,
        groupby: str,
        labels: Sequence[str],
        reference: str,
        *,
        covariates: Sequence[str],
        sample_key: str | None,
        paired: bool | None,
    ) -> None:
        """Refuse a design that ``tl.compare`` would. ``sample_key`` is None for a test by cell."""
        model = model_of_groups(self.obs, groupby, labels, reference, covariates)
        cells = self.used & model.groups.isin([*labels, reference])
        self._check(Planner(model, self.obs, sample_key, paired, self.covariates), cells)

    def check_term(self, term: str, design: str | None, *, sample_key: str | None, paired: bool | None) -> None:
        """Refuse a design that ``tl.associate`` would."""
        model = model_of_term(self.obs, self.used, term, design, sample_key, context={})
        self._check(Planner(model, self.obs, sample_key, paired, self.covariates), self.used)

    def _check(self, planner: Planner, cells: NDArray[np.bool_]) -> None:
        """Refuse if no subset can be tested, with the reason of the largest."""
        subsets = {"": cells}
        if self.within is not None:
            labels = as_labels(self.obs[self.within])
            largest_first = labels[cells].value_counts().sort_values(ascending=False).index
            subsets = {f" within {label!r}": cells & (labels == label) for label in largest_first}
        plans = {place: planner.plan(np.flatnonzero(own), place) for place, own in subsets.items() if own.any()}
        if plans and all(one.noise is None for one in plans.values()):
            place, largest = next(iter(plans.items()))
            reason = next(iter(largest.designs.values()))
            raise ValueError(f"Nothing can be tested{place}, or in any smaller subset. {reason}" if place else reason)
