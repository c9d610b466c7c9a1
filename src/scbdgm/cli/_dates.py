"""Carries columns of dates through an h5ad file, which has no type for them."""

import pandas as pd
from anndata import AnnData

from .._input._columns import as_labels

_DATE_COLUMNS = "scbdgm_date_columns"


def store_dates(adata: AnnData) -> None:
    """Turn the dates of ``obs`` into ISO text, and list their columns in ``uns``."""
    if names := [name for name, dtype in adata.obs.dtypes.items() if dtype.kind == "M"]:
        adata.obs = adata.obs.assign(**{name: as_labels(adata.obs[name]) for name in names})
        adata.uns[_DATE_COLUMNS] = names


def restore_dates(adata: AnnData) -> None:
    """Undo :func:`store_dates`, for the columns that still hold dates."""
    for name in adata.obs.columns.intersection(adata.uns.pop(_DATE_COLUMNS, [])):
        texts = adata.obs[name].astype(object)
        dates = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if dates.isna().equals(texts.isna()):
            adata.obs[name] = dates
