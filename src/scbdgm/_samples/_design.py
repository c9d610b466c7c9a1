"""The matrix by which samples' values are tested."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import TooLittleData, arg, logger, some

# Less than this share of a tested column would be left to test.
_CONFOUNDED = 0.01
_MIN_DF = 2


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
    reach: float = 1.0  # how far apart the samples lie in the tested columns
    donors: NDArray[np.int64] | None = None  # each sample's, if some donor has several
    adjusted_for: Sequence[str] = ()
    is_binned: bool = False  # whether the samples are bins of a value of cells
    record: dict[str, Any] = field(default_factory=dict)  # the fields of a stored comparison that describe it

    @property
    def df(self) -> int:
        """The residual degrees of freedom."""
        return len(self.matrix) - self.matrix.shape[1] - (0 if self.absorbed is None else self.absorbed.max() + 1)

    @property
    def n_donors(self) -> int:
        """How many donors gave the samples."""
        return self.samples["donor"].nunique()

    def irreplaceable(self) -> NDArray[np.bool_]:
        """Mark the samples or, if there are none, the donors without which some of the effect has no estimate.

        Such a one fits itself exactly, so no residual can show that it is odd.
        """
        n_samples = len(self.matrix)
        blocks = np.zeros(n_samples, int) if self.absorbed is None else self.absorbed
        bases = [_orthonormal(_centred(own, blocks)) for own in (self.matrix, self.matrix[:, self.n_tested :])]
        share_of_mean = 1 / np.bincount(blocks)[blocks]

        def n_exact(basis: NDArray, rows: NDArray[np.bool_]) -> int:
            hat = basis[rows] @ basis[rows].T + share_of_mean[rows].max()
            return int(np.sum(np.linalg.eigvalsh(hat) > 1 - 1e-8))

        leverage = np.sum(bases[0] ** 2, axis=1) + share_of_mean
        is_marked = np.zeros(n_samples, bool)
        for units in (np.arange(n_samples), self.donors):
            if units is None or is_marked.any():
                break
            for unit in np.flatnonzero(np.bincount(units, leverage) > 1 - 1e-8):
                is_marked[units == unit] = n_exact(bases[0], units == unit) > n_exact(bases[1], units == unit)
        return is_marked

    @classmethod
    def build(
        cls,
        samples: pd.DataFrame,
        term: str,
        tested: NDArray,
        covariates: Mapping[str, NDArray],
        *,
        marginal: Sequence[str] = (),
        by_donor: bool = True,
        paired: bool = False,
        argument: str = "covariates",
    ) -> Design:
        """Join tables with a row per sample, or say why ``term`` cannot be tested.

        ``argument`` gave the covariates, of which the ``marginal`` ones are the terms within an interaction.
        """
        donors = pd.factorize(samples["donor"])[0]
        blocks, is_joint = donors * paired, tested.shape[1] > 1
        if marginal:
            tested = _beyond(tested, np.hstack([covariates[name] for name in marginal]), term)
        columns = _without_coding(tested, blocks) if is_joint else tested
        tested = _centred(columns, blocks)
        if not tested.any():
            raise TooLittleData(f"There is nothing to test: {term} is the same in all these samples.")
        bases = {name: _orthonormal(_centred(columns, blocks)) for name, columns in covariates.items()}
        if paired and (constant := [name for name, basis in bases.items() if not basis.shape[1]]):
            logger.info("Pairing the donors already accounts for %s.", some(constant))
        basis = _orthonormal(np.hstack([tested[:, :0], *bases.values()]))
        intercept = np.ones((len(samples), int(not paired)))
        design = cls(
            samples,
            np.hstack([columns, intercept, basis]),
            n_tested=tested.shape[1],
            by_donor=by_donor,
            absorbed=donors if paired else None,
            is_joint=is_joint,
            # An interaction of two columns is a difference of differences between their ends.
            reach=1.0 if marginal and not is_joint else _diameter(columns),
            donors=donors if by_donor and donors.max() + 1 < len(donors) else None,
            adjusted_for=list(covariates),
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


def design_of_noise(designs: Sequence[Design], covariates: Mapping[str, NDArray]) -> Design:
    """Join the designs of several groups against one reference, so that they share their estimate of noise.

    ``covariates`` have a row for each sample of the subset. Those count for which all the designs adjust.
    """
    if len(designs) == 1 or not designs[0].by_donor:
        return designs[0]
    samples = pd.concat([design.samples for design in designs])
    samples = samples[~samples.index.duplicated()]
    names = ["group", "donor"] if all(design.absorbed is not None for design in designs) else ["group"]
    # The factor with the most labels is absorbed, which costs nothing per label.
    *others, absorbed = sorted((pd.factorize(samples[name])[0] for name in names), key=np.max)
    columns = [np.empty((len(samples), 0)), *(np.eye(codes.max() + 1)[codes] for codes in others)]
    shared = [name for name in covariates if all(name in design.adjusted_for for design in designs)]
    columns += [covariates[name][samples.index] for name in shared]
    return Design(samples, _orthonormal(_centred(np.hstack(columns), absorbed)), 0, absorbed=absorbed)


def _centred(columns: NDArray, blocks: NDArray[np.int64]) -> NDArray[np.float64]:
    """Take out each block's mean. What is left of a constant column is rounding error, and becomes zero."""
    table, sums = np.asarray(columns, np.float64), np.zeros((blocks.max() + 1, columns.shape[1]))
    np.add.at(sums, blocks, table)
    centred = table - sums[blocks] / np.bincount(blocks)[blocks, None]
    return centred * (np.abs(centred).max(axis=0) > 1e-9 * np.abs(table).max(axis=0))


def _beyond(interaction: NDArray, marginal: NDArray, term: str) -> NDArray[np.float64]:
    """Take its own terms out of an interaction, whose columns then depend on no baseline or zero.

    They are centred on a half, so that the values at 0 and 1 lie on either side of the mean.
    """
    overall = np.zeros(len(marginal), int)
    basis, centred = _orthonormal(_centred(marginal, overall)), _centred(interaction, overall)
    rest = centred - basis @ (basis.T @ centred)
    rest *= np.linalg.norm(rest, axis=0) > 1e-6 * np.linalg.norm(centred, axis=0)
    if not rest.any():
        raise TooLittleData(f"There is nothing to test: {term} needs combinations that these samples do not have.")
    return rest + 1 / 2


def _without_coding(columns: NDArray, blocks: NDArray[np.int64]) -> NDArray[np.float64]:
    """Return orthonormal columns that vary inside blocks. Another coding can only rotate them."""
    basis = _orthonormal(_centred(columns, np.zeros_like(blocks)))
    _, sizes, directions = np.linalg.svd(_centred(basis, blocks), full_matrices=False)
    return basis @ directions[sizes > 1e-6].T


def _diameter(columns: NDArray) -> float:
    """Return the distance from the outermost row to the row that is furthest from it."""
    outermost = np.linalg.norm(columns - columns.mean(axis=0), axis=1).argmax()
    return float(np.linalg.norm(columns - columns[outermost], axis=1).max())


def _orthonormal(columns: NDArray) -> NDArray[np.float64]:
    directions, sizes, _ = np.linalg.svd(columns / np.linalg.norm(columns, axis=0).clip(1e-300), full_matrices=False)
    return directions[:, sizes > 1e-6]


def _explains(basis: NDArray, tested: NDArray) -> bool:
    """Tell whether covariates all but fix some combination of the tested columns."""
    return bool(np.linalg.svd(basis.T @ _orthonormal(tested), compute_uv=False).max(initial=0) ** 2 > 1 - _CONFOUNDED)
