import shlex
from typing import NamedTuple

import pytest

from scbdgm._store._saving import make_savable
from scbdgm.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Call the command in an empty working directory, by default without the slow figures and report."""
    monkeypatch.chdir(tmp_path)

    def call(line, *, code=0):
        words = shlex.split(line)
        if words and words[0] in ("fit", "compare", "associate"):
            words[1:1] = ["--figures", "none", "--no-report", "--n-jobs", "1"]
        capsys.readouterr()
        outcome = Outcome(main(words), *capsys.readouterr())
        assert outcome.code == code, outcome.err
        return outcome

    return call


@pytest.fixture
def save(run):
    """Write an h5ad file into the working directory."""

    def write(adata, name):
        plain = adata.copy()
        make_savable(plain)
        plain.write_h5ad(name)

    return write


@pytest.fixture
def saved(cells, save):
    """`cells`, which are also in cells.h5ad."""
    save(cells, "cells.h5ad")
    return cells
