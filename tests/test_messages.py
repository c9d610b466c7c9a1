import io

import pytest
import scanpy as sc
from toy import PANEL

import scbdgm as bd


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
