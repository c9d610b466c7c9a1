"""What the page needs to say why a gene of ``var`` was not fitted, and how to fit it."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from ... import tl
from ..._adata import in_memory
from ..._checks import as_names
from ..._input._features import is_gene
from ..._input._sources import only_in_raw
from ..._input._technical import technical_kinds_in_var
from ..._results import StudyView
from ..._settings import Settings
from ...pp._genes import gene_labels
from ...pp._select_genes import MIN_SHARE
from ._embed import Json, as_columns

_ARGUMENTS = inspect.signature(tl.bridge).parameters


def missing_data(study: StudyView) -> Json:
    """Return every gene of ``var``, how often each subset detects it, and how the fit chose its genes."""
    first, settings = study.subsets[0], study.settings
    var = in_memory(first.adata.var)
    labels = gene_labels(var, settings.gene_symbols if settings.gene_symbols in var else None).copy()
    kinds = np.where(is_gene(var), technical_kinds_in_var(var, labels), "no gene")
    for subset in study.subsets:
        # The fit tells apart the genes that share a symbol.
        is_present = subset.positions >= 0
        labels[subset.positions[is_present]] = subset.labels[is_present]
    names = as_names(var.index).to_numpy()
    genes = pd.DataFrame({"gene": labels, "id": np.where(names == labels, None, names), "kind": kinds})
    return {
        "genes": as_columns(genes),
        "detection": _detection(study),
        "minCells": int(settings.min_cells),
        "minPercent": 100 * MIN_SHARE,
        "nChosen": settings.n_genes and int(settings.n_genes),
        "refit": _refit(study),
        "onlyInRaw": sorted(only_in_raw(first.adata, settings.gene_symbols)),
    }


def _detection(study: StudyView) -> list[Json] | None:
    """Return by subset each gene's ``percent`` of cells where it is rarest, and in how many groups it has enough."""
    if (by_subset := study.detected_shares()) is None:
        return None
    detection = []
    for subset, shares in zip(study.subsets, by_subset, strict=True):
        n_cells = np.array([subset.n_cells(group) for group in subset.groups])
        has_enough = np.round(shares * n_cells[:, None]) >= study.settings.min_cells
        least = shares.min(axis=0)
        # A gene just below the limit for being chosen must not be rounded up to it.
        highest = np.where(least < MIN_SHARE, 100 * MIN_SHARE - 0.1, 100)
        percent = np.round(np.minimum(100 * least, highest), 1)
        detection.append({"percent": percent.tolist(), "nGroups": has_enough.sum(axis=0).tolist()})
    return detection


def _refit(study: StudyView) -> Json:
    """Return the parts of a call that repeats the fit: lines before it, and its arguments in Python."""
    settings = study.settings
    given = {name: value for name, value in settings.plain_values().items() if name in _ARGUMENTS}
    included = given.pop("include", [])
    lines = []
    arguments = ["adata"]
    if not settings.n_genes:
        lines.append(f'genes = bd.get.genes(adata, {_keyword("key", study.key)})["gene"].unique()')
        arguments.append("genes")
    if any("not in mask_obs" in set(subset.cell_counts["left_out"]) for subset in study.subsets):
        # The mask is not stored, but the cells that passed it and the quality control are.
        given |= {"mask_obs": f"{study.key}_used", "qc": False}
    defaults = _defaults(settings)
    for name in _ARGUMENTS:
        if name not in given or np.array_equal(given[name], defaults.get(name, [])):
            continue
        if np.array_equal(given[name], "per gene"):
            lines.append(f"# Add {name} for each gene as before, as a dict that has the new gene too.")
        else:
            arguments.append(_keyword(name, given[name]))
    return {"lines": lines, "arguments": arguments, "included": list(map(str, included)), "key": study.key}


def _defaults(settings: Settings) -> dict[str, Any]:
    """Return the settings of a call that names only the recipe."""
    arguments = {name: parameter.default for name, parameter in _ARGUMENTS.items()}
    defaults = Settings.of_call(arguments | {"recipe": settings.recipe, "covariates": (), "include": ()})
    return defaults.plain_values() | {"recipe": ""}


def _keyword(name: str, value: object) -> str:
    return f"{name}={_as_python(value)}"


def _as_python(value: Any) -> str:
    if np.ndim(value):
        return f"[{', '.join(map(_as_python, value))}]"
    plain = np.asarray(value).item()
    return 'float("inf")' if plain == np.inf else repr(plain)
