"""The networks and modules of each subset, for the page."""

import numpy as np
import pandas as pd

from ... import get
from ..._results import ModulesView, StudyView, SubsetView
from ...pl._layout import network_layout
from ._embed import Json, as_columns

# For each picture. More would make it a blur, and panning slow.
MAX_EDGES, MAX_GENES = 5_000, 2_500
# The layout follows each gene's best edges only, which keeps a dense network from becoming one ball.
_EDGES_THAT_PLACE = 2
_ASPECT, _ENDS = 1.3, ["gene_a", "gene_b"]


def module_data(modules: ModulesView) -> Json:
    """Return one set of modules with their members."""
    about = modules.about.rename_axis("module").reset_index()
    return {
        "areGiven": bool(modules.are_given),
        "about": as_columns(about),
        "members": as_columns(modules.members),
    }


def own_modules_by_network(study: StudyView) -> dict[tuple[str | None, str], ModulesView]:
    """Return those of ``tl.modules``, by subset and group."""
    return {
        (subset.within, group): modules
        for subset in study.subsets
        for group in subset.groups
        if (modules := subset.own_modules(group)) is not None
    }


def subset_data(subset: SubsetView, module_set_of: dict[tuple[str | None, str], int], fdr: float) -> Json:
    """Return a subset's genes, each with one place for all groups, and its networks."""
    present = subset.positions >= 0
    edges = subset.read_by_group(get.edges, fdr=fdr)
    hubs = subset.read_by_group(get.hubs, fdr=fdr)
    fates = subset.read_by_group(get.genes)
    genes = pd.DataFrame({"gene": subset.labels, "technical": subset.technical.to_numpy()})
    networks = [
        {
            "group": group,
            "n_cells": subset.n_cells(group),
            "leftOut": as_columns(_left_out(subset, fates[group])),
            "edges": as_columns(edges[group]),
            "hubs": as_columns(hubs[group]),
            "moduleSet": module_set_of.get((subset.within, group)),
        }
        for group in subset.groups
    ]
    ranked = [_direct_first(own) if subset.has_state_test else own for own in edges.values()]
    placed = genes[present].join(_layout(ranked).round(2), on="gene")
    return {
        "within": subset.within,
        "genes": as_columns(placed),
        "networks": networks,
        "maxEdges": MAX_EDGES,
        "stateCaveat": subset.state_caveat,
    }


def _direct_first(edges: pd.DataFrame) -> pd.DataFrame:
    return edges.sort_values("evidence", key=lambda kind: kind != "direct", kind="stable", ignore_index=True)


def _left_out(subset: SubsetView, genes: pd.DataFrame) -> pd.DataFrame:
    genes = genes.rename(columns={"left_out": "reason"})
    return genes.loc[(genes["reason"] != "") & genes["gene"].isin(subset.labels), ["gene", "reason"]]


def _layout(edges: list[pd.DataFrame]) -> pd.DataFrame:
    # Groups take turns, so that the one with more power does not decide alone.
    pairs = pd.concat([own.head(MAX_EDGES) for own in edges]).sort_index(kind="stable").drop_duplicates(_ENDS)
    placed = list(dict.fromkeys(pairs[_ENDS].to_numpy().flat))[:MAX_GENES]
    pairs = pairs[pairs["gene_a"].isin(placed) & pairs["gene_b"].isin(placed)]
    return network_layout(placed, _backbone(pairs), _ASPECT)


def _backbone(pairs: pd.DataFrame) -> pd.DataFrame:
    """Keep each gene's first positive edges. A negative one would pull opposed programs together, so it comes last."""
    pairs = pairs.sort_values("weight", key=lambda weight: weight < 0, kind="stable")
    ends = pd.Series(pairs[_ENDS].to_numpy().ravel())
    rank = ends.groupby(ends).cumcount().to_numpy().reshape(-1, 2).min(axis=1)
    return pairs[rank < np.where(pairs["weight"] > 0, _EDGES_THAT_PLACE, 1)]
