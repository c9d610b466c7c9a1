import io

import pytest
import scanpy as sc
from toy import PANEL

import scbdgm as bd
from scbdgm._messages import some


@pytest.mark.parametrize(("verbosity", "progress", "scope"), [(0, False, False), (1, False, True), (2, True, True)])
def test_the_log_follows_scanpys_verbosity(cells, caplog, verbosity, progress, scope):
    before, stream = (sc.settings.verbosity, sc.settings.logfile), io.StringIO()
    sc.settings.logfile, sc.settings.verbosity = stream, verbosity
    try:
        bd.tl.bridge(cells, PANEL, groupby="condition")
        bd.tl.compare(cells, "stim", "ctrl")
    finally:
        sc.settings.verbosity, sc.settings.logfile = before
    said = stream.getvalue() + caplog.text
    assert ("Using the counts in X" in said, "Cells are the unit" in said) == (progress, scope)


def test_a_reason_is_listed_in_full():
    reason = "'B' (" + "The condition is confounded with batch, " * 6 + "so nothing is tested)"
    assert some([reason, "x", "y"], 2) == f"{reason}, x and 1 more"


def test_a_flood_of_text_is_described_and_not_broken_off():
    assert some(["ab" * 5000]) == f"a text of 10,000 characters that begins with '{'ab' * 20}'"
