"""Splits cells into samples, decides whether donors are paired, and averages annotations by sample."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._input._columns import as_labels, as_numbers
from .._input._labels import lacks_value
from .._messages import TooLittleData, arg, logger, some, warn

MIN_DONORS = 3
MIN_CELLS_PER_SAMPLE = 10
# What demultiplexing calls the cells that it cannot give to one donor.
_NO_DONOR = re.compile(r"doublets?|multiplets?|dbl|amb|ambiguous|negative|unassigned|undetermined", re.IGNORECASE)
_REPLICATE = re.compile(r"(?:bio(?:logical)?[\W_]*)?rep(?:licate)?s?[\W_]*\w?\d*|r\d+", re.IGNORECASE)
_PERSON = re.compile(r"(?:donor|patient|subject|individual|participant)s?(?:[\W_]*id)?", re.IGNORECASE)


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


def donors_of(obs: pd.DataFrame, sample_key: str | None, cells: NDArray[np.int64]) -> pd.Categorical:
    """Return the cells' donors; without any, they all have one with an empty name."""
    if sample_key is None:
        return pd.Categorical.from_codes(np.zeros(len(cells), int), [""])
    return as_labels(obs[sample_key].iloc[cells])


def check_enough_donors(samples: pd.DataFrame, groups: Sequence[str]) -> None:
    """Refuse two groups of which one has too few donors."""
    first, second = (np.sum(samples["group"] == group) for group in groups)
    if min(first, second) < MIN_DONORS:
        raise TooLittleData(
            f"Too few donors: {groups[0]!r} has {first} and {groups[1]!r} has {second} with at least "
            f"{MIN_CELLS_PER_SAMPLE} cells, and a test by donor needs {MIN_DONORS} in each.",
            f"{arg('unit', 'cell')} compares the cells at hand, without speaking of a population.",
        )


def warn_if_samples_share_donors(obs: pd.DataFrame, sample_key: str) -> None:
    """Say so if another column shows that the supposed donors are several samples of fewer people."""
    for name in [] if _PERSON.fullmatch(sample_key) else filter(_PERSON.fullmatch, map(str, obs.columns)):
        pairs = (
            pd.DataFrame({"sample": as_labels(obs[sample_key]), "person": as_labels(obs[name])})
            .dropna()
            .drop_duplicates()
        )
        if pairs["sample"].is_unique and not pairs["person"].is_unique:
            warn(
                f"The test takes the {len(pairs)} labels of obs[{sample_key!r}] for independent donors, but "
                f"they come from {pairs['person'].nunique()} of obs[{name!r}]. "
                f"Fit again with {arg('sample_key', name)}."
            )


def pair_donors(samples: pd.DataFrame, column: str, paired: bool | None, place: str) -> tuple[pd.DataFrame, bool]:
    """Return the samples to test, and whether each donor is compared with itself. ``column`` names the donors.

    By default they are if most donors have several samples, unless their labels only count replicates.
    """
    n_samples = samples["donor"].value_counts().sort_index()
    repeated = n_samples.index[n_samples > 1]
    if paired is None:
        paired = len(repeated) >= MIN_DONORS and len(repeated) > len(n_samples) / 2
        if paired and _count_replicates(column, n_samples.index):
            logger.warning(
                f"The labels of obs[{column!r}] look like numbers of replicates, so the test{place} is not paired. "
                f"If samples of one number belong together, pass {arg('paired', True)}."
            )
            return samples, False
        if len(repeated) and not paired:
            logger.warning(
                "Too few donors have several samples%s (%s) to pair them; the test is unpaired.", place, some(repeated)
            )
    if not paired:
        return samples, False
    if len(repeated) < MIN_DONORS:
        raise TooLittleData(
            f"Too few donors: {len(repeated)} have several samples, and a paired test needs {MIN_DONORS}.",
            f"Leave out {arg('paired')}.",
        )
    if len(single := n_samples.index[n_samples == 1]):
        warn(f"The test{place} is paired, so it leaves out donors with a sample in only one group: {some(single)}.")
    return samples[samples["donor"].isin(repeated)], True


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


def _count_replicates(column: str, labels: Sequence[str]) -> bool:
    if _PERSON.fullmatch(column):
        return False
    numbers = sorted(int(label) for label in labels if label.isdecimal())
    counts_up = numbers == list(range(1, len(labels) + 1))
    return bool(counts_up or _REPLICATE.fullmatch(column) or all(map(_REPLICATE.fullmatch, labels)))
