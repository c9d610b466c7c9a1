"""Finds the counts in an AnnData, and checks that they are counts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._adata import check_is_anndata, in_memory, layer_names
from .._messages import arg, logger, some, warn
from .._parallel._runner import Runner
from ._chunks import Matrix, SummedColumns, map_tiles, read_columns, read_few_cells
from ._columns import as_numbers
from ._copies import fingerprint_weights, number_copies
from ._features import first_probes, is_further_probe, is_gene, report_other_features, warn_of_probes
from ._flaws import Flaw, locate_flaw
from ._orientation import refuse_if_transposed, warn_if_transposed
from ._recognise import (
    is_whole,
    look_like_reads,
    spread_over,
    why_any_transformed,
    why_doubtful,
    why_impossible,
    why_transformed,
)
from ._shared import SharedMatrix
from ._sources import Source, named_source, raw_source, read_by, usual_sources
from ._tables import as_float

# An empty droplet can hold only fractions: those of a few reads that several genes share.
_SMALLEST_ODD_CELL = 10


@dataclass(frozen=True)
class Counts:
    """A checked matrix of counts: in memory, backed, zarr or Dask."""

    source: str
    matrix: Matrix
    columns: NDArray[np.int64]  # where each of `adata.var` stands in the matrix; -1 if nowhere, or summed into another
    n_genes: int  # here and in `gene_totals`, without antibodies and other features that are no genes
    gene_totals: NDArray[np.float64]  # by cell
    feature_totals: NDArray[np.float64]
    n_entries: NDArray[np.int64]  # by column; of summed probes, at most so many
    fingerprints: NDArray[np.float64]  # by cell: changes with any of its counts
    copies: NDArray[np.int64]  # by cell: `number_copies`
    whole: bool
    doubt: str | None
    are_reads: bool
    is_own_copy: bool = False  # of some rows, in memory and already tidy

    @property
    def is_shared(self) -> bool:
        """Whether the workers of a cluster read them."""
        return isinstance(self.matrix, SharedMatrix)

    def read(
        self, genes: NDArray[np.int64], label: str, wanted: NDArray[np.bool_] | None = None
    ) -> Iterator[tuple[slice, sparse.csr_matrix]]:
        """Yield chunks that cover the ``wanted`` cells, with these positions of ``adata.var`` as float64 columns."""
        columns = self.columns[genes]
        for cells, rows in read_columns(self.matrix, columns, self.n_entries[columns].sum(), label, wanted):
            yield cells, as_float(rows)


def check_anndata(adata: AnnData) -> None:
    """Refuse anything but an AnnData of named cells by named genes."""
    check_is_anndata(adata)
    if 0 in adata.shape:
        raise ValueError(f"The AnnData is empty: {adata.n_obs} cells x {adata.n_vars} genes. Check its filtering.")
    if not isinstance(adata.var, pd.DataFrame) and not in_memory(adata.var).index.equals(adata.var_names):
        raise ValueError(
            "This lazy AnnData has row numbers for `var_names`, and results are stored by name. "
            "Read it again without `load_annotation_index=False`."
        )
    refuse_if_transposed(adata)


def find_counts(
    adata: AnnData, layer: str | None, *, fitted: str | None = None, runner: Runner | None = None
) -> Counts:
    """Return the counts of the given layer, or else the best that the usual places hold.

    ``fitted`` is the source of a stored fit. It is tried first, and what that fit reported is not said again.
    """
    check_anndata(adata)
    sources = usual_sources(adata) if layer is None else [named_source(adata, layer)]
    if fitted is not None:
        return _counts_of_fit(sources if layer is None else [*sources, *usual_sources(adata)], adata, fitted, runner)
    warn_if_transposed(adata)
    counts = _first_counts(read_by(runner, sources), adata)
    if counts.are_reads:
        warn(
            f"{counts.source} looks like read counts, as from Smart-seq2, and not like UMIs. The methods assume "
            "UMIs, and a large, faint module may only reflect how many genes each cell has. Use UMIs if you have them, "
            f"or add the number of detected genes to {arg('covariates')}."
        )
    warn_of_probes(next(source.var for source in sources if source.name == counts.source))
    report_other_features(in_memory(adata.var))
    return counts


def counts_in_raw(adata: AnnData, runner: Runner | None = None) -> Counts | None:
    """Return the counts of ``.raw``, if it holds any."""
    [source] = read_by(runner, [raw_source(adata)])
    # Most often it is log-normalised, which a few cells show.
    if why_impossible(source.sample.data) or why_transformed(source.sample):
        return None
    outcome = _inspect(source, adata)
    return outcome if isinstance(outcome, Counts) and not outcome.doubt else None


def _counts_of_fit(sources: list[Source], adata: AnnData, fitted: str, runner: Runner | None) -> Counts:
    """Look where a fit found its counts, and then where they may have moved since."""
    for source in read_by(runner, sorted(sources, key=lambda source: source.name != fitted)):
        if isinstance(counts := _inspect(source, adata), Counts):
            return counts
    raise ValueError(
        f"The fit used the raw counts in {fitted}, and they are gone. Put them back there or in layers['counts']."
    )


def _first_counts(sources: list[Source], adata: AnnData) -> Counts:
    """Return the first counts that are beyond doubt, or else the first doubtful ones with a warning."""
    rival = _rival_of_x(sources)
    if rival is not None and isinstance(counts := _inspect(rival, adata), Counts) and not counts.doubt:
        _report_passing_over(sources[0], rival)
        return counts
    findings: list[str] = []
    doubtful: list[Counts] = []
    remedy = ""
    for source in sources:
        outcome = _inspect(source, adata)
        if isinstance(outcome, Flaw):
            findings.append(f"{source.name} holds {outcome.finding}")
            remedy = remedy or outcome.remedy
        elif outcome.doubt:
            findings.append(f"{source.name} holds {outcome.doubt}")
            doubtful.append(outcome)
        else:
            logger.info("Using the counts in %s%s.", source.name, "".join(f"; {finding}" for finding in findings))
            return outcome
    if not doubtful:
        remedy = remedy or _where_counts_could_be(adata, sources)
        raise ValueError(f"No raw counts found: {'; '.join(findings)}. {remedy}")
    first = doubtful[0]
    warn(f"{first.source} holds {first.doubt}. They are used as counts. {_where_counts_could_be(adata, sources)}")
    return first


def _rival_of_x(sources: list[Source]) -> Source | None:
    """Return the first place after ``X`` that has whole numbers, if they differ from it: ``X`` is what tools change."""
    x, *others = sources
    for other in others:
        if x.matrix is not None and np.all(other.columns >= 0) and _could_be_counts(other.sample):
            return other if (x.sample != other.sample[:, other.columns]).nnz else None
    return None


def _could_be_counts(sample: sparse.csr_matrix) -> bool:
    return sample.nnz > 0 and is_whole(sample.data) and not why_impossible(sample.data)


def _report_passing_over(x: Source, chosen: Source) -> None:
    if reason := why_impossible(x.sample.data) or why_transformed(x.sample):
        logger.info("Using the counts in %s; X holds %s.", chosen.name, reason)
    else:
        warn(
            f"X and {chosen.name} both look like counts, and differ, as after correcting X for depth or ambient RNA. "
            f"{chosen.name} is used. To choose, pass {arg('layer', chosen.layer)} or {arg('layer', 'X')}."
        )


def _where_counts_could_be(adata: AnnData, tried: list[Source]) -> str:
    if untried := [name for name in layer_names(adata) if name not in {source.layer for source in tried}]:
        return f"If another layer has the raw counts, name it with {arg('layer')} (there are: {some(untried)})."
    if len(tried) < len(usual_sources(adata)):
        return f"Leave out {arg('layer')} to have the raw counts looked for."
    if any(str(name).startswith("nCount_") for name in adata.obs.columns):
        return "Convert the Seurat object again, with the counts of its RNA assay and without scale.data."
    return "Start from the raw counts; in Scanpy, keep them with `adata.layers['counts'] = adata.X.copy()`."


def _inspect(source: Source, adata: AnnData) -> Counts | Flaw:
    """Return the counts, or what the matrix holds instead."""
    if source.matrix is None:
        return Flaw("nothing")
    matrix = source.matrix.tocsr() if sparse.issparse(source.matrix) else source.matrix
    genes, firsts = is_gene(source.var), first_probes(source.var)
    tally = _tally(matrix, genes[firsts], source.runner)
    if isinstance(tally, str):
        return locate_flaw(source, adata.obs_names, tally)
    if not tally.feature_totals.any():
        return Flaw("only zeros")
    doubt = None
    # A small processed sample that was joined to raw ones would slip between the inspected cells.
    if len(odd := tally.odd_cells()):
        where = f"in {len(odd):,} of {adata.n_obs:,} cells ({some(adata.obs_names[odd], 3)})"
        if reason := why_any_transformed(read_few_cells(matrix, spread_over(odd), source.runner)):
            return Flaw(f"{reason} {where}, which must be removed or given their counts")
        if np.mean(tally.n_fractions == 0) > 0.5:
            doubt = f"only fractions {where}, and whole numbers in most others"
    if reason := why_transformed(tally.sample):
        return Flaw(reason)
    if source.has_ambiguous_names:
        return Flaw("counts under duplicate gene names, which cannot be matched with `var_names`")
    return Counts(
        source=source.name,
        matrix=matrix if np.all(firsts == np.arange(len(firsts))) else SummedColumns(matrix, firsts),
        columns=np.where(is_further_probe(in_memory(adata.var)), -1, np.append(firsts, -1)[source.columns]),
        n_genes=int(genes.sum()),
        gene_totals=tally.gene_totals,
        feature_totals=tally.feature_totals,
        n_entries=np.bincount(firsts, tally.n_entries, len(firsts)).astype(np.int64),
        fingerprints=tally.fingerprints.sum(axis=1),
        copies=number_copies(tally.fingerprints, tally.n_values),
        whole=not tally.n_fractions.any(),
        doubt=doubt or why_doubtful(tally.sample) or _why_corrected(adata, tally.feature_totals),
        are_reads=look_like_reads(tally.sample),
    )


@dataclass(frozen=True)
class _Tally:
    """What one pass over a matrix finds."""

    gene_totals: NDArray[np.float64]  # by cell, like the next four
    feature_totals: NDArray[np.float64]
    fingerprints: NDArray[np.float64]
    n_values: NDArray[np.int64]
    n_fractions: NDArray[np.int64]
    n_entries: NDArray[np.int64]  # by column
    sample: sparse.csr_matrix

    def odd_cells(self) -> NDArray[np.int64]:
        """Return the cells without a whole number, if most cells hold mainly whole numbers."""
        is_odd = (self.n_fractions == self.n_values) & (self.feature_totals >= _SMALLEST_ODD_CELL)
        most_are_counts = np.mean(self.n_fractions <= self.n_values / 2) > 0.5
        return np.flatnonzero(is_odd & most_are_counts)


def _tally(matrix: Matrix, genes: NDArray[np.bool_], runner: Runner | None) -> _Tally | str:
    """Read a matrix once, or until a value that no count can have."""
    n_cells, n_features = matrix.shape
    gene_totals, feature_totals = np.zeros((2, n_cells))
    fingerprints = np.zeros((n_cells, 2))
    n_values, n_fractions = np.zeros((2, n_cells), np.int64)
    n_entries = np.zeros(n_features, np.int64)
    is_inspected = np.isin(np.arange(n_cells), spread_over(np.arange(n_cells)))
    weights = np.vstack([genes, fingerprint_weights(n_features)])
    pieces = []
    for outcome in map_tiles(partial(_tally_tile, weights, is_inspected), matrix, "Checking counts", runner):
        if isinstance(outcome, str):
            return outcome
        cells, features, tile = outcome
        gene_totals[cells] += tile.gene_totals
        feature_totals[cells] += tile.feature_totals
        fingerprints[cells] += tile.fingerprints
        n_values[cells] += tile.n_values
        n_fractions[cells] += tile.n_fractions
        n_entries[features] += tile.n_entries
        pieces.append(tile.sample)
    join = sparse.vstack if pieces[0].shape[1] == n_features else sparse.hstack
    sample = as_float(join(pieces, format="csr"))
    return _Tally(gene_totals, feature_totals, fingerprints, n_values, n_fractions, n_entries, sample)


def _tally_tile(
    weights: NDArray, is_inspected: NDArray[np.bool_], cells: slice, features: slice, values: sparse.csr_matrix
) -> tuple[slice, slice, _Tally] | str:
    if reason := why_impossible(values.data):
        return reason
    wide, (genes, *halves) = as_float(values), weights[:, features]
    totals = wide @ np.ones(values.shape[1])
    tile = _Tally(
        gene_totals=totals if genes.all() else wide @ genes,
        feature_totals=totals,
        fingerprints=np.column_stack([wide @ half for half in halves]),  # SciPy is slower with both at once
        n_values=np.diff(values.indptr),
        n_fractions=_fractions_by_cell(values),
        n_entries=np.bincount(values.indices, minlength=values.shape[1]),
        sample=values[is_inspected[cells]],
    )
    return cells, features, tile


def _fractions_by_cell(values: sparse.csr_matrix) -> NDArray[np.int64]:
    if is_whole(values.data):
        return np.zeros(values.shape[0], np.int64)
    fractions = np.flatnonzero(values.data != np.rint(values.data))
    return np.diff(np.searchsorted(fractions, values.indptr))


def _why_corrected(adata: AnnData, totals: NDArray[np.float64]) -> str | None:
    """Recognise SCTransform's whole numbers by the totals that Seurat stores for each assay."""

    def are_totals_of(assay: str) -> bool:
        name = f"nCount_{assay}"
        stored = as_numbers(in_memory(adata.obs[name])) if list(adata.obs.columns).count(name) == 1 else None
        return stored is not None and np.allclose(stored, totals)

    if are_totals_of("SCT") and not are_totals_of("RNA"):
        return "the corrected counts of SCTransform, as their totals are obs['nCount_SCT']"
    return None
