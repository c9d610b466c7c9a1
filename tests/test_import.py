import subprocess
import sys

import pytest

import scbdgm as bd


def test_import_loads_no_heavy_module():
    heavy = {"anndata", "dask", "matplotlib", "networkx", "numba", "numpy", "pandas", "scanpy", "scipy", "sklearn"}
    command = [sys.executable, "-c", "import sys, scbdgm; print(*sys.modules)"]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "scbdgm" in loaded
    assert not loaded & heavy


def test_unknown_attribute():
    assert {"tl", "get", "pp", "BRIDGE"} <= set(dir(bd))
    with pytest.raises(AttributeError, match="no attribute 'tools'"):
        _ = bd.tools
