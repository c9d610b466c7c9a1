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
from .._checks import is_word
from .._input._columns import as_labels, as_mask, as_numbers, column
from .._input._counts import Counts, check_anndata, find_counts, is_gene
from .._input._features import is_antibody
from .._input._labels import interpreted
from .._input._library_size import library_sizes
from .._input._rows import CountsBySubset, read_by_group
from .._input._sources import only_in_raw
from .._input._tables import RowStack
from .._messages import TooLittleData, arg, logger, some
from .._parallel._runner import Runner
from .._settings import DEFAULT_N_GENES, Settings
from ..model._family import count_levels
from ..model._limits import MAX_LEVEL, check_level, check_memory, checked_bounds
from ._adjustment import strata_of, with_antibody_depth
from ._antibodies import Antibodies
from ._cells import MIN_GROUP_SIZE, cells_by_group, select_cells
from ._depth import estimate_depths
from ._fine_steps import find_candidates, sample_groups, with_fine_steps
from ._genes import ChosenGenes, IncludedGenes, choose_genes, find_included, needs_ranking
from ._levels import Scale
from ._select_genes import allowed_genes, most_variable, rank_genes
from ._usable import reasons_to_leave_out


@dataclass
class BinnedGroup:
    """One group's levels, over all chosen genes."""

    label: str
    cells: NDArray[np.int64]  # positions in `obs`, ascending in each group
    depth: NDArray[np.float64]
    scale: Scale
    levels: sparse.csr_matrix
    histogram: NDArray[np.int64]
    left_out: NDArray[np.object_]
    parts: NDArray[np.int64] | None = None  # of pooled groups: each cell's, as a number

    @classmethod
    def pooled(cls, groups: Sequence["BinnedGroup"]) -> "BinnedGroup":
        """Join groups that have one scale. A gene is left out if it is in each of them."""
        reasons = np.array([group.left_out for group in groups])
        return cls(
            label="",
            cells=np.concatenate([group.cells for group in groups]),
            depth=np.concatenate([group.depth for group in groups]),
            scale=groups[0].scale,
            levels=sparse.vstack([group.levels for group in groups], format="csr"),
            histogram=np.sum([group.histogram for group in groups], axis=0),
            left_out=np.where(np.any(reasons == "", axis=0), "", reasons[0]),
            parts=np.repeat(np.arange(len(groups)), [len(group.cells) for group in groups]),
        )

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
    counts: Counts
    ranked: NDArray[np.int64] | None  # `rank_genes` of all genes, if the choice needed that
    antibody_depth: NDArray[np.float64] | None  # by row of `obs`
    obs: pd.DataFrame  # as `covariate_table` takes it


class Preprocessor:
    """Finds the counts once, and bins all cells or those of one subset of ``within``."""

    def __init__(
        self, adata: AnnData, genes: Any, mask_obs: Any, settings: Settings, *, runner: Runner | None = None
    ) -> None:
        """With a ``runner``, its workers read the counts if they can, and a fit too large for it is refused."""
        check_anndata(adata)
        self.obs, self.var = in_memory(adata.obs), in_memory(adata.var)
        self.mask_obs, self.settings = in_memory(mask_obs), settings
        self.n_threads = None if runner is None else 1 if runner.is_remote else runner.n_threads
        self._in_raw = only_in_raw(adata, settings.gene_symbols)
        self._n_all_genes = adata.n_vars if adata.raw is None else adata.raw.n_vars
        # What can be refused without the counts is, because reading them may take minutes.
        self._check_columns()
        self.obs = interpreted(self.obs, [settings.groupby, settings.sample_key, settings.within], settings.covariates)
        self._included = find_included(self.var, settings.include, settings.gene_symbols, self._in_raw)
        self.settings = replace(settings, include=self._included.names)
        counts_decide = needs_ranking(self.var, genes) or (genes is None and settings.n_genes is not None)
        self._genes = None if counts_decide else self._choose(genes)
        self._check_all_networks()
        self.counts = find_counts(adata, settings.layer, runner=runner)
        self.library_size = library_sizes(
            adata, self.counts, settings.library_size, needed=settings.uses_depth, runner=runner
        )
        _check_counted(self._genes or self._included, self.var, self.counts)
        has_antibodies = is_antibody(self.var)[(self._genes or self._included).positions].any()
        self.settings = replace(self.settings, antibody_depth=bool(has_antibodies and settings.adjust_depth))
        self._antibodies = Antibodies.of(self.var, self.counts) if self.settings.antibody_depth else None
        codes = None if settings.within is None else as_labels(self.obs[settings.within]).codes
        self.counts_by_subset = CountsBySubset(self.counts, codes)
        self.genes_by_subset: dict[str | None, NDArray[np.bool_]] = {}  # in place of `genes`, for these labels

    def prepare(self, rows: NDArray[np.bool_] | None = None, within: str | None = None) -> Prepared:
        """Choose cells and genes among the marked rows of ``obs``, and bin. They have the label ``within``."""
        settings, place = self.settings, "" if within is None else f" within {within!r}"
        cells = select_cells(
            self.obs,
            self.library_size,
            self.counts.copies,
            mask_obs=self.mask_obs,
            groupby=settings.groupby,
            qc=settings.qc,
            needs_depth=settings.uses_depth,
            required=settings.adjusted_columns,
            unstained=None if self._antibodies is None else self._antibodies.unstained,
            min_group_size=MIN_GROUP_SIZE,
            rows=rows,
            place=place,
        )
        used, groups = cells["used"].to_numpy(), cells_by_group(cells)
        counts = self.counts_by_subset.of(used)
        takes_best = self._genes is None and settings.n_genes is not None
        ranked = rank_genes(self.var, counts, cells, is_gene(self.var)) if takes_best else None
        genes = self._choose(self.genes_by_subset[within]) if within in self.genes_by_subset else self._genes
        genes = genes or self._choose(self._default_genes(counts, cells, ranked))
        if self.n_threads is not None:
            n_entries = counts.n_entries[counts.columns[genes.positions]].sum() * used.mean()
            n_state_genes = min(len(genes.names) + DEFAULT_N_GENES, self._n_all_genes)
            check_memory(
                used.sum(),
                len(genes.names),
                int(n_entries),
                n_threads=self.n_threads,
                n_networks=len(groups),
                n_state_genes=n_state_genes,
            )
        covariates = self.obs[list(dict.fromkeys(settings.covariates))]
        strata = [stratum for group in groups.values() for stratum in strata_of(covariates, group)]
        depth, antibody_depth = self.library_size, None
        if settings.estimated_depth:
            depth = estimate_depths(counts, genes.positions, is_gene(self.var), depth, strata, self.obs.index)
        if self._antibodies is not None:
            antibody_depth = self._antibodies.depths(counts, strata, self.obs.index)
        binned, obs = self._bin(counts, genes, groups, depth), with_antibody_depth(self.obs, antibody_depth)
        return Prepared(cells, genes, binned, counts, ranked, antibody_depth, obs)

    def _bin(self, counts: Counts, genes: ChosenGenes, groups: dict[str, NDArray], depth: NDArray) -> list[BinnedGroup]:
        members, apart = list(groups.values()), self.settings.as_in_paper
        pools = members if apart else [np.concatenate(members)] * len(members)
        scales = [self._scale(genes, self.library_size[pool]) for pool in pools]
        binned = self._bin_on(scales, counts, genes, groups, depth)
        if self.settings.log_levels and not apart:
            scale = self._refined(scales[0], binned, counts, genes, depth)
            if np.any(scale.step != 1):
                del binned  # frees the coarse levels first
                return self._bin_on([scale] * len(members), counts, genes, groups, depth)
        return binned

    def _refined(
        self, scale: Scale, coarse: list[BinnedGroup], counts: Counts, genes: ChosenGenes, depth: NDArray
    ) -> Scale:
        """Return ``scale``, which gave the ``coarse`` levels, with finer steps for the genes that need them."""
        members = [group.cells for group in coarse]
        size = float(np.median(self.library_size[np.concatenate(members)]))
        deep, steady = find_candidates([group.histogram for group in coarse], scale, size)
        if not len(deep):
            return scale
        sample = sample_groups(counts, genes.positions[deep], members, depth, self.obs.index)
        labels = [
            as_labels(self.obs[name]).codes
            for name in self.settings.adjusted_columns
            if name == self.settings.sample_key or as_numbers(self.obs[name]) is None
        ]
        return with_fine_steps(scale, deep, sample, depth, labels, steady)

    def _bin_on(
        self, scales: list[Scale], counts: Counts, genes: ChosenGenes, groups: dict[str, NDArray], depth: NDArray
    ) -> list[BinnedGroup]:
        members, apart = list(groups.values()), self.settings.as_in_paper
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
            reasons = _left_out(table, histogram, genes, self.settings.min_cells)
            binned.append(BinnedGroup(label, cells, depth[cells], scale, table, histogram, reasons))
        return binned

    def _scale(self, genes: ChosenGenes, sizes: NDArray) -> Scale:
        """Return the scale for cells of these library sizes; bounds that the counts decide are still open."""
        log, target_sum = self.settings.log_levels, _target_sum(sizes, self.settings)
        # A unit below one count of a typical cell would leave gaps among the levels.
        widths = np.full(len(genes.names), max(1.0, target_sum / np.median(sizes)) if log else 1.0)
        bounds = self._bounds(genes)
        if bounds is None:
            bounds = np.full(len(widths), np.iinfo(np.uint8).max if log else 10 * MAX_LEVEL)
        return Scale(target_sum, widths, bounds, log, step=np.ones(len(widths)), origin=np.zeros(len(widths)))

    def _bounds(self, genes: ChosenGenes) -> NDArray[np.int64] | None:
        """Return the top levels that the user gave, if any."""
        max_count = self.settings.max_count
        if is_word(max_count, "auto") or is_word(max_count, "max"):
            return None
        return checked_bounds(genes.align("max_count", max_count), len(genes.names))

    def _default_genes(self, counts: Counts, cells: pd.DataFrame, ranked: NDArray | None) -> NDArray[np.bool_]:
        if ranked is None:
            used = cells["used"].to_numpy()
            factors = used.astype(float)
            if self.settings.normalize:
                factors[used] = np.median(self.library_size[used]) / self.library_size[used]
            chosen = most_variable(self.var, counts, factors, self.settings.min_cells)
        else:
            allowed = allowed_genes(self.var, self.settings.gene_symbols)
            chosen = ranked[allowed[ranked]][: self.settings.n_genes]
            logger.info("Selected %d genes.", len(chosen))
            if len(chosen) < 2:
                raise TooLittleData("Fewer than two genes are detected well in every group.", f"Pass {arg('genes')}.")
        return np.isin(np.arange(len(self.var)), chosen)

    def _choose(self, genes: Any) -> ChosenGenes:
        """Look the genes up, and refuse what is beyond the limits for any counts."""
        chosen = choose_genes(self.var, genes, self.settings.gene_symbols, self._included, self._in_raw)
        self._bounds(chosen)
        if self.n_threads is not None:
            check_memory(0, len(chosen.names), 0, n_threads=self.n_threads)
        return chosen

    def _check_all_networks(self) -> None:
        """Refuse a study whose stored networks would outgrow the memory, if the number of genes is known."""
        n_genes = self.settings.n_genes if self._genes is None else len(self._genes.names)
        names = [name for name in (self.settings.within, self.settings.groupby) if name is not None]
        if self.n_threads is None or n_genes is None or not names:
            return
        if self._genes is None:
            n_genes += len(self._included.names)
        codes = pd.DataFrame({name: as_labels(self.obs[name]).codes for name in names})
        asked = True if self.mask_obs is None else as_mask(self.obs, self.mask_obs, "mask_obs", "obs")
        sizes = codes[(codes >= 0).all(axis=1) & asked].value_counts()
        n_networks = int(np.sum(sizes >= MIN_GROUP_SIZE))
        check_memory(0, min(n_genes, len(self.var)), 0, n_threads=self.n_threads, n_networks=n_networks)

    def _check_columns(self) -> None:
        for argument in ("groupby", "library_size", "sample_key", "within"):
            if (name := getattr(self.settings, argument)) is not None:
                column(self.obs, name, argument)
        mask = self.mask_obs
        if mask is not None and not as_mask(self.obs, mask, "mask_obs", "obs").any():
            raise ValueError(f"{arg('mask_obs')} is False for every cell. Check the condition that made it.")


def _left_out(levels: sparse.csr_matrix, histogram: NDArray, genes: ChosenGenes, min_cells: int) -> NDArray[np.object_]:
    """Return why each gene cannot be fitted. The first of identical genes stays, so added ones go last."""
    if not genes.is_added.any():
        return reasons_to_leave_out(levels, histogram, genes.labels, min_cells)
    order = np.argsort(genes.is_added, kind="stable")
    reasons = reasons_to_leave_out(levels[:, order], histogram[order], genes.labels[order], min_cells)
    return reasons[np.argsort(order)]


def _check_counted(genes: ChosenGenes | IncludedGenes, var: pd.DataFrame, counts: Counts) -> None:
    if len(uncounted := var.index[genes.positions[counts.columns[genes.positions] < 0]]):
        raise ValueError(
            f"{counts.source} has no counts for {some(uncounted)}. If genes were renamed since, give the counts "
            "a layer of their own; otherwise leave these genes out."
        )


def _target_sum(sizes: NDArray, settings: Settings) -> float:
    if not settings.normalize:
        return np.nan
    if settings.target_sum is None or isinstance(settings.target_sum, str):
        return float(sizes.max() if settings.target_sum == "max" else np.median(sizes))
    return float(settings.target_sum)
