"""Speed beside the baseline commit, in the same run. Run as ``python -m benchmarks.speedup`` on an idle machine.

Times are core seconds on one thread, unless a column says otherwise. The tables are for whoever tunes the code, and
are not kept in git.
"""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from .cohorts import ONE_THREAD, covid_study, million_study, real_fits, time_study
from .helpers.common import data_folder, run_experiments, run_peer
from .helpers.processes import CHECKOUT, as_on_avx2, baseline, on_disk, timed
from .speed import kang, matching_grid, simulated


def in_turn(measure: Callable[[Path], dict[str, float]], rounds: int = 3) -> pd.DataFrame:
    """Alternate between the two checkouts, because the machine's speed drifts, and keep the medians."""
    checkouts = {"baseline": baseline(), "now": CHECKOUT}
    runs = [pd.DataFrame({name: measure(folder) for name, folder in checkouts.items()}) for _ in range(rounds)]
    table = pd.concat(runs).groupby(level=0, sort=False).median()
    return table.assign(ratio=table["baseline"] / table["now"]).reset_index(names="what")


def speedup_fit(pilot: bool) -> pd.DataFrame:
    tables = []
    for name, adata, bridge in real_fits(pilot):
        with on_disk(adata) as file:

            def measure(checkout: Path, name: str = name, bridge: dict = bridge) -> dict[str, float]:
                native = timed(file, checkout, bridge=bridge)["bridge"]["core"]
                with as_on_avx2():
                    return {name: native, f"{name}, AVX2": timed(file, checkout, bridge=bridge)["bridge"]["core"]}

            tables.append(in_turn(measure))
    return pd.concat(tables)


def speedup_study(pilot: bool) -> pd.DataFrame:
    adata, calls = covid_study(pilot)

    def measure(checkout: Path) -> dict[str, float]:
        run = timed(file, checkout, **calls)
        times = {name: run[name]["core"] for name in calls}
        return times | {"all": sum(times.values())}

    with on_disk(adata) as file:
        return in_turn(measure)


def speedup_first_fit(pilot: bool) -> pd.DataFrame:
    def measure(checkout: Path) -> dict[str, float]:
        with tempfile.TemporaryDirectory() as empty:
            return {"first fit": timed(file, checkout, cache=Path(empty), bridge=ONE_THREAD)["bridge"]["core"]}

    with on_disk(simulated(500, 20, pilot)) as file:
        return in_turn(measure)


def speedup_default_call(pilot: bool) -> pd.DataFrame:
    def measure(checkout: Path) -> dict[str, float]:
        run = timed(data_folder() / "counts" / "pbmc3k.h5ad", checkout, bridge=ONE_THREAD, saved=True)
        return {"pbmc3k": run["bridge"]["core"], "MB added to its file": run["added"]}

    return in_turn(measure, rounds=1 if pilot else 3)


def speedup_million(pilot: bool) -> pd.DataFrame:
    with on_disk(million_study(pilot)) as file:
        return in_turn(partial(time_study, file, pilot), rounds=1)


def speedup_path(pilot: bool) -> pd.DataFrame:
    tables = []
    for name, adata in ({"simulated": simulated(5000, 200, pilot)} | ({} if pilot else {"Kang": kang(pilot)})).items():
        adelie = run_peer("adelie", adata, adata.n_vars // 10)
        lams = list(matching_grid(adata, adelie["active"]))
        with on_disk(adata) as file:

            def measure(checkout: Path, name: str = name, lams: list = lams) -> dict[str, float]:
                return {name: timed(file, checkout, lams=lams)["path"]["core"]}

            tables.append(in_turn(measure).assign(adelie=np.float64(adelie["seconds"])))
    return pd.concat(tables)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    experiments = speedup_fit, speedup_study, speedup_default_call, speedup_first_fit, speedup_million, speedup_path
    run_experiments(__doc__, {run.__name__: run for run in experiments})
