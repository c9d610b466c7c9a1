"""Turns the user's ``genes`` and ``include`` into positions in ``var``."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._checks import as_label, as_names
from .._input._columns import as_labels, as_mask, column, is_boolean
from .._input._features import feature_names, first_probes, is_further_probe, is_gene, symbols_of_numbered
from .._input._labels import GAPS, POSSIBLE_GAPS
from .._input._sources import hint_at_raw
from .._input._technical import technical_kinds_in_var
from .._messages import arg, func, logger, some, warn
from .._types import Genes, PerGene
from ..model._limits import check_genes


@dataclass(frozen=True)
class IncludedGenes:
    """The genes to fit beside whichever are chosen."""

    positions: NDArray[np.int64]
    names: list[str]
    absent: list[str]


@dataclass(frozen=True)
class ChosenGenes:
    """The chosen genes, sorted by name so that the order of ``var`` cannot matter."""

    positions: NDArray[np.int64]
    names: NDArray[np.object_]
    labels: NDArray[np.object_]
    as_given: NDArray[np.int64] | None  # where each stood among the `n_given` asked for; None if those had no order
    n_given: int
    n_vars: int
    absent: list[str]
    is_added: NDArray[np.bool_]  # there only because of `include`

    def align(self, argument: str, values: PerGene | str | None) -> Any:
        """Order an argument that has a value per gene: by name, as ``genes`` were given, or as ``var``."""
        if isinstance(values, Mapping | pd.Series):
            by_name = {as_label(name): value for name, value in values.items()}
            keys = [name if name in by_name else label for name, label in zip(self.names, self.labels, strict=True)]
            if missing := [key for key in keys if key not in by_name]:
                raise ValueError(f"{arg(argument)} has no value for {some(missing)}. Give one for every gene, by name.")
            return np.array([by_name[key] for key in keys])
        if (given := np.asarray(values)).ndim == 0:
            return values
        follows_var = len(given) == self.n_vars != self.n_given
        if self.is_added.any() and not follows_var:
            raise ValueError(
                f"With {arg('include')}, the genes have no order for {arg(argument)} to follow. "
                "Give it as a dict by name."
            )
        if len(given) not in (self.n_given, self.n_vars):
            raise ValueError(f"{arg(argument)} has {len(given)} values for {self.n_given} genes. Give one per gene.")
        if follows_var:
            return given[self.positions]
        if self.as_given is None:
            raise ValueError(f"A set of genes has no order for {arg(argument)} to follow. Give it as a dict by name.")
        return given[self.as_given]


def needs_ranking(var: pd.DataFrame, genes: Genes | None) -> bool:
    """Tell whether only the counts can decide the genes."""
    return genes is None and "highly_variable" not in var


def find_included(
    var: pd.DataFrame, include: Genes | None, gene_symbols: str | None, in_raw: set[str]
) -> IncludedGenes:
    """Resolve ``include``, which may also be one name, or none."""
    if isinstance(include, str) and include not in var:
        include = [include]
    include = _as_sequence(() if include is None else include, "include")
    absent: list[str] = []
    if isinstance(include, str) or is_boolean(include):
        found = np.flatnonzero(as_mask(var, include, "include", "var"))
    else:
        wanted = as_names(list(include)).tolist()
        found = _look_up(wanted, gene_labels(var, gene_symbols), var)
        absent = _absent(wanted, found)
    positions = np.unique(first_probes(var)[found[found >= 0]])
    _check_names(var, positions, "include")
    _warn_of_absent(absent, in_raw, _hint_at_symbols(absent, var, least=1))
    return IncludedGenes(positions, sorted(as_names(var.index)[positions]), absent)


def choose_genes(
    var: pd.DataFrame,
    genes: Genes | None,
    gene_symbols: str | None,
    included: IncludedGenes,
    in_raw: set[str],
) -> ChosenGenes:
    """Resolve ``genes``, which default to the highly variable ones, and add the included ones."""
    names = as_names(var.index).to_numpy()
    labels = gene_labels(var, gene_symbols)
    absent: list[str] = []
    is_ordered = not isinstance(genes, set | frozenset)
    _check_is_several(genes, var, labels)
    if genes is None:
        logger.info("Using the genes in var['highly_variable'].")
        found = np.flatnonzero(_highly_variable(var) & is_gene(var)[first_probes(var)])
    elif isinstance(genes := _as_sequence(genes, "genes"), str) or is_boolean(genes):
        found = np.flatnonzero(as_mask(var, genes, "genes", "var"))
    else:
        wanted = as_names(list(genes)).tolist()
        found = _look_up(wanted, labels, var)
        absent = _absent(wanted, found)
        if len(set(found) - {-1}) < 2:
            advice = _hint_at_symbols(wanted, var, least=2) or " Give at least two such names."
            raise ValueError(
                f"Fewer than two of the genes asked for ({some(wanted, 4) or 'none'}) are in `var`, whose genes "
                f"are named like {some(labels[:3])}.{advice}{hint_at_raw(absent, in_raw)}"
            )

    found = np.append(first_probes(var), -1)[found]
    positions, as_given = np.unique(np.append(found, included.positions), return_index=True)
    positions, as_given = positions[positions >= 0], as_given[positions >= 0]
    order = np.argsort(names[positions])
    positions, as_given = positions[order], as_given[order]
    is_added = as_given >= len(found)
    if (n_chosen := np.sum(~is_added)) < 2:
        raise ValueError(
            f"A network needs at least two genes, and {n_chosen} are chosen or detected often enough. "
            f"Name more in {arg('genes')}."
        )
    check_genes(len(positions))
    _check_names(var, np.setdiff1d(positions, included.positions), "genes")
    _warn_of_absent(absent, in_raw)
    return ChosenGenes(
        positions=positions,
        names=names[positions],
        labels=_distinct(labels[positions], names[positions]),
        as_given=as_given if is_ordered else None,
        n_given=len(found),
        n_vars=len(var),
        absent=list(dict.fromkeys(absent + included.absent)),
        is_added=is_added,
    )


def gene_labels(var: pd.DataFrame, gene_symbols: str | None) -> NDArray[np.object_]:
    """Return what each gene is called in tables and plots: its symbol, or else its name."""
    names = feature_names(var).to_numpy(object)
    if gene_symbols is None and (gene_symbols := symbols_of_numbered(var)) is None:
        return names
    symbols = as_labels(column(var, gene_symbols, "gene_symbols", "var"))
    texts = as_names(symbols)
    # Only once is "nan" the fly's gene.
    is_filler = (texts.isin(GAPS) | texts.str.casefold().isin(POSSIBLE_GAPS)) & texts.duplicated(keep=False)
    return np.where(symbols.isna() | is_filler, names, texts)


def _check_is_several(genes: Genes | None, var: pd.DataFrame, labels: NDArray) -> None:
    if isinstance(genes, str) and genes not in var and (genes in var.index or genes in labels):
        raise ValueError(
            f"{genes!r} is one gene, and a network needs at least two. Pass a list of genes that includes it, "
            f"or leave {arg('genes')} out."
        )


def _as_sequence(genes: Genes, argument: str) -> Any:
    if not isinstance(genes, Iterable) or isinstance(genes, Mapping) or getattr(genes, "ndim", 1) != 1:
        raise TypeError(
            f"{arg(argument)} must be a flat list of names, a boolean mask or a boolean `var` column, not this "
            f"{type(genes).__name__}. For a number of informative genes, pass those of {func('pp.select_genes')}."
        )
    if isinstance(genes, set | frozenset):
        return sorted(genes, key=str)
    return genes if isinstance(genes, str) or hasattr(genes, "shape") else list(genes)


def _highly_variable(var: pd.DataFrame) -> NDArray[np.bool_]:
    try:
        return as_mask(var, "highly_variable", "genes", "var")
    except ValueError as error:
        raise ValueError(
            f"var['highly_variable'] is not one column of True and False, so it cannot choose the genes. "
            f"Pass {arg('genes')}."
        ) from error


def _absent(wanted: list[str], found: NDArray) -> list[str]:
    return list(dict.fromkeys(gene for gene, position in zip(wanted, found, strict=True) if position < 0))


def _warn_of_absent(absent: list[str], in_raw: set[str], hint: str = "") -> None:
    if absent:
        where = "the data" if in_raw.isdisjoint(absent) else "`var`"
        hint += hint_at_raw(absent, in_raw)
        warn(f"{len(absent)} of the genes asked for are not in {where} and are left out: {some(absent, 20)}.{hint}")


def _hint_at_symbols(wanted: list[str], var: pd.DataFrame, *, least: int) -> str:
    for name, values in var.items():
        if wanted and values.astype(str).isin(wanted).sum() >= least:
            return f" They are in var[{name!r}]: pass {arg('gene_symbols', name)}."
    return ""


def _distinct(labels: NDArray, names: NDArray) -> NDArray[np.object_]:
    shared = pd.Index(labels).duplicated(keep=False)
    return np.where(shared, labels + " (" + names + ")", labels)


def _look_up(wanted: list[str], labels: NDArray, var: pd.DataFrame) -> NDArray[np.int64]:
    """Find each gene by label or by name, or failing that in another letter case; -1 if absent."""
    if not wanted:
        return np.empty(0, np.int64)
    exact: dict[str, set[int]] = {}
    folded: dict[str, set[int]] = {}
    sought = {gene.strip().casefold() for gene in wanted}
    for names in (labels, as_names(var.index)):
        for position, spelling in enumerate(names):
            if spelling.strip().casefold() in sought:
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
    if respelt:
        warn(f"Matched {len(respelt)} genes only by ignoring letter case or spaces: {some(respelt, 4)}.")
    return np.array(found, np.int64)


def _check_names(var: pd.DataFrame, positions: NDArray, argument: str) -> None:
    var_names, names = var.index, as_names(var.index)
    own = names[~is_further_probe(var)]
    is_repeated = names[positions].isin(own[own.duplicated()])
    if (is_missing := var_names.isna()[positions]).any():
        if np.any(is_missing & is_repeated):
            raise ValueError(
                f"{var_names.isna().sum():,} genes have no name in `var_names`, and results are stored by name. Give "
                f"them their ids, remove them with `adata = adata[:, adata.var_names.notna()].copy()`, or leave them "
                f"out of {arg(argument)}."
            )
        logger.warning(
            "One gene has no name in `var_names`. Results call it 'nan', which is the gene of flies that pandas reads "
            "as missing. Name it before you save the AnnData: `adata.var_names = adata.var_names.fillna('nan')`."
        )
    if len(twice := names[positions][is_repeated].unique()):
        raise ValueError(
            f"These gene names occur more than once: {some(twice)}. Results are stored by name, so call "
            "`adata.var_names_make_unique()` first."
        )


def gene_table(var: pd.DataFrame, positions: NDArray, gene_symbols: str | None) -> pd.DataFrame:
    """Return what is stored of some genes: ``name``, a distinct ``label``, and the kind of ``technical`` ones."""
    names, labels = as_names(var.index).to_numpy()[positions], gene_labels(var, gene_symbols)
    kinds = technical_kinds_in_var(var, labels)[positions]
    return pd.DataFrame({"name": names, "label": _distinct(labels[positions], names), "technical": kinds})
