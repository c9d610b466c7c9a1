"""All values of a subset's samples, and their tests by a design as the tables that are stored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._parallel._runner import Runner
from ..pp._reload import ReloadedGroup
from ._activity import (
    FEW_CELLS,
    FEWEST_MEMBERS,
    Detection,
    detect,
    expressed_members,
    is_carried_by_few,
    mean_expression,
)
from ._cells import SampledCells
from ._dependence import Partners, measure_dependence
from ._design import Design
from ._programs import Batches, Pool
from ._regression import Noise, SampleValues, Tests, estimate_noise, regress, signed_score
from ._rewiring import find_rewiring

# Links grow with the square of the modules, so of many gene sets only those with the most fitted genes get them.
MOST_LINKED = 50
# One donor carries a finding if leaving it out takes this share of the effect; few cells, if it rests on so many.
_DONOR_SHARE, _FEWEST_CELLS = 1 / 3, 10
# From this p-value, a change is worth describing: by who carries it, and by the modules that a gene gained and lost.
_NAMED_PVAL = 0.05
# Coherence moves together if this share of at least so many modules goes one way, and the median |z| is this large.
_TOGETHER_SHARE, _TOGETHER_MODULES, _TOGETHER_Z = 0.75, 3, 1.0
CELLS_PER_BATCH = 2048


@dataclass(frozen=True)
class Measurements:
    """What the samples of one subset show, whatever their design."""

    subset: _store.Subset
    modules: _store.Modules
    values: dict[str, SampleValues]
    noise: dict[str, Noise]
    n_cells: dict[str, NDArray]  # on which each feature rests, in effect
    partners: Partners
    detection: Detection
    about_modules: pd.DataFrame  # `n_expressed`, `n_fitted`, `gap` and `few_cells`
    features: dict[str, NDArray[np.int64]]  # the modules that have an "activity", a "coherence" and a "tie"

    @classmethod
    def of(
        cls,
        subset: _store.Subset,
        groups: Sequence[ReloadedGroup],
        cells: SampledCells,
        labels: pd.Series,
        covariates: sparse.csr_matrix,
        modules: _store.Modules,
        design: Design,
        runner: Runner,
    ) -> Measurements:
        """Measure the cells, whose samples have these ``labels``, and estimate their noise beyond the ``design``."""
        detection = detect(cells, labels)
        weights, gaps = expressed_members(modules, subset, detection)
        rates = np.average(detection.rate, axis=0, weights=detection.n_cells)
        fitted_genes = sparse.identity(len(rates), format="csr")[:, subset.positions]

        batches = _batches(subset, groups, cells, covariates)
        pool = Pool.of(batches, runner)
        fitted = sparse.csc_matrix(weights[subset.positions].multiply(pool.to_unit[:, None] > 0))
        fitted.eliminate_zeros()
        about = {"n_expressed": weights.getnnz(axis=0), "n_fitted": fitted.getnnz(axis=0), "gap": gaps}
        about["few_cells"] = is_carried_by_few(cells, weights)
        active, coherent = np.flatnonzero(gaps == ""), np.flatnonzero(about["n_fitted"] >= FEWEST_MEMBERS)
        linked = np.sort(np.argsort(-about["n_fitted"][coherent], kind="stable")[:MOST_LINKED])
        partners = Partners.of(pool, _edges(subset, groups), fitted[:, coherent], linked)

        values, n_cells = measure_dependence(batches, partners, runner)
        values["activity"] = mean_expression(cells, weights[:, active], rates, covariates)
        values["expression"] = mean_expression(cells, fitted_genes, rates, covariates)
        noise = {name: estimate_noise(own, design) for name, own in values.items()}
        features = {"activity": active, "coherence": coherent, "tie": coherent[linked]}
        return cls(subset, modules, values, noise, n_cells, partners, detection, pd.DataFrame(about), features)

    def test(self, design: Design, testable: NDArray[np.bool_]) -> dict[str, Any]:
        """Return the entries of a stored comparison, with a test for the ``testable`` genes."""
        kinds = {"activity": True, "coherence": True, "link": True, "tie": False, "expression": False}
        tests = {
            name: regress(self.values[name], design, self.noise[name], of_modules=is_of)
            for name, is_of in kinds.items()
        }
        genes, by_sample = self._genes(design, tests, testable)
        for name in ("activity", "coherence"):
            by_sample |= _by_sample(name, self.values[name], design, self.features[name], len(self.about_modules))
        by_sample |= _by_sample("expression", self.values["expression"], design)
        by_sample |= _by_sample("link", self.values["link"], design)

        tied = self.features["tie"]
        rows, columns = np.indices((len(testable), len(tied))).reshape(2, -1)
        ties = _table(tests["tie"], self.n_cells["tie"]).assign(
            gene=rows.astype(np.int32), module=tied[columns].astype(np.int32)
        )
        pairs = pd.DataFrame(combinations(tied, 2), columns=["module_a", "module_b"], dtype=np.int64)
        return {
            "modules": self.modules,
            "genes": genes,
            "module_tests": pd.concat(
                [self._modules(name, tests[name]) for name in ("activity", "coherence")], ignore_index=True
            ),
            "links": pairs.join(_table(tests["link"])),
            "ties": ties[testable[rows]],
            "by_sample": {name: table for name, table in by_sample.items() if table.size},
            "caution": self._ambient_caution(tests["coherence"]),
        }

    def _genes(
        self, design: Design, tests: dict[str, Tests], testable: NDArray
    ) -> tuple[pd.DataFrame, dict[str, NDArray]]:
        found, n_tied = find_rewiring(self.values, self.noise, self.partners, design), len(self.features["tie"])
        has_test = testable & ~np.isnan(found.pval)
        ties = _gained_and_lost(tests["tie"], has_test & (found.pval <= _NAMED_PVAL), n_tied)

        # A gene's coupling is the tie that shows its change: to its mix of programs, a neighbour or a module.
        genes = _table(found.strength, self.n_cells["strength"])
        by_sample = _by_sample("coupling", self.values["strength"], design)
        turned = np.where(ties["lost"] >= 0, ties["lost"], ties["gained"])
        turned[n_tied * np.append(tests["tie"].pval, 1)[turned] >= found.strength.pval] = -1
        for name, own, features in (
            ("tie", tests["tie"], turned),
            ("neighbours", found.neighbours, found.deciding_pair),
        ):
            rows = np.flatnonzero(features >= 0)
            genes.loc[rows] = _table(own, self.n_cells[name]).iloc[features[rows]].set_axis(rows)
            for entry, table in _by_sample("coupling", self.values[name].take(features[rows]), design).items():
                by_sample[entry][:, rows] = table
                by_sample[entry][:, ~has_test] = np.nan
        genes["z"] = signed_score(found.pval, genes["value_group"] - genes["value_reference"])
        genes = genes[has_test].reindex(genes.index).fillna({"carried_by": ""})

        for name, features in ties.items():
            # A joint test has no direction in which a tie could be gained.
            rows = np.flatnonzero((features >= 0) & (not design.is_joint))
            genes[name] = ""
            genes.loc[rows, name] = self.modules.names[self.features["tie"][features[rows] % n_tied]].to_numpy()
            by_sample |= _by_sample(name, self.values["tie"].take(features[rows]), design, rows, len(genes))
        genes["expression_change"] = self._fold_changes(tests["expression"])
        return genes.rename(columns=lambda name: name.replace("value_", "coupling_")), by_sample

    def _fold_changes(self, expression: Tests) -> NDArray[np.float64]:
        """Return log2 fold changes of the mean counts, of which the expression is a logarithm after adding 1."""
        floor = self.detection.rate.min(axis=0)[self.subset.positions] / 100
        low, high = np.maximum(np.exp2([expression.reference, expression.reference + expression.delta]) - 1, floor)
        return np.log2(high / low)

    def _modules(self, name: str, tests: Tests) -> pd.DataFrame:
        about = self.about_modules
        table = _table(tests).set_axis(self.features[name]).reindex(about.index).fillna({"carried_by": ""})
        is_unfitted = (about["gap"] == "") & table["z"].isna()
        return table.assign(
            module=self.modules.names.to_numpy(),
            test=name,
            n_genes=about["n_expressed" if name == "activity" else "n_fitted"],
            few_cells=about["few_cells"],
            gap=about["gap"].mask(is_unfitted, f"fewer than {FEWEST_MEMBERS} of its genes are fitted here"),
        )

    def _ambient_caution(self, coherence: Tests) -> str:
        z = coherence.z
        if len(z) < _TOGETHER_MODULES or coherence.scores.shape[-1] > 1:
            return ""
        if abs(np.median(z)) < _TOGETHER_Z or np.mean(z * np.median(z) > 0) < _TOGETHER_SHARE:
            return ""
        return (
            f"Most modules{self.subset.place} are {'more' if np.median(z) > 0 else 'less'} coherent together. "
            "Ambient RNA does that, as it lowers the coherence of everything, and so can another mix of cells. "
            "Rule those out before reading changes of coherence as biology."
        )


def _batches(
    subset: _store.Subset, groups: Sequence[ReloadedGroup], cells: SampledCells, covariates: sparse.csr_matrix
) -> Batches:
    """Deal each sample's cells to its batches by depth, so that their order in ``obs`` cannot matter."""
    positions = np.concatenate([group.cells for group in groups])
    counts = sparse.vstack([group.counts for group in groups], format="csr")[
        pd.Index(positions).get_indexer(cells.positions)
    ]
    order = np.lexsort((subset.adata.obs_names[cells.positions].to_numpy(str), cells.size, cells.samples))
    n_batches = -(-cells.n_cells // CELLS_PER_BATCH)
    by_sample = zip(np.split(order, cells.n_cells.cumsum()[:-1]), n_batches, strict=True)
    rows = [own[first::step] for own, step in by_sample for first in range(step)]
    return Batches(counts, cells.size, covariates, rows, np.repeat(np.arange(len(n_batches)), n_batches))


def _edges(subset: _store.Subset, groups: Sequence[ReloadedGroup]) -> NDArray[np.bool_]:
    marked = np.zeros((len(subset.labels),) * 2, bool)
    for group in groups:
        edges = subset.network(group.label).edges
        marked[edges["gene_a"], edges["gene_b"]] = True
    return marked | marked.T


def _table(tests: Tests, n_cells: NDArray | float = np.inf) -> pd.DataFrame:
    carried_by = np.select(
        [tests.donor_share > _DONOR_SHARE, n_cells < np.full_like(tests.se, _FEWEST_CELLS)],
        ["one donor", FEW_CELLS],
        "",
    )
    carried_by[tests.pval > _NAMED_PVAL] = ""
    values = {"value_group": tests.reference + tests.delta, "value_reference": tests.reference, "se": tests.se}
    interval = {"ci_low": tests.ci_low, "ci_high": tests.ci_high}
    return pd.DataFrame(
        values | interval | {"z": tests.z, "donor_share": tests.donor_share, "carried_by": carried_by.astype(object)}
    )


def _by_sample(
    name: str, values: SampleValues, design: Design, columns: NDArray | None = None, width: int = 0
) -> dict[str, NDArray]:
    """Return the design's samples x features, and their errors; with ``columns``, at those places in a wider table."""
    rows = design.samples.index
    tables = np.array([values.readings[0, rows], np.sqrt(values.usual_variance()[rows])], np.float32)
    if columns is not None:
        tables, own = np.full((2, len(rows), width), np.nan, np.float32), tables
        tables[..., columns] = own
    return {name: tables[0], f"{name}_se": tables[1]}


def _gained_and_lost(ties: Tests, is_named: NDArray[np.bool_], n_modules: int) -> dict[str, NDArray[np.int64]]:
    """Return for each of the named genes its tie that grew most clearly, and that which shrank most; -1 for none."""
    # A tie that goes from negative to nothing is no gain.
    is_positive = 2 * ties.reference + ties.delta > 0
    z = np.where((ties.pval <= _NAMED_PVAL) & is_positive, ties.z, 0).reshape(len(is_named), n_modules)
    clearest = {}
    for name, signed in (("gained", z), ("lost", -z)):
        genes = np.flatnonzero(is_named & (signed.max(axis=1, initial=0) > 0))
        clearest[name] = np.full(len(is_named), -1)
        clearest[name][genes] = [gene * n_modules + signed[gene].argmax() for gene in genes]
    return clearest
