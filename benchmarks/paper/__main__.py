"""Run the experiments of the BRIDGE paper, and write the tables and figures of docs/paper.md."""

import argparse
import os
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from ..helpers.common import refresh_pages
from ._experiments import EXPERIMENTS
from ._run import Outcome, choose_constants, simulate

CHECKOUT = Path(__file__).parents[2]
RESULTS = CHECKOUT / "benchmarks" / "results" / "paper"
FIGURES = CHECKOUT / "docs" / "_static" / "paper"
NAMES = [*EXPERIMENTS, "real_data"]
PILOT_REPEATS = 5


def main(argv: Sequence[str] | None = None) -> None:
    options = _parse(argv)
    results, figures = (options.out, options.out) if options.out else (RESULTS, FIGURES)
    for folder in (results, figures):
        folder.mkdir(parents=True, exist_ok=True)
    for name in options.names:
        if name == "real_data":
            _run_real_data(results, figures)
        else:
            _run_simulation(name, options, results)

    from ._figures import draw_figures
    from ._tables import write_tables

    write_tables(results)
    draw_figures(results, figures)
    if not options.out:
        refresh_pages()


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--only", nargs="+", choices=NAMES, default=NAMES, metavar="NAME", help=", ".join(NAMES))
    which.add_argument("--redraw", action="store_true", help="run nothing; make tables and curves from the saved CSVs")
    parser.add_argument("--repeats", type=int, default=20, help="for tables (default: %(default)s)")
    parser.add_argument("--curve-repeats", type=int, help="for curves (default: a quarter of --repeats, at least 2)")
    parser.add_argument("--n-jobs", type=int, default=1, help="processes of one thread each; -1 is one per core")
    parser.add_argument("--out", type=Path, help="write to this folder, and leave the committed results alone")
    options = parser.parse_args(argv)
    if options.curve_repeats is None:
        options.curve_repeats = max(2, options.repeats // 4)
    if min(options.repeats, options.curve_repeats) < 2:
        parser.error("a standard deviation needs at least 2 repeats")
    if options.n_jobs == 0:
        parser.error("--n-jobs must be a number of processes, or -1 for one per core")
    options.names = [] if options.redraw else [name for name in NAMES if name in options.only]
    need_glum = [name for name in options.names if name in EXPERIMENTS and EXPERIMENTS[name].needs_glum]
    if need_glum and find_spec("glum") is None:
        parser.error(f"glum is needed for {', '.join(need_glum)}: pip install -e '.[benchmarks]'")
    return options


def _run_simulation(name: str, options: argparse.Namespace, results: Path) -> None:
    experiment = EXPERIMENTS[name]
    repeats = {"pilot": PILOT_REPEATS, "table": options.repeats, "curve": options.curve_repeats}[experiment.kind]
    if experiment.kind == "pilot":
        outcome = simulate(name, experiment, {}, repeats=repeats, n_jobs=options.n_jobs)
        outcome = outcome._replace(table=choose_constants(outcome.table))
    else:
        pilot = pd.read_csv((results if (results / "pilot.csv").exists() else RESULTS) / "pilot.csv")
        constants = pilot.set_index(["graph", "model", "method"])["c1"].to_dict()
        outcome = simulate(name, experiment, constants, repeats=repeats, n_jobs=options.n_jobs)
    _save(name, outcome, repeats, results)


def _run_real_data(results: Path, figures: Path) -> None:
    folder = os.environ.get("SCBDGM_TEST_DATA")
    if not folder or not (path := Path(folder, "counts", "vangalen2019_aml.h5ad")).exists():
        print("real_data: skipped, as SCBDGM_TEST_DATA names no folder with counts/vangalen2019_aml.h5ad")
        return
    from ._real_data import analyse

    _save("real_data", analyse(path, figures), 1, results)


def _save(name: str, outcome: Outcome, repeats: int, results: Path) -> None:
    outcome.table.to_csv(results / f"{name}.csv", index=False, float_format=_short)
    run = pd.DataFrame({"repeats": [repeats], "cpu_seconds": round(outcome.cpu_seconds)})
    _replace_rows(results / "runs.csv", name, run)
    _replace_rows(results / "warnings.csv", name, count_warnings(outcome.warnings))
    print(f"{name}: {outcome.cpu_seconds:.0f} s of CPU, {len(outcome.warnings)} warnings", flush=True)


def _short(value: float) -> str:
    return f"{value:.0f}" if value % 1 == 0 else f"{value:.4g}"


def count_warnings(log: pd.DataFrame) -> pd.DataFrame:
    """Count the warnings of a kind in each model, keeping the first setting that raised one."""
    columns = ["kind", "graph", "model", "bound", "p", "n", "repeat", "category", "message"]
    log = log.reindex(columns=columns).astype({"message": str})
    # The kind is the message up to where it names genes or numbers.
    log["kind"] = log["message"].str.replace(r"(?s)(:|\. |, so| for ).*", "", regex=True)
    log["kind"] = log["kind"].str.replace(r"\d+ of \d+ genes.*", "rare genes", regex=True)
    log["kind"] = log["kind"].str.replace(r"(?<=QC removed ).*", "many cells", regex=True)
    groups = log.groupby(columns[:4], sort=False, dropna=False)
    return groups.first().assign(count=groups.size()).reset_index()


def _replace_rows(path: Path, name: str, rows: pd.DataFrame) -> None:
    """Replace one experiment's rows in a file that all share."""
    rows = rows.assign(experiment=name)[["experiment", *rows.columns]]
    kept = pd.read_csv(path).query("experiment != @name") if path.exists() else rows.iloc[:0]
    table = pd.DataFrame(kept.to_dict("records") + rows.to_dict("records"), columns=rows.columns)
    table = table.sort_values("experiment", key=lambda names: names.map(NAMES.index), kind="stable")
    table.to_csv(path, index=False, float_format="%g")


if __name__ == "__main__":
    main()
