"""Tells counts, fractional ones too, from logged, normalised and scaled values."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

_CELLS_TO_INSPECT = 200
_ENOUGH_ENTRIES = 20  # to judge one cell by itself
_ENOUGH_GENES, _READS_PER_MOLECULE = 200, 8
_ABOVE_ANY_LOGARITHM = 18
_UNDO: tuple[tuple[str, Callable[[NDArray], NDArray]], ...] = (
    ("library-normalised", lambda values: values),
    ("log-normalised", np.expm1),
    ("log-normalised", lambda values: np.exp2(values) - 1),
    ("log-normalised", lambda values: 10**values - 1),
    ("square-root transformed", np.square),
)


def spread_over(cells: NDArray[np.int64]) -> NDArray[np.int64]:
    """Choose the cells to inspect, evenly spaced so that the verdict does not depend on how a matrix is stored."""
    return cells[np.linspace(0, len(cells) - 1, min(len(cells), _CELLS_TO_INSPECT)).astype(int)]


def is_whole(values: NDArray) -> bool:
    """Tell whether all values are whole numbers."""
    return values.dtype.kind in "biu" or bool(np.all(values == np.rint(values)))


def why_impossible(values: NDArray) -> str | None:
    """Say which values no count can have, if there are any."""
    if not np.isfinite(values).all():
        return "NaN or infinite values"
    return "negative values, as after scaling or regressing out" if values.min(initial=0) < 0 else None


def why_doubtful(sample: sparse.csr_matrix) -> str | None:
    """Say what is odd about values that could still be counts."""
    if not is_whole(sample.data):
        return None if _gather_at_whole_numbers(sample.data) else "fractions that do not gather at whole numbers"
    cells = [cell for cell in _rows(sample) if len(cell) >= _ENOUGH_ENTRIES]
    if sum(cell.min() > 1 and _repeats_floor(cell) for cell in cells) > max(4, len(cells) / 2):
        return "whole numbers that look normalised and then rounded, as most cells have no count of 1"
    return None


def why_transformed(sample: sparse.csr_matrix) -> str | None:
    """Say what the fractional values of these cells are, unless they are counts."""
    cells = [cell for cell in _rows(sample) if len(cell) > 1 and not is_whole(cell)]
    # Reads shared evenly among a few genes give twelfths, whose squares would pass for rescaled counts.
    if not cells or is_whole(np.round(12 * np.concatenate(cells), 2)):
        return None
    for name, undo in _UNDO:
        with np.errstate(over="ignore", invalid="ignore"):
            undone = [undo(cell) for cell in cells]
            is_transformed = name != "library-normalised"
            if _have_equal_totals(undone) or _are_rescaled_counts(undone, any_unit=is_transformed):
                return f"{name} values"
    if _have_own_floors(cells):
        return "normalised or log-normalised values"
    genes = [gene for gene in _rows(sample.T.tocsr()) if len(gene) > 2]
    if _have_own_floors(genes, above=1):
        return "values scaled by gene"
    if sample.data.max() <= _ABOVE_ANY_LOGARITHM and not _gather_at_whole_numbers(np.concatenate(cells)):
        return "values that look scaled, transformed or imputed (if they are estimated counts, round them)"
    return None


def why_any_transformed(sample: sparse.csr_matrix) -> str | None:
    """Judge cells without a whole number, of which there may be too few to hold one against another."""
    if reason := why_transformed(sample):
        return reason
    # A repeated smallest value is a transformed count of 1, unless it is a half or a third of a shared read.
    cells = [cell for cell in _rows(sample) if len(cell) >= _ENOUGH_ENTRIES and not is_whole(np.round(12 * cell, 2))]
    n_rescaled = sum(_repeats_floor(cell) for cell in cells)
    return "normalised or log-normalised values" if n_rescaled > len(cells) / 2 else None


def _rows(sample: sparse.csr_matrix) -> list[NDArray]:
    return np.split(sample.data, sample.indptr[1:-1])


def _gather_at_whole_numbers(values: NDArray) -> bool:
    """Tell whether small values lie at or just below 1, 2, 3..., as counts do once shared out or decontaminated."""
    if len(values) < 50 or np.quantile(values, 0.9) > _ABOVE_ANY_LOGARITHM:
        return True
    small = values[(values > 0.25) & (values <= 4.25)]
    judged = small if len(small) >= 50 else values
    # Values that know nothing of whole numbers fall there about a quarter of the time.
    return bool(np.mean(np.ceil(judged - 1e-4) - judged < 0.25) > 0.35)


def _repeats_floor(cell: NDArray) -> bool:
    return bool(np.sum(cell == cell.min()) > max(2, len(cell) / 4))


def _have_equal_totals(cells: list[NDArray]) -> bool:
    totals = np.array([cell.sum() for cell in cells])
    return len(cells) >= 5 and bool(np.mean(np.abs(totals / np.median(totals) - 1) < 2e-3) > 0.8)


def _are_rescaled_counts(cells: list[NDArray], *, any_unit: bool) -> bool:
    """Tell whether cells are whole multiples of a unit, which survives subsetting the genes.

    Reads shared between two genes give multiples of a half in every cell; a size factor differs by cell.
    """
    units = []
    for cell in cells:
        # The smallest count of a cell need not be 1.
        multiples = cell / cell.min() * np.arange(1, 4)[:, None]
        if (np.abs(multiples - np.rint(multiples)) < np.minimum(1e-3 * multiples, 0.02)).all(axis=1).any():
            units.append(cell.min())
    return len(units) > max(4, len(cells) / 2) and (any_unit or _are_varied(units))


def _have_own_floors(cells: list[NDArray], *, above: float = 0) -> bool:
    """Tell whether each cell, or gene, repeats a smallest value of its own: its transformed count of 1."""
    floors = [cell.min() for cell in cells if cell.min() > above and _repeats_floor(cell)]
    return len(floors) > max(4, len(cells) / 2) and _are_varied(floors)


def _are_varied(values: list[float]) -> bool:
    return len(np.unique(np.round(values, 4))) > min(12, len(values) / 2)


def look_like_reads(sample: sparse.csr_matrix) -> bool:
    """Tell amplified reads from molecules: most genes are missed in a cell, and yet the seen ones have many counts.

    Among molecules, a gene that half of the cells lack has one or two counts in most of the others.
    """
    n_detected = np.bincount(sample.indices, minlength=sample.shape[1])
    often_missed = sample.data[n_detected[sample.indices] < sample.shape[0] / 2]
    n_genes = np.sum((n_detected > 0) & (n_detected < sample.shape[0] / 2))
    return bool(n_genes >= _ENOUGH_GENES and np.median(often_missed) >= _READS_PER_MOLECULE)
