"""Turns the user's ``genes`` into positions in ``var``."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray

from .._checks import logger, some, warn
from ..model._limits import check_genes
from ._columns import as_mask, column, is_boolean
from ._counts import Counts, is_gene

MAX_DEFAULT_GENES = 2000


@dataclass(frozen=True)
class Panel:
    """The chosen genes, sorted by name so that the order of ``var`` cannot matter."""

    positions: NDArray[np.int64]
    names: NDArray[np.object_]
    labels: NDArray[np.object_]
    as_given: NDArray[np.int64]  # where each stood among the `n_given` that were asked for
    n_given: int
    n_vars: int
    absent: list[str] = field(default_factory=list)

    def align(self, argument: str, values: Any) -> Any:
        """Order an argument that has a value per gene: by name, as ``genes`` were given, or as ``var``."""
        if isinstance(values, dict | pd.Series):
            by_name = pd.Series(values)
            by_name = by_name[~by_name.index.duplicated()]
            keys = np.where(np.isin(self.names, by_name.index), self.names, self.labels)
            if len(missing := self.labels[~np.isin(keys, by_name.index)]):
                raise ValueError(f"`{argument}` has no value for {some(missing)}. Give one for every gene.")
            return by_name[keys].to_numpy()
        if np.ndim(values) == 0:
            return values
        if len(values) not in (self.n_given, self.n_vars):
            raise ValueError(f"`{argument}` has {len(values)} values for {self.n_given} genes. Give one per gene.")
        return np.asarray(values)[self.as_given if len(values) == self.n_given else self.positions]


def choose_genes(
    adata: AnnData, counts: Counts, genes: Any, gene_symbols: str | None, factors: NDArray, min_cells: int
) -> Panel:
    """Resolve ``genes``; ``factors`` normalises each cell, and is zero for the cells that are not used."""
    names = adata.var_names.to_numpy(object)
    labels = names if gene_symbols is None else _symbols(adata.var, gene_symbols)
    absent: list[str] = []
    if genes is None and "highly_variable" in adata.var:
        logger.info("Using the genes in var['highly_variable'].")
        found = np.flatnonzero(as_mask(adata.var, "highly_variable", "genes", "var") & is_gene(adata.var))
    elif genes is None:
        found = _most_variable(adata, counts, factors, min_cells)
    elif isinstance(genes, str) or is_boolean(genes := genes if hasattr(genes, "shape") else list(genes)):
        found = np.flatnonzero(as_mask(adata.var, genes, "genes", "var"))
    else:
        wanted = [str(gene) for gene in genes]
        found = _look_up(wanted, labels, adata.var)
        absent = list(dict.fromkeys(gene for gene, position in zip(wanted, found, strict=True) if position < 0))

    positions, as_given = np.unique(found, return_index=True)
    positions, as_given = positions[positions >= 0], as_given[positions >= 0]
    _check(adata, counts, positions)
    if absent:
        warn(f"{len(absent)} of the genes asked for are not in the data and are left out: {some(absent, 20)}.")
    order = np.argsort(names[positions])
    positions, as_given = positions[order], as_given[order]
    shown = _distinct(labels[positions], names[positions])
    return Panel(positions, names[positions], shown, as_given, len(found), adata.n_vars, absent)


def _symbols(var: pd.DataFrame, gene_symbols: str) -> NDArray[np.object_]:
    symbols = column(var, gene_symbols, "gene_symbols", "var").astype(object)
    blank = symbols.isna().to_numpy() | (symbols.astype(str).str.strip() == "").to_numpy()
    return np.where(blank, var.index.to_numpy(object), symbols.astype(str).to_numpy(object))


def _distinct(labels: NDArray, names: NDArray) -> NDArray[np.object_]:
    shared = pd.Index(labels).duplicated(keep=False)
    return np.where(shared, labels + " (" + names + ")", labels)


def _look_up(wanted: list[str], labels: NDArray, var: pd.DataFrame) -> NDArray[np.int64]:
    """Find each gene by label or by name, or failing that in another letter case; -1 if absent."""
    exact: dict[str, set[int]] = {}
    folded: dict[str, set[int]] = {}
    for spellings in (labels, var.index):
        for position, spelling in enumerate(spellings):
            exact.setdefault(spelling, set()).add(position)
            folded.setdefault(spelling.casefold(), set()).add(position)
    genes = set(np.flatnonzero(is_gene(var)))
    found, respelt = [], []
    for gene in wanted:
        matches = exact.get(gene) or folded.get(gene.strip().casefold(), set())
        # An antibody often carries the name of its gene.
        matches = matches & genes or matches
        if len(matches) > 1:
            raise ValueError(
                f"{gene!r} matches {len(matches)} genes, with `var_names` {some(var.index[sorted(matches)])}. "
                "Ask for one by its own name; if that is a duplicate, call `adata.var_names_make_unique()` first."
            )
        found.append(min(matches, default=-1))
        if matches and gene not in exact:
            respelt.append(f"{gene!r} as {labels[found[-1]]!r}")
    if len({position for position in found if position >= 0}) < 2:
        raise ValueError(
            f"Fewer than two of the genes asked for ({some(wanted, 4) or 'none'}) are in the data, whose genes "
            f"are named like {some(labels[:3])}. {_where_else(wanted, var)}"
        )
    if respelt:
        warn(f"Matched {len(respelt)} genes only by ignoring letter case or spaces: {some(respelt, 4)}.")
    return np.array(found, np.int64)


def _where_else(wanted: list[str], var: pd.DataFrame) -> str:
    for name in var.columns:
        if var[name].astype(str).isin(wanted).sum() > 1:
            return f"They are in var[{name!r}]: pass `gene_symbols={name!r}`."
    return "Give at least two such names, a boolean mask, or `gene_symbols` if the names are in a `var` column."


def _check(adata: AnnData, counts: Counts, positions: NDArray) -> None:
    if len(positions) < 2:
        raise ValueError(
            f"A network needs at least two genes, and {len(positions)} are chosen or detected often enough. "
            "Check `genes` and `min_cells`."
        )
    check_genes(len(positions))
    names = adata.var_names[positions]
    if len(twice := names[adata.var_names.duplicated(keep=False)[positions]].unique()):
        raise ValueError(
            f"These gene names occur more than once: {some(twice)}. Results are stored by name, so call "
            "`adata.var_names_make_unique()` first."
        )
    if len(uncounted := names[counts.columns[positions] < 0]):
        raise ValueError(
            f"{counts.source} has no counts for {some(uncounted)}. If genes were renamed since, give the counts "
            "a layer of their own; otherwise leave these genes out."
        )


def _most_variable(adata: AnnData, counts: Counts, factors: NDArray, min_cells: int) -> NDArray[np.int64]:
    """Rank the detected genes by variance over mean, which Poisson noise alone makes equal for all."""
    candidates = np.flatnonzero(is_gene(adata.var) & (counts.columns >= 0))
    if len(candidates) <= MAX_DEFAULT_GENES:
        return candidates
    detected, sums, squares = np.zeros((3, len(candidates)))
    for cells, rows in counts.read(candidates, "Choosing genes"):
        values = rows.data * np.repeat(factors[cells], np.diff(rows.indptr))
        for total, weights in ((detected, values > 0.5), (sums, values), (squares, values**2)):
            total += np.bincount(rows.indices, weights, len(candidates))
    n_cells = np.count_nonzero(factors)
    # One extreme cell makes a gene look variable, so prefer genes seen in 1% of cells.
    common = detected >= n_cells / 100
    fano = np.round(squares / np.maximum(sums, 1e-12) - sums / n_cells, 9)
    order = np.lexsort((adata.var_names[candidates].to_numpy(str), -fano, ~common))
    chosen = order[detected[order] >= min_cells][:MAX_DEFAULT_GENES]
    logger.info("Using the %d most variable genes.", len(chosen))
    return candidates[np.sort(chosen)]
