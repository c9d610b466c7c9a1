"""Times one call in a process of its own, with whichever scbdgm is on the path. Prints JSON.

Usage: ``python benchmarks/helpers/timed_call.py JOB.json``; `processes.timed` writes the job.
"""

import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path


def peak_gigabytes() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def main(job: dict) -> dict:
    measured = {}

    def measure(name: str, call: Callable[[], object]) -> object:
        wall, core = time.perf_counter(), time.process_time()
        result = call()
        measured[name] = {"wall": time.perf_counter() - wall, "core": time.process_time() - core}
        return result

    if job.get("by_numba"):
        from scbdgm import _jit

        _jit._AS_PART = _jit._OPTIONS
    bd = measure("import", lambda: __import__("scbdgm.tl"))
    if not Path(bd.__file__).is_relative_to(job["source"]):
        raise SystemExit(f"Meant to time the package in {job['source']}, but got {bd.__file__}.")
    if job["warm"]:
        small = bd.sim.two_conditions(20, 50, n_donors=3)
        bd.tl.bridge(small, groupby="condition", sample_key="donor")
        bd.tl.compare(small, "disease", "control")

    import anndata

    adata = anndata.read_h5ad(job["file"], backed="r" if job["backed"] else None)
    if "lams" in job:
        estimator = bd.BRIDGE("poisson", tol=0.01, n_jobs=1)
        measure("path", lambda: estimator.path(adata.X, job["lams"]))
    calls = {"bridge": bd.tl.bridge, "compare": bd.tl.compare, "again": bd.tl.compare, "associate": bd.tl.associate}
    for name, function in calls.items():
        if name in job:
            measure(name, partial(function, adata, **job[name]))
    if "report" in job:
        with tempfile.TemporaryDirectory() as folder:
            measure("report", lambda: bd.io.write_report(adata, Path(folder, "report.html"), **job["report"]))
    measured["peak"] = peak_gigabytes()
    if job.get("saved"):
        with tempfile.TemporaryDirectory() as folder:
            adata.write_h5ad(saved := Path(folder, "result.h5ad"))
            anndata.read_h5ad(job["file"]).write_h5ad(plain := Path(folder, "counts.h5ad"))
            measured["added"] = (saved.stat().st_size - plain.stat().st_size) / 1e6
    return measured


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    print(json.dumps(main(json.loads(Path(sys.argv[1]).read_text()))))
