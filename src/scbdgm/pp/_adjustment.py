"""The unpenalised covariates of a group: the depths of RNA and of antibodies, and the user's ``obs`` columns."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._input._columns import as_labels, as_numbers
from .._messages import TooLittleData
from .._settings import Settings
from ._levels import Scale

_KNOTS = np.linspace(0.03, 0.97, 5)
_CELLS_PER_CATEGORY = 3
_SMALLEST_STRATUM = 100
_MOST_STRATA = 30
_ANTIBODY_DEPTH = "(antibody depth)"


def with_antibody_depth(obs: pd.DataFrame, depth: NDArray | None) -> pd.DataFrame:
    """Return a table of cells for which every `covariate_table` has terms for this depth, if there is one."""
    return obs if depth is None else obs.assign(**{_ANTIBODY_DEPTH: depth})


def covariate_table(
    obs: pd.DataFrame,
    cells: NDArray[np.int64],
    depth: NDArray,
    scale: Scale | None,
    settings: Settings,
    groups: NDArray[np.integer] | None = None,
) -> sparse.csc_matrix:
    """Encode the terms for depth and the columns that a fit adjusts for, given the cells' positions in ``obs``.

    ``scale`` is that of the levels to be adjusted, or None for counts that are not rounded. With each cell's number
    among some ``groups``, every label has a mean of its own in each group.
    """
    blocks = [depth_spline(depth) if settings.adjust_depth else np.empty((len(cells), 0))]
    if settings.adjust_depth and not (scale is None or scale.log or np.isnan(scale.target_sum)):
        blocks.append(rounding_errors(scale.target_sum / depth))
    if _ANTIBODY_DEPTH in obs:
        spline = depth_spline(obs[_ANTIBODY_DEPTH].to_numpy()[cells])
        # Antibodies are normalised by the depth of RNA too, which so changes how far they follow their own.
        blocks += [spline, spline * np.log(depth / np.median(depth))[:, None]]
    has_labels = False
    for name, values in obs[settings.adjusted_columns].iloc[cells].items():
        numbers = as_numbers(values.astype(float) if pd.api.types.is_bool_dtype(values) else values)
        if numbers is not None and name != settings.sample_key:
            blocks.append(numbers[:, None])
            continue
        codes, has_labels = _checked_codes(str(name), values), True
        blocks.append(indicators(codes if groups is None else combined_codes(groups, codes)))
    if groups is not None and not has_labels:
        blocks.append(indicators(groups))
    return sparse.hstack([sparse.csc_matrix(block) for block in blocks], format="csc")


def combined_codes(first: NDArray[np.integer], second: NDArray[np.integer]) -> NDArray[np.int64]:
    """Return a number for each combination of two codes that occurs."""
    return np.unique(first.astype(np.int64) * (int(second.max()) + 1) + second, return_inverse=True)[1]


def indicators(codes: NDArray[np.integer]) -> sparse.csc_matrix:
    """Return a column for each number but the commonest, for which the intercept stands."""
    sizes = np.bincount(codes)
    table = sparse.csc_matrix((np.ones(len(codes)), (np.arange(len(codes)), codes)))
    return table[:, np.arange(len(sizes)) != sizes.argmax()]


def strata_of(obs: pd.DataFrame, cells: NDArray[np.int64]) -> list[NDArray[np.int64]]:
    """Split cells by the columns of labels in ``obs``. Small combinations of labels stay together."""
    labels = [as_labels(values.iloc[cells]).codes for _, values in obs.items() if as_numbers(values) is None]
    if not labels:
        return [cells]
    _, codes, sizes = np.unique(np.column_stack(labels), axis=0, return_inverse=True, return_counts=True)
    codes = np.ravel(codes)
    codes[sizes[codes] < max(_SMALLEST_STRATUM, len(cells) / _MOST_STRATA)] = -1
    if 0 < np.sum(codes < 0) < _SMALLEST_STRATUM:
        codes[codes < 0] = sizes.argmax()
    return [cells[codes == code] for code in np.unique(codes)]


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


def _checked_codes(name: str, values: pd.Series) -> NDArray[np.integer]:
    codes = as_labels(values).codes
    sizes = np.bincount(codes)
    if len(sizes) > len(codes) / _CELLS_PER_CATEGORY:
        raise TooLittleData(
            f"obs[{name!r}] has {len(sizes):,} categories among {len(codes):,} cells, too many to adjust for.",
            "If it holds numbers as text, convert it with `pandas.to_numeric`; otherwise merge categories.",
        )
    return codes
