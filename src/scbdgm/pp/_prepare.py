"""All of the preprocessing: from an AnnData to each group's levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._adata import in_memory
from .._checks import check_choice, check_positive, is_word, per_gene
from .._messages import some, warn
from ..model._family import count_levels
from ..model._limits import check_level, check_memory
from ._cells import qc_factors, select_cells
from ._columns import as_mask, column
from ._counts import Counts, check_anndata, find_counts
from ._genes import ChosenGenes, choose_genes, needs_ranking
from ._levels import CellGroup, Scale, choose_scale, read_levels, survey_counts
from ._library_size import library_sizes
from ._usable import reasons_to_leave_out
from ._variable import most_variable

MIN_GROUP_SIZE = 20
MIN_CELLS = 10


@dataclass(frozen=True)
class Preprocessing:
    """The arguments of ``tl.bridge`` that decide the levels."""

    gene_symbols: str | None
    layer: str | None
    mask_obs: Any
    groupby: str | None
    library_size: str | None
    qc: Any
    normalize: bool
    target_sum: float | str | None  # None is the median
    max_count: Any
    min_cells: int
    adjust_depth: bool = False
    required: Sequence[str] = ()  # `obs` columns in which a cell must have a value
    groups_apart: bool = False

    def __post_init__(self) -> None:
        check_positive("min_cells", self.min_cells, whole=True)
        qc_factors(self.qc)
        for name in ("normalize", "adjust_depth"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"`{name}` must be True or False, not {value!r}.")
        if self.target_sum is not None and not self.normalize:
            raise ValueError("`target_sum` has no effect with `normalize=False`. Leave one of them out.")
        if isinstance(self.target_sum, str):
            check_choice("target_sum", self.target_sum, ("median", "max"))
        elif self.target_sum is not None:
            check_positive("target_sum", self.target_sum)


@dataclass(frozen=True)
class BinnedGroup:
    """One group's levels, over the whole panel."""

    label: str
    members: CellGroup
    scale: Scale
    levels: sparse.csr_matrix
    histogram: NDArray[np.int64]
    left_out: NDArray[np.object_]


@dataclass(frozen=True)
class Prepared:
    """The levels, and how they came about."""

    source: str
    cells: pd.DataFrame
    panel: ChosenGenes
    groups: list[BinnedGroup]


def prepare(adata: AnnData, genes: Any, options: Preprocessing, *, n_threads: int | None = None) -> Prepared:
    """Find the counts, choose cells and genes, and bin. With ``n_threads``, refuse a fit too large for them."""
    check_anndata(adata)
    obs, var = in_memory(adata.obs), in_memory(adata.var)
    # What can be refused without the counts is, because reading them may take minutes.
    _check_columns(obs, options)
    panel = None if needs_ranking(var, genes) else _checked_panel(adata, var, genes, options, n_threads)
    counts, needs_depth = find_counts(adata, options.layer), options.normalize or options.adjust_depth
    sizes = library_sizes(adata, counts, options.library_size, needed=needs_depth)
    cells = select_cells(
        obs,
        sizes,
        mask_obs=options.mask_obs,
        groupby=options.groupby,
        qc=options.qc,
        needs_depth=needs_depth,
        required=options.required,
        min_group_size=MIN_GROUP_SIZE,
    )
    used = cells["used"].to_numpy()
    if panel is None:
        factors = used.astype(float)
        if options.normalize:
            factors[used] = np.median(sizes[used]) / sizes[used]
        variable = np.isin(np.arange(len(var)), most_variable(var, counts, factors, options.min_cells))
        panel = _checked_panel(adata, var, variable, options, n_threads)
    _check_counted(panel, counts)
    if n_threads is not None:
        check_memory(used.sum(), len(panel.names), 0, n_threads=n_threads)

    rows = {label: np.flatnonzero(used & (cells["group"] == label)) for label in cells["group"].cat.categories}
    members = {label: CellGroup(found, sizes[found]) for label, found in rows.items() if len(found)}
    groups = list(members.values())
    pools = [group.library_size if options.groups_apart else sizes[used] for group in groups]
    targets = [_target_sum(pool, options) for pool in pools]
    surveys = survey_counts(counts, panel.positions, groups, targets)
    if n_threads is not None:
        check_memory(used.sum(), len(panel.names), sum(survey.n_entries for survey in surveys), n_threads=n_threads)
    max_count = panel.align("max_count", options.max_count)
    scales = [
        choose_scale([survey] if options.groups_apart else surveys, target, float(np.median(pool)), max_count)
        for survey, target, pool in zip(surveys, targets, pools, strict=True)
    ]

    binned = []
    for label, scale, levels in zip(members, scales, read_levels(counts, panel.positions, groups, scales), strict=True):
        histogram = count_levels(levels, scale.max_count.max())
        reasons = reasons_to_leave_out(levels, histogram, panel.labels, options.min_cells)
        binned.append(BinnedGroup(label, members[label], scale, levels, histogram, reasons))
    return Prepared(counts.source, cells, panel, binned)


def _check_columns(obs: pd.DataFrame, options: Preprocessing) -> None:
    for argument in ("groupby", "library_size"):
        if (name := getattr(options, argument)) is not None:
            column(obs, name, argument)
    if options.mask_obs is not None and not as_mask(obs, options.mask_obs, "mask_obs", "obs").any():
        raise ValueError("`mask_obs` is False for every cell. Check the condition that made it.")


def _checked_panel(
    adata: AnnData, var: pd.DataFrame, genes: Any, options: Preprocessing, n_threads: int | None
) -> ChosenGenes:
    """Choose the genes, and refuse what is beyond the limits for any counts."""
    panel = choose_genes(var, genes, options.gene_symbols, raw_names=() if adata.raw is None else adata.raw.var_names)
    if not (is_word(options.max_count, "auto") or is_word(options.max_count, "max")):
        bounds = per_gene("max_count", panel.align("max_count", options.max_count), len(panel.names), whole=True)
        check_level(bounds.max())
    if n_threads is not None:
        check_memory(MIN_GROUP_SIZE, len(panel.names), 0, n_threads=n_threads)
    return panel


def _check_counted(panel: ChosenGenes, counts: Counts) -> None:
    if len(uncounted := panel.names[counts.columns[panel.positions] < 0]):
        raise ValueError(
            f"{counts.source} has no counts for {some(uncounted)}. If genes were renamed since, give the counts "
            "a layer of their own; otherwise leave these genes out."
        )


def _target_sum(sizes: NDArray, options: Preprocessing) -> float:
    if not options.normalize:
        return np.nan
    if options.target_sum is None or isinstance(options.target_sum, str):
        return float(sizes.max() if options.target_sum == "max" else np.median(sizes))
    return float(options.target_sum)


def warn_of_left_out(reasons: NDArray, labels: NDArray, where: str) -> None:
    """Name the genes that are not fitted, with the reasons."""
    if (out := reasons != "").any():
        listed = [f"{label} ({reason})" for label, reason in zip(labels[out], reasons[out], strict=True)]
        warn(f"Left out {out.sum():,} of {len(out):,} genes{where}: {some(listed, 5)}. `get.genes` lists them.")
