"""Reads and writes modules."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._adata import in_memory
from .._messages import func
from ._records import Modules, StoredNetwork, module_column
from ._saving import make_savable
from ._spatial_names import check_allowed
from ._study import Study, Subset, latest_comparisons


def write_modules(adata: AnnData, found: Sequence[tuple[Subset, StoredNetwork, pd.DataFrame]]) -> None:
    """Put the number of each gene's module in a column of ``var``, for each network and its table of members."""
    var, columns = in_memory(adata.var), {}
    for subset, network, membership in found:
        name = module_column(network.varp_key)
        was_ours = network.modules is not None and network.has_all_pairs
        if name in var and not was_ours and not _holds_module_numbers(var[name]):
            raise ValueError(f"var[{name!r}] holds something else, which would be overwritten. Rename or drop it.")
        check_allowed(
            adata, "var", [name], f"Run {func('tl.bridge')} on this table again, under another key if need be."
        )
        numbers, names = pd.factorize(membership["source"])
        positions = subset.positions[membership["gene"]]
        codes = np.full(adata.n_vars, -1)
        codes[positions[positions >= 0]] = numbers[positions >= 0]
        # At least one category, because not every anndata release can write none.
        columns[name] = pd.Categorical.from_codes(codes, np.arange(max(len(names), 1)).astype(str))
    adata.var = var.assign(**columns)
    make_savable(adata)


def read_module_numbers(adata: AnnData, network: StoredNetwork) -> pd.Series | None:
    """Return the number of each gene's module, if modules were found."""
    return in_memory(adata.var).get(module_column(network.varp_key))


def choose_modules(study: Study, group: object, within: object) -> list[tuple[Subset, str | None, Modules]]:
    """Return a group's modules; with no group, those of the latest comparison, or else those of each named group."""
    subsets = study.select(within, group)
    compared = {subset: one.modules for subset, one in latest_comparisons(subsets) if one.modules is not None}
    if compared and group is None:
        return [(subset, None, modules) for subset, modules in compared.items()]
    found = [
        (subset, network.group if subset.grouped and group is None else None, network.modules)
        for subset in subsets
        for network in (subset.networks if group is None else [subset.network(group)])
        if network.modules is not None
    ]
    if not found:
        raise ValueError(f"No modules are stored for this network. Run {func('tl.modules')} first.")
    return found


def _holds_module_numbers(column: pd.Series) -> bool:
    return column.dtype == "category" and all(str(name).isdigit() for name in column.cat.categories)
