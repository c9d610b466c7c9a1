"""All of the preprocessing: from an AnnData to each group's levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._checks import check_positive, is_word, some, warn
from ..model._family import count_levels
from ..model._limits import check_memory
from ._cells import library_sizes, select_cells
from ._counts import find_counts
from ._genes import Panel, choose_genes
from ._levels import CellGroup, Scale, choose_scale, read_levels, survey_counts
from ._usable import reasons_to_leave_out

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
    target_sum: float | str
    max_count: Any
    min_cells: int
    adjust_depth: bool = False
    required: Sequence[str] = ()  # `obs` columns in which a cell must have a value
    groups_apart: bool = False

    def __post_init__(self) -> None:
        check_positive("min_cells", self.min_cells, whole=True)
        if not (is_word(self.target_sum, "median") or is_word(self.target_sum, "max")):
            check_positive("target_sum", self.target_sum)
            if not self.normalize:
                raise ValueError("`target_sum` has no effect with `normalize=False`. Leave one of them out.")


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
    panel: Panel
    groups: list[BinnedGroup]


def prepare(adata: AnnData, genes: Any, options: Preprocessing, *, n_threads: int | None = None) -> Prepared:
    """Find the counts, choose cells and genes, and bin. With ``n_threads``, refuse a fit too large for them."""
    counts = find_counts(adata, options.layer)
    sizes = library_sizes(adata, counts, options.library_size)
    cells = select_cells(
        adata.obs,
        sizes,
        mask_obs=options.mask_obs,
        groupby=options.groupby,
        qc=options.qc,
        needs_depth=options.normalize or options.adjust_depth,
        required=options.required,
        min_group_size=MIN_GROUP_SIZE,
    )
    used = cells["used"].to_numpy()
    factors = np.divide(np.median(sizes[used]), sizes, out=used.astype(float), where=used & bool(options.normalize))
    panel = choose_genes(adata, counts, genes, options.gene_symbols, factors, options.min_cells)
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


def _target_sum(sizes: NDArray, options: Preprocessing) -> float:
    if not options.normalize:
        return np.nan
    if isinstance(options.target_sum, str):
        return float(sizes.max() if options.target_sum == "max" else np.median(sizes))
    return float(options.target_sum)


def warn_of_left_out(reasons: NDArray, labels: NDArray, where: str) -> None:
    """Name the genes that are not fitted, with the reasons."""
    if (out := reasons != "").any():
        listed = [f"{label} ({reason})" for label, reason in zip(labels[out], reasons[out], strict=True)]
        warn(f"Left out {out.sum():,} of {len(out):,} genes{where}: {some(listed, 5)}. `get.genes` lists them.")
