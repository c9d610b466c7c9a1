"""A study's design: its samples, and the matrix by which their values are tested."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._input._columns import as_labels, as_numbers
from .._input._labels import lacks_value
from .._messages import TooLittleData, arg, logger, some, warn

MIN_DONORS = 3
MIN_CELLS_PER_SAMPLE = 10
# Less than this share of a tested column would be left to test.
_CONFOUNDED = 0.01
_MIN_DF = 2
# What demultiplexing calls the cells that it cannot give to one donor.
_NO_DONOR = re.compile(r"doublets?|multiplets?|dbl|amb|ambiguous|negative|unassigned|undetermined", re.IGNORECASE)
_REPLICATE = re.compile(r"(?:bio(?:logical)?[\W_]*)?rep(?:licate)?s?[\W_]*\w?\d*|r\d+", re.IGNORECASE)
_PERSON = re.compile(r"(?:donor|patient|subject|individual|participant)s?(?:[\W_]*id)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Design:
    """One test across samples."""

    # `group`, `donor`, `n_cells` and the `cells`' positions in `obs`. The index numbers them among all of a subset.
    samples: pd.DataFrame
    matrix: NDArray[np.float64]  # samples x independent columns, the tested ones first
    n_tested: int = 1
    by_donor: bool = True  # or else cells are independent, and samples differ only by their cells' noise
    absorbed: NDArray[np.int64] | None = None  # each sample's donor, if each donor is compared with itself
    is_joint: bool = False  # whether the term has several columns, and so no direction
    adjusted_for: Sequence[str] = ()

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return len(self.matrix) - self.matrix.shape[1] - (0 if self.absorbed is None else self.absorbed.max() + 1)

    @property
    def n_donors(self) -> int:
        """How many donors gave the samples."""
        return self.samples["donor"].nunique()

    @property
    def repeats_donors(self) -> bool:
        """Whether donors are compared with themselves in more samples than the effect needs."""
        return self.absorbed is not None and np.bincount(self.absorbed).max() > self.n_tested + 1

    def scope(self, donors: str) -> str:
        """Say what the test speaks of, given how many donors it has."""
        adjusted = f" Adjusted for {some(self.adjusted_for)}." if self.adjusted_for else ""
        if self.by_donor:
            return f"Donors are the unit: {donors}.{adjusted}"
        sizes = self.samples["n_cells"]
        cells = " and ".join(f"{n_cells:,}" for n_cells in (sizes if len(sizes) == 2 else [sizes.sum()]))
        return (
            f"Cells are the unit: this compares these {cells} cells, and says nothing of a population of donors. "
            f"That takes a test by donor, with {arg('sample_key')}.{adjusted}"
        )

    @classmethod
    def build(
        cls,
        samples: pd.DataFrame,
        term: str,
        tested: NDArray,
        covariates: Mapping[str, NDArray],
        *,
        by_donor: bool = True,
        paired: bool = False,
        argument: str = "covariates",
    ) -> Design:
        """Join tables with a row per sample, or say why ``term`` cannot be tested. ``argument`` gave the covariates."""
        absorbed = pd.factorize(samples["donor"])[0] if paired else None
        blocks = np.zeros(len(samples), int) if absorbed is None else absorbed
        is_joint = tested.shape[1] > 1
        columns = tested[:, _independent(_centred(tested, blocks))]
        tested = _centred(columns, blocks)
        if not tested.shape[1]:
            raise TooLittleData(f"There is nothing to test: {term} is the same in all these samples.")
        bases = {name: _orthonormal(_centred(columns, blocks)) for name, columns in covariates.items()}
        if paired and (constant := [name for name, basis in bases.items() if not basis.shape[1]]):
            logger.info("Pairing the donors already accounts for %s.", some(constant))
        basis = _orthonormal(np.hstack([tested[:, :0], *bases.values()]))
        intercept = np.ones((len(samples), int(not paired)))
        design = cls(
            samples,
            np.hstack([columns, intercept, basis]),
            tested.shape[1],
            by_donor,
            absorbed,
            is_joint,
            list(covariates),
        )

        has_room = design.df >= _MIN_DF * by_donor
        culprits = [name for name, own in bases.items() if _explains(own, tested)]
        if culprits or (has_room and _explains(basis, tested)):
            raise TooLittleData(
                f"{term[0].upper()}{term[1:]} is confounded with {some(culprits or covariates)}: that alone tells the "
                "same of the samples, so no test can separate the two.",
                f"Leave it out of {arg(argument)}, and report that a finding may be due to either.",
            )
        if not has_room:
            raise TooLittleData(
                f"Too few {'donors' if by_donor else 'samples'} to test {term}"
                f"{f' and adjust for {some(covariates)}' if covariates else ''}: that takes "
                f"{tested.shape[1] + basis.shape[1]} degrees of freedom of {len(samples)} samples.",
                f"Put less in {arg(argument)}, or merge categories.",
            )
        return design


class Plan(NamedTuple):
    """What a call will test in one subset."""

    samples: pd.DataFrame  # all of them
    designs: dict[str, Design | TooLittleData]  # by the name of the group, or else why it has none
    noise: Design | None  # beyond which the samples' variation is noise; None if nothing can be tested


def design_of_noise(designs: Sequence[Design], covariates: Sequence[NDArray]) -> Design:
    """Join the designs of several groups against one reference, so that they share their estimate of noise.

    ``covariates`` have a row for each sample of the subset.
    """
    if len(designs) == 1 or not designs[0].by_donor:
        return designs[0]
    samples = pd.concat([design.samples for design in designs])
    samples = samples[~samples.index.duplicated()]
    names = ["group", "donor"] if all(design.absorbed is not None for design in designs) else ["group"]
    # The factor with the most labels is absorbed, which costs nothing per label.
    *others, absorbed = sorted((pd.factorize(samples[name])[0] for name in names), key=np.max)
    columns = [np.empty((len(samples), 0)), *(np.eye(codes.max() + 1)[codes] for codes in others)]
    columns += [table[samples.index] for table in covariates]
    return Design(samples, _orthonormal(_centred(np.hstack(columns), absorbed)), 0, absorbed=absorbed)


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
                "Too few donors are in both groups%s (%s) to pair them; the test is unpaired.", place, some(repeated)
            )
    if not paired:
        return samples, False
    if len(repeated) < MIN_DONORS:
        raise TooLittleData(
            f"Too few donors: {len(repeated)} have several samples, and a paired test needs {MIN_DONORS}.",
            f"Leave out {arg('paired')}.",
        )
    if len(single := n_samples.index[n_samples == 1]):
        warn(f"The test{place} is paired, so it leaves out donors who are in only one group: {some(single)}.")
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


def with_batches(build: Callable[[dict[str, NDArray]], Design], batches: dict[str, NDArray], place: str) -> Design:
    """Build a design with the fit's batches as further covariates or, with a warning, without them if it must."""
    plain = build({})
    try:
        return build(batches) if batches else plain
    except TooLittleData as error:
        warn(f"The test{place} is not adjusted for {some(batches)}, as the fit is. {error.reason}")
        return plain


def _count_replicates(column: str, labels: Sequence[str]) -> bool:
    if _PERSON.fullmatch(column):
        return False
    numbers = sorted(int(label) for label in labels if label.isdecimal())
    counts_up = numbers == list(range(1, len(labels) + 1))
    return bool(counts_up or _REPLICATE.fullmatch(column) or all(map(_REPLICATE.fullmatch, labels)))


def _centred(columns: NDArray, blocks: NDArray[np.int64]) -> NDArray[np.float64]:
    """Take out each block's mean. What is left of a constant column is rounding error, and becomes zero."""
    table = pd.DataFrame(columns, dtype=np.float64)
    centred = (table - table.groupby(blocks).transform("mean")).to_numpy()
    return centred * (np.abs(centred).max(axis=0) > 1e-9 * np.abs(table.to_numpy()).max(axis=0))


def _independent(columns: NDArray) -> list[int]:
    """Return the columns that add something to those before them."""
    kept: list[int] = []
    for column in range(columns.shape[1]):
        if _orthonormal(columns[:, [*kept, column]]).shape[1] > len(kept):
            kept.append(column)
    return kept


def _orthonormal(columns: NDArray) -> NDArray[np.float64]:
    directions, sizes, _ = np.linalg.svd(columns / np.linalg.norm(columns, axis=0).clip(1e-300), full_matrices=False)
    return directions[:, sizes > 1e-6]


def _explains(basis: NDArray, tested: NDArray) -> bool:
    """Tell whether covariates all but fix some combination of the tested columns."""
    return bool(np.linalg.svd(basis.T @ _orthonormal(tested), compute_uv=False).max(initial=0) ** 2 > 1 - _CONFOUNDED)
