"""The test of a discovery in a second cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _store
from .._adata import in_memory
from .._checks import check_fdr
from .._docs import RUNNING, documented
from .._input._columns import as_labels, as_mask, covariate_names
from .._input._counts import check_anndata
from .._messages import arg, func, logger, some, warn, with_warnings_gathered
from .._parallel._runner import Runner
from .._settings import Settings
from .._store import REPLICATION_KEY, Study, Subset
from .._types import Client, Label, Mask, Seed
from ..pp._prepare import Preprocessor
from ..pp._reload import FittedCells
from ..pp._state_genes import AllGenes
from ._across_samples import Call
from ._cohort_matching import Matching
from ._fit_study import fit_study
from ._replicate_findings import Chosen, covariates_of, replicate_findings
from ._replicate_networks import (
    NetworkJob,
    agreement_of_cohorts,
    edge_rows,
    found_edges,
    found_modules,
    in_cohort,
    judge_edges,
    judge_modules,
    with_pairs,
)
from ._subset_jobs import SubsetJobs


@documented(RUNNING)
def replicate(
    adata: AnnData,
    discovery: AnnData,
    *,
    labels: Mapping[Label, Label] | None = None,
    groupby: str | None = None,
    within: str | None = None,
    sample_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    mask_obs: Mask | None = None,
    layer: str | None = None,
    library_size: str | None = None,
    gene_symbols: str | None = None,
    fdr: float = 0.05,
    key: str = "bridge",
    key_added: str = REPLICATION_KEY,
    copy: bool = False,
    n_jobs: int | None = None,
    client: Client | None = None,
    rng: Seed = 0,
) -> AnnData | None:
    """Test in a second cohort the findings, edges and modules of a discovery.

    It fits the shared genes in each matching cell type. Each test is in the discovery's direction, and adjusted over
    the findings, the edges or the modules alone. Edges and modules need no groups. With too few donors, findings get
    their effects but no test.

    Parameters
    ----------
    adata
        The second cohort, with its counts. It needs no fit.
    discovery
        With the result of :func:`bridge`, and any modules and tests; the latest test is taken. It needs no counts.
    labels
        Maps the discovery's groups and cell types to those of ``adata``, where they differ. Several may map to one.
    groupby, within, sample_key
        The columns of ``adata.obs`` with the groups, cell types and donors. By default the discovery's.
    covariates
        Columns that describe donors, for which the tests adjust. By default those of the discovery's
        test that ``adata`` has.
    mask_obs
        Use only these cells: a boolean column of ``obs``, or an array.
    layer, library_size, gene_symbols
        Where ``adata`` has its counts, totals and symbols, if :func:`bridge` would not find them. Genes are matched
        by name, or else by any column of either ``var``.
    fdr
        The false discovery rate, of the discovery and of the replication.
    key
        The ``key_added`` of the discovery's fit.
    key_added
        Where to store the result, which is also a fit that the getters and plots of networks can read.
    {copy}
    {n_jobs}
    {client}
    rng
        Seed or generator for the random genes that modules are compared with.

    Returns
    -------
    The copy if ``copy=True``. Read the result with :func:`scbdgm.get.replication`.

    Examples
    --------
    >>> discovery, second = (bd.sim.changed_programs(60, 60, rng=seed) for seed in (0, 1))
    >>> bd.tl.bridge(discovery, groupby="condition", sample_key="donor")
    >>> bd.tl.compare(discovery, "disease", "control")
    >>> bd.tl.replicate(second, discovery)
    >>> bd.get.replication(second)["verdict"][0]
    'replicated'
    """
    check_anndata(adata)
    check_fdr(fdr, needed=True)
    if isinstance(discovery, AnnData) and not _store.result_keys(discovery):
        raise ValueError(
            f"{arg('discovery')} has no result. It comes second, and is where {func('tl.bridge')} was run."
        )
    discovered = _store.read_study(discovery, key)
    _store.check_writable(adata, key_added, copy=copy)
    seed, runner = int(np.random.default_rng(rng).integers(1 << 62)), Runner(n_jobs, client)
    obs, columns = in_memory(adata.obs), {"groupby": groupby, "within": within, "sample_key": sample_key}
    matching = Matching.of(
        obs, in_memory(adata.var), discovered, in_memory(discovery.var), labels, columns, gene_symbols
    )
    chosen = _store.latest_comparisons(discovered.select())
    adjusted = (
        covariate_names(obs, covariates) if covariates is not None else _default_covariates(obs, chosen, matching)
    )

    reading = {"layer": layer, "library_size": library_size, "gene_symbols": gene_symbols}
    call, cell_columns = _fit(adata, discovered.settings, matching, mask_obs, reading, runner)

    def test() -> dict[str, Any]:
        with_pairs_added = _with_discovered_pairs(call, chosen, matching, fdr)
        findings = replicate_findings(with_pairs_added, chosen, matching, adjusted, fdr)
        return {"findings": findings, **_replicate_networks(with_pairs_added, discovered, chosen, matching, fdr, seed)}

    tables = with_warnings_gathered(test, gather=True)
    notes = _said(matching, tables["findings"], has_test=bool(chosen))
    # A file has no None among texts.
    tables = {
        name: table.fillna(dict.fromkeys(table.filter(["within", "matched", "term"]), ""))
        for name, table in tables.items()
    }
    study = replace(call.study, replication={**tables, "notes": notes, "fdr": float(fdr)})
    target = adata.copy() if copy else adata
    _store.write(target, key_added, study, cell_columns)
    return target if copy else None


def _default_covariates(obs: pd.DataFrame, chosen: Chosen, matching: Matching) -> list[str]:
    names = covariates_of(chosen)
    if absent := [name for name in names if name not in obs]:
        matching.notes.append(f"The discovery's test was adjusted for {some(absent)}, which this cohort lacks.")
    return [name for name in names if name in obs]


def _fit(
    adata: AnnData, like: Settings, matching: Matching, mask_obs: Any, reading: dict[str, Any], runner: Runner
) -> tuple[Call, dict[str, np.ndarray]]:
    """Fit the matched cells and genes, and return all that tests need without storing anything."""
    obs, genes = in_memory(adata.obs), matching.genes_by_subset()
    if absent := [name for name in like.covariates if name not in obs]:
        matching.notes.append(f"The discovery's fit was adjusted for {some(absent)}, which this cohort lacks.")
    # The paper's recipe gives groups no common scale.
    alike = {} if like.as_in_paper else {name: getattr(like, name) for name in ("qc", "normalize", "adjust_depth")}
    arguments = {"genes": (), "normalize": True, "family": like.family, "min_cells": like.min_cells, **alike, **reading}
    settings = Settings.of_call(arguments | matching.columns | {"covariates": [c for c in like.covariates if c in obs]})
    mask = np.ones(len(obs), bool) if mask_obs is None else as_mask(obs, in_memory(mask_obs), "mask_obs", "obs")
    if settings.within is not None:
        mask = mask & as_labels(obs[settings.within]).isin(list(genes))
    masks = {label: np.isin(np.arange(adata.n_vars), positions) for label, positions in genes.items()}
    preprocessor = Preprocessor(adata, np.any([*masks.values()], axis=0), mask, settings, runner=runner)
    preprocessor.genes_by_subset = masks
    all_genes = AllGenes.of(adata, preprocessor.counts_by_subset, settings.gene_symbols, runner)
    study, columns = fit_study(preprocessor, all_genes, runner)
    source = preprocessor.counts_by_subset
    cells = FittedCells(study.settings, obs, preprocessor.var, source, all_genes, **columns)
    return Call(study, cells, settings.sample_key, None, False, runner), columns


def _fitted(call: Call, matching: Matching) -> dict[Subset, Subset]:
    """Return this cohort's subset for each of the discovery's that could be fitted."""
    return {one: call.study.subsets[label] for one, label in matching.subsets.items() if label in call.study.subsets}


def _with_discovered_pairs(call: Call, chosen: Chosen, matching: Matching, fdr: float) -> Call:
    """Have the discovery's edges and changed pairs measured, whether or not this cohort selected them."""
    own = dict(call.study.subsets)
    for subset, fitted in _fitted(call, matching).items():
        tests = [one.tests["pair"] for of, one in chosen if of is subset and "pair" in one.tests]
        for pairs in (found_edges(subset, fdr), *(table[table["padj"] <= fdr] for table in tests)):
            own[fitted.within] = with_pairs(own[fitted.within], in_cohort(pairs, matching.rows_in(subset, fitted)))
    return replace(call, study=call.study.with_subsets(own.values()))


def _replicate_networks(
    call: Call, discovered: Study, chosen: Chosen, matching: Matching, fdr: float, seed: int
) -> dict[str, pd.DataFrame]:
    fitted, tested = _fitted(call, matching), dict(chosen)
    modules = {subset: found_modules(subset, tested.get(subset), matching) for subset in discovered.select()}
    items = {
        own: [one for subset in fitted if fitted[subset] is own for one in modules[subset]] for own in fitted.values()
    }
    jobs = SubsetJobs({own: own.networks for own in items}, call.cells, call.runner)
    measured = dict(zip(items, jobs.run(NetworkJob(seed), items, "Testing networks"), strict=True))

    edges, networks = [], []
    module_rows = [row for own in measured.values() for row in own.modules]
    for subset in discovered.select():
        own = measured[fitted[subset]] if subset in fitted else None
        rows = matching.rows_in(subset, fitted[subset]) if own else np.full(len(subset.names), -1)
        edges.append(edge_rows(subset, found_edges(subset, fdr), rows, own.edges if own else None))
        if own is None:
            module_rows += [one.about for one in modules[subset]]
            continue
        about = {"within": subset.within, "matched": fitted[subset].within, "unit": own.unit}
        sizes = {"n_cells": sum(one.n_cells for one in fitted[subset].networks), "n_genes": np.sum(rows >= 0)}
        networks.append(about | sizes | {"n_edges": edges[-1]["estimate"].count()} | agreement_of_cohorts(edges[-1]))
    return {
        "edges": judge_edges(pd.concat([one for one in edges if len(one)] or edges[:1], ignore_index=True), fdr),
        "modules": judge_modules(module_rows, fdr),
        "networks": pd.DataFrame(networks),
    }


def _said(matching: Matching, findings: pd.DataFrame, *, has_test: bool) -> list[str]:
    """Tell the user what was matched and what was not, and return that."""
    notes = matching.notes + ([] if has_test else ["The discovery has no test, and so no findings."])
    logger.info(notes[0])
    if len(untested := findings["note"][findings["note"] != ""]):
        notes.append(f"{len(untested):,} of {len(findings):,} findings have no test. {untested.mode()[0]}")
    if notes[1:]:
        warn(" ".join(notes[1:]))
    return notes
