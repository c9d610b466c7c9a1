"""Splits cells into samples, and averages their annotations by sample."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._input._columns import as_labels, as_numbers
from .._input._labels import lacks_value
from .._messages import arg, some, warn

MIN_CELLS_PER_SAMPLE = 10
# What demultiplexing calls the cells that it cannot give to one donor.
_NO_DONOR = re.compile(r"doublets?|multiplets?|dbl|amb|ambiguous|negative|unassigned|undetermined", re.IGNORECASE)
# A number with more values than this in one donor describes cells, and is binned. So many bins has a donor at most.
_MOST_BINS = 10
_CELLS_PER_BIN, _BINS_OF_COVARIATES = 50, 4
# A number with less than this share of its variance inside donors describes them.
_INSIDE_DONORS = 0.1


def describes_cells(values: pd.Series, donors: pd.Series) -> bool:
    """Tell whether a variable is a number with more values in one donor than its samples could have."""
    return as_numbers(values) is not None and values.groupby(donors, observed=True).nunique().max() > _MOST_BINS


def strata(values: pd.Series, donors: pd.Series, *, is_tested: bool) -> tuple[pd.Series, bool]:
    """Return what splits each donor's cells by a variable, and whether that is a number's quantile bins."""
    if not describes_cells(values, donors):
        return values, False
    by_donor = values.groupby(donors, observed=True)
    n_cells = by_donor.transform("size")
    n_bins = (n_cells // _CELLS_PER_BIN).clip(2, _MOST_BINS if is_tested else _BINS_OF_COVARIATES)
    n_bins = n_bins.clip(upper=n_cells // MIN_CELLS_PER_SAMPLE)
    return (by_donor.rank(method="min") - 1) * n_bins // n_cells, True


def describes_donors(values: pd.Series, donors: pd.Series, paired: bool | None) -> bool:
    """Tell whether a number is tested by each donor's mean, as the age at two visits a month apart is."""
    if paired:
        return False
    by_donor = values.groupby(donors, observed=True)
    n_values = by_donor.nunique()
    inside = (values - by_donor.transform("mean")).var()
    is_refused = paired is not None and n_values.max() > _MOST_BINS
    return bool(is_refused or np.mean(n_values > 1) <= 0.5 or inside < _INSIDE_DONORS * values.var())


def split_into_samples(cells: NDArray[np.int64], keys: pd.DataFrame, place: str) -> pd.DataFrame:
    """Return a row for each combination of ``keys``, which has the ``group`` and the ``donor`` of each of the cells."""
    if strays := [donor for donor in keys["donor"].unique() if _NO_DONOR.fullmatch(donor.strip())]:
        is_stray = keys["donor"].isin(strays).to_numpy()
        warn(f"Left out {is_stray.sum():,} cells{place} whose label names no donor: {some(strays)}.")
        cells, keys = cells[~is_stray], keys[~is_stray]
    rows = keys.groupby(list(keys), observed=True).indices
    samples = pd.DataFrame(list(rows), columns=keys.columns, dtype=object)
    samples["cells"] = pd.Series([cells[own] for own in rows.values()], dtype=object)
    samples["n_cells"] = samples["cells"].map(len).astype(np.int64)
    is_small = samples["n_cells"] < MIN_CELLS_PER_SAMPLE
    for group, small in samples[is_small].groupby("group", sort=False):
        where, donors = f" in group {group!r}" if group else "", some(small["donor"].unique())
        whose = f"donors with fewer than {MIN_CELLS_PER_SAMPLE} cells{where}{place}: {donors}"
        warn(f"Left out {whose if donors else f'the few cells{where}{place}'}.")
    return samples[~is_small].sort_values(list(keys), ignore_index=True)


def sample_means(
    samples: pd.DataFrame, rows: NDArray[np.integer], table: NDArray | sparse.spmatrix
) -> NDArray[np.float64]:
    """Return each sample's mean of a table, of which each cell of ``obs`` has one of the ``rows``."""
    cells, numbers = np.concatenate(list(samples["cells"])), np.repeat(np.arange(len(samples)), samples["n_cells"])
    counts = sparse.csr_matrix((np.ones(len(cells)), (numbers, rows[cells])), (len(samples), table.shape[0]))
    return sparse.csr_matrix(counts @ table).toarray() / samples[["n_cells"]].to_numpy()


def covariate_columns(samples: pd.DataFrame, values: pd.Series) -> NDArray[np.float64]:
    """Return each sample's mean of a number, or its share of cells with each label."""
    lacks = lacks_value(values)
    if donors := [donor for donor, cells in zip(samples["donor"], samples["cells"], strict=True) if lacks[cells].any()]:
        raise ValueError(
            f"obs[{values.name!r}] has no value for cells of the donors {some(dict.fromkeys(donors))}. Fill it in, or "
            f"leave it out of {arg('covariates')}."
        )
    if (numbers := as_numbers(values)) is not None:
        return sample_means(samples, np.arange(len(numbers)), np.nan_to_num(numbers)[:, None])
    labels = as_labels(values)
    return sample_means(samples, labels.codes, sparse.identity(len(labels.categories), format="csr"))


def batches_of_fit(samples: pd.DataFrame, obs: pd.DataFrame, covariates: Sequence[str]) -> dict[str, NDArray]:
    """Return the covariates of a fit that describe whole samples. Its intercepts for donors leave them to the test."""
    found = {}
    for name in covariates:
        codes = pd.factorize(obs[name])[0]
        labels = [np.unique(codes[cells]) for cells in samples["cells"]]
        # Labels that each belong to one sample, as those of libraries do, tell the test nothing.
        are_shared = as_numbers(obs[name]) is not None or pd.Index(np.concatenate(labels)).has_duplicates
        if are_shared and np.mean([len(own) == 1 for own in labels]) > 0.5:
            found[name] = covariate_columns(samples, obs[name])
    return found
