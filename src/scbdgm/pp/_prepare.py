"""All of the preprocessing: from an AnnData to each group's levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._adata import in_memory
from .._checks import check_choice, check_positive, is_word
from .._messages import TooLittleData, arg, logger, some
from ..model._family import count_levels
from ..model._limits import MAX_LEVEL, check_level, check_memory, checked_bounds
from ._adjustment import strata_of
from ._cells import MIN_GROUP_SIZE, cells_by_group, qc_factors, select_cells
from ._columns import as_labels, as_mask, column
from ._counts import Counts, check_anndata, find_counts, is_gene
from ._depth import estimate_depths
from ._genes import ChosenGenes, choose_genes, needs_ranking
from ._labels import interpreted
from ._levels import Scale
from ._library_size import library_sizes
from ._rows import CountsByLevel, read_by_group
from ._select_genes import allowed_genes, rank_genes
from ._tables import RowStack
from ._usable import reasons_to_leave_out
from ._variable import most_variable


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
    covariates: Sequence[str] = ()
    sample_key: str | None = None
    within: str | None = None
    n_genes: int | None = None  # to take from `select_genes`
    as_in_paper: bool = False  # each group on its own, by its plain totals

    def __post_init__(self) -> None:
        check_positive("min_cells", self.min_cells, whole=True)
        qc_factors(self.qc)
        if self.n_genes is not None:
            check_positive("n_genes", self.n_genes, whole=True)
        for name in ("normalize", "adjust_depth"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"{arg(name)} must be True or False, not {value!r}.")
        if self.target_sum is not None and not self.normalize:
            raise ValueError(f"{arg('target_sum')} has no effect with {arg('normalize', False)}. Leave one out.")
        if isinstance(self.target_sum, str):
            check_choice("target_sum", self.target_sum, ("median", "max"))
        elif self.target_sum is not None:
            check_positive("target_sum", self.target_sum)

    @property
    def needs_depth(self) -> bool:
        """Whether a cell's depth is used at all."""
        return bool(self.normalize or self.adjust_depth)

    @property
    def estimates_depth(self) -> bool:
        """Whether depth is estimated, or else is the library size."""
        return self.library_size is None and bool(self.adjust_depth or (self.normalize and not self.as_in_paper))

    @property
    def log_levels(self) -> bool:
        """Whether levels are logarithms."""
        return bool(self.normalize) and is_word(self.max_count, "auto")


@dataclass
class BinnedGroup:
    """One group's levels, over all chosen genes."""

    label: str
    cells: NDArray[np.int64]  # ascending positions in `obs`
    depth: NDArray[np.float64]
    scale: Scale
    levels: sparse.csr_matrix
    histogram: NDArray[np.int64]
    left_out: NDArray[np.object_]

    def hand_over_levels(self) -> sparse.csr_matrix:
        """Return the levels of the genes that can be fitted, and keep none, so that a fit can free them."""
        levels, kept = self.levels, self.left_out == ""
        del self.levels
        return levels if kept.all() else levels[:, kept]


@dataclass(frozen=True)
class Prepared:
    """The levels, and how they came about."""

    cells: pd.DataFrame
    genes: ChosenGenes
    groups: list[BinnedGroup]


class Preprocessor:
    """Finds the counts once, and bins all cells or those of one level of ``within``."""

    def __init__(self, adata: AnnData, genes: Any, options: Preprocessing, *, n_threads: int | None = None) -> None:
        """With ``n_threads``, a fit that is too large for so many is refused."""
        check_anndata(adata)
        self.obs, self.var = in_memory(adata.obs), in_memory(adata.var)
        self.options, self.n_threads = options, n_threads
        self._raw_names = () if adata.raw is None else adata.raw.var_names
        # What can be refused without the counts is, because reading them may take minutes.
        self._check_columns()
        self.obs = interpreted(self.obs, [options.groupby, options.sample_key, options.within], options.covariates)
        counts_decide = needs_ranking(self.var, genes) or (genes is None and options.n_genes is not None)
        self._genes = None if counts_decide else self._choose(genes)
        self.counts = find_counts(adata, options.layer)
        self.library_size = library_sizes(adata, self.counts, options.library_size, needed=options.needs_depth)
        if self._genes is not None:
            _check_counted(self._genes, self.counts)
        codes = None if options.within is None else as_labels(self.obs[options.within]).codes
        self._counts_by_level = CountsByLevel(self.counts, codes)

    def prepare(self, rows: NDArray[np.bool_] | None = None, place: str = "") -> Prepared:
        """Choose cells and genes among the marked rows of ``obs``, and bin. ``place`` names the rows in messages."""
        options = self.options
        cells = select_cells(
            self.obs,
            self.library_size,
            mask_obs=options.mask_obs,
            groupby=options.groupby,
            qc=options.qc,
            needs_depth=options.needs_depth,
            required=[*options.covariates, *filter(None, [options.sample_key])],
            min_group_size=MIN_GROUP_SIZE,
            rows=rows,
            place=place,
        )
        used, groups = cells["used"].to_numpy(), cells_by_group(cells)
        counts = self._counts_by_level.of(used)
        genes = self._genes or self._choose(self._default_genes(counts, cells))
        if self.n_threads is not None:
            n_entries = counts.n_entries[counts.columns[genes.positions]].sum() * used.mean()
            check_memory(used.sum(), len(genes.names), int(n_entries), n_threads=self.n_threads)
        depth = self.library_size
        if options.estimates_depth:
            covariates = self.obs[list(dict.fromkeys(options.covariates))]
            strata = [stratum for group in groups.values() for stratum in strata_of(covariates, group)]
            depth = estimate_depths(counts, genes.positions, is_gene(self.var), depth, strata, self.obs.index)
        return Prepared(cells, genes, self._bin(counts, genes, groups, depth))

    def _bin(self, counts: Counts, genes: ChosenGenes, groups: dict[str, NDArray], depth: NDArray) -> list[BinnedGroup]:
        members, apart = list(groups.values()), self.options.as_in_paper
        pools = members if apart else [np.concatenate(members)] * len(members)
        scales = [self._scale(genes, self.library_size[pool]) for pool in pools]
        stacks = [RowStack(len(genes.names)) for _ in members]
        highest = np.ones((len(members), len(genes.names)), np.uint16)
        for number, cells, rows in read_by_group(counts, genes.positions, members, "Binning"):
            levels = scales[number].levels(rows, depth[cells])
            stacks[number].append(levels)
            np.maximum.at(highest[number], levels.indices, levels.data.astype(np.uint16))
        tables = [stack.finish() for stack in stacks]

        binned = []
        for (label, cells), scale, table, own_highest in zip(groups.items(), scales, tables, highest, strict=True):
            if self._bounds(genes) is None:
                reached = (own_highest if apart else highest.max(axis=0)).astype(np.int64)
                check_level(reached.max())
                scale = replace(scale, max_count=reached if scale.log else np.full_like(reached, reached.max()))
            histogram = count_levels(table, scale.max_count.max())
            reasons = reasons_to_leave_out(table, histogram, genes.labels, self.options.min_cells)
            binned.append(BinnedGroup(label, cells, depth[cells], scale, table, histogram, reasons))
        return binned

    def _scale(self, genes: ChosenGenes, sizes: NDArray) -> Scale:
        """Return the scale for cells of these library sizes; bounds that the counts decide are still open."""
        log, target_sum = self.options.log_levels, _target_sum(sizes, self.options)
        # A unit below one count of a typical cell would leave gaps among the levels.
        widths = np.full(len(genes.names), max(1.0, target_sum / np.median(sizes)) if log else 1.0)
        bounds = self._bounds(genes)
        if bounds is None:
            bounds = np.full(len(widths), np.iinfo(np.uint8).max if log else 10 * MAX_LEVEL)
        return Scale(target_sum, widths, bounds, log)

    def _bounds(self, genes: ChosenGenes) -> NDArray[np.int64] | None:
        """Return the top levels that the user gave, if any."""
        max_count = self.options.max_count
        if is_word(max_count, "auto") or is_word(max_count, "max"):
            return None
        return checked_bounds(genes.align("max_count", max_count), len(genes.names))

    def _default_genes(self, counts: Counts, cells: pd.DataFrame) -> NDArray[np.bool_]:
        if self.options.n_genes is None:
            used = cells["used"].to_numpy()
            factors = used.astype(float)
            if self.options.normalize:
                factors[used] = np.median(self.library_size[used]) / self.library_size[used]
            chosen = most_variable(self.var, counts, factors, self.options.min_cells)
        else:
            allowed = allowed_genes(self.var, self.options.gene_symbols)
            chosen = rank_genes(self.var, counts, cells, allowed)[: self.options.n_genes]
            logger.info("Selected %d genes.", len(chosen))
            if len(chosen) < 2:
                raise TooLittleData("Fewer than two genes are detected well in every group.", f"Pass {arg('genes')}.")
        return np.isin(np.arange(len(self.var)), chosen)

    def _choose(self, genes: Any) -> ChosenGenes:
        """Look the genes up, and refuse what is beyond the limits for any counts."""
        chosen = choose_genes(self.var, genes, self.options.gene_symbols, raw_names=self._raw_names)
        self._bounds(chosen)
        if self.n_threads is not None:
            check_memory(0, len(chosen.names), 0, n_threads=self.n_threads)
        return chosen

    def _check_columns(self) -> None:
        for argument in ("groupby", "library_size", "sample_key", "within"):
            if (name := getattr(self.options, argument)) is not None:
                column(self.obs, name, argument)
        mask = self.options.mask_obs
        if mask is not None and not as_mask(self.obs, mask, "mask_obs", "obs").any():
            raise ValueError(f"{arg('mask_obs')} is False for every cell. Check the condition that made it.")


def _check_counted(genes: ChosenGenes, counts: Counts) -> None:
    if len(uncounted := genes.names[counts.columns[genes.positions] < 0]):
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
