"""Each donor's values, for the page's dots. Donors and batches become numbers, since their labels can name people."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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


@dataclass(frozen=True)
class Dots:
    """The samples of one comparison, their batches, and their values by test and name."""

    samples: pd.DataFrame
    batches: dict[str, NDArray[np.int64]]
    values: dict[tuple[str, str], dict[str, NDArray[np.float64]]]  # for each column of `get.donor_values`

    @classmethod
    def of(
        cls,
        one: ComparisonView,
        findings: pd.DataFrame,
        tables: dict[str, pd.DataFrame],
        batches: dict[str, pd.DataFrame],
        most_values: int,
    ) -> "Dots":
        """Take the values of all findings, and of the clearest other tests up to ``most_values``."""
        samples = one.samples
        in_batch = {name: _batch_of_samples(samples, cells, one) for name, cells in batches.items()}
        wanted = _wanted(findings, tables, most_values // len(samples))
        values = _values(one, samples, wanted) if one.has_test("gene") else {}
        return cls(samples, in_batch if one.unit == "donor" else {}, values)

    def values_of(self, finding: Mapping[str, Any]) -> NDArray[np.float64] | None:
        """Return each sample's value, if the finding has them."""
        return self.values.get((_test_of_values(finding["test"]), finding["feature"]), {}).get("value")

    def as_json(self) -> Json:
        """Return them for ``page/dots.js``."""
        values = [
            {"test": test, "name": name, **{column: as_lists(own.round(3)) for column, own in columns.items()}}
            for (test, name), columns in self.values.items()
        ]
        return {
            "samples": as_columns(self.samples.assign(donor=pd.factorize(self.samples["donor"])[0])),
            "batches": {name: codes.tolist() for name, codes in self.batches.items()},
            "values": values,
        }


def _test_of_values(statistic: str) -> str:
    return "coupling" if statistic == "gene" else statistic


def _batch_of_samples(samples: pd.DataFrame, cells: pd.DataFrame, one: ComparisonView) -> NDArray[np.int64]:
    """Return each sample's batch, or -1. The samples of a term are not those of the fit's groups, so donors decide."""
    keys = ["donor"] if one.term or "group" not in cells else ["group", "donor"]
    n_cells = cells.groupby([*keys, "batch"], observed=True)["n_cells"].sum()
    shares = n_cells / n_cells.groupby(keys, observed=True).transform("sum")
    pure = shares[shares >= _PURE_SHARE].reset_index().astype(dict.fromkeys(keys, object))
    return samples.merge(pure, how="left", on=keys)["batch"].fillna(-1).to_numpy(np.int64)


def _wanted(findings: pd.DataFrame, tables: dict[str, pd.DataFrame], n_others: int) -> dict[tuple[str, str], float]:
    """Return the tests and names whose values are shown, each with its effect if the page gives one."""
    modules, genes = tables["modules"], tables["genes"]
    tests = [
        findings[["test", "feature", "delta"]],
        modules[["test", "module", "delta"]].head(n_others),
        genes.assign(test="gene")[["test", "gene", "delta"]].head(max(n_others - len(modules), 0)),
    ]
    wanted = {(_test_of_values(test), name): delta for table in tests for test, name, delta in table.to_numpy()}
    rewired = findings["feature"][findings["test"] == "gene"]
    switched = genes["gene"][genes["expression"].fillna("") != ""]
    details = [(test, gene) for test in ("expression", "gained", "lost") for gene in rewired]
    details += [("expression", gene) for gene in switched]
    return dict.fromkeys(details, np.nan) | wanted


def _values(
    one: ComparisonView, samples: pd.DataFrame, wanted: dict[tuple[str, str], float]
) -> dict[tuple[str, str], dict[str, NDArray[np.float64]]]:
    table = one.sample_values
    positions = {key: position for position, key in enumerate(wanted)}
    features = np.array([positions.get(key, -1) for key in zip(table["test"], table["name"], strict=True)], int)
    table, features = table[features >= 0], features[features >= 0]
    columns = {}
    for column in table.columns.intersection(["value", "se", "fitted", "fitted_se"]):
        columns[column] = np.full((len(wanted), len(samples)), np.nan)
        # The table keeps the index of the stored samples.
        columns[column][features, samples.index.get_indexer(table.index)] = table[column]
    if "fitted" in columns:
        columns["fitted"] = one.trend_as_tested(columns["fitted"], np.array(list(wanted.values()), float))
    keys = list(wanted)
    return {keys[row]: {name: own[row] for name, own in columns.items()} for row in np.unique(features)}
