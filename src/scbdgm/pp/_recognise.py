"""Tells counts, fractional ones too, from logged, normalised and scaled values."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

_CELLS_TO_INSPECT = 200
_UNDO: tuple[tuple[str, Callable[[NDArray], NDArray]], ...] = (
    ("library-normalised", lambda values: values),
    ("log-normalised", np.expm1),
    ("log-normalised", lambda values: np.exp2(values) - 1),
    ("log-normalised", lambda values: 10**values - 1),
    ("square-root transformed", np.square),
)


def is_whole(values: NDArray) -> bool:
    """Tell whether all values are whole numbers."""
    return values.dtype.kind in "biu" or bool(np.all(values == np.rint(values)))


def why_not_counts(rows: sparse.csr_matrix) -> str | None:
    """Say what these cells hold, unless it is counts."""
    if not np.isfinite(rows.data).all():
        return "NaN or infinite values"
    if rows.data.min(initial=0) < 0:
        return "negative values, as after scaling or regressing out"
    if is_whole(rows.data):
        return None
    stride = max(1, rows.shape[0] // _CELLS_TO_INSPECT)
    sample = rows[::stride].astype(np.float64)
    cells = [cell for cell in np.split(sample.data, sample.indptr[1:-1]) if len(cell) > 1 and not is_whole(cell)]
    if not cells:
        return None
    for name, undo in _UNDO:
        with np.errstate(over="ignore", invalid="ignore"):
            undone = [undo(cell) for cell in cells]
            is_transformed = name != "library-normalised"
            if _have_equal_totals(undone) or _are_rescaled_counts(undone, any_unit=is_transformed):
                return f"{name} values"
    return "log-normalised values" if _have_own_floors(cells) else None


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
    return len(units) > len(cells) / 2 and (any_unit or _are_varied(units))


def _have_own_floors(cells: list[NDArray]) -> bool:
    """Tell whether each cell repeats a smallest value of its own: its transformed count of 1."""
    floors = [cell.min() for cell in cells if np.sum(cell == cell.min()) > max(2, len(cell) / 4)]
    return len(floors) > len(cells) / 2 and _are_varied(floors)


def _are_varied(values: list[float]) -> bool:
    return len(np.unique(np.round(values, 4))) > min(12, len(values) / 2)
