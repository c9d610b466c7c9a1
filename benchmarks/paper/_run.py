"""Running an experiment: repeats in parallel, their warnings, and the summary."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from ._cases import Case
from ._experiments import PILOT_CONSTANTS, Constants, Experiment

_KEYS = ("graph", "model", "p", "bound", "n", "method", "tuning", "c1")


class Outcome(NamedTuple):
    """The figures of an experiment, the warnings that it raised and the CPU time that it took."""

    table: pd.DataFrame
    warnings: pd.DataFrame
    cpu_seconds: float


@contextmanager
def recorded(log: list[dict[str, object]], **where: object) -> Iterator[None]:
    """Add the warnings of the block to ``log``, each with the setting that raised it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    log.extend({**where, "category": item.category.__name__, "message": str(item.message)} for item in caught)


def simulate(name: str, experiment: Experiment, constants: Constants, *, repeats: int, n_jobs: int = 1) -> Outcome:
    """Return each score's mean over the repeats and, with the suffix ``_sd``, its standard deviation."""
    parts = Parallel(n_jobs)(
        delayed(_one_repeat)(name, experiment, case, repeat, constants)
        for case in experiment.cases
        for repeat in range(repeats)
    )
    rows = pd.concat(part.table for part in parts)
    groups = rows.groupby([key for key in _KEYS if key in rows], sort=False)
    return Outcome(
        groups.mean().join(groups.std(), rsuffix="_sd").reset_index(),
        pd.concat(part.warnings for part in parts),
        sum(part.cpu_seconds for part in parts),
    )


def choose_constants(pilot: pd.DataFrame) -> pd.DataFrame:
    """Return, for each graph, model and method, the C1 with the least mean l1 error in the pilot."""
    keys = ["graph", "model", "method"]
    best = pilot.loc[pilot.groupby(keys, sort=False)["l1"].idxmin(), [*keys, "c1"]]
    if best["c1"].isin(PILOT_CONSTANTS[[0, -1]]).any():
        raise RuntimeError(f"A best C1 lies at an end of the pilot's grid. Widen PILOT_CONSTANTS.\n{best}")
    return best


def _one_repeat(name: str, experiment: Experiment, case: Case, repeat: int, constants: Constants) -> Outcome:
    start, rows, log = time.process_time(), [], []
    setting = {"graph": case.graph, "model": case.model, "p": case.p, "bound": case.bound}
    with threadpool_limits(1):
        with recorded(log, **setting, n=max(case.sizes), repeat=repeat):
            truth, counts = case.draw(name, repeat)
        for n in case.sizes:
            with recorded(log, **setting, n=n, repeat=repeat):
                rows += [setting | {"n": n} | row for row in experiment.trial(case, truth, counts[:n], constants)]
    return Outcome(pd.DataFrame(rows), pd.DataFrame(log), time.process_time() - start)
