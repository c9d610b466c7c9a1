"""Reads and writes modules."""

from __future__ import annotations

import pandas as pd
from anndata import AnnData

from .._adata import in_memory
from ._network_record import StoredNetwork
from ._slots import module_column


def write_modules(adata: AnnData, found: list[tuple[StoredNetwork, pd.Categorical]]) -> None:
    """Store each gene's module in each of the networks."""
    adata.var = in_memory(adata.var).assign(**{module_column(network.varp_key): modules for network, modules in found})


def read_modules(adata: AnnData, network: StoredNetwork) -> pd.Series | None:
    """Return each gene's module, if modules were found."""
    return in_memory(adata.var).get(module_column(network.varp_key))
