"""Runs this checkout, or the baseline, in a fresh process. Linux only."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

import anndata as ad

BASELINE_COMMIT = "e780271"
CHECKOUT = Path(__file__).resolve().parents[2]
ONE_BLAS_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


@cache
def baseline() -> Path:
    """Return the checkout that ``SCBDGM_BASELINE`` names, or else unpack the baseline commit from git."""
    if folder := os.environ.get("SCBDGM_BASELINE"):
        return Path(folder).resolve()
    folder = Path(tempfile.mkdtemp(prefix=f"scbdgm-{BASELINE_COMMIT}-")).resolve()
    archive = subprocess.check_output(["git", "archive", BASELINE_COMMIT, "src"], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def as_on_avx2() -> AbstractContextManager:
    """Have new processes use nothing beyond AVX2, in Numba, OpenBLAS and NumPy."""
    variables = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma,+avx,+sse4.2,+bmi,+bmi2,+f16c,+popcnt,+lzcnt,+movbe,+cx16",
        "OPENBLAS_CORETYPE": "Haswell",
        "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    }
    return mock.patch.dict(os.environ, variables)


@contextmanager
def on_disk(adata: ad.AnnData) -> Iterator[Path]:
    """Yield a temporary h5ad file of ``adata``."""
    with tempfile.TemporaryDirectory() as folder:
        adata.write_h5ad(file := Path(folder, "counts.h5ad"))
        del adata  # a large table should not stay in memory beside the process that is measured
        yield file


def timed(
    file: Path, checkout: Path = CHECKOUT, *, backed: bool = False, cache: Path | None = None, **calls: object
) -> dict:
    """Return the ``wall`` and ``core`` seconds of each call, and the process's ``peak`` memory in GB.

    ``calls`` are ``bridge``, ``compare``, the same ``again``, ``associate`` and ``report`` with their arguments, or the
    ``lams`` of a path. With ``saved``, the MB that they ``added`` to the file are returned too.
    Kernels are compiled beforehand, unless a ``cache`` folder for them is given.
    """
    source = str(checkout / "src")
    job = {"file": str(file), "source": source, "backed": backed, "warm": cache is None, **calls}
    environment = os.environ | ONE_BLAS_THREAD | {"PYTHONPATH": source}
    if cache is not None:
        environment["NUMBA_CACHE_DIR"] = str(cache)
    with tempfile.NamedTemporaryFile("w", suffix=".json") as description:
        json.dump(job, description)
        description.flush()
        command = [sys.executable, "-P", str(Path(__file__).with_name("timed_call.py")), description.name]
        return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])
