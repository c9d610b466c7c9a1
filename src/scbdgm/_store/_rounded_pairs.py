"""Stores the millions of pairs of a large network in 16 bits, which keep three digits. Its edges keep all."""

from collections.abc import Mapping
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from ._records import StoredNetwork

MOST_EXACT_GENES = 1000
# Errors span more orders of magnitude than float16 does, so their logarithms are stored, in such steps.
_LOG_STEP = np.float32(1 / 1024)


def rounded(entries: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of a network as they are stored. Those of an earlier release stay as they are."""
    estimate, se, ranking = entries["pair_estimate"], entries["pair_se"], entries["pair_ranking"] or {}
    if len(se) <= comb(MOST_EXACT_GENES, 2) or "noise" not in ranking:
        return dict(entries)
    z_direct = entries["pair_z_direct"]
    return {
        **entries,
        "pair_estimate": None,
        "pair_se": None,
        "pair_z": (estimate / se).astype(np.float16),
        "pair_log_se": np.rint(np.log(se) / _LOG_STEP).astype(np.int16),
        "pair_z_direct": None if z_direct is None else z_direct.astype(np.float16),
        "pair_ranking": ranking | {"correlation": ranking["correlation"].astype(np.float16)},
    }


def unrounded(network: StoredNetwork, entries: Mapping[str, Any]) -> StoredNetwork:
    """Give a network the estimates and errors that its stored ``entries`` have rounded."""
    if "pair_z" not in entries:
        return network
    se = np.exp(entries["pair_log_se"] * _LOG_STEP)
    estimate, edges = entries["pair_z"] * se, network.edges
    selected = network.pairs_of(edges["gene_a"].to_numpy(), edges["gene_b"].to_numpy())
    estimate[selected], se[selected] = edges["estimate"], edges["se"]
    return replace(network, pair_estimate=estimate, pair_se=se)
