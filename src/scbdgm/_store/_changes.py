"""Notices that an AnnData no longer has the genes, cells or labels from which its result was made."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import NDArray
from pandas.util import hash_array

from .._adata import in_memory
from .._checks import as_names
from .._input._columns import as_labels, as_mask, as_numbers, is_time
from .._input._features import is_further_probe
from .._messages import func, logger, some, warn
from ._packing import packed_gene_tables, packed_group_sizes
from ._study import Study

# In the table of checksums: the `call` that stands for the fit, and the `column` that stands for the cells themselves.
_FIT, _CELLS = -1, ""


def with_checksums(adata: AnnData, key: str, study: Study, tested: Iterable[str] | None = None) -> Study:
    """Record the columns of ``obs`` that a new fit used, or those that the latest call ``tested`` besides."""
    calls = {one.call for subset in study.select() for one in subset.comparisons}
    if tested is None:
        call, columns = _FIT, [study.settings.within, study.settings.groupby, *study.settings.adjusted_columns]
    else:
        call, columns = max(calls), list(tested)
    sums = _checksums(adata, key, [name for name in columns if name is not None])
    new = pd.DataFrame({"call": call, "column": list(sums), "checksum": np.array(list(sums.values()), np.int64)})
    table = pd.concat([study.checksums, new]).astype({"column": object})
    return replace(study, checksums=table[table["call"].isin([_FIT, *calls])])


def warn_of_changes(adata: AnnData, key: str, study: Study, *, of_tests: bool) -> None:
    """Say where the result disagrees with ``adata``. It describes the object as it was, and stays readable."""
    _warn_of_genes(adata, adata.uns[key])
    if not _has_column(adata, f"{key}_used"):
        return
    try:
        changed = _changed_columns(adata, key, study.checksums)
        if _FIT not in changed:
            changed[_FIT] = _columns_that_do_not_fit(adata, key, study)
    except (TypeError, ValueError) as error:  # the tables themselves need no column
        warn(f"A column of `obs` that the result under {key!r} wrote or used now holds something else: {error}")
        return
    for call, columns in changed.items():
        if columns and (of_tests or call == _FIT):
            made, function = _describe(study, call)
            warn(
                f"{some(f'obs[{name!r}]' for name in columns)} changed since {made}. What is stored under {key!r} "
                f"still goes by the earlier values. Restore them, or run {func(function)} again."
            )


def read_used(adata: AnnData, key: str) -> NDArray[np.bool_]:
    """Mark the cells that the fit used. Cells that were joined to them later have no value."""
    used = in_memory(adata.obs[f"{key}_used"])
    return used.to_numpy(copy=True) if used.dtype == bool else as_mask(adata.obs, f"{key}_used", "used", "obs")


def _warn_of_genes(adata: AnnData, stored: Mapping[str, Any]) -> None:
    tables = packed_gene_tables(stored)
    names, labels = (np.concatenate([table[name].to_numpy(object) for table in tables]) for name in ("name", "label"))
    genes, present = pd.Series(labels, pd.Index(names, dtype=object)), as_names(adata.var_names)
    is_first = ~genes.index.duplicated()
    if len(lost := genes[is_first & ~genes.index.isin(present)]):
        warn(
            f"{len(lost):,} of the fit's {is_first.sum():,} genes are no longer in `var` and are left out of networks "
            f"and modules: {some(lost)}. What remains is still conditional on them, and summaries still count them."
        )
    if present.has_duplicates:
        present = present[~is_further_probe(in_memory(adata.var))]
    if len(twice := present[present.duplicated()].intersection(genes.index)):
        warn(f"Results go by name, and take the first of each of these genes that `var` has twice: {some(twice)}.")


def _changed_columns(adata: AnnData, key: str, stored: pd.DataFrame | None) -> dict[int, list[str]]:
    """Return the changed columns of each call whose cells are still the same. Of the others, sums tell nothing."""
    if stored is None or not _has_column(adata, f"{key}_library_size"):
        return {}
    now = _checksums(adata, key, stored["column"])
    changed: dict[int, list[str]] = {call: [] for call in stored["call"]}
    for call, name, checksum in stored[["call", "column", "checksum"]].itertuples(index=False):
        if now.get(name, checksum) != checksum:
            changed[call].append(name)
    return {call: names for call, names in changed.items() if _CELLS not in names}


def _columns_that_do_not_fit(adata: AnnData, key: str, study: Study) -> list[str]:
    """Without a checksum, return the groupings if a label now has more fitted cells than it had."""
    fitted, used = packed_group_sizes(adata.uns[key]), read_used(adata, key)
    if used.sum() != fitted["n_cells"].sum():
        logger.warning(
            f"The result under {key!r} describes the {fitted['n_cells'].sum():,} cells that were fitted, and not the "
            f"{used.sum():,} that are here now. To describe those, run {func('tl.bridge')} again."
        )
    changed = []
    for role, name in (("within", study.settings.within), ("group", study.settings.groupby)):
        if name is not None and _has_column(adata, name):
            now = pd.Series(as_labels(adata.obs[name])[used]).value_counts(dropna=False)
            then = fitted.groupby(role)["n_cells"].sum().reindex(now.index.astype(object), fill_value=0)
            changed += [name] * bool(np.any(now.to_numpy() > then.to_numpy()))
    return changed


def _checksums(adata: AnnData, key: str, columns: Iterable[str]) -> dict[str, int]:
    """Tie each column's values to the fitted cells, in any order. Cells are known by library size, as names change."""
    used = read_used(adata, key)
    cells = hash_column(adata.obs[f"{key}_library_size"])[used] | np.uint64(1)
    present = [name for name in dict.fromkeys(columns) if name != _CELLS and _has_column(adata, name)]
    sums = {_CELLS: cells.sum()} | {name: cells @ hash_column(adata.obs[name])[used] for name in present}
    return {name: int(value.view(np.int64)) for name, value in sums.items()}


def hash_column(column: pd.Series) -> NDArray[np.uint64]:
    """Hash each value, alike in all the types that files and ``astype`` give it."""
    if not is_time(column) and (numbers := as_numbers(in_memory(column))) is not None:
        return _hash_numbers(numbers)
    labels = as_labels(column)
    texts = np.append(labels.categories.to_numpy(object), "nan")
    numbers = pd.to_numeric(texts, errors="coerce").astype(np.float64)
    return np.where(np.isnan(numbers) & (texts != "nan"), hash_array(texts), _hash_numbers(numbers))[labels.codes]


def _hash_numbers(numbers: NDArray[np.float64]) -> NDArray[np.uint64]:
    with np.errstate(over="ignore"):
        # NaN and zero each have several patterns of bits.
        return hash_array(np.where(np.isnan(numbers), np.inf, numbers + 0.0).astype(np.float32))


def _has_column(adata: AnnData, name: str) -> bool:
    return list(adata.obs.columns).count(name) == 1


def _describe(study: Study, call: int) -> tuple[str, str]:
    """Name what a call made, and its function."""
    for one in (one for subset in study.select() for one in subset.comparisons if one.call == call):
        if one.term:
            return f"the test of {one.term!r}", "tl.associate"
        return f"the comparison of {one.group!r} with {one.reference!r}", "tl.compare"
    return "the fit", "tl.bridge"
