"""Each donor's values, for the page's dots. Donors and batches become numbers, since their labels can name people."""

import re

import numpy as np
import pandas as pd

from ..._adata import in_memory
from ..._input._columns import as_labels
from ..._results import ComparisonView, StudyView
from ._embed import Json, as_columns, as_lists

# Other columns of `obs` may hold what a donor would not have shared.
_BATCH_WORDS = {"batch", "pool", "lane", "run", "plate", "chip", "site", "center", "centre", "chemistry"}
_MOST_BATCHES = 24
# A sample with fewer of its cells than this in one batch is in several.
_PURE_SHARE = 0.9


def find_batches(study: StudyView) -> dict[str, pd.DataFrame]:
    """Count cells by ``group``, ``donor`` and ``batch``, for each column of ``obs`` that is named like a batch."""
    settings, obs = study.settings, in_memory(study.adata.obs)
    keys = {"group": settings.groupby, "donor": settings.sample_key}
    if settings.sample_key not in obs:
        return {}
    samples = pd.DataFrame({role: as_labels(obs[name]) for role, name in keys.items() if name in obs})
    counted = {}
    for name in obs.columns.difference(list(filter(None, keys.values())), sort=False):
        if _BATCH_WORDS.isdisjoint(re.split("[^a-z]+", str(name).lower())):
            continue
        labels = as_labels(obs[name])
        if 1 < len(labels.categories) <= _MOST_BATCHES:
            cells = samples.assign(batch=labels.codes)[labels.codes >= 0]
            counted[str(name)] = cells.groupby(list(cells), observed=True).size().reset_index(name="n_cells")
    return counted


def donor_data(one: ComparisonView, tables: Json, batches: dict[str, pd.DataFrame], most_values: int) -> Json:
    """Return the ``samples``, their ``batches``, and their ``values`` by test and name."""
    samples = one.samples
    in_batch = {name: _batch_of_samples(samples, cells, one) for name, cells in batches.items()}
    wanted = _wanted(tables, most_values // len(samples))
    return {
        "samples": as_columns(samples.assign(donor=pd.factorize(samples["donor"])[0])),
        "batches": in_batch if one.unit == "donor" else {},
        "values": {} if not one.has_test("gene") else _values(one, samples, wanted),
    }


def _batch_of_samples(samples: pd.DataFrame, cells: pd.DataFrame, one: ComparisonView) -> list[int]:
    """Return each sample's batch, or -1. The samples of a term are not those of the fit's groups, so donors decide."""
    keys = ["donor"] if one.term or "group" not in cells else ["group", "donor"]
    n_cells = cells.groupby([*keys, "batch"], observed=True)["n_cells"].sum()
    shares = n_cells / n_cells.groupby(keys, observed=True).transform("sum")
    pure = shares[shares >= _PURE_SHARE].reset_index().astype(dict.fromkeys(keys, object))
    return samples.merge(pure, how="left", on=keys)["batch"].fillna(-1).astype(int).tolist()


def _wanted(tables: Json, n_unchanged: int) -> dict[str, list[str]]:
    """Name, for each test, all that changed, and the clearest of the rest."""
    modules, genes, links = tables["modules"], tables["genes"], tables["links"]
    rewired = list(genes["gene"][genes["changed"]])
    switched = list(genes["gene"][genes["expression"].fillna("") != ""])
    modules = modules[modules["changed"] | (np.arange(len(modules)) < n_unchanged)]
    others = list(genes["gene"].head(max(n_unchanged - len(modules), 0)))
    return {
        **{test: list(modules["module"][modules["test"] == test]) for test in ("activity", "coherence")},
        "link": list(links["module_a"] + " ~ " + links["module_b"]),
        "coupling": rewired + others,
        "expression": rewired + switched,
        "gained": rewired,
        "lost": rewired,
    }


def _values(one: ComparisonView, samples: pd.DataFrame, wanted: dict[str, list[str]]) -> Json:
    """Return a list for each column of ``get.donor_values``, with a number or None for each sample."""
    table = one.sample_values
    columns = [name for name in ("value", "se", "fitted", "fitted_se") if name in table]
    found: Json = {}
    for test, rows in table.groupby("test"):
        rows = rows[rows["name"].isin(wanted[test])]
        features, names = pd.factorize(rows["name"])
        numbers = np.full((len(names), len(columns), len(samples)), np.nan)
        # The table keeps the index of the stored samples.
        numbers[features, :, samples.index.get_indexer(rows.index)] = rows[columns].to_numpy().round(3)
        lists = as_lists(numbers)
        found[test] = [
            {"name": name, **dict(zip(columns, own, strict=True))} for name, own in zip(names, lists, strict=True)
        ]
    return found
