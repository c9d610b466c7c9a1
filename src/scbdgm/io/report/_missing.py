"""What the page needs to say why a gene of ``var`` was not fitted, and how to fit it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._adata import in_memory
from ..._checks import as_names
from ..._input._features import is_gene
from ..._input._rows import CountsBySubset, read_samples
from ..._input._technical import technical_kinds_in_var
from ..._store import Study, Subset, read_depths
from ...pp._genes import gene_labels
from ...pp._reload import counts_of_fit, fitted_cells
from ...pp._select_genes import MIN_SHARE
from ._embed import Json, as_columns

_ARGUMENTS = ("gene_symbols", "layer", "groupby", "within", "sample_key", "covariates", "library_size")


def missing_data(study: Study) -> Json:
    """Return every gene of ``var``, how often each subset detects it, and how the fit chose its genes."""
    first, settings = study.select()[0], study.settings
    var = in_memory(first.adata.var)
    labels = gene_labels(var, settings.gene_symbols if settings.gene_symbols in var else None).copy()
    kinds = np.where(is_gene(var), technical_kinds_in_var(var, labels), "no gene")
    for subset in study.select():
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


def _percent_detected(study: Study) -> list[list[float]] | None:
    """Return subsets x genes, or None if the cells and counts are no longer those of the fit."""
    try:
        source = counts_of_fit(study.select()[0].adata, study.settings)
        return [np.round(100 * _least_share(subset, source), 1).tolist() for subset in study.select()]
    except ValueError:
        return None


def _least_share(subset: Subset, source: CountsBySubset) -> NDArray[np.float64]:
    """Return the share of cells with each gene, in the group that has least, from a sample as `select_genes` takes."""
    groups, (used, depth) = fitted_cells(subset, subset.networks), read_depths(subset)
    counts = source.of(np.isin(np.arange(len(used)), np.concatenate(groups)))
    shares = [
        np.bincount(rows.indices[rows.data > 0.5], minlength=rows.shape[1]) / rows.shape[0]
        for rows, _ in read_samples(counts, groups, depth, subset.adata.obs_names)
    ]
    return np.where(counts.columns >= 0, np.min(shares, axis=0)[counts.columns], 0)
