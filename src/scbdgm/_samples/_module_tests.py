"""The tables of activity and coherence, with what else could be behind each change."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..model.inference._donor_support import FEW_CELLS, NAMED_PVAL
from ._regression import Tests
from ._tables import Tested

if TYPE_CHECKING:
    from ._testing import Tester


def changed_activity(tester: Tester) -> Tested:
    """Test each module's activity, and again without the part of ambient RNA, and that of its top cells."""
    table, by_sample = tester.by_regression("activity")
    tests, rows = tester.regress("activity"), np.flatnonzero(table["gap"] == "")
    is_named = tests.pval <= NAMED_PVAL

    without_top = tester.regress("activity without top cells")
    carried = rows[is_named & (_share_left(tests, without_top) < 1 / 2)]
    table.loc[carried[table["carried_by"][carried] == ""], "carried_by"] = FEW_CELLS

    table["is_ambient"] = False
    if "ambient" in tester.measured:
        without_ambient = tester.regress("activity without ambient")
        left = _share_left(tests, without_ambient)
        is_explained = (left < 1 / 2) | ((left < 3 / 4) & (without_ambient.pval > NAMED_PVAL))
        table.loc[rows, "is_ambient"] = is_named & is_explained
    return table, by_sample


def changed_coherence(tester: Tester) -> Tested:
    """Test each module's coherence, and mark the changes that go with a difference in ambient RNA or doublets."""
    table, by_sample = tester.by_regression("coherence")
    tests = tester.regress("coherence")
    table["is_ambient"] = False
    if (is_richer := tester.measurements.is_richer_in_soup) is not None:
        ambient = tester.regress("ambient")
        rises, falls = tests.delta * ambient.delta > 0, (tests.delta * ambient.delta < 0) | tester.design.is_joint
        # Both genes of a pair lose that share of their own molecules.
        is_diluted = falls & (np.abs(2 * ambient.delta * tests.reference) > np.abs(tests.delta) / 2)
        # A doublet brings all of another cell's genes at once.
        is_brought = rises & is_richer
        is_explained = (is_diluted | is_brought) & (ambient.pval <= NAMED_PVAL)
        table.loc[tester.measured["coherence"].rows, "is_ambient"] = (tests.pval <= NAMED_PVAL) & is_explained
    return table, by_sample


def _share_left(tests: Tests, rest: Tests) -> NDArray[np.float64]:
    return rest.delta / np.where(tests.delta == 0, np.inf, tests.delta)
