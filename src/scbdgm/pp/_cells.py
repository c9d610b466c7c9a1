"""Library sizes, groups and quality control: which cells are used."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .._checks import logger, warn
from ._columns import as_labels, as_mask, column
from ._counts import Counts, find_counts
from ._recognise import is_whole

DEFAULT_QC = (1 / 20, 2.0)
ONLY_GROUP = "all"
# With this many genes at hand, their total is the library size, and a stored one can only be stale.
_WHOLE_TRANSCRIPTOME = 10_000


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
    return select_cells(adata.obs, sizes, mask_obs=mask_obs, groupby=groupby, qc=qc, needs_depth=True)


def library_sizes(adata: AnnData, counts: Counts, name: str | None) -> NDArray[np.float64]:
    """Return each cell's total over all genes, also where ``adata`` no longer holds them all."""
    if name is not None:
        sizes = _as_numbers(column(adata.obs, name, "library_size"))
        if sizes is None or np.any(sizes < 0) or np.isinf(sizes).any():
            raise ValueError(
                f"`library_size` must name a column of total counts, but obs[{name!r}] holds other values."
            )
        return sizes
    if counts.matrix.shape[1] >= _WHOLE_TRANSCRIPTOME:
        return counts.gene_totals
    for stored in ("total_counts", "n_counts"):
        sizes = _as_numbers(adata.obs[stored]) if stored in adata.obs else None
        if sizes is not None and _covers_more_genes(sizes, counts):
            logger.info("Genes were subset, so library sizes come from obs[%r].", stored)
            return sizes
    return counts.gene_totals


def _as_numbers(values: pd.Series) -> NDArray[np.float64] | None:
    is_number = pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
    return values.to_numpy(np.float64, na_value=np.nan) if is_number else None


def _covers_more_genes(stored: NDArray, counts: Counts) -> bool:
    """Tell a total from before subsetting from one that counts antibodies or was taken after normalising."""
    return (
        bool(np.all(stored >= counts.gene_totals * (1 - 1e-5)))
        and not np.allclose(stored, counts.feature_totals, rtol=1e-5)
        and np.ptp(stored) > 1e-4 * stored.max()
        and (is_whole(stored) or not counts.whole)
    )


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

    def leave_out(cells: NDArray, reason: str, *, expected: bool = False) -> None:
        if (cells := cells & used).any():
            reasons[cells], used[cells] = reason, False
            (logger.info if expected else warn)(f"Left out {cells.sum():,} of {len(obs):,} cells: {reason}.")

    if mask_obs is not None:
        leave_out(~as_mask(obs, mask_obs, "mask_obs", "obs"), "not in mask_obs", expected=True)
    leave_out(groups.codes < 0, f"no value in obs[{groupby!r}]")
    for name in required:
        numbers = _as_numbers(obs[name])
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
    for code in np.flatnonzero(group_sizes < min_group_size):
        leave_out(groups.codes == code, f"group {groups.categories[code]!r} has fewer than {min_group_size} cells")
    table = {"group": groups, "library_size": sizes, "median": medians, "lower": floors, "upper": ceilings}
    return pd.DataFrame(table | {"used": used, "left_out": pd.Categorical(reasons)}, index=obs.index)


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
