"""Real cells, hundreds of donors, a million cells and Dask. Run as ``python -m benchmarks.cohorts`` on an idle machine.

With ``--pilot`` the data are a tenth of the size, or less.
"""

import os
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .helpers.common import gene_set, real_cells, run_experiments, seeds
from .helpers.processes import CHECKOUT, ONE_BLAS_THREAD, baseline, on_disk, timed
from .speed import simulated

BY_DONOR = {"groupby": "condition", "sample_key": "donor"}
DISEASE = {"group": "disease", "reference": "control"}
ONE_THREAD = {"n_jobs": 1}
ROUNDS = 3


def beside_baseline(adata: ad.AnnData, **calls: dict) -> pd.DataFrame:
    """Time the same calls, on one thread, with the baseline and with this checkout in turn; keep the medians."""
    checkouts = {"baseline, s": baseline(), "now, s": CHECKOUT}
    arguments = {name: given | ONE_THREAD for name, given in calls.items()}
    with on_disk(adata) as file:
        rounds = [{column: timed(file, code, **arguments) for column, code in checkouts.items()} for _ in range(ROUNDS)]
    table = pd.DataFrame(
        {
            column: {name: np.median([runs[column][name]["core"] for runs in rounds]) for name in calls}
            for column in checkouts
        }
    )
    if len(calls) > 1:
        table.loc["both"] = table.sum()
    return table.assign(**{"times as fast": table["baseline, s"] / table["now, s"]}).reset_index(names="call")


def speedup_kang(pilot: bool) -> pd.DataFrame:
    adata = real_cells("Kang")
    genes = gene_set(adata, "variable", 100 if pilot else 1000, pilot=pilot).var_names
    return beside_baseline(adata, bridge={"genes": list(genes)})


def speedup_covid(pilot: bool) -> pd.DataFrame:
    adata = real_cells("COVID-19")
    genes = list(adata.var_names[:: 20 if pilot else 1])
    bridge = {"genes": genes, "covariates": "cell_type", **BY_DONOR}
    return beside_baseline(adata, bridge=bridge, compare={"group": "Severe", "reference": "HC"})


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


def whole_study(pilot: bool) -> pd.DataFrame:
    n_cells, n_genes, n_donors, n_types = (10_000, 100, 20, 2) if pilot else (1_000_000, 1000, 200, 10)
    bridge = {"n_genes": n_genes // 2, "within": "cell_type", **BY_DONOR}
    with on_disk(atlas(n_cells, n_genes, n_donors, n_types, pilot)) as file:
        run = timed(file, backed=True, bridge=bridge, compare=DISEASE)
    row = {f"{name}, s": run[name]["wall"] for name in ("bridge", "compare")}
    return pd.DataFrame(
        [row | {"core time, s": run["bridge"]["core"] + run["compare"]["core"], "peak memory, GB": run["peak"]}]
    )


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


def dask_workers(pilot: bool) -> pd.DataFrame:
    from distributed import LocalCluster

    n_cells, n_genes, n_donors, n_types = (40_000, 200, 20, 4) if pilot else (1_000_000, 1000, 200, 10)
    bridge, rows = {"n_genes": n_genes // 2, "within": "cell_type", **BY_DONOR}, []
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        on_disk(atlas(4000, 100, 8, 4, pilot)) as warm_up,
        on_disk(atlas(n_cells, n_genes, n_donors, n_types, pilot)) as file,
    ):
        for n_workers in (1, 2):
            with (
                mock.patch.dict(os.environ, ONE_BLAS_THREAD),
                LocalCluster(n_workers=n_workers, threads_per_worker=1, **loopback) as cluster,
                ProcessPoolExecutor(1, get_context("spawn")) as caller,
            ):
                run = caller.submit(study_on_cluster, cluster.scheduler_address, warm_up, file, bridge).result()
            rows.append({"workers": n_workers, **run, "file, GB": file.stat().st_size / 1e9})
    table = pd.DataFrame(rows)
    return table.assign(efficiency=table["wall time, s"][0] / table["wall time, s"] / table["workers"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    experiments = speedup_kang, speedup_covid, many_donors, comparison_memory, million_cells, whole_study, dask_workers
    run_experiments(__doc__, {run.__name__: run for run in experiments})
