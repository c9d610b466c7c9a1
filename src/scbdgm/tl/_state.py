"""Finds a subset's state, and tests each group's pairs given it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import iadd

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .._input._columns import as_numbers
from .._input._counts import Counts
from .._input._rows import evenly_by_depth
from .._messages import arg, func, some, warn
from .._samples._samples import StateCounts
from .._settings import Settings
from .._store import State, StoredNetwork, Subset, find_in
from ..model.inference._direct import MOST_CELLS, correlation_of, direct_z, given_state, say_if_too_few, standardised
from ..model.inference._factors import Factors, find_factors
from ..model.inference._pairs import upper
from ..pp._adjustment import covariate_table
from ..pp._reload import FittedCells, ReloadedGroup
from ..pp._state_genes import AllGenes, read_cells

# A covariate's own genes are the few that predict it best, each by so many standard errors.
_MOST_SCORED, _SCORED_Z = 50, 4.0
# It is their score if their pairs, taken together, oppose each other this clearly once it is held fixed.
_OPPOSED_Z = 5.0


@dataclass(frozen=True, eq=False)
class StateCells:
    """A sample of each group's cells, with their counts of the subset's genes and then of the ``others``."""

    obs: pd.DataFrame
    settings: Settings
    others: pd.DataFrame
    cells: list[NDArray[np.int64]]
    counts: list[sparse.csr_matrix]
    library_size: NDArray[np.float64]

    @classmethod
    def read(
        cls,
        obs: pd.DataFrame,
        settings: Settings,
        groups: Sequence[NDArray[np.int64]],
        library_size: NDArray,
        *,
        counts: Counts,
        positions: NDArray[np.int64],
        all_genes: AllGenes,
        others: pd.DataFrame,
    ) -> StateCells:
        """Read the fit's ``counts`` at some ``positions``, and the ``others`` that `variable_beside` gave."""
        cells = [np.sort(evenly_by_depth(own, library_size, obs.index, MOST_CELLS)) for own in groups]
        is_sampled = np.isin(np.arange(len(obs)), np.concatenate(cells))
        other_counts = read_cells(all_genes.counts.of(is_sampled), others["position"].to_numpy(), cells)
        own_counts = read_cells(counts, positions, cells)
        joined = [sparse.hstack(both, format="csr") for both in zip(own_counts, other_counts, strict=True)]
        return cls(obs, settings, others[["name", "label"]], cells, joined, library_size)

    def standardised(self, group: int) -> NDArray[np.float32]:
        """Return a group's cells x genes. The fit's estimates of depth depend on its genes, so totals stand in."""
        cells = self.cells[group]
        totals = self.library_size[cells] if self.settings.uses_depth else np.ones(len(cells))
        size = totals / np.median(totals)
        return standardised(self.counts[group], size, covariate_table(self.obs, cells, size, None, self.settings))

    def without(self, covariates: Sequence[str]) -> StateCells:
        """Return the same cells, adjusted for fewer covariates."""
        kept = [name for name in self.settings.covariates if name not in covariates]
        return replace(self, settings=replace(self.settings, covariates=kept))


class FoundState:
    """The factors of all groups together, each with its own means."""

    def __init__(self, cells: StateCells, *, omits_score: bool = False) -> None:
        self.cells, self._omits_score = cells, omits_score
        sizes = np.array([len(own) for own in cells.cells])
        self._largest = int(sizes.argmax())
        # Of many groups or cells, only the largest group's tables are kept, which bounds the memory.
        kept = range(len(sizes)) if len(sizes) == 2 and sizes.sum() <= MOST_CELLS else [self._largest]
        self._kept: dict[int, tuple[NDArray[np.float32], NDArray[np.float64]]] = {}
        self._kept = {group: self._tables(group) for group in kept}
        pooled = reduce(iadd, (size / sizes.sum() * self._tables(group)[1] for group, size in enumerate(sizes)))
        self.n_genes = int(np.sum(np.count_nonzero(pooled, axis=0) > 1))
        self.factors: Factors = find_factors(pooled, int(sizes.sum()))

    @property
    def stored(self) -> State:
        """What the result keeps."""
        return State(self.cells.others, self.n_genes, self.factors.loadings)

    def test_edges(
        self, networks: Sequence[StoredNetwork], pooled: StoredNetwork | None, labels: NDArray
    ) -> tuple[list[StoredNetwork], StoredNetwork | None]:
        """Test the pairs of each group given the state, and the ``pooled`` edges by Stouffer's sum of those tests."""
        state, sizes = self.stored, np.array([len(own) for own in self.cells.cells])
        # Without a state, the fit's own test says all there is.
        has_state = bool(self.factors.loadings.size or self._omits_score)

        def tested(network: StoredNetwork, z: NDArray | None) -> StoredNetwork:
            own = None if z is None else upper(z[np.ix_(network.fitted, network.fitted)])
            edges = given_state(network.edges, network.fitted, own, state.loadings, state.labels(labels))
            return replace(network, edges=edges, pair_z_direct=own)

        by_group, summed = [], np.zeros((len(labels),) * 2, np.float32) if has_state else None
        for group, network in enumerate(networks):
            z = direct_z(*self._tables(group), self.factors, np.arange(len(labels))) if has_state else None
            by_group.append(tested(network, z))
            if z is not None:
                summed += np.sqrt(sizes[group] / sizes.sum()) * np.nan_to_num(z)
        return by_group, pooled and tested(pooled, summed).without_all_pairs()

    def is_score(self, covariate: str) -> bool:
        """Tell whether a covariate was computed from the genes. Holding a sum fixed pushes its parts apart."""
        if (numbers := as_numbers(self.cells.obs[covariate])) is None:
            return False
        unadjusted = self.cells.without([covariate]).standardised(self._largest)
        genes, signs = _predictors(unadjusted, numbers[self.cells.cells[self._largest]])
        if len(genes) < 2:
            return False
        aligned = upper(direct_z(*self._kept[self._largest], self.factors, genes) * np.outer(signs, signs))
        return bool(aligned.sum() / np.sqrt(len(aligned)) < -_OPPOSED_Z)  # Stouffer's z

    def _tables(self, group: int) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        if group in self._kept:
            return self._kept[group]
        table = self.cells.standardised(group)
        return table, correlation_of(table)


def find_state(cells: StateCells, place: str) -> FoundState:
    """Find the state beyond the covariates, but not beyond those that are scores of the genes themselves."""
    found = FoundState(cells)
    say_if_too_few(found.n_genes, place, "Keep more genes in the AnnData, or their counts in `.raw`.")
    scores = list(filter(found.is_score, cells.settings.covariates))
    for name in scores:
        warn(
            f"obs[{name!r}] behaves like a score of the genes{place}. Adjusting for it gives those genes false "
            f"negative edges, which are not called direct. Leave it out of {arg('covariates')}: direct edges allow for "
            "the cell cycle and other states already."
        )
    return FoundState(cells.without(scores), omits_score=True) if scores else found


def _predictors(table: NDArray[np.float32], values: NDArray) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return the genes that predict some values best, given all other genes, and the signs of their slopes."""
    n_cells, n_genes = table.shape
    centred = values - values.mean()
    inverse = np.linalg.inv(correlation_of(table) + n_genes / n_cells * np.eye(n_genes))  # a ridge
    slopes = inverse @ (table.T @ centred) / n_cells
    errors = np.sqrt(np.var(centred - table @ slopes) * np.diag(inverse) / n_cells).clip(1e-12)
    sizes = np.abs(slopes / errors)
    best = np.argsort(-sizes)[:_MOST_SCORED]
    genes = best[sizes[best] > _SCORED_Z]
    return genes, np.sign(slopes[genes])


def state_counts(
    subset: Subset,
    cells: FittedCells,
    groups: Sequence[ReloadedGroup],
    own: sparse.csr_matrix,
    sampled: NDArray[np.int64],
) -> StateCounts:
    """Return a stored fit's state, with its genes' counts in the ``sampled`` cells, given the fitted ``own``."""
    assert cells.all_genes is not None
    state = subset.state or _state_of_older_fit(subset, cells, cells.all_genes, groups)
    positions = find_in(cells.all_genes.var.index, state.others["name"])
    source = cells.all_genes.counts.of(np.isin(np.arange(len(cells.obs)), sampled))
    is_present = (positions >= 0) & (source.columns[positions] >= 0)
    if not is_present.all():
        warn(
            f"{np.sum(~is_present):,} of the genes that told the cells' state{subset.place} are no longer in the "
            f"AnnData, so the test of genes goes without them, and can change: "
            f"{some(state.others['label'][~is_present])}. Put them back, or run {func('tl.bridge')} again."
        )
    loadings = state.loadings[np.append(np.ones(len(subset.labels), bool), is_present)]
    [others] = read_cells(source, positions[is_present], [sampled])
    return StateCounts(loadings, sparse.hstack([own, others], format="csr") if is_present.any() else own)


def _state_of_older_fit(
    subset: Subset, cells: FittedCells, all_genes: AllGenes, groups: Sequence[ReloadedGroup]
) -> State:
    members, labels = [group.cells for group in groups], np.full(len(cells.obs), None)
    for group in groups:
        labels[group.cells] = group.label
    table = {"group": pd.Categorical(labels), "used": pd.notna(labels), "library_size": cells.library_size}
    chosen = pd.DataFrame(table, cells.obs.index)
    others = all_genes.variable_beside(subset.positions, chosen, subset.settings.gene_symbols)
    read = StateCells.read(
        cells.obs_as_fitted,
        subset.settings,
        members,
        cells.library_size,
        counts=cells.counts.of(chosen["used"].to_numpy()),
        positions=subset.positions,
        all_genes=all_genes,
        others=others,
    )
    return find_state(read, subset.place).stored
