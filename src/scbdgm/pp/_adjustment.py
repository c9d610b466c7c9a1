"""The unpenalised covariates of a group: sequencing depth and the user's ``obs`` columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ._columns import as_labels

_KNOTS = np.linspace(0.03, 0.97, 5)
_CELLS_PER_CATEGORY = 3


def covariate_table(
    obs: pd.DataFrame, library_size: NDArray | None, target_sum: float, *, categorical: Sequence[str] = ()
) -> sparse.csc_matrix:
    """Encode every column of ``obs``, after the terms for depth if ``library_size`` is given."""
    blocks = [np.empty((len(obs), 0)) if library_size is None else depth_spline(library_size)]
    if library_size is not None and not np.isnan(target_sum):
        blocks.append(rounding_errors(target_sum / library_size))
    for name, values in obs.items():
        if pd.api.types.is_numeric_dtype(values) and name not in categorical:
            blocks.append(values.to_numpy(np.float64)[:, None])
        else:
            blocks.append(_indicators(str(name), values))
    return sparse.hstack([sparse.csc_matrix(block) for block in blocks], format="csc")


def depth_spline(library_size: NDArray) -> NDArray[np.float64]:
    """Return a natural cubic spline of log library size: it is linear in the tails, where cells are few."""
    depth = np.log(library_size)
    knots = np.unique(np.quantile(depth, _KNOTS))
    cubes = np.maximum(depth[:, None] - knots, 0) ** 3
    slopes = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    basis = np.column_stack([np.ones(len(depth)), depth, slopes[:, :-1] - slopes[:, -1:]])
    # Orthogonal columns, because the raw ones are too alike for float32.
    left, sizes, _ = np.linalg.svd(basis[:, 1:] - basis[:, 1:].mean(axis=0), full_matrices=False)
    return left[:, sizes > 1e-8 * np.sqrt(len(depth))]


def rounding_errors(size_factor: NDArray) -> NDArray[np.float64]:
    """Return the factor by which rounding inflates a normalised count of 1, and of 2.

    It is the same saw-tooth of depth for all genes, which no smooth term follows and which would
    otherwise correlate every pair slightly: enough to show among 100,000 cells.
    """
    normalised = size_factor[:, None] * [1, 2]
    return np.rint(normalised) / normalised


def _indicators(name: str, values: pd.Series) -> sparse.csc_matrix:
    codes = as_labels(values).codes
    sizes = np.bincount(codes)
    if len(sizes) > len(codes) / _CELLS_PER_CATEGORY:
        raise ValueError(
            f"obs[{name!r}] has {len(sizes):,} categories among {len(codes):,} cells, too many to adjust for. "
            "If it holds numbers as text, convert it with `pandas.to_numeric`; otherwise merge categories."
        )
    table = sparse.csc_matrix((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    # The intercept stands for the largest category.
    return table[:, np.arange(len(sizes)) != sizes.argmax()]
