import errno
import json
import os
import sys
from pathlib import Path

import anndata as ad
import pytest

import scbdgm as bd


def contents(folder="."):
    return {str(file): file.is_file() and file.read_bytes() for file in Path(folder).rglob("*")}


@pytest.fixture
def refused(run, saved, monkeypatch):
    """Expect a refusal that comes before any reading, and changes nothing."""

    def call(line):
        before = contents()
        monkeypatch.setattr(bd.io, "read_counts", lambda *_, **__: pytest.fail("The input was read."))
        message = run(line, code=1).err
        assert contents() == before
        return message

    return call


def test_a_new_run_removes_only_the_earlier_one(run, saved):
    run("compare cells.h5ad --groupby condition --reference ctrl -o out")
    Path("out/notes.txt").write_text("mine")
    record = json.loads(Path("out/run.json").read_text())
    Path("out/run.json").write_text(json.dumps(record | {"files": [*record["files"], "notes.txt", "../cells.h5ad"]}))
    run("fit cells.h5ad -o out")
    run("fit cells.h5ad -o new/folder")
    assert set(os.listdir("out")) == {*os.listdir("new/folder"), "notes.txt"}  # noqa: PTH208


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_not_replaced_through_a_link(run, refused, link):
    run("fit cells.h5ad -o out")
    link(Path("link.h5ad"), Path("out/result.h5ad").resolve())
    Path("alias").symlink_to("out")
    assert "would replace the input" in refused("fit link.h5ad -o alias")


@pytest.mark.parametrize("flag", ["--genes", "--obs", "--label-modules"])
def test_tables_are_inputs_too(run, refused, flag):
    run("fit cells.h5ad -o out")
    assert "would replace the input" in refused(f"fit cells.h5ad {flag} out/hubs.csv -o out")


@pytest.mark.parametrize("out", ["store", "store/new/deep", "alias/new", "absent/../store"])
def test_no_output_inside_an_input(refused, out):
    Path("store").mkdir()
    Path("alias").symlink_to("store")
    assert "lies inside" in refused(f"fit store -o {out}")


@pytest.mark.parametrize("name", ["genes.csv", "run.json", "volcano.pdf", "ties.csv", "module_links.csv"])
def test_files_of_others_are_not_touched(refused, name):
    Path(name).write_text("[]")
    assert name in refused("fit cells.h5ad -o .")


def test_folders_that_cannot_be_written(refused):
    Path("file").touch()
    assert "must be a folder" in refused("fit cells.h5ad -o file/out")
    assert "too long" in refused(f"fit cells.h5ad -o new/{'x' * 300}")


def test_a_read_only_folder(refused):
    Path("locked").mkdir(0o555)
    if os.access("locked", os.W_OK):
        pytest.skip("this user may write anywhere")
    assert "Cannot write to locked/out" in refused("fit cells.h5ad -o locked/out")


@pytest.mark.parametrize(
    ("fault", "code", "message"),
    [(KeyboardInterrupt(), 130, "Interrupted"), (OSError(errno.ENOSPC, "full"), 1, "No space left")],
)
def test_a_failed_write_keeps_the_earlier_run(run, saved, monkeypatch, fault, code, message):
    write_elem = ad.io.write_elem

    def fail(file, name, part):
        if name == "uns":  # by now half of the file is written
            raise fault
        write_elem(file, name, part)

    run("fit cells.h5ad -o out")
    before = contents()
    monkeypatch.setattr(ad.io, "write_elem", fail)
    assert message in run("fit cells.h5ad --groupby condition -o out", code=code).err
    assert contents() == before


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_closed_pipe_costs_no_results(run, saved, monkeypatch, stream):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w", encoding="ascii") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, stream, pipe)
        run("fit cells.h5ad -o é")
    assert Path("é/result.h5ad").exists()
