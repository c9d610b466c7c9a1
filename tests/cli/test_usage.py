import inspect
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import scbdgm as bd
from scbdgm._messages import arg, func, spelt_by
from scbdgm.cli._flags import FIT_OPTIONS, FLAGS, READ_OPTIONS, Flags
from scbdgm.cli._labels import labels_from_paths
from scbdgm.cli._usage import parse


def test_help_as_a_process_is_light_and_survives_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-X", "importtime", "-m", "scbdgm", "compare", "--help"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writer)
    assert done.returncode == 0
    assert all(line.startswith("import time:") for line in done.stderr.splitlines())
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "scbdgm.cli" in imported
    assert not imported & {"numpy", "pandas", "anndata", "matplotlib"}


@pytest.mark.parametrize("command", ["", "fit", "compare", "associate"])
def test_the_examples_in_the_help_are_valid(run, command):
    lines = run(f"{command} --help").out.replace("\\\n", "").splitlines()
    examples = [shlex.split(line)[1:] for line in lines if line.startswith("  scbdgm ")]
    assert len(examples) >= 3
    assert [parse(words).command for words in examples] == [words[0] for words in examples]


def test_version(run):
    assert run("--version").out.startswith("scbdgm ")


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("", "commands:"),
        ("fit a", "--out"),
        ("fit a -o ''", "empty"),
        ("fit a -o o --group x", "unrecognized"),
        ("fit a -o o --fdr 5", "at most 1"),
        ("fit a -o o --lam nan", "auto or cv"),
        ("fit a -o o --n-jobs 0", "above 0"),
        ("fit a -o o --subset B", "COLUMN=VALUE"),
        ("fit a -o o --qc 2 1", "LOW below HIGH"),
        ("fit a -o o --cv-rule 1se", "--lam cv"),
        ("fit a -o o --family poisson --dispersion 2", "no effect"),
        ("fit a -o o --labels x y", "two inputs"),
        ("fit a -o o --genes A,B --genes-column 1", "needs a file"),
        ("fit a -o o --obs x y", "one for each"),
        ("fit a b -o o --labels x x", "different"),
        ("fit a b -o o --groupby x", "leave out --groupby"),
        ("fit a b -o o --backed", "one input"),
        ("fit a.csv a.tsv -o o", "--labels"),
        ("fit -o o", "INPUT"),
        ("fit a -o o --genes A,B --n-genes 5", "Leave one out"),
        ("compare a -o o --reference x --group y x", "must differ"),
        ("compare a b -o o --reference a --donor-covariates age", "needs --sample-key"),
        ("compare a b -o o", "--reference"),
        ("associate a -o o", "--term"),
        ("compare a b -o o --reference a --paired", "--paired needs --sample-key"),
        ("associate a -o o --term age --paired --unit cell", "no effect"),
        ("compare a b -o o --reference a --unit donor", "--sample-key"),
        ("compare a -o o --reference x --lam 0 --no-qc", "--no-qc, --lam cannot change a saved fit"),
    ],
)
def test_wrong_usage(run, line, fault):
    assert fault in run(line, code=2).err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("first", "second", "labels"),
    [
        ("a/ctrl.csv.gz", "a/stim.v2.H5AD", ["ctrl", "stim.v2"]),
        ("ctrl/counts.csv", "stim/counts.csv", ["ctrl", "stim"]),
        ("ctrl/outs/filtered_feature_bc_matrix.h5", "stim/outs/raw_feature_bc_matrix", ["ctrl", "stim"]),
        ("GSM1_matrix.mtx.gz", "GSM2_matrix.mtx.gz", ["GSM1", "GSM2"]),
    ],
)
def test_labels(first, second, labels):
    assert labels_from_paths(Path(first), Path(second)) == labels


@pytest.mark.parametrize(
    ("name", "value", "spelt"),
    [
        ("genes_in", "rows", "--genes-in rows"),
        ("row_names", True, "--row-names"),
        ("row_names", False, "--no-row-names"),
        ("decimal", ",", "--decimal ','"),
        ("group", "B cells", "--group 'B cells'"),
        ("qc", (0.1, 5), "--qc 0.1 5"),
        ("mask_obs", ..., "--subset"),
        ("sep", ..., "--obs-sep"),
        ("copy", True, "`copy=True`"),
    ],
)
def test_messages_name_flags(name, value, spelt):
    with spelt_by(Flags(sep="--obs-sep")):
        assert arg(name, value) == spelt
        assert (func("tl.bridge"), func("get.genes"), func("pl.pair")) == ("`scbdgm fit`", "genes.csv", "`pl.pair`")


def test_flags_agree_with_the_library_and_with_the_help(run):
    assert set(READ_OPTIONS) == set(inspect.signature(bd.io.read_counts).parameters) - {"path"}
    assert set(FIT_OPTIONS) <= set(inspect.signature(bd.tl.bridge).parameters)
    words = set(
        " ".join(run(f"{command} --help").out for command in ("fit", "compare", "associate")).replace(",", " ").split()
    )
    assert not [flag for flag in FLAGS.values() if not {flag, flag.replace("--", "--no-")} & words]
