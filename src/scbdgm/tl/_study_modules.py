"""One set of modules for a study, from the correlations that the fit found inside all its subsets and groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._parallel._runner import Runner
from .._store import Modules, StoredNetwork, Subset
from ..model._family import Model
from ..model._network import Fitter
from ..model.inference._correlation import Correlations, correlate_genes
from ..model.inference._modules import find_modules, name_modules
from ..pp._adjustment import covariate_table
from ..pp._reload import FittedCells, fitted_genes

# More cells of one group would add little, and drown the programs of rarer cell types.
_MOST_CELLS = 10_000


def study_modules(networks: Mapping[Subset, Sequence[StoredNetwork]], cells: FittedCells, runner: Runner) -> Modules:
    """Find modules among all genes that any subset fitted. Which group or subset a cell is in favours no module.

    A gene counts as constant where it was not fitted, so two genes correlate by the subsets that have both.
    """
    genes = all_fitted_genes(list(networks))
    positions = pd.Index(genes.pop("position"))
    products, noise = np.zeros((2, len(genes), len(genes)))
    n_cells, n_detected, total = np.zeros(len(genes)), np.zeros(len(genes)), 0
    for subset, own in networks.items():
        for network in own:
            found = network.correlations() if network.has_all_pairs else _of_format_1(cells, subset, network, runner)
            rows, weight = positions.get_indexer(subset.positions[network.fitted]), min(network.n_cells, _MOST_CELLS)
            block = np.ix_(rows, rows)
            products[block] += weight * found.matrix
            noise[block] += weight * found.inflation
            n_cells[rows] += weight
            n_detected[rows] += weight * found.detected
            total += weight

    n_cells = n_cells.clip(1)
    scales = np.outer(n_cells, n_cells)
    matrix = products / np.sqrt(scales)
    np.fill_diagonal(matrix, 1)
    inflation = np.maximum(total * noise / scales, 1)
    correlations = Correlations(matrix, max(total, 1), n_detected.clip(1) / n_cells, inflation)
    members = name_modules(find_modules(correlations), genes["label"].to_numpy())
    return replace(Modules.of(genes, members), are_shared=True)


def all_fitted_genes(subsets: Sequence[Subset]) -> pd.DataFrame:
    """Return the genes of all subsets by name, with their ``position`` in ``var``."""
    tables = [subset.genes.astype(object).assign(position=fitted_genes(subset), fitted=True) for subset in subsets]
    return pd.concat(tables).drop_duplicates("name").sort_values("name", ignore_index=True)


def _of_format_1(cells: FittedCells, subset: Subset, network: StoredNetwork, runner: Runner) -> Correlations:
    """Correlate the levels of a fit that stored no correlations."""
    [group], genes = cells.reload(subset, [network]), network.genes[network.fitted]
    covariates = covariate_table(cells.obs_as_fitted, group.cells, group.depth, group.scale, subset.settings)
    model = Model(subset.settings.family, genes["dispersion"].to_numpy(), genes["max_count"].to_numpy())
    return correlate_genes(Fitter(group.levels[:, network.fitted], covariates, model, runner).problem, runner)[0]
