"""Which genes of a group have enough variation to fit."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input._tables import row_slices, slice_rows
from .._messages import func, some, warn

MIN_CELLS = 10


def reasons_to_leave_out(
    levels: sparse.csr_matrix, histogram: NDArray, labels: NDArray, min_cells: int
) -> NDArray[np.object_]:
    """Return for each gene why it cannot be fitted, or an empty string."""
    n_cells = levels.shape[0]
    reasons = why_too_rare(n_cells - histogram[:, 0], min_cells)
    is_constant = n_cells - histogram.max(axis=1) < min_cells
    reasons[is_constant & (reasons == "")] = f"at one level in all but fewer than {min_cells} cells"
    # Copies would share their edges out arbitrarily, and hide each other from every test.
    _, first, twins = np.unique(_fingerprints(levels), return_index=True, return_inverse=True)
    for gene in np.flatnonzero((first[twins] != np.arange(len(labels))) & (reasons == "")):
        reasons[gene] = f"identical to {labels[first[twins[gene]]]}"
    return reasons


def why_too_rare(n_detected: NDArray, min_cells: int) -> NDArray[np.object_]:
    """Return a reason for each gene that too few cells have, and else an empty string."""
    reasons = ["never detected", f"detected in fewer than {min_cells} cells"]
    return np.select([n_detected == 0, n_detected < min_cells], reasons, "").astype(object)


def warn_of_left_out(reasons: NDArray, labels: NDArray, where: str) -> None:
    """Name the genes that are not fitted, with the reasons."""
    if (out := reasons != "").any():
        listed = some((f"{label} ({reason})" for label, reason in zip(labels[out], reasons[out], strict=True)), 5)
        warn(f"Left out {out.sum():,} of {len(out):,} genes{where}: {listed}. {func('get.genes')} lists them.")


def _fingerprints(levels: sparse.csr_matrix) -> NDArray[np.uint64]:
    """Hash each column by a random sum that wraps around."""
    keys = np.random.default_rng(0).integers(1 << 64, size=levels.shape[0], dtype=np.uint64)
    sums = [slice_rows(levels, rows).T @ keys[rows] for rows in row_slices(len(keys))]
    return np.sum(sums, axis=0, dtype=np.uint64)
