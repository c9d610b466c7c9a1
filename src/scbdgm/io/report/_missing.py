"""What the page needs to say why a gene of ``var`` was not fitted, and how to fit it."""

import numpy as np
import pandas as pd

from ..._adata import in_memory
from ..._checks import as_names
from ..._input._features import is_gene
from ..._input._technical import technical_kinds_in_var
from ..._results import StudyView
from ...pp._genes import gene_labels
from ...pp._select_genes import MIN_SHARE
from ._embed import Json, as_columns

_ARGUMENTS = ("gene_symbols", "layer", "groupby", "within", "sample_key", "covariates", "library_size")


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
        "percentDetected": _percent_detected(study),
        "minPercent": 100 * MIN_SHARE,
        "nChosen": settings.n_genes and int(settings.n_genes),
        "arguments": {name: value for name, value in settings.plain_values().items() if name in _ARGUMENTS},
        "key": first.key,
    }


def _percent_detected(study: StudyView) -> list[list[float]] | None:
    shares = study.detected_shares()
    return None if shares is None else np.round(100 * np.array(shares), 1).tolist()
