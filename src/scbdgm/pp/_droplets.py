"""Recognises a matrix that still holds its empty droplets."""

import numpy as np
from numpy.typing import NDArray

# Empty droplets are the majority and hold at most this many counts; cells are far larger, and hold many of the counts.
_LARGEST_EMPTY_MEDIAN = 250
_GAP = 10
_SHARE_IN_CELLS = 0.1
_FEWEST_CELLS = 20
_BINS_PER_DOUBLING = 2


def smallest_cell(sizes: NDArray) -> float:
    """Return the library size that parts empty droplets from cells, or 0 if the sizes show no empty droplets."""
    floor = 0.0
    # Raw matrices can have two populations below the cells: barcodes with errors, and droplets of ambient RNA.
    while valley := _valley_above_median(sizes[sizes >= max(floor, 1)]):
        floor = valley
    return floor


def _valley_above_median(sizes: NDArray) -> float:
    if len(sizes) < _FEWEST_CELLS or (median := np.median(sizes)) > _LARGEST_EMPTY_MEDIAN:
        return 0.0
    large = sizes > _GAP * median
    if large.sum() < _FEWEST_CELLS or sizes[large].sum() < _SHARE_IN_CELLS * sizes.sum():
        return 0.0
    bins = np.floor(np.log2(sizes / median) * _BINS_PER_DOUBLING).astype(int)
    histogram = np.bincount(bins[bins >= 0])
    peak = np.bincount(bins[large], weights=sizes[large]).argmax()
    # Bins without a whole number in them are empty for no good reason.
    first = max(1, int(np.ceil(np.log2(4 / median) * _BINS_PER_DOUBLING)))
    valley = first + histogram[first : peak + 1].argmin()
    is_deep = histogram[peak] - histogram[valley] > 4 * np.sqrt(histogram[peak] + histogram[valley])
    return float(median * 2 ** ((valley + 0.5) / _BINS_PER_DOUBLING)) if is_deep else 0.0
