"""One set of modules for a study, from the correlations inside all its subsets and groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from .. import _store
from .._input._rows import CountsBySubset, evenly_by_depth
from .._input._tables import row_slices
from .._samples._cells import SampledCells
from ..model.inference._correlation import Correlations, scaled_inverse
from ..model.inference._modules import find_modules, name_modules
from ..pp._adjustment import covariate_table
from ..pp._reload import fitted_cells, fitted_genes

# More cells of one group would add little, and drown the programs of rarer cell types.
_MOST_CELLS = 10_000


def study_modules(
    obs: pd.DataFrame, source: CountsBySubset, networks: dict[_store.Subset, list[_store.StoredNetwork]]
) -> _store.Modules:
    """Find modules among all genes that any subset fitted. Which group or subset a cell is in favours no module."""
    genes = all_fitted_genes(list(networks))
    positions = genes.pop("position").to_numpy()
    products, noise = np.zeros((2, len(genes), len(genes)))
    n_cells, n_detected, weighted_shares = 0, np.zeros(len(genes)), np.zeros(len(genes))
    for subset, own in networks.items():
        for logged, covariates in _groups(obs, subset, source, own, positions):
            _add_residuals(logged, covariates, products, noise)
            seen = logged.getnnz(axis=0)
            n_cells += logged.shape[0] - covariates.shape[1]
            n_detected += seen
            weighted_shares += seen**2 / logged.shape[0]
    # A marker of one cell type is as well detected as it is there.
    correlations = Correlations.of_sums(products, noise, max(n_cells, 1), weighted_shares / n_detected.clip(1))
    members = name_modules(find_modules(correlations), genes["label"].to_numpy())
    return replace(_store.Modules.of(genes, members), are_shared=True)


def all_fitted_genes(subsets: Sequence[_store.Subset]) -> pd.DataFrame:
    """Return the genes of all subsets by name, with their ``position`` in ``var``."""
    tables = [subset.genes.astype(object).assign(position=fitted_genes(subset), fitted=True) for subset in subsets]
    return pd.concat(tables).drop_duplicates("name").sort_values("name", ignore_index=True)


def _groups(
    obs: pd.DataFrame, subset: _store.Subset, source: CountsBySubset, networks: list, genes: NDArray
) -> list[tuple[sparse.csr_matrix, sparse.csr_matrix]]:
    """Return each group's logged counts and its covariates."""
    if not networks:
        return []
    _, depth = _store.read_depths(subset)
    members = [evenly_by_depth(cells, depth, obs.index, _MOST_CELLS) for cells in fitted_cells(subset, networks)]
    cells = SampledCells.of(subset, source, members)
    logged = sparse.vstack([cells.logged(*chunk) for chunk in cells.read(genes, "Correlating genes")], format="csr")
    groups = []
    for number in range(len(members)):
        own = cells.samples == number
        covariates = covariate_table(obs, cells.positions[own], cells.size[own], None, subset.settings)
        groups.append((logged[own], sparse.hstack([np.ones((own.sum(), 1)), covariates], format="csr")))
    return groups


def _add_residuals(logged: sparse.csr_matrix, covariates: sparse.csr_matrix, products: NDArray, noise: NDArray) -> None:
    """Add one group to the sums that `Correlations.of_sums` takes."""
    inverse = scaled_inverse((covariates.T @ covariates).toarray())
    coef = inverse @ (covariates.T @ logged).toarray()
    squares = np.zeros_like(coef)
    for rows in row_slices(logged.shape[0]):
        residuals = logged[rows].toarray() - covariates[rows] @ coef
        products += residuals.T @ residuals
        squares += covariates[rows].T @ residuals**2
    noise += squares.T @ inverse @ squares
