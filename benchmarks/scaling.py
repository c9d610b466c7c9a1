"""Threads, cells, start-up and kernels. Run as ``python -m benchmarks.scaling`` on an idle Linux machine."""

import json
import os
import subprocess
import sys
import tempfile
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import scbdgm as bd
from scbdgm._jit import kernel
from scbdgm.model import _losses, _products
from scbdgm.model._family import Model
from scbdgm.model.solver._problem import Problem

from .common import data_folder, run_experiments
from .speed import default_call, matching_grid, seconds, simulated

_FRESH_PROCESS = """
import json, pathlib, sys, time, warnings
warnings.simplefilter("ignore")
start = time.perf_counter()
import scbdgm as bd
bridge = bd.tl.bridge
imported = time.perf_counter()
adata = bd.io.read_counts(sys.argv[1], backed=sys.argv[2] == "backed")
read = time.perf_counter()
bridge(adata, library_size="library_size" if "library_size" in adata.obs else None)
done = time.perf_counter()
peak = int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
print(json.dumps({"import, s": imported - start, "fit, s": done - read, "peak memory, GB": peak / 1e9}))
"""


def in_fresh_process(path: Path, mode: str = "in memory", **environment: str) -> dict[str, float]:
    command = [sys.executable, "-c", _FRESH_PROCESS, str(path), mode]
    return json.loads(subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.PIPE).stdout)


def threads_and_cells(pilot: bool) -> pd.DataFrame:
    adata, tenfold = simulated(10_000, 1000, pilot), simulated(100_000, 1000, pilot)
    default_call(adata)
    lams = matching_grid(adata, 100)
    one, two = (seconds(partial(default_call, adata, n_jobs), 7) for n_jobs in (1, 2))
    paths = [
        seconds(partial(bd.BRIDGE("poisson", tol=0.01, n_jobs=n_jobs).path, adata.X, lams), 1) for n_jobs in (1, 2)
    ]
    rows = [
        ("default call: 1 thread against 2", one, two),
        ("path: 1 thread against 2", *paths),
        ("default call: 100,000 cells against 10,000", seconds(partial(default_call, tenfold), 1), one),
    ]
    table = pd.DataFrame(rows, columns=["1,000 genes", "first, s", "second, s"])
    return table.assign(ratio=table["first, s"] / table["second, s"])


def whole_processes(pilot: bool) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        tiny, huge, cache = Path(name, "tiny.h5ad"), Path(name, "huge.h5ad"), {"NUMBA_CACHE_DIR": f"{name}/cache"}
        simulated(500, 20, pilot).write_h5ad(tiny)
        rows = {
            "500 x 20, first call in a new environment": in_fresh_process(tiny, **cache),
            "500 x 20, later process": in_fresh_process(tiny, **cache),
            "pbmc3k, 2,000 genes": in_fresh_process(data_folder() / "counts" / "pbmc3k.h5ad", **cache),
        }
        simulated(1_000_000, 1000, pilot).write_h5ad(huge)
        rows["1,000,000 x 1,000, backed file"] = in_fresh_process(huge, "backed", **cache)
    return pd.DataFrame(rows).T.reset_index(names="default call, 2 threads")


@kernel
def _read_repeatedly(values: np.ndarray, times: int) -> float:
    total = np.float32(0)
    for _ in range(times):
        for index in range(len(values)):
            total += values[index]
    return total


def kernels(pilot: bool) -> pd.DataFrame:
    """Set each hot kernel against the limit that binds it, measured here too."""
    counts = simulated(10_000, 1000, pilot).X
    n_cells, n_genes = counts.shape
    model = Model("poisson", np.ones(n_genes), np.full(n_genes, counts.max()))
    problem = Problem.build(counts, sparse.csr_matrix(np.ones((n_cells, 1))), model)
    design, columns = problem.design, np.arange(96)
    response = _losses.build_response(design, 0, problem.log_ratio(0), False)
    cells, square = np.ones((16, n_cells), np.float32), np.ones((1500, 1500), np.float32)
    entries, cached = counts[:, columns].nnz, _products.new_panel(4096).ravel()
    gram_entries = sum(counts[:, columns[left:]].nnz for left in range(0, len(columns), 16))

    def rate(work: float, function: object, *arguments: object) -> float:
        return work / min(timeit.repeat(partial(function, *arguments), number=1, repeat=20)) / 1e9

    with threadpool_limits(1):
        limits = {
            "GFLOP/s": rate(2 * 1500**3, np.dot, square, square),
            "GB/s": rate(100 * cached.nbytes, _read_repeatedly, cached, 100),
        }
        table = np.ones((n_genes, design.chunk_size), np.float32)
        # An entry is 6 bytes; it touches 4 bytes of a vector, or 64 of a panel. A cell's loss is 45 operations.
        rows = [
            ("gradients of 16 nodes", "GB/s", rate(70 * counts.nnz, _products.gene_means, design, cells)),
            (
                "curvature of a working set",
                "GB/s",
                rate(70 * gram_entries, _products.weighted_gram, design, columns, cells[0]),
            ),
            ("one node's gradient", "GB/s", rate(10 * entries, _products.column_means, design, columns, cells[0])),
            (
                "one node's predictor",
                "GB/s",
                rate(14 * entries, _products.combine_columns, design, columns, np.ones(96), cells[4]),
            ),
            ("score-matching loss", "GFLOP/s", rate(45 * n_cells, _losses.evaluate, response, *cells[:4])),
            ("tests of all pairs", "GFLOP/s", rate(n_genes * table.size, np.dot, table, table.T)),
        ]
    return pd.DataFrame(
        {"kernel": name, "unit": unit, "reached": value, "limit": limits[unit], "share": f"{value / limits[unit]:.0%}"}
        for name, unit, value in rows
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_experiments(__doc__, {run.__name__: run for run in (threads_and_cells, whole_processes, kernels)})
