"""Every public function has an example, and the examples in docstrings and in the README run."""

import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import scbdgm as bd

PUBLIC = {
    f"{space}.{name}": getattr(getattr(bd, space), name)
    for space in ("datasets", "get", "io", "pl", "pp", "sim", "tl")
    for name in getattr(bd, space).__all__
} | {"BRIDGE": bd.BRIDGE, "BRIDGE.fit": bd.BRIDGE.fit, "BRIDGE.path": bd.BRIDGE.path, "BDGM.sample": bd.sim.BDGM.sample}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("name", [*FUNCTIONS, "BRIDGE", "sim.BDGM"])
def test_example_runs(name):
    names = {"bd": bd, "np": np, "pd": pd}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, 0)
    assert example.examples
    try:
        doctest.DebugRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(example)
    except doctest.DocTestFailure as failure:
        pytest.fail(f"{failure.example.source} gave {failure.got}")
    except doctest.UnexpectedException as failure:
        error = failure.exc_info[1]
        if name.startswith("datasets.") and isinstance(error, ImportError):
            pytest.skip(str(error))
        raise error from None


@pytest.mark.parametrize("name", FUNCTIONS)
def test_parameters_are_typed_and_described(name):
    text = inspect.getdoc(PUBLIC[name])
    described = {word for line in re.findall(r"(?m)^([\w, *]+)\n    \S", text) for word in re.findall(r"\w+", line)}
    for parameter in inspect.signature(PUBLIC[name]).parameters.values():
        assert parameter.name in described | {"self"}
        assert not re.search(r"\bAny\b", re.sub(r"(ndarray|dtype|Array|Sequence)\[.*", "", str(parameter.annotation)))
    assert not re.search(r"(?m)^    As in [^ ]+\.$", text)


def test_readme_runs_as_pasted():
    blocks = re.findall(r"(?s)```python\n(.*?)```", (Path(__file__).parents[1] / "README.md").read_text())
    assert blocks
    names = {}
    for block in blocks:
        try:
            exec(block, names)
        except ImportError as error:
            pytest.skip(str(error))
    assert len(bd.get.edges(names["adata"], fdr=0.05))
