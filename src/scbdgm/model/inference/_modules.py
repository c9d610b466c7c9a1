"""Modules: communities of the whole weighted network, with a test of each gene's membership."""

import re
from collections.abc import Sequence

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from ._ridge import ridge_partial_correlation

_NEIGHBOURS = 10
_ALPHA = 0.01
_LEADING_GENES = 3


def find_modules(
    correlation: NDArray, n_cells: int, *, resolution: float = 1.0, min_size: int = 3, seed: int = 0
) -> pd.DataFrame:
    """Return a row per member: ``source`` (0 is the largest module), ``gene`` and ``weight``, strongest first.

    ``correlation`` is genes x genes, given the covariates. ``weight`` is a gene's correlation with the rest
    of its module.
    """
    correlation = np.nan_to_num(correlation)
    np.fill_diagonal(correlation, 1)
    floor = -ndtri(_ALPHA / len(correlation) ** 2) / np.sqrt(n_cells)
    weights = ridge_partial_correlation(correlation).clip(0) * (correlation > floor)
    weights *= weights >= np.sort(weights, axis=1)[:, -min(_NEIGHBOURS, len(weights)), None]
    graph = nx.from_numpy_array(np.maximum(weights, weights.T))
    found = []
    for community in nx.community.louvain_communities(graph, resolution=resolution, seed=seed) if graph.size() else []:
        genes = np.array(sorted(community))
        if len(genes) >= max(min_size, 2):
            block = correlation[np.ix_(genes, genes)]
            with_rest = block.sum(axis=1) - 1
            strength = with_rest / np.sqrt(block.sum() - 2 * with_rest - 1)
            order = np.argsort(-strength)[: np.sum(strength > floor)]
            found.append((genes[order], strength[order]))
    found = sorted((module for module in found if len(module[0]) >= min_size), key=lambda module: -len(module[0]))
    rows = [(number, *member) for number, module in enumerate(found) for member in zip(*module, strict=True)]
    return pd.DataFrame(rows, columns=["source", "gene", "weight"]).astype(
        {"source": int, "gene": int, "weight": float}
    )


def name_modules(membership: pd.DataFrame, labels: Sequence[str] | NDArray) -> pd.DataFrame:
    """Replace ``source`` by names such as ``ISG15_IFI6_MX1``, which files can hold as the names of columns."""
    names: dict[object, str] = {}
    for source, genes in membership.groupby("source", sort=False)["gene"]:
        leading = "_".join(str(labels[gene]) for gene in genes.iloc[:_LEADING_GENES])
        name = re.sub(r"[^\w.+-]", "-", leading)
        # Labels can repeat, and some file systems ignore letter case.
        while name.casefold() in map(str.casefold, names.values()):
            name += "+"
        names[source] = name
    return membership.assign(source=membership["source"].map(names).astype(object))
