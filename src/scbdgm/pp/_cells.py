"""Groups and quality control: which cells are used."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .._adata import in_memory
from .._messages import logger, some, warn
from ._columns import as_labels, as_mask, as_numbers, column
from ._counts import find_counts
from ._library_size import library_sizes

DEFAULT_QC = (1 / 20, 2.0)
ONLY_GROUP = "all"
_MANY_GROUPS = 20


def qc_cells(
    adata: AnnData,
    *,
    layer: str | None = None,
    mask_obs: Any = None,
    groupby: str | None = None,
    library_size: str | None = None,
    qc: bool | tuple[float, float] = True,
) -> pd.DataFrame:
    """Apply the library-size filter of :func:`scbdgm.tl.bridge`, without changing ``adata``.

    Parameters
    ----------
    adata, layer, mask_obs, groupby, library_size, qc
        As in :func:`scbdgm.tl.bridge`.

    Returns
    -------
    A row per cell: ``group``, ``library_size``, the group's ``median`` and its cut-offs ``lower`` and
    ``upper``, ``used``, and the reason if it is ``left_out``.
    """
    sizes = library_sizes(adata, find_counts(adata, layer), library_size)
    return select_cells(in_memory(adata.obs), sizes, mask_obs=mask_obs, groupby=groupby, qc=qc, needs_depth=True)


def select_cells(
    obs: pd.DataFrame,
    sizes: NDArray,
    *,
    mask_obs: Any,
    groupby: str | None,
    qc: Any,
    needs_depth: bool,
    required: Sequence[str] = (),
    min_group_size: int = 1,
) -> pd.DataFrame:
    """Return the table of :func:`qc_cells`; a cell must have a value in each ``required`` column."""
    lower, upper = qc_factors(qc)
    groups = as_labels(pd.Series(ONLY_GROUP, obs.index) if groupby is None else column(obs, groupby, "groupby"))
    reasons = np.full(len(obs), "", object)
    used = np.ones(len(obs), bool)

    def leave_out(cells: NDArray, reason: str, *, expected: bool = False, detail: str = "") -> None:
        if (cells := cells & used).any():
            reasons[cells], used[cells] = reason, False
            (logger.info if expected else warn)(f"Left out {cells.sum():,} of {len(obs):,} cells: {reason}{detail}.")

    if mask_obs is not None:
        leave_out(~as_mask(obs, mask_obs, "mask_obs", "obs"), "not in mask_obs", expected=True)
    asked = used.copy()
    leave_out(groups.codes < 0, f"no value in obs[{groupby!r}]")
    _check_is_grouping(groups.codes[used], groupby, min_group_size)
    for name in required:
        numbers = as_numbers(obs[name])
        missing = as_labels(obs[name]).codes < 0 if numbers is None else ~np.isfinite(numbers)
        leave_out(missing, f"no value in obs[{name!r}]")
    if needs_depth or lower > 0:
        leave_out(np.isnan(sizes), "no library size")
        leave_out(sizes == 0, "no counts")
    medians = pd.Series(np.where(used, sizes, np.nan)).groupby(groups.codes).transform("median").to_numpy()
    with np.errstate(invalid="ignore"):
        floors, ceilings = medians * lower, medians * upper
    leave_out(sizes < floors, "library size below the QC cut-off", expected=True)
    leave_out(sizes > ceilings, "library size above the QC cut-off", expected=True)
    group_sizes = np.bincount(groups.codes[used], minlength=len(groups.categories))
    if group_sizes.max(initial=0) < min_group_size:
        raise ValueError(
            f"Too few cells: {'at most ' if groupby else ''}{group_sizes.max(initial=0)} are left"
            f"{f' in each group of {groupby!r}' if groupby else ''}, and at least {min_group_size} are needed. "
            "Check `mask_obs`, `groupby` and `qc`."
        )
    small = np.isin(groups.codes, np.flatnonzero(group_sizes < min_group_size)) & used
    names = some(map(repr, groups[small].unique()))
    leave_out(small, f"their group has fewer than {min_group_size} cells", detail=f" ({names})")
    if emptied := [
        name for name in groups[asked].unique().dropna() if not group_sizes[groups.categories.get_loc(name)]
    ]:
        warn(f"No cell is left in these groups of {groupby!r}: {some(emptied)}.")
    table = {"group": groups, "library_size": sizes, "median": medians, "lower": floors, "upper": ceilings}
    return pd.DataFrame(table | {"used": used, "left_out": pd.Categorical(reasons)}, index=obs.index)


def _check_is_grouping(codes: NDArray, groupby: str | None, min_group_size: int) -> None:
    """Refuse a measurement, of which a few values may happen to fill a group."""
    sizes = np.unique(codes, return_counts=True)[1]
    if len(sizes) > _MANY_GROUPS and sizes[sizes < min_group_size].sum() > len(codes) / 2:
        raise ValueError(
            f"obs[{groupby!r}] has {len(sizes):,} different values, and most cells share theirs with too few others "
            f"for a network, which needs {min_group_size}. Bin it with `pandas.qcut`, or pass it as `covariates`."
        )


def qc_factors(qc: Any) -> tuple[float, float]:
    """Return the multiples of the median between which cells are kept."""
    if isinstance(qc, bool | np.bool_):
        return DEFAULT_QC if qc else (0.0, np.inf)
    factors = np.asarray(qc)
    if factors.shape != (2,) or factors.dtype.kind not in "iuf" or not 0 <= factors[0] < factors[1]:
        raise ValueError(
            f"`qc` must be True, False or two rising multiples of the median such as (0.1, 3), not {qc!r}."
        )
    return float(factors[0]), float(factors[1])
