import subprocess
import sys
from pathlib import Path

import pytest

from scbdgm import _jit

MODULES = {
    "__init__": "",
    "_jit": Path(_jit.__file__).read_text(),
    "constant": "STEP = 1",
    "inner": "from ._jit import kernel\nfrom .constant import STEP\n@kernel\ndef inner(x): return x + STEP",
    "outer": "from ._jit import kernel\nfrom .inner import inner\n@kernel\ndef outer(x): return inner(x)",
}


@pytest.fixture
def package(tmp_path):
    (folder := tmp_path / "package").mkdir()
    for name, source in MODULES.items():
        (folder / f"{name}.py").write_text(source)
    return folder


def run(script, folder=None):
    done = subprocess.run([sys.executable, "-B", "-c", script], cwd=folder, capture_output=True, text=True, check=True)
    return done.stdout.split()


def test_a_kernel_is_compiled_again_when_and_only_when_a_file_that_it_imports_changes(tmp_path, package):
    script = "from package.outer import outer; print(outer(0), len(outer.stats.cache_hits))"
    assert run(script, tmp_path) == ["1", "0"]
    (package / "unrelated.py").write_text("STEP = 5")
    assert run(script, tmp_path) == ["1", "1"]
    (package / "constant.py").write_text("STEP = 2")
    assert run(script, tmp_path) == ["2", "0"]


def test_a_cache_that_names_a_type_of_another_version_is_ignored(tmp_path, package):
    for name in ("Old", "Newer"):
        definition = f"from collections import namedtuple; Pair = {name} = namedtuple('{name}', 'a b')"
        (package / "first.py").write_text(f"{definition}\nfrom ._jit import kernel\n@kernel\ndef first(x): return x.a")
        assert run("from package.first import Pair, first; print(first(Pair(1, 2)))", tmp_path) == ["1"]


def test_only_the_present_versions_cache_stays_and_it_need_not_be_readable(tmp_path, package):
    script = "from package.inner import inner; print(inner(0))"
    run(script, tmp_path)
    (package / "constant.py").write_text("STEP = 2")
    run(script, tmp_path)
    [index] = package.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert run(script, tmp_path) == ["2"]


def test_kernels_run_where_no_cache_can_be_written():
    # Emptying numba's list of places is what a read-only install with no home folder comes to.
    script = (
        "import numpy, numba.core.caching as caching; caching.CacheImpl._locator_classes = [];"
        "from scbdgm.model.kernels._products import _add_products as kernel;"
        "one, out = (numpy.arange(2), numpy.arange(1), numpy.ones(1)), numpy.zeros((1, 1));"
        "kernel(one, one, out); print(out.item(), kernel.stats.cache_path)"
    )
    assert run(script) == ["1.0", "None"]


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
@pytest.mark.parametrize("most_bytes", [10, 3000], ids=["no room", "room for the index alone"])
def test_a_full_disk_stops_no_kernel_and_leaves_no_stale_one(tmp_path, package, most_bytes):
    script = "from package.inner import inner; print(inner(0))"
    assert run(script, tmp_path) == ["1"]
    (package / "constant.py").write_text("STEP = 2")
    full = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, {most_bytes}));"
    assert run(full + script, tmp_path) == ["2"]
    assert run(script, tmp_path) == ["2"]


def test_without_the_compiler_the_package_imports_and_a_fit_names_the_cause():
    script = (
        "import os; os.environ['NUMBA_DISABLE_JIT'] = '1'; import numpy, scbdgm as bd; bd.get.edges, bd.tl.bridge\n"
        "try: bd.BRIDGE().fit(numpy.random.default_rng(0).poisson(1, (50, 3)))\n"
        "except RuntimeError as error: print(error)"
    )
    assert "NUMBA_DISABLE_JIT" in run(script)
