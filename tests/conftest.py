import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets; see docs/contributing.md."""
    folder = os.environ.get("SCBDGM_TEST_DATA")
    if not folder:
        pytest.skip("SCBDGM_TEST_DATA is not set")
    return Path(folder)
