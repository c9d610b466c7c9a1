"""False discovery rates over all comparisons of one call, and the test of the whole network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._store import StoredComparison
from ..model.inference._pairs import benjamini_hochberg, two_sided


def adjust_together(comparisons: Sequence[StoredComparison]) -> list[StoredComparison]:
    """Add ``padj`` to every kind of test. Each kind is one family, over all cell types and groups."""
    pvals = [_pvals(one) for one in comparisons]
    padj: list[dict[str, NDArray]] = [{} for _ in comparisons]
    for kind in pvals[0]:
        ends = np.cumsum([len(own[kind]) for own in pvals])
        adjusted = np.split(benjamini_hochberg(np.concatenate([own[kind] for own in pvals])), ends[:-1])
        for own, values in zip(padj, adjusted, strict=True):
            own[kind] = values
    return [
        replace(
            one,
            genes=one.genes.assign(padj=own["genes"]),
            module_tests=one.module_tests.assign(padj=np.append(own["activity"], own["coherence"])),
            links=one.links.assign(padj=own["links"]),
            ties=one.ties.assign(padj=own["ties"]),
            # Alone, a comparison's values for pairs follow from its z, and need no room.
            pairs=one.pairs | ({"padj": own["pairs"]} if one.pairs and len(comparisons) > 1 else {}),
            pval=float(raw["network"][0]),
            padj=float(own["network"][0]),
        )
        for one, raw, own in zip(comparisons, pvals, padj, strict=True)
    ]


def _pvals(comparison: StoredComparison) -> dict[str, NDArray[np.float64]]:
    modules = comparison.module_tests
    scores = {test: modules["z"][modules["test"] == test] for test in ("activity", "coherence")}
    scores |= {"genes": comparison.genes["z"], "links": comparison.links["z"], "ties": comparison.ties["z"]}
    scores["pairs"] = comparison.pairs.get("z", [])
    pvals = {kind: two_sided(np.asarray(z, np.float64)) for kind, z in scores.items()}
    # The whole network gives each kind of dependence the same weight. Activity is none, and ties are the genes' detail.
    kinds = [pvals[kind] for kind in ("coherence", "links", "genes", "pairs")]
    return pvals | {"network": np.array([simes(np.array([simes(own) for own in kinds if not np.isnan(own).all()]))])}


def simes(pvals: NDArray) -> float:
    """Test that no hypothesis is false (Simes 1986): the smallest Benjamini-Hochberg value."""
    return float(np.nanmin(benjamini_hochberg(pvals), initial=1))
