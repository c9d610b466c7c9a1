"""A subset's cells by sample, from which each statistic takes its values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._parallel._runner import Runner
from ..pp._reload import FittedCells
from ._activity import FEWEST_MEMBERS, expressed_members, measure_expression
from ._cells import SampledCells
from ._dependence import Partners, measure_dependence
from ._detection import Detection, detect
from ._other_cells import Tissue
from ._pooling import Batches, Pool
from ._size_factors import Pseudobulk
from ._values import Measured, SampleValues

# Links grow with the square of the modules, so of many gene sets only those with the most fitted genes get them.
MOST_LINKED = 50
CELLS_PER_BATCH = 2048
_FEWEST_IN_STRATUM = 5


class StateCounts(NamedTuple):
    """The genes of the cells' state, of which the subset's own come first."""

    loadings: NDArray[np.float64]
    counts: sparse.csr_matrix  # of the sampled cells


class Adjustment(NamedTuple):
    """The fit's covariates that the samples' values allow for, by sampled cell."""

    covariates: sparse.csr_matrix
    strata: NDArray[np.int64]  # numbers the combinations of their labels


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples of one subset, with all that several statistics share."""

    subset: _store.Subset
    cells: SampledCells  # with their samples' size factors in their sizes
    covariates: sparse.csr_matrix
    detection: Detection
    pseudobulk: Pseudobulk
    members: sparse.csr_matrix  # all genes of `var` x modules: the weights of those that are expressed here
    about_modules: pd.DataFrame  # `n_fitted`, `gap`, `few_cells` and `other_cells`
    expressed: NDArray[np.int64]  # the modules with enough expressed genes
    coherent: NDArray[np.int64]  # those with enough fitted genes
    linked: NDArray[np.int64]  # those of them that get ties and links
    partners: Partners
    shared: dict[str, Measured]  # the values that the passes over the cells gave, by name

    @classmethod
    def of(
        cls,
        subset: _store.Subset,
        fitted: FittedCells,
        state: StateCounts,
        cells: SampledCells,
        groups: NDArray[np.object_],
        adjustment: Adjustment,
        modules: _store.Modules,
        edges: Measured,
        tissue: Tissue | None,
        runner: Runner,
    ) -> Samples:
        """Pass over the cells, whose samples lie in these ``groups`` of the fit."""
        detection, pseudobulk = detect(cells, groups, fitted)
        members, gaps = expressed_members(modules, subset, fitted.var.index, detection)

        batches = _batches(fitted.obs.index, state, cells, adjustment)
        pool = Pool.of(batches, runner)
        of_fitted = members[subset.positions]
        of_fitted.resize(len(pool.to_unit), members.shape[1])
        varying = sparse.csc_matrix(of_fitted.multiply(pool.to_unit[:, None] > 0))
        varying.eliminate_zeros()
        n_fitted = varying.getnnz(axis=0)
        coherent = np.flatnonzero(n_fitted >= FEWEST_MEMBERS)
        largest = np.sort(np.argsort(-n_fitted[coherent], kind="stable")[:MOST_LINKED])
        partners = Partners.of(pool, state.loadings, varying[:, coherent], largest)
        shared = measure_dependence(batches, partners, runner) | {"pair": edges}

        cells = replace(cells, size=cells.size * pseudobulk.size_factors[cells.samples])
        expressed, single_genes = np.flatnonzero(gaps == ""), sparse.identity(members.shape[0], format="csc")
        weights = sparse.hstack([members[:, expressed], single_genes[:, subset.positions]], format="csr")
        found = measure_expression(cells, weights, detection.mean_rate, adjustment.covariates, len(expressed))
        activity = found.values.take(slice(len(expressed)))
        shared["expression"] = Measured(found.values.take(slice(len(expressed), None)))
        shared["activity"] = Measured(activity, of_modules=True)
        shared["activity without top cells"] = Measured(activity.less(found.part_of_top_cells), of_modules=True)

        about = pd.DataFrame({"n_fitted": n_fitted, "gap": gaps, "few_cells": False, "other_cells": False})
        about.loc[expressed, "few_cells"] = found.is_carried_by_few
        if tissue is not None:
            # A pathway is judged by the genes that its test takes, and a found module by all that make it.
            listed = members if modules.are_given else modules.weights(fitted.var.index)
            about["other_cells"] = tissue.has_only_traces(subset.within, listed, detection, pseudobulk)
        return cls(
            subset=subset,
            cells=cells,
            covariates=adjustment.covariates,
            detection=detection,
            pseudobulk=pseudobulk,
            members=members,
            about_modules=about,
            expressed=expressed,
            coherent=coherent,
            linked=coherent[largest],
            partners=partners,
            shared=shared,
        )

    def of_modules(self, values: SampleValues, rows: NDArray[np.int64], n_genes: NDArray[np.int64]) -> Measured:
        """Describe values of some modules, and say why the others have none."""
        about = self.about_modules
        is_unfitted = (about["gap"] == "") & ~about.index.isin(rows)
        gap = about["gap"].mask(is_unfitted, f"fewer than {FEWEST_MEMBERS} of its genes are fitted here")
        features = pd.DataFrame({"module": about.index, "n_genes": n_genes, "gap": gap})
        return Measured(values, features.join(about[["few_cells", "other_cells"]]), rows, of_modules=True)

    def activity(self) -> Measured:
        """Return each module's pseudobulk expression."""
        measured = self.of_modules(self.shared["activity"].values, self.expressed, self.members.getnnz(axis=0))
        has_negative = (self.members[:, self.expressed] < 0).getnnz(axis=0) > 0
        return measured._replace(lowest=np.where(has_negative, -np.inf, 0))

    def coherence(self) -> Measured:
        """Return the correlation within each module."""
        n_genes = self.about_modules["n_fitted"].to_numpy()
        return self.of_modules(self.shared["coherence"].values, self.coherent, n_genes)

    def links(self) -> Measured:
        """Return the correlation between each two modules."""
        pairs = pd.DataFrame(combinations(self.linked, 2), columns=["module_a", "module_b"], dtype=np.int64)
        return Measured(self.shared["link"].values, pairs, of_modules=True)

    def ties(self) -> Measured:
        """Return each gene's membership of each module."""
        genes, modules = np.indices((len(self.subset.labels), len(self.linked))).reshape(2, -1)
        features = pd.DataFrame({"gene": genes, "module": self.linked[modules]}, dtype=np.int32)
        of_state, fitted = self.shared["tie"], slice(len(features))
        return Measured(of_state.values.take(fitted), features, n_cells=np.asarray(of_state.n_cells)[fitted])


def _batches(names: pd.Index, genes: StateCounts, cells: SampledCells, adjustment: Adjustment) -> Batches:
    """Deal the cells of each sample and stratum to its batches by depth, so that their order cannot matter."""
    strata = _without_small_parts(cells.samples, adjustment.strata)
    order = np.lexsort((names[cells.positions].to_numpy(str), cells.size, strata, cells.samples))
    parts, n_cells = np.unique([cells.samples, strata], axis=1, return_counts=True)
    n_batches = -(-n_cells // CELLS_PER_BATCH)
    by_part = zip(np.split(order, n_cells.cumsum()[:-1]), n_batches, strict=True)
    rows = [own[first::step] for own, step in by_part for first in range(step)]
    return Batches(genes.counts, cells.size, adjustment.covariates, rows, *np.repeat(parts, n_batches, axis=1))


def _without_small_parts(samples: NDArray[np.int64], strata: NDArray[np.int64]) -> NDArray[np.int64]:
    """Count a sample's few cells of a stratum with its largest stratum."""
    sizes = sparse.csr_matrix((np.ones(len(samples)), (samples, strata))).toarray()
    return np.where(sizes[samples, strata] < _FEWEST_IN_STRATUM, sizes.argmax(axis=1)[samples], strata)
