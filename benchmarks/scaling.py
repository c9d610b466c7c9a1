"""Threads, start-up and kernels. Run as ``python -m benchmarks.scaling`` on an idle Linux machine.

With ``--pilot`` the fits have a tenth of the genes.
"""

import tempfile
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import scbdgm as bd
from scbdgm._jit import kernel
from scbdgm.model._family import Model
from scbdgm.model._losses import new_vectors
from scbdgm.model.kernels._products import gene_means
from scbdgm.model.kernels._tiles import new_table
from scbdgm.model.solver._hessian import sum_hessian
from scbdgm.model.solver._objective import Node, assess, build_objective
from scbdgm.model.solver._problem import Problem

from .helpers.common import data_folder, run_experiments
from .helpers.processes import on_disk, timed
from .speed import default_call, matching_grid, seconds, simulated


def threads(pilot: bool) -> pd.DataFrame:
    adata = simulated(10_000, 100 if pilot else 1000, pilot)
    default_call(adata)
    lams = matching_grid(adata, adata.n_vars / 20)
    paths = [partial(bd.BRIDGE("poisson", tol=0.01, n_jobs=n_jobs).path, adata.X, lams) for n_jobs in (1, 2)]
    large = simulated(50_000, adata.n_vars, pilot)
    calls = {
        "default call": [partial(default_call, adata, n_jobs) for n_jobs in (1, 2)],
        "default call, 50,000 cells": [partial(default_call, large, n_jobs) for n_jobs in (1, 2)],
        "path": paths,
    }
    # In turn, because the machine's speed drifts.
    rows = [
        (name, *np.median([[seconds(run, 1) for run in runs] for _ in range(3)], axis=0))
        for name, runs in calls.items()
    ]
    table = pd.DataFrame(rows, columns=["call", "one thread, s", "two threads, s"])
    return table.assign(ratio=table["one thread, s"] / table["two threads, s"])


def start_up(pilot: bool) -> pd.DataFrame:
    with on_disk(simulated(500, 20, pilot)) as tiny, tempfile.TemporaryDirectory() as folder:
        new = Path(folder)
        runs = {
            "500 x 20, first call in a new environment": timed(tiny, cache=new, bridge={}),
            "500 x 20, later process": timed(tiny, cache=new, bridge={}),
        }
        if not pilot:
            runs["pbmc3k, default genes"] = timed(data_folder() / "counts" / "pbmc3k.h5ad", cache=new, bridge={})
    rows = [(name, run["import"]["wall"], run["bridge"]["wall"], run["peak"]) for name, run in runs.items()]
    return pd.DataFrame(rows, columns=["default call", "import, s", "fit, s", "peak memory, GB"])


def compiling(pilot: bool) -> pd.DataFrame:
    """Time the first fit in a new environment, with and without `_jit`'s own linking of helpers."""
    rows = []
    with on_disk(simulated(500, 20, pilot)) as tiny:
        for name, by_numba in {"as the package does": False, "by Numba alone": True}.items():
            with tempfile.TemporaryDirectory() as new:
                rows.append((name, timed(tiny, cache=Path(new), by_numba=by_numba, bridge={})["bridge"]["core"]))
    return pd.DataFrame(rows, columns=["helpers are linked", "first fit, s"])


@kernel
def _read_repeatedly(values: np.ndarray, times: int) -> float:
    total = np.float32(0)
    for _ in range(times):
        for index in range(len(values)):
            total += values[index]
    return total


def _rate(work: float, function: object, *arguments: object) -> float:
    return work / min(timeit.repeat(partial(function, *arguments), timer=time.process_time, number=1, repeat=20)) / 1e9


def from_python(helper: Callable) -> Callable:
    """Give an entry to a function that only kernels call."""
    return numba.njit(lambda *arguments: helper(*arguments))


def kernels(pilot: bool) -> pd.DataFrame:
    """Set each hot kernel against the limit that binds it, measured here too."""
    counts = simulated(10_000, 1000, pilot).X
    (n_cells, n_genes), size = counts.shape, 64
    model = Model("poisson", np.ones(n_genes), np.full(n_genes, counts.max()))
    problem = Problem.build(counts, sparse.csr_matrix(np.ones((n_cells, 1))), model)
    regressors, layout = problem.regressors, problem.layout
    node = Node(0, problem.log_ratio(0), False, new_vectors(layout.spread(1.0)))
    no_l1, room = np.zeros(n_genes), np.empty(0, np.uint8)
    objective, _ = from_python(build_objective)(regressors, layout, node, np.arange(1, size + 1), no_l1, 0.0, room)
    square, cached = np.ones((1500, 1500), np.float32), new_table((2**16,), np.float32)
    slopes, residuals = np.ones((16, n_cells), np.float32), np.ones((n_genes, regressors.chunk_size), np.float32)

    with threadpool_limits(1):
        limits = {
            "GFLOP/s": _rate(2 * 1500**3, np.dot, square, square),
            "GB/s": _rate(100 * cached.nbytes, _read_repeatedly, cached, 100),
        }
        # A sparse entry is 6 bytes, and touches 64 of a panel. A pass takes 4 operations for each level, and 45 for
        # a cell's loss. Only one triangle of a symmetric product counts.
        rows = [
            ("gradients of 16 nodes", "GB/s", _rate(70 * counts.nnz, from_python(gene_means), regressors, slopes)),
            (
                "one node's pass",
                "GFLOP/s",
                _rate((4 * size + 45) * n_cells, from_python(assess), objective, np.full(size + 1, 0.01)),
            ),
            (
                "one node's Hessian",
                "GFLOP/s",
                _rate(size * (size + 1) * n_cells, from_python(sum_hessian), objective, False),
            ),
            ("tests of all pairs", "GFLOP/s", _rate(n_genes * residuals.size, np.dot, residuals, residuals.T)),
        ]
    return pd.DataFrame(
        {"kernel": name, "unit": unit, "reached": value, "limit": limits[unit], "share": f"{value / limits[unit]:.0%}"}
        for name, unit, value in rows
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_experiments(__doc__, {run.__name__: run for run in (threads, start_up, compiling, kernels)})
