"""Tests a discovery's edges and modules in a second cohort. Neither needs groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from .._input._columns import as_labels
from .._input._features import is_gene
from .._input._rows import evenly_by_depth
from .._input._tables import column_sums
from .._parallel._runner import Runner
from .._samples._activity import FEWEST_MEMBERS
from .._samples._agreement import find_agreement
from .._samples._cells import SampledCells
from .._samples._design import Design
from .._samples._donors import MIN_DONORS, donors_of
from .._samples._edge_changes import noise_of_edges
from .._samples._edge_weights import measure_edges
from .._samples._preservation import genes_to_compare, preservation
from .._samples._pseudobulk import split_into_samples
from .._samples._regression import estimate_noise, regress
from .._samples._values import SampleValues
from .._samples._verdicts import judge
from .._store import Modules, StoredComparison, Subset
from ..get._overview import AGREEMENT
from ..model.inference._direct import correlation_of, standardised
from ..model.inference._pairs import benjamini_hochberg
from ..pp._adjustment import covariate_table
from ..pp._reload import FittedCells, StackedGroups
from ..pp._state_genes import read_cells
from ._cohort_matching import Matching

_MOST_CELLS = 5000
_ENDS = ["gene_a", "gene_b"]
_OF_EDGE = ["estimate", "se", "ci_low", "ci_high", "z", "df"]
_OF_MODULE = ["n_genes", "coherence", "coherence_random", "se", "z_coherence", "centrality", "z_centrality"]


class Module(NamedTuple):
    """One of the discovery's modules, in one of its subsets."""

    about: dict[str, object]  # `within`, `group`, `module`, `n_genes_discovery` and `coherence_discovery`
    positions: NDArray[np.int64]  # of the members that the second cohort has
    weights: NDArray[np.float64]


class Measured(NamedTuple):
    """What one subset of the second cohort shows."""

    edges: pd.DataFrame  # by the rows of two genes
    modules: list[dict[str, object]]
    unit: str


def found_edges(subset: Subset, fdr: float) -> pd.DataFrame:
    """Return a discovery's significant edges: those of its pooled cells or, without such a network, of any group."""
    networks = subset.networks if subset.pooled_network is None else [subset.pooled_network]
    edges = pd.concat([network.edges for network in networks]).query("padj <= @fdr")
    return edges.sort_values("z", key=np.abs, ascending=False, kind="stable").drop_duplicates(_ENDS, ignore_index=True)


def in_cohort(pairs: pd.DataFrame, rows: NDArray[np.int64]) -> pd.DataFrame:
    """Return pairs of a discovery's genes as the second cohort's ``rows``, the lower first; -1 for a missing gene."""
    return pd.DataFrame(np.sort(rows[pairs[_ENDS].to_numpy()], axis=1), pairs.index, _ENDS)


def with_pairs(subset: Subset, pairs: pd.DataFrame) -> Subset:
    """Return the subset with these pairs among its edges, so that they are measured, but not as significant ones."""
    network = subset.pooled_network
    assert network is not None
    added = pairs[pairs["gene_a"] >= 0].assign(weight=1.0, padj=1.0)
    edges = pd.concat([network.edges[added.columns], added]).drop_duplicates(_ENDS)
    network = replace(network, edges=edges)
    return replace(subset, pooled=network) if subset.pooled else replace(subset, networks=[network])


def found_modules(subset: Subset, comparison: StoredComparison | None, matching: Matching) -> list[Module]:
    """Return the modules that were tested or else each network's own, each with its genes that the subset fitted."""
    sets: list[tuple[str, Modules]] = [(one.group, one.modules) for one in subset.networks if one.modules is not None]
    coherence = pd.Series(dtype=float)
    if comparison is not None and comparison.modules is not None:
        sets, tests = [("", comparison.modules)], comparison.tests["coherence"]
        values = tests[["value_group", "value_reference"]].mean(axis=1)
        values = values[~np.broadcast_to(tests.get("other_cells", False), len(tests))].reindex(tests.index)
        coherence = values.set_axis(comparison.modules.names[tests["module"]])
    found = []
    for group, modules in sets:
        members = modules.members.assign(name=modules.genes["name"].to_numpy(object)[modules.members["gene"]])
        for source, own in members[members["name"].isin(subset.names)].groupby("source", observed=True, sort=False):
            # Two members correlate by at least about the product of their weights.
            value = coherence.get(source, own["weight"].abs().mean() ** 2)
            if len(own) >= FEWEST_MEMBERS and not np.isnan(value):
                positions = matching.positions_of(own["name"])
                about = {"within": subset.within, "group": group if subset.grouped else "", "module": source}
                about |= {"n_genes_discovery": len(own), "coherence_discovery": value}
                found.append(Module(about, positions[positions >= 0], own["weight"].to_numpy()[positions >= 0]))
    return found


@dataclass(frozen=True)
class NetworkJob:
    """Measures one subset of the second cohort, in any process."""

    seed: int

    def __call__(self, cells: FittedCells, subset: Subset, modules: Sequence[Module], runner: Runner) -> Measured:
        """Return the edges' mean weights over donors, and the modules' preservation."""
        groups, obs = cells.reload(subset, subset.networks), cells.obs_as_fitted
        positions = np.sort(np.concatenate([group.cells for group in groups]))
        design = _design_of_mean(obs, positions, subset)
        sampled = SampledCells.of(cells, list(design.samples["cells"]), as_totals=True)
        stacked = StackedGroups.of(groups, sampled.positions)
        values, features, *_ = measure_edges(subset, groups, stacked, sampled, obs, subset.settings.covariates, runner)
        assert features is not None
        tests = regress(values, design, noise_of_edges(estimate_noise(values, design)))
        columns = tests.delta, tests.se, tests.ci_low, tests.ci_high, tests.z, tests.df
        edges = features[_ENDS].assign(**dict(zip(_OF_EDGE, columns, strict=True))).set_index(_ENDS)
        preserved = self._preserved(cells, subset, positions, modules) if modules else []
        return Measured(edges, preserved, "donor" if design.by_donor else "cell")

    def _preserved(
        self, cells: FittedCells, subset: Subset, positions: NDArray[np.int64], modules: Sequence[Module]
    ) -> list[dict[str, object]]:
        settings, obs = subset.settings, cells.obs_as_fitted
        sample = np.sort(evenly_by_depth(positions, cells.library_size, obs.index, _MOST_CELLS))
        source = cells.counts.of(np.isin(np.arange(len(obs)), sample))
        genes = np.flatnonzero((source.columns >= 0) & is_gene(cells.var))
        genes = np.union1d(genes, subset.positions)
        [counts] = read_cells(source, genes, [sample])
        means = column_sums(counts)
        kept = genes_to_compare(means, np.searchsorted(genes, np.concatenate([one.positions for one in modules])))
        size = cells.library_size[sample] if settings.uses_depth else np.ones(len(sample))
        groups = as_labels(obs[settings.groupby].iloc[sample]).codes if subset.grouped else None
        covariates = covariate_table(obs, sample, size, None, settings, groups)
        correlation = correlation_of(standardised(counts[:, kept], size / np.median(size), covariates))
        rows = []
        for about, members, weights in modules:
            members = np.searchsorted(genes[kept], members)
            is_seen = means[kept][members] > 0
            row = about | {"n_genes": is_seen.sum()}
            if is_seen.sum() >= FEWEST_MEMBERS:
                rng = np.random.default_rng(self.seed)
                row |= preservation(correlation, means[kept], members[is_seen], weights[is_seen], rng)
            rows.append(row)
        return rows


def _design_of_mean(obs: pd.DataFrame, cells: NDArray[np.int64], subset: Subset) -> Design:
    """Test a mean against zero: over donors or, without enough of them, over cells."""
    keys = pd.DataFrame({"group": "", "donor": donors_of(obs, subset.settings.sample_key, cells)})
    samples = split_into_samples(cells, keys, subset.place)
    if not (by_donor := len(samples) >= MIN_DONORS):
        samples = split_into_samples(cells, keys.assign(donor=""), subset.place)
    return Design(samples, np.ones((len(samples), 1)), by_donor=by_donor)


def edge_rows(subset: Subset, edges: pd.DataFrame, rows: NDArray[np.int64], own: pd.DataFrame | None) -> pd.DataFrame:
    """Put the discovery's ``edges`` beside the second cohort's ``own`` measurements, if it has any."""
    table = pd.DataFrame({"within": subset.within, **{end: subset.labels[edges[end]] for end in _ENDS}})
    table["evidence"] = edges["evidence"].astype(object) if "evidence" in edges else ""
    table[["estimate_discovery", "se_discovery"]] = edges[["estimate", "se"]].to_numpy(np.float64)
    own = pd.DataFrame(columns=_ENDS + _OF_EDGE, dtype=float).set_index(_ENDS) if own is None else own
    return table.join(own.reindex(pd.MultiIndex.from_frame(in_cohort(edges, rows))).reset_index(drop=True))


def judge_edges(table: pd.DataFrame, fdr: float) -> pd.DataFrame:
    """Add each edge's verdict."""
    least_effect = table["estimate_discovery"].abs() - 2 * table["se_discovery"]
    verdicts = judge(table["z"] * np.sign(table["estimate_discovery"]), table["se"], table["df"], least_effect, fdr)
    return table.drop(columns=["z", "df"]).assign(**verdicts)


def judge_modules(rows: list[dict[str, object]], fdr: float) -> pd.DataFrame:
    """Add each module's verdict on its coherence. Another depth can halve that, so half of it must have been seen."""
    named = ["within", "group", "module", "n_genes_discovery", "coherence_discovery"]
    table = pd.DataFrame(rows, columns=named + _OF_MODULE).astype(dict.fromkeys(named[3:] + _OF_MODULE, float))
    least_effect = table["coherence_discovery"] / 2 - table["coherence_random"]
    verdicts = judge(table["z_coherence"], table.pop("se"), pd.Series(np.inf, table.index), least_effect, fdr)
    padj_centrality = benjamini_hochberg(ndtr(-table["z_centrality"].to_numpy()))
    table = table.fillna({"n_genes": 0}).astype({"n_genes": int, "n_genes_discovery": int})
    return table.assign(padj_centrality=padj_centrality, **verdicts)


def agreement_of_cohorts(edges: pd.DataFrame) -> dict[str, float]:
    """Return how far the two cohorts agree in some rows of `edge_rows`."""
    edges = edges[_is_safely_found(edges)]
    weights, errors = (edges[[name, f"{name}_discovery"]].to_numpy().T for name in ("estimate", "se"))
    design = Design(pd.DataFrame(index=[0, 1]), np.array([[1.0, 1], [0, 1]]), by_donor=False)
    found = find_agreement(SampleValues(np.array([weights] * 2), errors**2, errors**-2), np.zeros(len(edges)), design)
    return dict.fromkeys(AGREEMENT, np.nan) | found


def _is_safely_found(edges: pd.DataFrame) -> pd.Series:
    """Say which edges the discovery would have found whatever its noise, given their mean weight in both cohorts.

    Noise helped the others to be found, which would pass for disagreement.
    """
    least_z = (edges["estimate_discovery"] / edges["se_discovery"]).abs().min()
    share_of_second = edges["se_discovery"] ** 2 / (edges["se_discovery"] ** 2 + edges["se"] ** 2)
    mean = edges["estimate_discovery"] + share_of_second * (edges["estimate"] - edges["estimate_discovery"])
    return mean.abs() / edges["se_discovery"] - 2 * np.sqrt(share_of_second) >= least_z
