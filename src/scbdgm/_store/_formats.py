"""What older formats lack, and how they are brought up to date. docs/format.md describes each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.distance import squareform

from .._input._technical import technical_kinds
from .._messages import func, logger, warn
from ._records import FORMAT_VERSION, Modules, StoredComparison, StoredNetwork


def migrate(packed: Mapping[str, Any], version: int) -> Mapping[str, Any]:
    """Return a packed subset as the present format has it. Each record keeps its numbers, and gains its version."""
    packed = {**packed, "networks": {number: _with_steps(one) for number, one in packed["networks"].items()}}
    if version == FORMAT_VERSION:
        return packed
    genes = packed["genes"].assign(technical=technical_kinds(packed["genes"]["label"]))
    networks, comparisons = {}, {}
    fitted_anywhere = False
    for number, old in packed["networks"].items():
        fitted = (old["genes"]["left_out"] == "").to_numpy()
        fitted_anywhere = fitted | fitted_anywhere
        modules = _modules(genes.assign(fitted=fitted), old.get("membership"))
        networks[number] = {**old, "modules": modules, "version": 2 if "pair_ranking" in old else 1}
    for number, old in packed.get("comparisons", {}).items():
        modules = _modules(genes.assign(fitted=fitted_anywhere), old.get("membership"))
        added = {
            "modules": modules,
            "module_tests": old.get("modules", pd.DataFrame()),
            "version": 2 if "pval" in old else 1,
        }
        comparisons[number] = {"call": int(number), **old, **added}
    return {**packed, "genes": genes, "networks": networks, "comparisons": comparisons}


def _with_steps(network: Mapping[str, Any]) -> Mapping[str, Any]:
    """Give a network from before the finer levels the steps that it had: all double."""
    if "step" in (genes := network["genes"]):
        return network
    up_to_width = genes.loc[:, :"bin_width"].assign(step=1.0, origin=0.0)
    return {**network, "genes": up_to_width.join(genes.drop(columns=up_to_width.columns, errors="ignore"))}


def _modules(genes: pd.DataFrame, membership: pd.DataFrame | None) -> Modules | None:
    if membership is None:
        return None
    # The weights of found modules are correlations.
    are_given = len(membership) and (membership["weight"] == 1).all()
    n_listed = pd.Series(np.nan, membership["source"].astype(object).unique())  # only the fitted genes were kept
    return Modules.of(genes, membership, n_listed if are_given else None)


def is_format_1(record: StoredNetwork | StoredComparison) -> bool:
    """Tell a network without its pairs' correlations and scores, or a comparison of pairs alone."""
    return record.version == 1


def require_gene_tests(comparison: StoredComparison) -> None:
    """Refuse a comparison that has only pairs."""
    if is_format_1(comparison):
        raise ValueError(f"This comparison is from a release that tested only pairs. Run {func('tl.compare')} again.")


def read_inflation(network: StoredNetwork) -> NDArray[np.float64]:
    """Return `Correlations.inflation` over the network's fitted genes. Format 2 took all cells to be alike."""
    if network.pair_ranking is not None and "inflation" in network.pair_ranking:
        return squareform(network.pair_ranking["inflation"].astype(np.float64)).clip(1)
    return np.ones((network.fitted.sum(),) * 2)


def warn_of_older_correlations(network: StoredNetwork) -> None:
    """Say so if `read_inflation` has nothing to read."""
    if network.version == 2:
        logger.warning(f"So old a fit can give false modules where depth varies widely. Run {func('tl.bridge')} again.")


def require_ties(comparison: StoredComparison) -> None:
    """Refuse a comparison from before ties and links were tested."""
    if not has_ties(comparison):
        raise ValueError(f"This comparison is from a release without ties and links. Run {func('tl.compare')} again.")


def has_ties(comparison: StoredComparison) -> bool:
    """Tell whether a comparison tested genes' own ties and modules' links, and gave intervals."""
    return comparison.version > 2


def warn_of_older_gene_test(comparison: StoredComparison) -> None:
    """Say so if the genes of a comparison were not tested for their own ties."""
    if not has_ties(comparison):
        warn(
            "This comparison has the older test of genes, which a change in expression or in the mix of cells can "
            f"pass for rewiring. Run {func('tl.compare')} again."
        )
