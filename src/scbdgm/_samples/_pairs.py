"""Refits two groups and tests their pairs, averaging over thinnings where the draw could decide."""

import zlib
from dataclasses import dataclass, field, replace
from math import comb

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri

from .. import _store
from .._messages import ConvergenceWarning, some, warn
from .._parallel._runner import Runner
from ..model._family import Model
from ..model.inference._covariate_start import covariate_start
from ..model.inference._pair_estimates import PairEstimates, estimate_pairs
from ..model.inference._pairs import benjamini_hochberg, pair_index, two_sided
from ..model.inference._sample_estimates import entries_to_keep
from ..model.solver._problem import Problem
from ..pp._thinning import Thinning, thinned_levels
from ._design import Design
from ._matching import Side
from ._pair_differences import classify, pair_differences

_FDR = 0.05
# A gene keeps its counts in the test of pairs unless its means differ by more than this.
_TOLERATED_RATIO = 0.8
# Thinning both genes of a pair to nothing would move its z by about this much, from draw to draw.
_LARGEST_NOISE = 0.8
_MAX_DRAWS, _DRAWS_FOR_FINDINGS = 32, 4
_SETTLED_NOISE, _MARGIN = 0.1, 2.5
# With fewer close pairs than this share of the findings, another seed changes less than a tenth of the list.
_FEW_CLOSE_PAIRS = 0.4
# The test by donor learns the spread between donors from many pairs at once.
_FEWEST_NODES = 30
_REFITS_PER_GENE, _REFITS_AT_LEAST = 6, 4000


@dataclass(frozen=True)
class _PairTest:
    """The test of pairs for one draw of the thinning."""

    subset: _store.Subset
    sides: list[Side]
    support: sparse.csr_matrix  # over all genes of the subset
    design: Design
    runner: Runner
    seed: int
    # Each group's refits in draw 0, from which later draws start: genes x (genes, then covariates).
    first_refits: dict[str, sparse.csr_matrix] = field(default_factory=dict)

    def run(self, genes: NDArray[np.int64], draw: int) -> dict[str, NDArray]:
        """Test the pairs among ``genes``."""
        columns = np.union1d(genes, self.support[genes].indices)
        group, reference = (self._estimate(side, columns, genes, draw) for side in self.sides)
        return pair_differences(group, reference, self.design, self.runner)

    def _estimate(self, side: Side, columns: NDArray, genes: NDArray, draw: int) -> PairEstimates:
        label, n_genes = side.group.label, self.support.shape[0]
        n_samples, n_pairs = sum(len(one.donors) for one in self.sides), comb(len(genes), 2)
        problem, start = self._thinned_problem(side, columns, draw)
        estimates = estimate_pairs(
            problem,
            self.support[columns][:, columns],
            self.runner,
            side.samples,
            nodes=np.searchsorted(columns, genes),
            start=start,
            keep_samples=self.design.by_donor and n_samples * n_pairs <= entries_to_keep(n_pairs),
        )
        if draw == 0:
            self.first_refits[label] = _over_all_genes(estimates.coef, columns, n_genes)
        if draw == 0 and len(failed := self.subset.labels[genes][~estimates.converged]):
            where = f"in group {label!r}{self.subset.place}"
            warn(f"The refit of {some(failed)} {where} did not converge.", ConvergenceWarning)
        return estimates

    def _thinned_problem(self, side: Side, columns: NDArray, draw: int) -> tuple[Problem, sparse.csr_matrix]:
        """Return one draw of a group's levels, and where their refits start."""
        group, thinning = side.group, replace(side.thinning, by_gene=side.thinning.by_gene[columns])
        # A group's draws follow from its name, so that swapping the groups changes nothing.
        rng = np.random.default_rng([self.seed, zlib.crc32(group.label.encode(errors="replace")), draw])
        scale = group.scale.take(columns)
        counts = group.counts if len(columns) == group.counts.shape[1] else group.counts[:, columns]
        levels = thinned_levels(counts, group.depth, scale, thinning, rng)
        dispersion = self.subset.network(group.label).genes["dispersion"].to_numpy()[columns]
        model = Model(self.subset.settings.family, dispersion, scale.max_count)
        problem = Problem.build(levels, side.covariates, model)
        if draw == 0:
            return problem, covariate_start(problem, levels, side.covariates)
        first = self.first_refits[group.label]
        return problem, first[columns][:, np.append(columns, np.arange(*first.shape))]


def _over_all_genes(coef: sparse.csr_matrix, columns: NDArray, n_genes: int) -> sparse.csr_matrix:
    """Move coefficients from the genes ``columns`` to their places among all genes."""
    entries, n_free = coef.tocoo(), coef.shape[1] - len(columns)
    places = np.append(columns, n_genes + np.arange(n_free))
    return sparse.csr_matrix((entries.data, (places[entries.row], places[entries.col])), (n_genes, n_genes + n_free))


def compare_all_pairs(
    subset: _store.Subset,
    sides: list[Side],
    testable: NDArray[np.bool_],
    design: Design,
    runner: Runner,
    *,
    seed: int,
    match_expression: bool,
) -> dict[str, NDArray]:
    """Return the stored columns over all pairs of the testable genes."""
    genes = np.flatnonzero(testable)
    sides = [replace(side, thinning=_for_pairs(side.thinning, match_expression)) for side in sides]
    test = _PairTest(subset, sides, _union_of_edges(subset, sides, testable), design, runner, seed)
    columns = test.run(genes, draw=0)
    kept = np.min([side.thinning.by_cell.mean() * side.thinning.by_gene[genes] for side in sides], axis=0)
    if kept.min() < 1:
        _average_further_draws(test, genes, kept, columns)
    if not design.by_donor:
        columns["z"] = (columns["estimate_group"] - columns["estimate_reference"]) / columns["se"]
    own_errors = columns.pop("se_group"), columns.pop("se_reference")
    change = classify(columns["estimate_group"], columns["estimate_reference"], *own_errors)
    return {name: values.astype(np.float32) for name, values in columns.items()} | {"change": change}


def _for_pairs(thinning: Thinning, match_expression: bool) -> Thinning:
    is_thinned = match_expression & (thinning.by_gene < _TOLERATED_RATIO)
    return replace(thinning, by_gene=np.where(is_thinned, thinning.by_gene, 1))


def _union_of_edges(subset: _store.Subset, sides: list[Side], testable: NDArray) -> sparse.csr_matrix:
    edges = (subset.network(side.group.label).edges for side in sides)
    tested = (table[testable[table["gene_a"]] & testable[table["gene_b"]]] for table in edges)
    one, other = (abs(_store.edge_matrix(table, "weight", np.arange(len(testable)), len(testable))) for table in tested)
    return sparse.csr_matrix(one + other)


def _average_further_draws(test: _PairTest, genes: NDArray, kept: NDArray, columns: dict[str, NDArray]) -> None:
    """Replace, in place, the pairs that could be significant by their means over several thinnings.

    A mean varies less than the single draw whose standard error it keeps, so the test only gets more cautious.
    """
    first, second = np.triu_indices(len(genes), k=1)
    noise = _LARGEST_NOISE * np.sqrt(1 - kept[first] * kept[second])
    n_draws = np.ones(len(first))
    refits_left = max(_REFITS_PER_GENE * len(genes), _REFITS_AT_LEAST)
    for draw in range(1, _MAX_DRAWS):
        undecided = _undecided(columns["z"], noise, n_draws)
        if not undecided.any() or refits_left < 0:
            return
        nodes = _padded(np.union1d(first[undecided], second[undecided]), len(genes))
        refits_left -= len(nodes)
        one_end, other_end = np.triu_indices(len(nodes), k=1)
        pairs = pair_index(nodes[one_end], nodes[other_end], len(genes))
        drawn = test.run(genes[nodes], draw)
        usable = ~np.isnan(drawn["z"])
        pairs = pairs[usable]
        n_draws[pairs] += 1
        for name, means in columns.items():
            means[pairs] += (drawn[name][usable] - means[pairs]) / n_draws[pairs]


def _undecided(z: NDArray, noise: NDArray, n_draws: NDArray) -> NDArray[np.bool_]:
    """Mark the pairs that more draws could move across the threshold, and findings that rest on few draws."""
    n_tested, n_found = max(int(np.sum(~np.isnan(z))), 1), int(np.sum(benjamini_hochberg(two_sided(z)) <= _FDR))
    threshold = -ndtri(_FDR / 2 * max(n_found, 1) / n_tested)
    error, excess = noise / np.sqrt(n_draws), np.abs(z) - threshold
    is_close = np.abs(excess) < _MARGIN * error
    is_close &= is_close.sum() > _FEW_CLOSE_PAIRS * n_found
    return (error > _SETTLED_NOISE) & (is_close | ((excess > 0) & (n_draws < _DRAWS_FOR_FINDINGS)))


def _padded(nodes: NDArray, n_genes: int) -> NDArray[np.int64]:
    others = np.setdiff1d(np.arange(n_genes), nodes)
    return np.union1d(nodes, others[: max(_FEWEST_NODES - len(nodes), 0)])
