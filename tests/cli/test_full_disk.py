"""A limit on the size of files stands in for a full disk. It is set in another process, which HDF5 could crash."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import scbdgm as bd
from scbdgm.cli import main
from scbdgm.cli._hdf5 import new_hdf5

UNDER_LIMITS = """
import resource
from pathlib import Path
import scbdgm as bd
from scbdgm.cli import main

def limit(n_bytes):
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(n_bytes), resource.getrlimit(resource.RLIMIT_FSIZE)[1]))

size = Path("out/result.h5ad").stat().st_size
for share, folder in [(0, "new/out"), (0.3, "out"), (0.98, "out")]:
    limit(share * size)
    print(main(f"compare saved.h5ad --reference ctrl --figures none --no-report --quiet -o {folder}".split()))

limit(2000)
print(main("compare saved.h5ad --reference ctrl --figures pdf --quiet -o out".split()))

limit(100)
adata = bd.io.read_counts("saved.h5ad")
for write, path in [(bd.io.write_csv, "out"), (bd.io.write_graphml, "out/network_ctrl.graphml")]:
    try:
        write(adata, path, group="ctrl")
    except OSError as error:
        print(error)
"""


def contents():
    return {file: file.is_file() and file.read_bytes() for file in Path().rglob("*")}


def test_one_line_and_no_trace_wherever_the_room_ends(run, study, save):
    pytest.importorskip("resource")
    save(study, "saved.h5ad")
    run("compare saved.h5ad --reference ctrl -o out")
    before = contents()
    child = subprocess.run([sys.executable, "-c", UNDER_LIMITS], capture_output=True, text=True, check=False)
    cause, remedy = os.strerror(errno.EFBIG), "Free some space, or choose another --out."
    assert child.returncode == 0, child.stderr
    assert [line for line in child.stderr.splitlines() if "Cannot write" in line or "Traceback" in line] == [
        f"error: Cannot write to {folder}: {cause}. No file there was replaced. {remedy}"
        for folder in ("new/out", "out", "out", "out")
    ]
    assert child.stdout.splitlines() == ["1"] * 4 + [
        f"[Errno {errno.EFBIG}] Cannot write out/{name}: {cause}. Free some space, or choose another folder."
        for name in ("edges.csv", "network_ctrl.graphml")
    ]
    assert contents() == before


def test_a_report_without_room_is_not_just_left_out(run, study, save, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "full")

    save(study, "saved.h5ad")
    monkeypatch.setattr(bd.io, "write_report", fail)
    assert main(["compare", "saved.h5ad", "--reference", "ctrl", "--figures", "none", "-o", "out"]) == 1
    assert not Path("out").exists()


def test_ctrl_c_waits_until_the_file_is_closed(tmp_path):
    written = []

    def write():
        with new_hdf5(tmp_path / "result.h5ad") as file:
            signal.raise_signal(signal.SIGINT)
            written.append(file.create_dataset("counts", data=[1, 2]).name)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    with pytest.raises(KeyboardInterrupt):
        write()
    signal.signal(signal.SIGINT, handler)
    assert written == ["/counts"]
