"""Decides whether donors are paired, and whether there are enough of them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._input._columns import as_labels
from .._messages import TooLittleData, arg, logger, some, warn
from ._pseudobulk import MIN_CELLS_PER_SAMPLE

MIN_DONORS = 3
_REPLICATE = re.compile(r"(?:bio(?:logical)?[\W_]*)?rep(?:licate)?s?[\W_]*\w?\d*|r\d+", re.IGNORECASE)
_PERSON = re.compile(r"(?:donor|patient|subject|individual|participant)s?(?:[\W_]*id)?", re.IGNORECASE)


def donors_of(obs: pd.DataFrame, sample_key: str | None, cells: NDArray[np.int64]) -> pd.Categorical:
    """Return the cells' donors; without any, they all have one with an empty name."""
    if sample_key is None:
        return pd.Categorical.from_codes(np.zeros(len(cells), int), [""])
    return as_labels(obs[sample_key].iloc[cells])


def check_enough_donors(labels: pd.Series, groups: Sequence[str]) -> None:
    """Refuse two groups of which one has too few donors, given the samples' ``labels``."""
    first, second = (np.sum(labels == group) for group in groups)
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
        if paired and count_replicates(column, n_samples.index):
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


def count_replicates(column: str, labels: Sequence[str]) -> bool:
    """Tell whether the labels of a column only number the replicates of each group."""
    if _PERSON.fullmatch(column):
        return False
    numbers = sorted(int(label) for label in labels if label.isdecimal())
    counts_up = numbers == list(range(1, len(labels) + 1))
    return bool(counts_up or _REPLICATE.fullmatch(column) or all(map(_REPLICATE.fullmatch, labels)))
