"""Fits all cells as one, or each level of ``within`` on its own."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import TooLittleData, arg, some, warn, with_warnings_gathered
from .._parallel._runner import Runner
from .._store import Result, Study
from .._types import Seed
from ..model.solver._settings import Settings
from ..pp._cells import MIN_GROUP_SIZE, check_is_grouping
from ..pp._columns import as_labels, as_mask
from ..pp._prepare import Preprocessor
from ._fit_groups import fit_groups


def fit_study(
    preprocessor: Preprocessor, params: dict[str, Any], dispersion: Any, settings: Settings, runner: Runner, rng: Seed
) -> tuple[Study, dict[str, NDArray]]:
    """Return the study, and its columns for ``obs``."""
    obs = preprocessor.obs
    used, depth = np.zeros(len(obs), bool), np.full(len(obs), np.nan)

    def fit_level(item: tuple[str | None, NDArray | None]) -> Result | TooLittleData:
        level, rows = item
        try:
            prepared = preprocessor.prepare(rows, "" if level is None else f" within {level!r}")
            result = fit_groups(obs, prepared, params, dispersion, settings, runner, rng, level)
        except TooLittleData as error:
            if level is None:
                raise
            return error
        for group in prepared.groups:
            used[group.cells], depth[group.cells] = True, group.depth
        return result

    levels = _levels(preprocessor)
    fit_all = partial(runner.overlap, fit_level, list(levels.items()), "Fitting levels")
    outcomes = dict(zip(levels, with_warnings_gathered(fit_all, gather=len(levels) > 1), strict=True))
    results = [outcome for outcome in outcomes.values() if isinstance(outcome, Result)]
    reasons = {level: outcome.reason for level, outcome in outcomes.items() if isinstance(outcome, TooLittleData)}

    listed = some((f"{level!r} ({reason.rstrip('.')})" for level, reason in reasons.items()), 5)
    if not results:
        raise ValueError(
            f"No level of {params['within']!r} can be fitted: {listed}. Merge levels, or leave out {arg('within')}."
        )
    if reasons:
        warn(f"These levels of {params['within']!r} are not fitted: {listed}.")
    unfitted = pd.DataFrame({"within": list(reasons), "reason": list(reasons.values())}) if reasons else None
    return Study(params, results, unfitted), {"used": used, "library_size": preprocessor.library_size, "depth": depth}


def _levels(preprocessor: Preprocessor) -> dict[str | None, NDArray[np.bool_] | None]:
    """Return the rows of ``obs`` that belong to each level."""
    obs, options = preprocessor.obs, preprocessor.options
    if options.within is None:
        return {None: None}
    if options.within in (options.groupby, options.sample_key):
        raise ValueError(
            f"{arg('within')} must name another column than {arg('groupby')} and {arg('sample_key')}, such as the "
            f"cell type, not {options.within!r}."
        )
    labels = as_labels(obs[options.within])
    asked = np.ones(len(obs), bool) if options.mask_obs is None else as_mask(obs, options.mask_obs, "mask_obs", "obs")
    if n_unlabelled := np.sum(asked & (labels.codes < 0)):
        warn(f"Left out {n_unlabelled:,} of {len(obs):,} cells: no value in obs[{options.within!r}].")
    codes = labels.codes[asked & (labels.codes >= 0)]
    check_is_grouping(codes, options.within, MIN_GROUP_SIZE)
    return {labels.categories[code]: labels.codes == code for code in np.unique(codes)}
