"""False discovery rates over all comparisons of one call, and the test of the whole network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._store import StoredComparison
from ..model.inference._pairs import benjamini_hochberg, two_sided

MODULE_TESTS = ("activity", "coherence")


def adjust_together(comparisons: Sequence[StoredComparison]) -> list[StoredComparison]:
    """Add ``padj`` to every kind of test. Each kind is one family, over all cell types and groups."""
    genes = _adjusted([two_sided(one.genes["z"].to_numpy()) for one in comparisons])
    # Alone, a comparison's values for pairs follow from its z, and need no room.
    pairs = _adjusted([two_sided(one.pairs["z"]) for one in comparisons]) if len(comparisons) > 1 else None
    by_test = {test: _adjusted([_module_pvals(one, test) for one in comparisons]) for test in MODULE_TESTS}
    network_pvals = np.array([_network_pval(one) for one in comparisons])
    network_padj = benjamini_hochberg(network_pvals)
    adjusted = []
    for number, one in enumerate(comparisons):
        modules = np.concatenate([by_test[test][number] for test in MODULE_TESTS])
        adjusted.append(
            replace(
                one,
                genes=one.genes.assign(padj=genes[number]),
                module_tests=None if one.module_tests is None else one.module_tests.assign(padj=modules),
                pairs=one.pairs if pairs is None else one.pairs | {"padj": pairs[number]},
                pval=float(network_pvals[number]),
                padj=float(network_padj[number]),
            )
        )
    return adjusted


def _adjusted(pvals: Sequence[NDArray]) -> list[NDArray[np.float64]]:
    return np.split(benjamini_hochberg(np.concatenate(pvals)), np.cumsum([len(part) for part in pvals])[:-1])


def _module_pvals(comparison: StoredComparison, test: str) -> NDArray[np.float64]:
    modules = comparison.module_tests
    return np.empty(0) if modules is None else two_sided(modules["z"][modules["test"] == test].to_numpy())


def _network_pval(comparison: StoredComparison) -> float:
    """Combine coherences, couplings and pairs, each kind with equal weight. Activity is no dependence."""
    kinds = [
        _module_pvals(comparison, "coherence"),
        two_sided(comparison.genes["z"].to_numpy()),
        two_sided(comparison.pairs["z"]),
    ]
    return _simes(np.array([_simes(pvals) for pvals in kinds if not np.isnan(pvals).all()]))


def _simes(pvals: NDArray) -> float:
    """Test that no hypothesis is false (Simes 1986): the smallest Benjamini-Hochberg value."""
    return float(np.nanmin(benjamini_hochberg(pvals), initial=1))
