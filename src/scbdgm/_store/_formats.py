"""Brings the results of older formats up to date, once, as they are read. docs/format.md describes each.

A record keeps its numbers. It has no table of a test that it lacks, and says so where a test meant something else.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._adata import in_memory
from .._input._technical import technical_kinds
from ..model.inference._modules import name_modules
from ..model.inference._pairs import benjamini_hochberg, two_sided
from ._records import CHANGES, Modules, StoredNetwork, edge_matrix

Packed = Mapping[str, Any]

# Results of format 3 were stamped 0.2.0.
_RELEASES = {1: "0.1.0", 2: "0.2.0", 3: "0.3.0"}
_UNEVEN_DEPTH = "So old a fit can give false modules where depth varies widely."
_OLDER_GENE_TEST = (
    "This comparison has the older test of genes, which a change in expression or in the mix of cells can pass for "
    "rewiring."
)
_OLDER_PAIR_TEST = {
    "pair": {
        "sentence": "The edge of {feature} {change}",
        "definition": "For the test of single pairs, both groups were refitted on the union of their edges.",
        "difference": "Difference",
        "expression": "Possibly: the test of a single pair does not allow for its genes' expression.",
    },
}
_MEANINGS_BEFORE_FORMAT_3 = _OLDER_PAIR_TEST | {
    "test": {"donor": "a random-effects t test", "cell": "a z test"},
    "modules": {"pooled": "both groups"},
    "thinning": {"subject": "Counts"},
    "activity": {
        "axis": "Activity (mean level)",
        "sentence": "The activity of {feature} {differs} (mean level)",
        "definition": "A module's activity is the mean level of its genes.",
    },
    "coherence": {
        "axis": "Coherence (Cronbach's alpha)",
        "definition": "A module's coherence is its genes' Cronbach's alpha at matched expression.",
    },
    "gene": {
        "definition": (
            "A gene's coupling is the correlation between its level and its prediction from the other genes, with "
            "each gene's counts thinned to the same mean in both groups."
        )
    },
    "expression": {"axis": "Expression (mean level)"},
}
_MEANINGS_IN_FORMAT_3 = _OLDER_PAIR_TEST | {
    "activity": {
        "definition": "A module's activity is the weighted mean, over its genes, of log2(1 + mean normalised count).",
    },
    "gene": {
        "definition": (
            "A gene was called rewired if its own ties changed: the strength or direction of its correlations with "
            "the principal components of the fitted genes, or its correlation with a neighbour in the network."
        )
    },
}
_BETWEEN_TERMS = r", (?![^(]*\))"
_ABOUT_GENES = ["untestable", "expression", "expression_change"]


def migrate(subset: Packed, version: int) -> Packed:
    """Return a packed subset as the present format has it."""
    if version < 3:
        subset = _to_format_3(subset)
    if version < 4:
        subset = _to_format_4(subset)
    return subset


def migrate_settings(settings: Packed, first_network: Packed, version: int) -> Packed:
    """Return the stored settings with the release that made the fit."""
    if version > 3:
        return settings
    return {**settings, "version": _RELEASES[_made_in(first_network)]}


def modules_from_numbers(genes: pd.DataFrame, network: StoredNetwork, numbers: np.ndarray) -> Modules:
    """Name the modules of format 1, which has only each gene's number. Members are ordered by their edges inside."""
    z = edge_matrix(network.edges, "z", np.arange(len(genes)), len(genes)).toarray()
    strength = (z * np.equal.outer(numbers, numbers)).sum(axis=1)
    order = np.lexsort((-strength, numbers))[np.sum(numbers < 0) :]
    members = pd.DataFrame({"source": numbers[order], "gene": order, "weight": 1.0})
    named = name_modules(members, genes["label"].to_numpy(object))
    return Modules.of(genes.assign(fitted=network.fitted), named)


def _made_in(network: Packed) -> int:
    return int(in_memory(network.get("version", 2 if "pair_ranking" in network else 1)))


def _to_format_3(subset: Packed) -> Packed:
    genes = subset["genes"].assign(technical=technical_kinds(subset["genes"]["label"]))
    networks, comparisons = {}, {}
    fitted_anywhere = False
    for number, old in subset["networks"].items():
        fitted = (old["genes"]["left_out"] == "").to_numpy()
        fitted_anywhere = fitted | fitted_anywhere
        modules = _modules(genes.assign(fitted=fitted), old.get("membership"))
        networks[number] = {**old, "modules": modules, "version": _made_in(old)}
    for number, old in subset.get("comparisons", {}).items():
        added = {
            "modules": _modules(genes.assign(fitted=fitted_anywhere), old.get("membership")),
            "module_tests": old.get("modules"),
            "version": 2 if "pval" in old else 1,
        }
        comparisons[number] = {"call": int(number), **old, **added}
    return {**subset, "genes": genes, "networks": networks, "comparisons": comparisons}


def _modules(genes: pd.DataFrame, membership: pd.DataFrame | None) -> Modules | None:
    if membership is None:
        return None
    # The weights of found modules are correlations.
    are_given = len(membership) and (membership["weight"] == 1).all()
    n_listed = pd.Series(np.nan, membership["source"].astype(object).unique())  # only the fitted genes were kept
    return Modules.of(genes, membership, n_listed if are_given else None)


def _to_format_4(subset: Packed) -> Packed:
    networks = {number: _network(old) for number, old in subset["networks"].items()}
    by_group = {network["group"]: network for network in networks.values()}
    comparisons = {number: _comparison(old, by_group) for number, old in subset.get("comparisons", {}).items()}
    return {**subset, "networks": networks, "comparisons": comparisons}


def _network(old: Packed) -> Packed:
    genes = old["genes"]
    if "step" not in genes:  # before the finer levels, every step was a doubling
        up_to_width = genes.loc[:, :"bin_width"].assign(step=1.0, origin=0.0)
        genes = up_to_width.join(genes.drop(columns=up_to_width.columns, errors="ignore"))
    return {**old, "genes": genes, "caveat": _UNEVEN_DEPTH if old["version"] == 2 else ""}


def _comparison(old: Packed, networks: Mapping[str, Packed]) -> Packed:
    version, genes = old["version"], old["genes"].filter(_ABOUT_GENES)
    if version == 1:
        group, reference = (networks[old[side]] for side in ("group", "reference"))
        levels = [network["genes"]["level_sum"] / network["n_cells"] for network in (group, reference)]
        with np.errstate(invalid="ignore", divide="ignore"):
            genes["expression_change"] = np.log2(levels[0] / levels[1])
    return {
        **old,
        **_design(old),
        "genes": genes,
        "tests": _tests(old) | _pair_test(old),
        "release": _RELEASES[version],
        "caveat": _OLDER_GENE_TEST if version < 3 else "",
        "meanings": _MEANINGS_BEFORE_FORMAT_3 if version < 3 else _MEANINGS_IN_FORMAT_3,
    }


def _tests(old: Packed) -> dict[str, pd.DataFrame]:
    if old["version"] == 1:
        return {}
    genes = old["genes"].drop(columns=_ABOUT_GENES).rename(columns=lambda name: name.replace("coupling_", "value_"))
    tests = {"gene": genes.assign(gene=np.arange(len(genes)))}
    modules = old.get("module_tests")
    if modules is None:  # none was found
        modules = pd.DataFrame(columns=["test", "value_group", "value_reference", "z", "padj"], dtype=float)
    for name in ("activity", "coherence"):
        rows = modules[modules["test"] == name].drop(columns="test")
        tests[name] = rows.assign(module=np.arange(len(rows))).reset_index(drop=True)
    return tests | {name: old[f"{name}s"] for name in ("link", "tie") if f"{name}s" in old}


def _pair_test(old: Packed) -> dict[str, pd.DataFrame]:
    """Tabulate the arrays over all pairs of the testable genes. A term had none."""
    if not (pairs := old.get("pairs")):
        return {}
    genes = np.flatnonzero(old["genes"]["untestable"] == "").astype(np.int32)
    first, second = np.triu_indices(len(genes), k=1)
    table = pd.DataFrame(
        {
            "gene_a": genes[first],
            "gene_b": genes[second],
            "value_group": pairs["estimate_group"].astype(np.float64),
            "value_reference": pairs["estimate_reference"].astype(np.float64),
            "se": pairs["se"],
            "z": pairs["z"],
            "padj": pairs["padj"] if "padj" in pairs else benjamini_hochberg(two_sided(pairs["z"])),
            "change": pd.Categorical.from_codes(pairs["change"], CHANGES),
        }
    )
    return {"pair": table[table["z"].notna()].reset_index(drop=True)}


def _design(old: Packed) -> Packed:
    """Recover from their words what the older formats had no fields for."""
    adjusted = old["scope"].partition(" Adjusted for ")[2].partition(" As in the fit")[0].rstrip(".")
    contrast, span = "groups", np.empty(0)
    if old.get("term"):
        contrast = {"lowest": "joint", "no interaction": "interaction"}.get(old["reference"], "ends")
    if contrast == "ends" and "trait" in old["trend"]:
        ends = pd.to_numeric([old[side].rpartition(" ")[2] for side in ("reference", "group")], errors="coerce")
        span = span if np.isnan(ends).any() else ends
    return {
        "contrast": contrast,
        "span": span.tolist(),
        # An interaction was given for one unit of a number.
        "extent": abs(span[1] - span[0]) if len(span) else 1.0 if "trait" in old.get("trend", ()) else None,
        "adjusted_for": re.split(_BETWEEN_TERMS, adjusted) if adjusted else [],
    }
