"""The tables of activity and coherence, with what else could be behind each change."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..model.inference._donor_support import FEW_CELLS, NAMED_PVAL
from ._regression import Tests, estimate_noise, regress
from ._tables import Tested

if TYPE_CHECKING:
    from ._testing import Tester


def changed_activity(tester: Tester) -> Tested:
    """Test each module's activity, and again without the part of ambient RNA, and that of its top cells."""
    table, by_sample = tester.by_regression("activity")
    samples, tests = tester.measurements.samples, tester.regress("activity")
    rows = np.flatnonzero(table["gap"] == "")
    weights, is_named = samples.members[:, rows], tests.pval <= NAMED_PVAL

    without_top = _without(tester, samples.part_of_top_cells[:, rows])
    carried = rows[is_named & (_share_left(tests, without_top) < 1 / 2)]
    table.loc[carried, "carried_by"] = table["carried_by"][carried].replace("", FEW_CELLS)

    table["is_ambient"] = False
    if samples.tissue is not None and samples.ambient is not None:
        share = samples.ambient.readings[0, :, 0]
        without_ambient = _without(tester, samples.tissue.ambient_part(samples.detection.pseudobulk, share, weights))
        left = _share_left(tests, without_ambient)
        is_explained = (left < 1 / 2) | ((left < 3 / 4) & (without_ambient.pval > NAMED_PVAL))
        table.loc[rows, "is_ambient"] = is_named & is_explained
    return table, by_sample


def changed_coherence(tester: Tester) -> Tested:
    """Test each module's coherence, and mark the changes that go with a difference in ambient RNA or doublets."""
    table, by_sample = tester.by_regression("coherence")
    samples, tests = tester.measurements.samples, tester.regress("coherence")
    table["is_ambient"] = False
    if samples.tissue is not None and samples.ambient is not None:
        ambient = tester.regress("ambient")
        rises, falls = tests.delta * ambient.delta > 0, (tests.delta * ambient.delta < 0) | tester.design.is_joint
        # Both genes of a pair lose that share of their own molecules.
        is_diluted = falls & (np.abs(2 * ambient.delta * tests.reference) > np.abs(tests.delta) / 2)
        # A doublet brings all of another cell's genes at once.
        is_brought = rises & samples.tissue.is_richer(
            samples.detection.pseudobulk, samples.members[:, samples.coherent]
        )
        is_explained = (is_diluted | is_brought) & (ambient.pval <= NAMED_PVAL)
        table.loc[samples.coherent, "is_ambient"] = (tests.pval <= NAMED_PVAL) & is_explained
    return table, by_sample


def _without(tester: Tester, part: NDArray) -> Tests:
    values = tester.measurements.values["activity"]
    rest = replace(values, readings=values.readings - part)
    return regress(rest, tester.design, estimate_noise(rest, tester.design), of_modules=True)


def _share_left(tests: Tests, rest: Tests) -> NDArray[np.float64]:
    return rest.delta / np.where(tests.delta == 0, np.inf, tests.delta)
