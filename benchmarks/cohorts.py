"""Real cells, hundreds of donors, a million cells and Dask. Run as ``python -m benchmarks.cohorts`` on an idle machine.

With ``--pilot`` the data are a tenth of the size, or less.
"""

import os
import re
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING
from unittest import mock

import anndata as ad
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import scbdgm as bd

from .helpers.common import dispersed_genes, real_cells, run_experiments, seeds
from .helpers.processes import CHECKOUT, ONE_BLAS_THREAD, on_disk, timed
from .speed import seconds, simulated

if TYPE_CHECKING:
    from distributed import LocalCluster

BY_DONOR = {"groupby": "condition", "sample_key": "donor"}
DISEASE = {"group": "disease", "reference": "control"}
ONE_THREAD = {"n_jobs": 1}
ROUNDS = 3


def median_core_times(adata: ad.AnnData, **calls: dict) -> dict[str, float]:
    with on_disk(adata) as file:
        runs = [timed(file, **calls) for _ in range(ROUNDS)]
    return {f"{name}, s": np.median([run[name]["core"] for run in runs]) for name in calls}


def real_fits(pilot: bool) -> Iterator[tuple[str, ad.AnnData, dict]]:
    """Yield all cells of a data set, and the arguments for one network of its most dispersed genes."""
    for name in ("COVID-19",) if pilot else ("AML and healthy", "Kang"):
        adata = real_cells(name)
        yield name, adata, {"genes": dispersed_genes(adata, 100 if pilot else 1000)} | ONE_THREAD


def covid_study(pilot: bool) -> tuple[ad.AnnData, dict[str, dict]]:
    """Return the cells, and the calls from counts to report."""
    bridge = {"within": "cell_type", **BY_DONOR, **ONE_THREAD} | ({"n_genes": 50} if pilot else {})
    compare = {"group": "Severe", "reference": "HC", **ONE_THREAD}
    again = compare | {"covariates": "batch"}
    return real_cells("COVID-19"), {"bridge": bridge, "compare": compare, "again": again, "report": {}}


def real_studies(pilot: bool) -> pd.DataFrame:
    rows = {
        f"{name}: {adata.n_obs:,} cells, one network of {len(bridge['genes']):,} genes": median_core_times(
            adata, bridge=bridge
        )
        for name, adata, bridge in real_fits(pilot)
    }
    adata, calls = covid_study(pilot)
    rows[f"COVID-19: {adata.n_obs:,} cells, by cell type, condition and donor"] = median_core_times(adata, **calls)
    return pd.DataFrame(rows).T.reset_index(names="study")


def many_cell_types(pilot: bool) -> pd.DataFrame:
    bridge, rows = {"n_genes": 30 if pilot else 100, "within": "cell_type", **BY_DONOR, **ONE_THREAD}, {}
    for n_types in (4, 40):
        adata = atlas(1000 * n_types, 200, 10, n_types, pilot)
        rows[n_types] = median_core_times(adata, bridge=bridge, compare=DISEASE | ONE_THREAD, report={})
    table = pd.DataFrame(rows).T
    return table.assign(**{"all, relative": table.sum(axis=1) / table.iloc[0].sum()}).reset_index(names="cell types")


def cohort(n_donors: int, n_cells: int, n_genes: int, pilot: bool) -> ad.AnnData:
    """Simulate donors of ``n_cells`` each, half of them with the disease, with the cells in no order."""
    adata = bd.sim.changed_programs(n_genes, n_cells, n_donors=n_donors // 2, rng=seeds(1, pilot)[0])
    return adata[np.random.default_rng(0).permutation(adata.n_obs)].copy()


def many_donors(pilot: bool) -> pd.DataFrame:
    columns = {}
    for n_donors in (40, 400):
        with on_disk(cohort(n_donors, 100, 60 if pilot else 300, pilot)) as file:
            run = timed(file, bridge=BY_DONOR | ONE_THREAD, compare=DISEASE | ONE_THREAD)
        columns[f"{n_donors} donors, s"] = {name: run[name]["core"] for name in ("bridge", "compare")}
    table = pd.DataFrame(columns)
    table.loc["both"] = table.sum()
    return table.assign(ratio=table["400 donors, s"] / table["40 donors, s"]).reset_index(names="call")


def comparison_memory(pilot: bool) -> pd.DataFrame:
    rows, n_genes = [], 100 if pilot else 2000
    for n_donors in (40, 400):
        adata = cohort(n_donors, 25, n_genes, pilot)
        with on_disk(adata) as file:
            run = timed(file, bridge={"genes": list(adata.var_names), **BY_DONOR}, compare=DISEASE)
        rows.append((n_donors, n_genes, run["compare"]["wall"], run["peak"]))
    return pd.DataFrame(rows, columns=["donors", "genes", "compare, s", "peak memory, GB"])


def million_cells(pilot: bool) -> pd.DataFrame:
    sizes, n_genes = ((20_000, 200_000), 100) if pilot else ((100_000, 1_000_000), 1000)
    with on_disk(simulated(sizes[0], n_genes, pilot)) as small, on_disk(simulated(sizes[1], n_genes, pilot)) as large:
        # The machine's speed drifts, so the small fit is timed before and after the large one.
        runs = [timed(file, backed=True, bridge={}) for file in (small, large, small)]
    before, between, after = ([run["bridge"]["wall"], run["bridge"]["core"], run["peak"]] for run in runs)
    rows = [(sizes[0], *np.mean([before, after], axis=0)), (sizes[1], *between)]
    table = pd.DataFrame(rows, columns=["cells", "wall time, s", "core time, s", "peak memory, GB"])
    return table.assign(**{"core time, relative": table["core time, s"] / table["core time, s"][0]})


def atlas(n_cells: int, n_genes: int, n_donors: int, n_types: int, pilot: bool) -> ad.AnnData:
    """Deal simulated cells to donors and cell types; half of the donors count as diseased."""
    adata, rng = simulated(n_cells, n_genes, pilot), np.random.default_rng(0)
    donors = np.arange(n_cells) * n_donors // n_cells
    adata.obs["donor"] = pd.Categorical(donors).rename_categories(lambda code: f"donor {code}")
    adata.obs["condition"] = pd.Categorical.from_codes(donors % 2, ["control", "disease"])
    kinds = [f"type {code}" for code in range(n_types)]
    adata.obs["cell_type"] = pd.Categorical.from_codes(rng.integers(n_types, size=n_cells), kinds)
    return adata


def million_study(pilot: bool) -> ad.AnnData:
    return atlas(*((10_000, 100, 20, 2) if pilot else (1_000_000, 1000, 200, 10)), pilot)


def million_bridge(pilot: bool) -> dict:
    """Return the arguments that fit half of the genes in each cell type of a `million_study`."""
    return {"n_genes": 50 if pilot else 500, "within": "cell_type", **BY_DONOR}


def time_study(file: Path, pilot: bool, checkout: Path = CHECKOUT) -> dict[str, float]:
    """Fit a backed `million_study`, and compare."""
    run = timed(file, checkout, backed=True, bridge=million_bridge(pilot), compare=DISEASE)
    row = {f"{name}, s": run[name]["wall"] for name in ("bridge", "compare")}
    return row | {"core time, s": run["bridge"]["core"] + run["compare"]["core"], "peak memory, GB": run["peak"]}


def whole_study(pilot: bool) -> pd.DataFrame:
    with on_disk(million_study(pilot)) as file:
        return pd.DataFrame([time_study(file, pilot)])


def study_on_cluster(address: str, warm_up: Path, file: Path, bridge: dict) -> dict[str, float]:
    """Fit and compare a backed file, as a caller whose process does nothing else."""
    from distributed import Client

    def study(path: Path) -> None:
        adata = ad.read_h5ad(path, backed="r")
        bd.tl.bridge(adata, client=client, n_jobs=1, **bridge)
        bd.tl.compare(adata, client=client, n_jobs=1, **DISEASE)

    def clocks() -> pd.Series:
        workers, scheduler = sum(client.run(time.process_time).values()), client.run_on_scheduler(time.process_time)
        cores = {"workers, s": workers, "scheduler, s": scheduler, "caller, s": time.process_time()}
        return pd.Series({"wall time, s": time.perf_counter()} | cores)

    warnings.simplefilter("ignore", UserWarning)
    with Client(address) as client:
        study(warm_up)  # the workers import the package and load its kernels
        start = clocks()
        study(file)
        spent = clocks() - start
    peak_kb = int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0])
    share = spent["caller, s"] / spent.drop("wall time, s").sum()
    return {**spent, "caller's share": share, "caller's peak memory, GB": peak_kb * 1024 / 1e9}


@contextmanager
def local_cluster(n_workers: int) -> Iterator["LocalCluster"]:
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        mock.patch.dict(os.environ, ONE_BLAS_THREAD),
        LocalCluster(n_workers=n_workers, threads_per_worker=1, **loopback) as cluster,
    ):
        yield cluster


def dask_workers(pilot: bool) -> pd.DataFrame:
    n_cells, n_genes, n_donors, n_types = (40_000, 200, 20, 4) if pilot else (1_000_000, 1000, 200, 10)
    bridge, rows = {"n_genes": n_genes // 2, "within": "cell_type", **BY_DONOR}, []
    with (
        on_disk(atlas(4000, 100, 8, 4, pilot)) as warm_up,
        on_disk(atlas(n_cells, n_genes, n_donors, n_types, pilot)) as file,
    ):
        for n_workers in (1, 2):
            with local_cluster(n_workers) as cluster, ProcessPoolExecutor(1, get_context("spawn")) as caller:
                run = caller.submit(study_on_cluster, cluster.scheduler_address, warm_up, file, bridge).result()
            rows.append({"workers": n_workers, **run, "file, GB": file.stat().st_size / 1e9})
    table = pd.DataFrame(rows)
    return table.assign(efficiency=table["wall time, s"][0] / table["wall time, s"] / table["workers"])


def lost_worker(pilot: bool) -> pd.DataFrame:
    """Kill one of two workers a third of the way through each call, and compare the tables with the local ones."""
    from distributed import Client

    calls = [partial(bd.tl.bridge, **million_bridge(pilot)), partial(bd.tl.compare, **DISEASE)]
    # One thread of BLAS, as on the workers, since its rounding depends on their number.
    with on_disk(million_study(pilot)) as file, threadpool_limits(1):
        local, remote = ad.read_h5ad(file, backed="r"), ad.read_h5ad(file, backed="r")
        durations = [seconds(partial(call, local), 1) for call in calls]
        for call, duration in zip(calls, durations, strict=True):
            with local_cluster(2) as cluster, Client(cluster) as client:
                victim = next(iter(client.run(os.getpid).values()))
                killer = threading.Timer(duration / 3, os.kill, (victim, signal.SIGKILL))
                killer.start()
                try:
                    call(remote, client=client, n_jobs=1)
                    if killer.is_alive():
                        raise SystemExit("The call ended before its worker was killed.")
                finally:
                    killer.cancel()
    getters = {
        "edges": bd.get.edges,
        "pooled edges": partial(bd.get.edges, pooled=True),
        "tests of edges": bd.get.differences,
        "tests of genes": bd.get.rewiring,
        "tests of modules": bd.get.module_differences,
    }
    rows = []
    for name, getter in getters.items():
        ours, theirs = getter(local, fdr=None), getter(remote, fdr=None)
        rows.append((name, len(ours), "yes" if ours.equals(theirs) else "no"))
    return pd.DataFrame(rows, columns=["table", "rows", "identical"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    experiments = (
        real_studies,
        many_cell_types,
        many_donors,
        comparison_memory,
        million_cells,
        whole_study,
        dask_workers,
        lost_worker,
    )
    run_experiments(__doc__, {run.__name__: run for run in experiments})
