"""Markdown tables from the saved summaries, with the paper's figures from published.csv beside ours."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ._cases import rate

KEYS = ["graph", "model", "p", "n", "method"]
NAMES = {
    "score_matching": "score matching",
    "pseudolikelihood": "pseudo-likelihood",
    "poisson": "Poisson likelihood",
    "poisson_nonpositive": "Poisson likelihood, θ ≤ 0",
    "cv": "CV",
    "1se": "CV, 1 SE",
}
SCORES = {"tpr": "TPR", "fpr": "FPR", "l1": "ℓ₁", "alpha_abs": "α error"}  # noqa: RUF001
# For Scenario A, BNB1, n = 1000, p = 150 with cross-validation.
TARGETS = {"tpr": ("≥", 0.99), "fpr": ("<", 0.10), "l1": ("<", 0.12)}

Tables = dict[str, pd.DataFrame]


def write_tables(results: Path) -> None:
    """Write the tables of every experiment that has been run."""
    (results / "tables").mkdir(exist_ok=True)
    for name, build in BUILDERS.items():
        if not (path := results / f"{name}.csv").exists():
            continue
        for title, table in build(with_published(pd.read_csv(path), name)).items():
            text = table.replace(NAMES).to_markdown(index=False, disable_numparse=True)
            (results / "tables" / f"{title}.md").write_text(text + "\n", encoding="utf-8")


def with_published(table: pd.DataFrame, experiment: str) -> pd.DataFrame:
    """Add the paper's figures for an experiment, if it has any, as columns that start with ``paper_``."""
    published = pd.read_csv(Path(__file__).with_name("published.csv"))
    theirs = published[published["experiment"] == experiment]
    return table.join(theirs.set_index(KEYS).add_prefix("paper_"), on=KEYS) if len(theirs) else table


def slope(table: pd.DataFrame, values: pd.Series) -> float:
    """Return the least-squares slope of log ``values`` on log n, with an intercept for each p."""
    logs = pd.DataFrame({"n": np.log(table["n"]), "value": np.log(values)})
    centred = logs - logs.groupby(table["p"]).transform("mean")
    return float(centred["n"] @ centred["value"] / (centred["n"] @ centred["n"]))


def _fixed(values: pd.Series, digits: int = 3) -> pd.Series:
    return values.map(f"{{:.{digits}f}}".format)


def _with_sd(table: pd.DataFrame, metric: str, scale: float = 1, digits: int = 3) -> pd.Series:
    return _fixed(table[metric] * scale, digits) + " (" + _fixed(table[f"{metric}_sd"] * scale, digits) + ")"


def _scores(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return table[keys].assign(**{label: _with_sd(table, metric) for metric, label in SCORES.items()})


def _slopes(table: pd.DataFrame) -> Tables:
    def row(graph: str, model: str, part: pd.DataFrame, metric: Callable[[pd.DataFrame, str], pd.Series]) -> dict:
        return {"scenario": graph, "model": model} | {
            f"{label}, n ≥ {least}": f"{slope(rows := part[part['n'] >= least], metric(rows, name)):.2f}"
            for name, label in {"l1": SCORES["l1"], "squared_l2": "squared ℓ₂"}.items()
            for least in (200, 1000)
        }

    def theory(rows: pd.DataFrame, name: str) -> pd.Series:
        return rate(rows["n"], rows["p"]) ** (1 if name == "l1" else 2)

    groups = table.groupby(["graph", "model"], sort=False)
    fitted = [row(*key, part, lambda rows, name: rows[name]) for key, part in groups]
    return {"slopes": pd.DataFrame([row("**Theorem 1**", "", table, theory), *fitted])}


def _mse(table: pd.DataFrame) -> Tables:
    shown = table[["model", "p", "n"]].assign(
        **{
            "θ, paper": _fixed(table["paper_squared_l2"] * 1e3, 2),
            "θ, ours": _with_sd(table, "squared_l2", 1e3, 2),
            "intercept, paper": _fixed(table["paper_alpha_squared"] * 1e3, 2),
            "α, ours": _with_sd(table, "alpha_squared", 1e3, 2),  # noqa: RUF001
            "β, ours": _with_sd(table, "beta_squared", 1e3, 2),
        }
    )
    return {f"mse_{graph.lower()}": part for graph, part in shown.groupby(table["graph"])}


def _losses(table: pd.DataFrame) -> Tables:
    cv = table[table["tuning"] == "cv"]
    paper = cv[["model", "method"]].assign(
        tuning="**paper**, CV", **{label: _fixed(cv[f"paper_{metric}"]) for metric, label in SCORES.items()}
    )
    both = pd.concat([paper, _scores(table, ["model", "method", "tuning"])])
    target = cv.query("model == 'BNB1' and method == 'score_matching'")
    headline = pd.DataFrame(
        {
            "score": SCORES[metric],
            "target": f"{sign} {limit}",
            "paper": _fixed(target[f"paper_{metric}"]).item(),
            "symmetrised": _with_sd(target, metric).item(),
            "met": "yes" if (target[metric].item() >= limit) == (sign == "≥") else "**no**",
            "nodewise": _with_sd(target, f"node_{metric}").item(),
        }
        for metric, (sign, limit) in TARGETS.items()
    )
    return {"headline": headline, "losses": both.sort_values(["model", "method"], ascending=[True, False])}


def _contrast(table: pd.DataFrame, metrics: list[str]) -> pd.DataFrame:
    """Put the two losses side by side; l1 errors as a ratio, which does not depend on how they are summed."""
    keys = ["graph", "model", "p", "n"]
    score, pseudo = (table[table["method"] == loss].set_index(keys) for loss in ("score_matching", "pseudolikelihood"))
    columns = {}
    for metric in metrics:
        for source, column in {"paper": f"paper_{metric}", "ours": metric}.items():
            label = f"{SCORES.get(metric, 'AUC')}{' ratio' if metric == 'l1' else ''}, {source}"
            pair = _fixed(score[column]) + " / " + _fixed(pseudo[column])
            columns[label] = _fixed(score[column] / pseudo[column], 2) if metric == "l1" else pair
    return pd.DataFrame(columns).reset_index()


def _cases_oracle(table: pd.DataFrame) -> Tables:
    shown = _contrast(table, ["auc", "l1", "tpr", "fpr"])
    return {f"oracle_{graph[-1]}": part.drop(columns="graph") for graph, part in shown.groupby("graph")}


def _cases_cv(table: pd.DataFrame) -> Tables:
    return {"cases_cv": _contrast(table[table["tuning"] == "cv"], ["l1", "alpha_abs", "tpr", "fpr"]).drop(columns="p")}


def _bounds(table: pd.DataFrame) -> Tables:
    part = table[(table["graph"] == "A") & (table["n"] == table["n"].max())]
    cells = part.assign(cell=part["at_bound"].map("{:.0%}".format) + ", " + _fixed(part["tpr"], 2))
    return {"pile_up": cells.pivot(index="model", columns="bound", values="cell").add_prefix("R = ").reset_index()}


def _real_data(table: pd.DataFrame) -> Tables:
    def span(values: pd.Series) -> str:
        return f"{values.min():g}" + (f" to {values.max():g}" if values.nunique() > 1 else "")

    fits, controls = table[table["draw"].isna()].dropna(axis=1, how="all"), table[table["draw"].notna()]
    fits = fits.set_index(fits["group"] + ", r = " + fits["r"].astype(str)).drop(columns=["group", "r"])
    fits = fits.map(lambda value: f"{value:g}" if isinstance(value, float) else value)
    counts = controls.groupby("group", sort=False)[["cells", "edges", "significant at FDR 5%"]].agg(span)
    return {"real_data": fits.T.reset_index(names=""), "real_controls": counts.reset_index(names="")}


def _runs(table: pd.DataFrame) -> Tables:
    total = pd.DataFrame({"experiment": ["**all**"], "repeats": "", "cpu_seconds": table["cpu_seconds"].sum()})
    rows = pd.concat([table.assign(experiment="`" + table["experiment"] + "`"), total])
    return {"runs": rows.rename(columns={"cpu_seconds": "CPU seconds"})}


def _setting(row: pd.Series) -> str:
    return f"{row['graph']}, {row['model']}" + ("" if pd.isna(row["bound"]) else f", R = {row['bound']:g}")


def _warnings(table: pd.DataFrame) -> Tables:
    where = table[["graph", "model", "bound"]].apply(_setting, axis=1, result_type="reduce")
    groups = table.assign(where=where).groupby(["experiment", "kind"], sort=False)
    counted = groups.agg(times=("count", "sum"), where=("where", "; ".join)).reset_index()
    return {"warnings": counted.rename(columns={"kind": "warning"})}


BUILDERS: dict[str, Callable[[pd.DataFrame], Tables]] = {
    "pilot": lambda table: {"constants": table.rename(columns={"c1": "C₁"})},
    "consistency": _slopes,
    "mse": _mse,
    "positive_edges": lambda table: {"positive_edges": _scores(table, ["method"])},
    "losses": _losses,
    "bnb2_weight": lambda table: {
        "bnb2_weight": _scores(table, ["method"]).assign(**{"squared error": _with_sd(table, "squared_l2", digits=4)})
    },
    "cases_oracle": _cases_oracle,
    "cases_cv": _cases_cv,
    "bounds": _bounds,
    "real_data": _real_data,
    "runs": _runs,
    "warnings": _warnings,
}
