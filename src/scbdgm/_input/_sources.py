"""The places of an AnnData in which Scanpy, and the converters from R, leave counts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from scipy import sparse

from .._adata import count_layers, in_memory, layer_names
from .._checks import as_names
from .._messages import arg, some
from .._parallel._runner import Runner
from ._chunks import Matrix, read_few_cells
from ._features import feature_names, spellings
from ._recognise import spread_over
from ._shared import share


@dataclass(frozen=True)
class Source:
    """A matrix that may hold the counts."""

    name: str
    layer: str  # the value of the argument `layer` that asks for it
    matrix: Matrix | None
    var: pd.DataFrame
    columns: NDArray[np.int64]  # where each of `adata.var` stands in the matrix; -1 if nowhere
    has_ambiguous_names: bool = False
    runner: Runner | None = None  # whose workers may read it

    @cached_property
    def sample(self) -> sparse.csr_matrix:
        """The same few cells of any source."""
        assert self.matrix is not None
        return read_few_cells(self.matrix, spread_over(np.arange(self.matrix.shape[0])), self.runner)


def read_by(runner: Runner | None, sources: list[Source]) -> list[Source]:
    """Return the sources as the runner's workers read them, where they can."""
    matrices = share([source.matrix for source in sources], runner)
    return [replace(source, matrix=matrix, runner=runner) for source, matrix in zip(sources, matrices, strict=True)]


def usual_sources(adata: AnnData) -> list[Source]:
    """Return ``X``, the layers that are named like counts, and ``.raw``."""
    layers = [_layer_source(adata, name) for name in count_layers(adata)]
    return [_x_source(adata), *layers, *([] if adata.raw is None else [raw_source(adata)])]


def named_source(adata: AnnData, layer: str) -> Source:
    """Return a layer; "X" and "raw" name those matrices, unless a layer has the name."""
    if layer in layer_names(adata):
        return _layer_source(adata, layer)
    if layer == "X":
        return _x_source(adata)
    if layer in ("raw", "raw.X") and adata.raw is not None:
        return raw_source(adata)
    raise ValueError(
        f"There is no layer {layer!r}. The layers are: {some(layer_names(adata)) or 'none'}. "
        f"Without {arg('layer')}, the counts are looked for."
    )


def raw_source(adata: AnnData) -> Source:
    """Return ``.raw``, which can have more genes than ``var``, in another order and under other names."""
    raw_var = in_memory(adata.raw.var)
    columns = _match_genes(in_memory(adata.var), raw_var)
    found = np.full(adata.n_vars, -1) if columns is None else columns
    return Source("raw.X", "raw.X", adata.raw.X, raw_var, found, has_ambiguous_names=columns is None)


def only_in_raw(adata: AnnData, gene_symbols: str | None) -> set[str]:
    """Return the names and symbols that ``.raw`` has, and ``var`` no longer."""

    def known(var: pd.DataFrame) -> set[str]:
        lists = [var.index, *spellings(var), var.get(gene_symbols, [])]
        return {name for names in lists for name in as_names(names)}

    return set() if adata.raw is None else known(in_memory(adata.raw.var)) - known(in_memory(adata.var))


def hint_at_raw(genes: Iterable[object], in_raw: set[str]) -> str:
    """Return a sentence, with a space before it, on those of the genes that are `only_in_raw`."""
    if not (kept := sorted(in_raw.intersection(as_names(list(genes))))):
        return ""
    return (
        f" Only `.raw` still has {some(kept, 4)}: use the object from before genes were subset or, if `.raw` holds "
        "the counts, `adata.raw.to_adata()`."
    )


def _x_source(adata: AnnData) -> Source:
    has_x = not adata.isbacked or "X" in adata.file
    return Source("X", "X", adata.X if has_x else None, in_memory(adata.var), np.arange(adata.n_vars))


def _layer_source(adata: AnnData, name: str) -> Source:
    return Source(f"layers[{name!r}]", name, adata.layers[name], in_memory(adata.var), np.arange(adata.n_vars))


def _match_genes(var: pd.DataFrame, raw_var: pd.DataFrame) -> NDArray[np.int64] | None:
    """Return where each gene stands in ``.raw``, or -1; None if repeated names leave that open."""
    if feature_names(var).equals(feature_names(raw_var)):
        return np.arange(len(var))
    best, is_ambiguous = np.full(len(var), -1), False
    for own, raw in _pairs_of_names(var, raw_var):
        is_single = ~raw.duplicated(keep=False)
        is_ambiguous |= own.isin(raw[~is_single]).any()
        found = np.append(np.flatnonzero(is_single), -1)[raw[is_single].get_indexer(own)]
        if np.all(found >= 0):
            return found
        best = max(best, found, key=lambda columns: np.sum(columns >= 0))
    return None if is_ambiguous else best


def _pairs_of_names(var: pd.DataFrame, raw_var: pd.DataFrame) -> Iterator[tuple[pd.Index, pd.Index]]:
    """Yield names of ``var`` and of ``.raw`` to match. Genes that were renamed often keep a column of ids."""
    names = feature_names(var)
    yield names, feature_names(raw_var)
    for name, raw_values in raw_var.items():
        if pd.api.types.is_numeric_dtype(raw_values):
            continue
        yield names, as_names(raw_values)
        if list(var.columns).count(name) == 1 and raw_values.is_unique and var[name].is_unique:
            yield as_names(var[name]), as_names(raw_values)
