"""The table of edges: whether each weight changed, at what price it was tested, and how it changed."""

from __future__ import annotations

from math import comb
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._store import CHANGES
from ..model.inference._donor_support import NAMED_PVAL
from ..model.inference._pairs import two_sided
from ._regression import MISFIT, Noise, regress
from ._tables import Tested, result_table, sample_tables

if TYPE_CHECKING:
    from ._testing import Tester

# An edge counts as present in a group at two-sided p < 0.01.
_PRESENT = 2.576


def changed_edges(tester: Tester) -> Tested:
    """Test the edges of testable genes. The first rows, pooled edges and any at p < 0.05, keep their samples."""
    edges, noise = tester.measured["pair"], noise_of_edges(tester.noise["pair"])
    features, values = tester.features("pair"), edges.values
    overall = np.average(values.readings[0], axis=0, weights=values.information)
    # Counts that have no depth are the model's own levels.
    misfit = MISFIT * np.abs(overall) * tester.subset.settings.uses_depth
    tests = regress(values, tester.design, noise, misfit=misfit)

    table = features.join(result_table(tests, edges, is_correlation=False)).assign(delta=tests.delta)
    table = table[tester.has_testable_ends(features)]
    is_shown = table["is_pooled_edge"] | (two_sided(table["z"]) <= NAMED_PVAL)
    table = pd.concat([table[is_shown], table[~is_shown]])
    by_sample = sample_tables("pair", values.take(table.index[: is_shown.sum()]), tester.design)
    table["pval_weight"] = _pval_weights(table["is_pooled_edge"].to_numpy(), comb(int(tester.testable.sum()), 2))
    return _with_change(table.reset_index(drop=True), tester), by_sample


def noise_of_edges(noise: Noise) -> Noise:
    """Ignore a low dispersion. A few cells make up the value of two rare genes, so it shows no low variance."""
    return noise._replace(underdispersion=np.ones(len(noise.spread)))


def _pval_weights(is_pooled_edge: NDArray[np.bool_], n_pairs: int) -> NDArray[np.float64]:
    """Split the error rate evenly between the pooled edges and all other pairs.

    A pair that one group chose was picked for being extreme there. So it pays for the pairs that were not tested too.
    """
    n_pooled = is_pooled_edge.sum()
    family_size = np.where(is_pooled_edge, n_pooled, n_pairs - n_pooled)
    n_families = 1 + (0 < n_pooled < n_pairs)
    return len(is_pooled_edge) / (n_families * family_size)


def _with_change(table: pd.DataFrame, tester: Tester) -> pd.DataFrame:
    """Give two groups their networks' own estimates, and say what a difference between two values would mean."""
    errors: tuple[NDArray, ...] = (table["se"] / np.sqrt(2),) * 2
    if tester.design.record["contrast"] == "groups":
        networks = tester.subset.networks_of(tester.design.samples["group"].unique())
        estimates, errors = zip(*(one.estimates_of(table["gene_a"], table["gene_b"]) for one in networks), strict=True)
        table = table.assign(value_group=estimates[0], value_reference=estimates[1])
    changes = classify(table["value_group"], table["value_reference"], *errors)
    return table.assign(change=pd.Categorical.from_codes(changes, CHANGES))


def classify(first: NDArray, second: NDArray, first_se: NDArray, second_se: NDArray) -> NDArray[np.int8]:
    """Return the position in ``CHANGES`` of what a difference would mean, were it significant."""
    first_is_larger = np.abs(first) > np.abs(second)
    # The larger of two weights that differ cannot be zero.
    in_both = np.where(first_is_larger, np.abs(second) > _PRESENT * second_se, np.abs(first) > _PRESENT * first_se)
    gained, lost = ~in_both & first_is_larger, ~in_both & ~first_is_larger
    flipped, stronger = first * second < 0, first_is_larger
    return np.select([gained, lost, flipped, stronger], range(4), default=4).astype(np.int8)
