"""Normalises counts and bins them into levels 0..R."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._checks import is_word, per_gene
from ..model._limits import check_level
from ._counts import Counts

AUTO_MAX_COUNT = 5
# Automatic bins are widened until about this share of a group's cells, at most, is at the top level.
_SHARE_AT_TOP = 0.1
_STEPS_PER_DOUBLING, _N_STEPS = 16, 16 * 24


@dataclass(frozen=True)
class Scale:
    """A level is ``round(count * target_sum / library_size / bin_width)``, clipped at ``max_count``."""

    target_sum: float  # NaN leaves the counts as they are
    bin_width: NDArray[np.float64]
    max_count: NDArray[np.int64]


@dataclass(frozen=True)
class CellGroup:
    """Cells whose levels go into one table."""

    cells: NDArray[np.int64]  # ascending positions in `obs`
    library_size: NDArray[np.float64]
    kept_share: NDArray[np.float64] | None = None  # thins each cell's counts to this share


@dataclass(frozen=True)
class Survey:
    """What one pass over a group's normalised counts shows, by gene."""

    upper_quantile: NDArray[np.float64]
    largest: NDArray[np.float64]
    n_entries: int


def survey_counts(
    counts: Counts, genes: NDArray, groups: Sequence[CellGroup], targets: Sequence[float]
) -> list[Survey]:
    """Measure each group's normalised counts without keeping them."""
    histograms = np.zeros((len(groups), len(genes) * _N_STEPS), np.int64)
    largest = np.zeros((len(groups), len(genes)))
    for index, rows in _normalised(counts, genes, groups, targets, "Choosing bins"):
        steps = np.minimum(np.log2(np.maximum(rows.data, 1)) * _STEPS_PER_DOUBLING, _N_STEPS - 1).astype(np.int64)
        histograms[index] += np.bincount(
            rows.indices.astype(np.int64) * _N_STEPS + steps, minlength=histograms.shape[1]
        )
        np.maximum.at(largest[index], rows.indices, rows.data)
    surveys = []
    for group, histogram, top in zip(groups, histograms, largest, strict=True):
        at_least = histogram.reshape(len(genes), _N_STEPS)[:, ::-1].cumsum(axis=1)
        step = (at_least > _SHARE_AT_TOP * len(group.cells)).sum(axis=1) - 1
        surveys.append(Survey(2.0 ** (step / _STEPS_PER_DOUBLING), top, int(histogram.sum())))
    return surveys


def choose_scale(surveys: Sequence[Survey], target_sum: float, median_size: float, max_count: Any) -> Scale:
    """Return the one scale for the surveyed groups."""
    n_genes = len(surveys[0].largest)
    widths = np.ones(n_genes)
    if is_word(max_count, "auto") and not np.isnan(target_sum):
        quantiles = np.max([survey.upper_quantile for survey in surveys], axis=0)
        # A bin narrower than one count of a typical cell would leave gaps among the levels.
        widths = np.maximum(quantiles / AUTO_MAX_COUNT, max(1, target_sum / median_size))
        max_count = AUTO_MAX_COUNT
    elif is_word(max_count, "auto") or is_word(max_count, "max"):
        max_count = max(1.0, *(np.rint(survey.largest.max()) for survey in surveys))
    bounds = per_gene("max_count", max_count, n_genes, whole=True)
    check_level(bounds.max())
    return Scale(target_sum, widths, bounds)


def read_levels(
    counts: Counts,
    genes: NDArray,
    groups: Sequence[CellGroup],
    scales: Sequence[Scale],
    rng: np.random.Generator | None = None,
) -> list[sparse.csr_matrix]:
    """Return each group's cells x genes levels; ``rng`` is for groups that are thinned."""
    parts: list[list[sparse.csr_matrix]] = [[] for _ in groups]
    for index, rows in _normalised(counts, genes, groups, [scale.target_sum for scale in scales], "Binning", rng):
        scale = scales[index]
        levels = np.minimum(np.rint(rows.data / scale.bin_width[rows.indices]), scale.max_count[rows.indices])
        rows.data = levels.astype(np.min_scalar_type(scale.max_count.max()))
        rows.eliminate_zeros()
        parts[index].append(rows)
    return [sparse.vstack(chunks, format="csr") for chunks in parts]


def _normalised(
    counts: Counts,
    genes: NDArray,
    groups: Sequence[CellGroup],
    targets: Sequence[float],
    label: str,
    rng: np.random.Generator | None = None,
) -> Iterator[tuple[int, sparse.csr_matrix]]:
    """Yield a group's number with its part of each chunk."""
    # Streams of its own, drawn in sorted order, make a group's thinning the same however the counts are stored.
    streams = [np.random.default_rng(rng).spawn(2) for _ in groups]
    for cells, chunk in counts.read(genes, label):
        chunk.sort_indices()
        for index, (group, target) in enumerate(zip(groups, targets, strict=True)):
            part = slice(*np.searchsorted(group.cells, [cells.start, cells.stop]))
            if part.start == part.stop:
                continue
            rows = chunk[group.cells[part] - cells.start]
            entries = np.diff(rows.indptr)
            if group.kept_share is not None:
                rows.data = _thin(rows.data, np.repeat(group.kept_share[part], entries), streams[index])
            if not np.isnan(target):
                # Dividing last keeps exact halves exact, so that they round the same way for every cell.
                rows.data = rows.data * target / np.repeat(group.library_size[part], entries)
            yield index, rows


def _thin(counts: NDArray, share: NDArray, streams: Sequence[np.random.Generator]) -> NDArray[np.float64]:
    """Keep each molecule, and a fractional count's remainder, with probability ``share``."""
    remainder, whole = np.modf(counts)
    return streams[0].binomial(whole.astype(np.int64), share) + remainder * (streams[1].random(len(share)) < share)
