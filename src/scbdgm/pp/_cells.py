"""Groups and quality control: which cells are used."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .._adata import in_memory
from .._docs import documented
from .._input._columns import as_labels, as_mask, column
from .._input._copies import TWIN_BY_CHANCE
from .._input._counts import find_counts
from .._input._labels import interpreted, lacks_value
from .._input._library_size import library_sizes
from .._messages import TooLittleData, arg, logger, some, warn
from .._settings import qc_factors
from .._types import Mask
from ._glossary import PREPROCESSING

MIN_GROUP_SIZE = 20
ONLY_GROUP = "all"
COPY = "copy of an earlier cell"
_MANY_GROUPS = 20
# QC that removes more of a group's cells, or of its counts, is announced by a warning.
_MANY_CELLS, _MANY_COUNTS = 0.1, 0.25
# Empty droplets are the majority and hold at most this many counts; cells are far larger, and hold many of the counts.
_LARGEST_EMPTY_MEDIAN = 250
_GAP = 10
_SHARE_IN_CELLS = 0.1
_FEWEST_CELLS = 20
_BINS_PER_DOUBLING = 2


@documented(PREPROCESSING)
def qc_cells(
    adata: AnnData,
    *,
    layer: str | None = None,
    mask_obs: Mask | None = None,
    groupby: str | None = None,
    library_size: str | None = None,
    qc: bool | tuple[float, float] = True,
) -> pd.DataFrame:
    """Apply the filter on cells of :func:`scbdgm.tl.bridge`, without changing ``adata``.

    Parameters
    ----------
    {adata}
    {layer}
    {mask_obs}
    groupby
        An ``obs`` column; each of its groups has its own cut-offs.
    {library_size}
    {qc}

    Returns
    -------
    A row per cell: ``group``, ``library_size``, the group's ``median`` and its cut-offs ``lower`` and
    ``upper``, ``used``, and the reason if it is ``left_out``.

    Examples
    --------
    >>> cells = bd.pp.qc_cells(bd.datasets.pbmc68k_reduced())
    >>> int(cells["used"].sum())
    700
    """
    counts = find_counts(adata, layer)
    sizes = library_sizes(adata, counts, library_size)
    return select_cells(grouped_obs(adata, groupby), sizes, counts.copies, mask_obs=mask_obs, groupby=groupby, qc=qc)


def grouped_obs(adata: AnnData, groupby: str | None) -> pd.DataFrame:
    """Return ``obs`` with its groups as a fit would take them."""
    obs = in_memory(adata.obs)
    if groupby is not None:
        column(obs, groupby, "groupby")
    return interpreted(obs, [groupby], [])


class _Selection:
    """The cells that are still in, and why the others are not."""

    def __init__(self, rows: NDArray[np.bool_], place: str) -> None:
        self.used, self.reasons = rows.copy(), np.full(len(rows), "", object)
        self.n_cells, self.place = rows.sum(), place

    def leave_out(self, cells: NDArray, reason: str, *, expected: bool = False, detail: str = "") -> None:
        if (cells := cells & self.used).any():
            self.reasons[cells], self.used[cells] = reason, False
            message = f"Left out {cells.sum():,} of {self.n_cells:,} cells{self.place}: {reason}{detail}."
            (logger.info if expected else warn)(message)


def select_cells(
    obs: pd.DataFrame,
    sizes: NDArray,
    copies: NDArray[np.int64],
    *,
    mask_obs: Any,
    groupby: str | None,
    qc: Any = True,
    needs_depth: bool = True,
    required: Sequence[str] = (),
    unstained: NDArray[np.bool_] | None = None,
    min_group_size: int = 1,
    rows: NDArray[np.bool_] | None = None,
    place: str = "",
) -> pd.DataFrame:
    """Return the table of :func:`qc_cells`; a cell must have a value in each ``required`` column.

    Cells outside ``rows`` are neither used nor given a reason.
    """
    groups = as_labels(pd.Series(ONLY_GROUP, obs.index) if groupby is None else column(obs, groupby, "groupby"))
    selection = _Selection(np.ones(len(obs), bool) if rows is None else rows, place)
    if mask_obs is not None:
        selection.leave_out(~as_mask(obs, mask_obs, "mask_obs", "obs"), "not in mask_obs", expected=True)
    asked = selection.used.copy()
    selection.leave_out(groups.codes < 0, f"no value in obs[{groupby!r}]")
    check_is_grouping(groups.codes[selection.used], groupby, min_group_size)
    for name in required:
        selection.leave_out(lacks_value(obs[name]), f"no value in obs[{name!r}]")
    if unstained is not None:
        selection.leave_out(unstained, "no counts of antibodies", detail=". To keep them, fit genes alone")
    if needs_depth or qc_factors(qc)[0] > 0:
        selection.leave_out(np.isnan(sizes), "no library size")
        selection.leave_out(sizes == 0, "no counts")
        _handle_empty_droplets(selection, groups.codes, sizes, remove=isinstance(qc, bool | np.bool_) and bool(qc))
    _handle_copies(selection, copies, obs[list(dict.fromkeys(filter(None, [groupby, *required])))], qc)
    cut_offs = _filter_by_size(selection, groups, sizes, qc)
    remaining = set(groups[selection.used].unique())
    _drop_small_groups(selection, groups, groupby, min_group_size)
    if emptied := [name for name in groups[asked].unique().dropna() if name not in remaining]:
        warn(f"No cell is left in these groups of {groupby!r}{place}: {some(emptied)}.")
    fates = {"used": selection.used, "left_out": pd.Categorical(selection.reasons)}
    return pd.DataFrame({"group": groups, "library_size": sizes} | cut_offs | fates, index=obs.index)


def cells_by_group(cells: pd.DataFrame) -> dict[str, NDArray[np.int64]]:
    """Return the positions of each group's used cells, given the table of :func:`select_cells`."""
    used, groups = cells["used"].to_numpy(), cells["group"].array
    members = {label: np.flatnonzero(used & (groups.codes == code)) for code, label in enumerate(groups.categories)}
    return {label: found for label, found in members.items() if len(found)}


def _handle_copies(selection: _Selection, copies: NDArray[np.int64], labels: pd.DataFrame, qc: Any) -> None:
    """Keep the first of each cell's copies that is still in, whatever its ``labels``."""
    cells = np.flatnonzero(selection.used & (copies >= 0))
    _, first, family = np.unique(copies[cells], return_index=True, return_inverse=True)
    originals = cells[first[family]]
    is_repeat = cells != originals
    repeats, originals = cells[is_repeat], originals[is_repeat]
    if not len(repeats):
        return
    finding = f"{labels.index[repeats[0]]!r} has the same counts as {labels.index[originals[0]]!r}"
    if qc_factors(qc) == qc_factors(False):
        warn(
            f"{len(repeats):,} cells{selection.place} are copies of others, and make false edges: {finding}. "
            f"Remove them, or leave out {arg('qc', False)}."
        )
        return
    detail = f". For one, {finding}, and copies make false edges"
    if differing := [name for name, own in labels.items() if np.any(own.array[repeats] != own.array[originals])]:
        detail += f". Copies differ in {some(f'obs[{name!r}]' for name in differing)}, and the first one's value counts"
    if n_doubtful := np.sum(selection.used & (copies == TWIN_BY_CHANCE)):
        detail += f". {n_doubtful:,} more have a twin, but so few counts that it could be chance, and are kept"
    detail += f". Choose among them with {arg('mask_obs')}, or keep all with {arg('qc', False)}"
    selection.leave_out(np.isin(np.arange(len(copies)), repeats), COPY, detail=detail)


def _handle_empty_droplets(selection: _Selection, codes: NDArray, sizes: NDArray, *, remove: bool) -> None:
    empty = np.zeros(len(sizes), bool)
    for code in np.unique(codes[selection.used]):
        cells = selection.used & (codes == code)
        empty[cells] = sizes[cells] < smallest_cell(sizes[cells])
    if not empty.any():
        return
    finding = f"The matrix looks unfiltered: most barcodes have at most {sizes[empty].max():,.0f} counts"
    remedy = "Call cells first, or use the filtered matrix"
    if remove:
        detail = f". {finding}. {remedy}; if these are small cells, pass {arg('qc', False)}"
        selection.leave_out(empty, "empty droplet", detail=detail)
    else:
        warn(f"{finding}{selection.place}, and would be fitted as cells. {remedy}.")


def _filter_by_size(selection: _Selection, groups: pd.Categorical, sizes: NDArray, qc: Any) -> dict[str, NDArray]:
    """Leave out cells beyond multiples of their group's median, and return the columns that show those."""
    before = selection.used.copy()
    medians = pd.Series(np.where(before, sizes, np.nan)).groupby(groups.codes).transform("median").to_numpy()
    with np.errstate(invalid="ignore"):
        lower, upper = (medians * factor for factor in qc_factors(qc))
    selection.leave_out(sizes < lower, "library size below the QC cut-off", expected=True)
    selection.leave_out(sizes > upper, "library size above the QC cut-off", expected=True)
    for code in np.unique(groups.codes[before & ~selection.used]):
        cells = before & (groups.codes == code)
        removed = ~selection.used[cells]
        of_cells, of_counts = removed.mean(), np.average(removed, weights=sizes[cells])
        if of_cells > _MANY_CELLS or of_counts > _MANY_COUNTS:
            where = f" in group {groups.categories[code]!r}" if len(groups.categories) > 1 else ""
            warn(
                f"QC removed {of_cells:.0%} of the cells and {of_counts:.0%} of the counts{where}{selection.place}. "
                f"That can be a whole cell type; {arg('qc', False)} keeps them."
            )
    return {"median": medians, "lower": lower, "upper": upper}


def _drop_small_groups(selection: _Selection, groups: pd.Categorical, groupby: str | None, smallest: int) -> None:
    sizes = np.bincount(groups.codes[selection.used], minlength=len(groups.categories))
    if sizes.max(initial=0) < smallest:
        raise TooLittleData(
            f"Too few cells: {'at most ' if groupby else ''}{sizes.max(initial=0)} are left"
            f"{f' in each group of {groupby!r}' if groupby else ''}, and at least {smallest} are needed.",
            f"Check {arg('mask_obs')} and {arg('groupby')}.",
        )
    small = np.isin(groups.codes, np.flatnonzero(sizes < smallest)) & selection.used
    names = some(map(repr, groups[small].unique()))
    selection.leave_out(small, f"their group has fewer than {smallest} cells", detail=f" ({names})")


def check_is_grouping(codes: NDArray, name: str | None, min_group_size: int) -> None:
    """Refuse a measurement, of which a few values may happen to fill a group."""
    sizes = np.unique(codes, return_counts=True)[1]
    if len(sizes) > _MANY_GROUPS and sizes[sizes < min_group_size].sum() > len(codes) / 2:
        raise TooLittleData(
            f"obs[{name!r}] has {len(sizes):,} different values, and most cells share theirs with too few others "
            f"for a network, which needs {min_group_size}.",
            f"Bin it, as `pandas.qcut` does, or pass it as {arg('covariates')}.",
        )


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
